"""Choices simulated from a model, by the same expressions that its likelihood evaluates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import whole_number
from choicezoo.inference.results.result import assumed_values
from choicezoo.models.files import as_mixed
from choicezoo.models.integration.generate import answered_table, drawn_tastes
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

IN_PYTHON = "In Python, a demand model has shares(), and a dynamic one has solve().simulate()."


@dataclass(frozen=True, eq=False)
class Simulation:
    """`table` is the tasks with the answers filled in.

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
    model = as_mixed(model, "simulating choices", IN_PYTHON)
    parameters = assumed_values(parameters)
    setup = Setup.of_tasks(model, tasks)
    model, space = setup.model, Space(setup.model)
    raw = space.from_reported(model.start if parameters is None else parameters)
    choices, respondent = setup.choices, setup.choices.task_respondent
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    drawn = drawn_tastes(setup, space, raw, random)
    membership = {"class": drawn.classes + 1} if model.classes > 1 else {}
    labels = pd.Index(choices.respondents, name="respondent")
    task = np.arange(choices.n_tasks) - choices.task_offsets[respondent] + 1
    return Simulation(
        answered_table(setup, space, raw, drawn, random),
        pd.DataFrame(
            drawn.by_task, pd.MultiIndex.from_arrays([labels[respondent], task], names=["respondent", "task"])
        ),
        pd.DataFrame(drawn.by_respondent | membership, labels),
    )
