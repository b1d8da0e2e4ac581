"""Drawing tastes and answers from a model, by the expressions that its likelihood evaluates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints, owners
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Scope, interpret, names
from choicezoo.data.tables.read import read_table
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.bound_outcome import BoundOutcome
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.distributions import LEVELS


class Tastes(NamedTuple):
    by_task: dict[str, Floats]
    by_respondent: dict[str, Floats]  # without the variation within a respondent
    classes: Ints  # (respondent,)


def drawn_tastes(
    setup: Setup,
    space: Space,
    raw: Floats,
    random: np.random.Generator,
    own: Mapping[str, Floats] | None = None,
) -> Tastes:
    """`own` has each respondent's value of some draws ("#inter.0") or parameters ("@b.mu")."""
    model, choices, respondent = setup.model, setup.choices, setup.choices.task_respondent
    normals: dict[str, Floats] = {}
    for level in LEVELS:
        offsets = setup.offsets(level)
        for draw in model.tastes.draws(level):
            normals[draw] = random.standard_normal(len(offsets) - 1)[owners(offsets)]
    group = np.zeros(choices.n_respondents, dtype=np.int64)
    if model.classes > 1:
        latent = {draw: normals[draw][choices.task_offsets[:-1]] for draw in model.latent_classes.draws}
        thresholds = np.cumsum(space.shares(raw, setup.columns | latent), axis=0)[:-1]
        group += (thresholds < random.random(len(group))).sum(axis=0)
    by_class = [space.values(raw, index) for index in range(model.classes)]
    values = {name: np.array([known[name] for known in by_class])[group[respondent]] for name in by_class[0]}
    values |= {name: column[respondent] for name, column in setup.columns.items()} | normals
    values |= {name: column[respondent] for name, column in (own or {}).items()}

    def coefficients(given: Mapping[str, Floats]) -> dict[str, Floats]:
        scope = Scope(given, model.tastes.definitions(), NUMPY)
        with np.errstate(all="ignore"):
            return {name: scope[name] for name in model.tastes.coefficients}

    steady = {draw: 0 * z for draw, z in normals.items() if draw not in model.tastes.draws("inter")}
    between = {
        name: column[choices.task_offsets[:-1]] for name, column in coefficients(values | steady).items()
    }
    return Tastes(coefficients(values), between, group)


def answered_table(
    setup: Setup, space: Space, raw: Floats, tastes: Tastes, random: np.random.Generator
) -> pd.DataFrame:
    """The table with every outcome's answers. Each outcome is read after the answers before it are filled in."""
    table, kept, answers = setup.choices.table, setup.choices.row_task >= 0, dict[str, np.ndarray]()

    def filled_in() -> pd.DataFrame:
        frame = table.as_read()
        for name, column in answers.items():
            frame[name] = (
                column if kept.all() else pd.Series(column, frame.index).convert_dtypes().where(kept)
            )
        return frame

    def header(name: str) -> str:
        return table.header(name) if table.has(name) else name

    for named in setup.model.named_outcomes:
        expressions = (*setup.model.expressions(named.name), *named.layout.available.values())
        used = [header(name) for part in expressions for name in names(part)]
        source = table
        if answers and (named.outcome.names_only_coefficients or not answers.keys().isdisjoint(used)):
            for name in used:  # so that the frame has them as the file's notation meant them
                if table.has(name) and not table.is_text(name):
                    table.numbers(name)
            source = read_table(filled_in())
        outcome = BoundOutcome.of(setup.model, named, source, answered=False)
        drawn = drawn_answers(setup, outcome, space, raw, tastes, random)
        answers |= {header(name): column for name, column in drawn.items()}
    return filled_in()


def drawn_answers(
    setup: Setup,
    outcome: BoundOutcome,
    space: Space,
    raw: Floats,
    tastes: Tastes,
    random: np.random.Generator,
) -> Mapping[str, np.ndarray]:
    """One outcome's answers, as {column: (row of the table,)}."""
    choices, whole = outcome.choices, setup.choices
    task = whole.row_task[choices.task_row]
    values = row_values(outcome, space, raw, {name: column[task] for name, column in tastes.by_task.items()})
    for key in outcome.formulas:
        if not np.isfinite(values[key]).all():
            rows = (
                choices.option_row
                if outcome.named.outcome.formulas()[key].by_alternative
                else choices.task_row
            )
            raise choices.table.error(
                rows[~np.isfinite(values[key])][0], f"the {outcome.named.where(key)} is not finite."
            )
    answers = outcome.named.outcome.simulate(values, choices, random)
    if outcome.named.level == "intra":
        return answers
    # The answer of a respondent's or an occasion's first task stands in all of its tasks.
    offsets = setup.offsets(outcome.named.level)
    first_task = np.repeat(offsets[:-1], np.diff(offsets))
    source = np.arange(len(choices.table))
    place = np.arange(len(choices.option_row)) - choices.option_offsets[choices.option_task]
    first = choices.option_offsets[first_task[choices.option_task]]
    if outcome.named.outcome.answer == "response" and outcome.named.columns.response:
        source = choices.task_row[first_task[choices.row_task]]  # it is in every row of a task
    else:
        source[choices.option_row] = choices.option_row[np.minimum(first + place, len(place) - 1)]
    return {name: column[source] for name, column in answers.items()}


def row_values(
    outcome: BoundOutcome, space: Space, raw: Floats, tastes: Mapping[str, Floats]
) -> dict[str, Floats]:
    """What the outcome's `Row` holds, for all its tasks or options at once, in the options' own order.

    Each taste is a number, or has the task as its first axis. If it has a second, so does every array here.
    """
    extra = (None,) * (max(map(np.ndim, tastes.values()), default=1) > 1)
    place, task = np.argsort(outcome.order), outcome.choices.option_task
    values = {name: outcome.column(name)[:, *extra] for name in outcome.row_names}
    values |= {name: outcome.column(name)[place, *extra] for name in outcome.option_names}
    for key, formula in outcome.formulas.items():
        used = names(formula)
        by_option = any(name in outcome.option_names for name in used)
        given = {
            name: tastes[name][task] if by_option and np.ndim(tastes[name]) else tastes[name]
            for name in used
            if name in tastes
        }
        with np.errstate(all="ignore"):
            values[key] = interpret(formula, values | given, NUMPY)
    reported = dict(zip(space.names, space.reported(raw), strict=True))
    return values | {
        p.name: reported[outcome.named.full_name(p.name)] for p in outcome.named.outcome.parameters()
    }
