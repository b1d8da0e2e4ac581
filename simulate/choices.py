"""Choices simulated from a model, by the same expressions that its likelihood evaluates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from choicezoo.data.errors import whole_number
from choicezoo.data.files import PathLike
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.results.result import assumed_values
from choicezoo.models.files import as_mixed
from choicezoo.models.integration.generate import answered_table, drawn_tastes
from choicezoo.models.keys import Model, Values
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

IN_PYTHON = "In Python, a demand model has shares(), and a dynamic one has solve().simulate()."


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated answers, with the tastes behind them.

    Attributes
    ----------
    table
        The tasks, with the answers filled in.
    tastes
        The coefficients that each task was answered with.
    respondent_tastes
        Each respondent's own, without the variation over occasions and tasks, and their latent `class` if there
        are classes.

    Examples
    --------
    >>> result = cz.fit("examples/commute.toml", "examples/commute.csv")
    >>> drawn = cz.simulate_choices(result.model, "examples/commute.csv", result)
    >>> len(drawn.tastes), len(drawn.respondent_tastes)
    (1600, 200)
    """

    table: pd.DataFrame
    tastes: pd.DataFrame
    respondent_tastes: pd.DataFrame


def simulate_choices(
    model: Model | PathLike, tasks: TableLike, parameters: Values | None = None, *, seed: int = 0
) -> Simulation:
    """Answer a table of tasks as a model would.

    Parameters
    ----------
    model
        A model of individual answers, or its file.
    tasks
        The table. It needs no answers, and rows that `keep` drops get none.
    parameters
        A value for each parameter by name, or a result. The default is the model's `start` and `hold`.
    seed
        The same seed gives the same answers.

    Returns
    -------
    Simulation
        The table with the answers, and the tastes behind them.

    Examples
    --------
    >>> model = cz.MixedLogit("b*x_{alt}", {"b": "fixed"}, {"choice": "chosen"}, alternatives=[1, 2])
    >>> cz.simulate_choices(model, {"x_1": [0, 9], "x_2": [9, 0]}, {"b": 5}).table["chosen"].tolist()
    [2, 1]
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
