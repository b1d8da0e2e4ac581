"""Choices simulated from a model, by the same expressions that its likelihood evaluates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints, owners
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, whole_number
from choicezoo.inference.results.result import Result
from choicezoo.models.files import as_model
from choicezoo.models.likelihood.setup import Setup
from choicezoo.models.likelihood.utilities import tastes_and_utilities
from choicezoo.models.specification.mixed import MixedModel
from choicezoo.models.specification.space import Space


@dataclass(frozen=True, eq=False)
class Simulation:
    """`table` is the tasks with the choice column filled in.

    `tastes` has the coefficients that each task was answered with. `respondent_tastes` has each respondent's
    own, without the variation over occasions and tasks, and their latent `class` if there are classes.
    """

    table: pd.DataFrame
    tastes: pd.DataFrame
    respondent_tastes: pd.DataFrame


def simulate_choices(model: Any, tasks: Any, parameters: Any = None, *, seed: int = 0) -> Simulation:
    """Answer a table of `tasks` as `model` would.

    `parameters` is a value for each parameter by name, or a `Result`. Without it, the model's [start] and
    [hold] are used. Rows that `keep` drops get no choice.
    """
    model = as_model(model)
    if not isinstance(model, MixedModel):
        raise InputError(f"simulate_choices takes a logit or probit model, not a {model.kind} one.")
    if isinstance(parameters, Result):
        parameters = parameters.estimates
    space, setup = Space(model), Setup.of(model, tasks, with_choices=False)
    raw = space.from_reported(model.start if parameters is None else parameters)
    choices, random = setup.choices, np.random.default_rng(whole_number("seed", seed, least=0))
    respondent = choices.task_respondent

    chances = np.cumsum(space.shares(raw, setup.columns), axis=0)[:-1]
    normals = {
        draw: random.standard_normal(choices.n_respondents)[respondent]
        for draw in model.tastes.draws("inter")
    }
    within = {}
    for level in ("occasion", "intra"):
        offsets = setup.offsets(level)
        within |= {
            draw: random.standard_normal(len(offsets) - 1)[owners(offsets)]
            for draw in model.tastes.draws(level)
        }
    group = (
        chances < (random.random(choices.n_respondents) if len(chances) else np.zeros(choices.n_respondents))
    ).sum(axis=0)
    by_class = [space.values(raw, index) for index in range(model.classes)]
    values = {name: np.array([own[name] for own in by_class])[group[respondent]] for name in by_class[0]}
    values |= {name: column[respondent] for name, column in setup.columns.items()} | normals

    tastes, utilities = tastes_and_utilities(setup, values | within)
    own = (
        tastes_and_utilities(setup, values | {draw: 0 * z for draw, z in within.items()})[0]
        if within
        else tastes
    )
    if not np.isfinite(utilities).all():
        raise choices.table.error(
            choices.option_row[~np.isfinite(utilities)][0], "the utility is not finite."
        )
    errors = (random.standard_normal if model.kind == "probit" else random.gumbel)(size=len(utilities))
    if model.nests:
        utilities = _nested_log_probabilities(setup, utilities, space.reported(raw)[space.kinds == "nest"])
    membership = {"class": group + 1} if model.classes > 1 else {}

    labels = pd.Index(choices.respondents, name="respondent")
    task = np.arange(choices.n_tasks) - choices.task_offsets[respondent] + 1
    return Simulation(
        _with_choices(model, choices, _best(choices, utilities + errors)),
        pd.DataFrame(
            tastes, pd.MultiIndex.from_arrays([labels[respondent], task], names=["respondent", "task"])
        ),
        pd.DataFrame(
            {name: column[choices.task_offsets[:-1]] for name, column in own.items()} | membership, labels
        ),
    )


def _nested_log_probabilities(setup: Setup, utilities: Floats, scales: Floats) -> Floats:
    """Up to a constant for each task. With independent extreme value errors, they give nested logit choices."""
    nest, scale = setup.option_nests, np.append(scales, 1.0)[setup.option_nests]
    group = setup.choices.option_task * (len(scales) + 1) + nest
    inclusive = np.full(group.max() + 1, -np.inf)
    np.logaddexp.at(inclusive, group, scale * utilities)
    return np.asarray(scale * utilities + (1 / scale - 1) * inclusive[group])


def _best(choices: Choices, utilities: Floats) -> Ints:
    return np.lexsort((-utilities, choices.option_task))[choices.option_offsets[:-1]]


def _with_choices(model: MixedModel, choices: Choices, chosen: Ints) -> pd.DataFrame:
    table, kept = choices.table, choices.row_task >= 0
    if model.columns.alternative:
        column = np.zeros(len(table), dtype=np.int64)
        column[choices.option_row[chosen]] = 1
    else:
        labels = np.array(choices.alternatives, dtype=object)
        if all(label.removeprefix("-").isdecimal() and str(int(label)) == label for label in labels):
            labels = labels.astype(np.int64)
        column = labels[choices.option_alternative[chosen]][choices.row_task]
    frame, name = table.as_read(), model.columns.choice
    frame[table.header(name) if table.has(name) else name] = (
        column if kept.all() else pd.Series(column, frame.index).convert_dtypes().where(kept)
    )
    return frame
