"""Validated choices, as ragged arrays."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints, owners
from choicezoo.data.tables.table import Table


@dataclass(frozen=True, eq=False)
class Choices:
    """Respondents in order of id, each with tasks, each with options: the alternatives that are available."""

    table: Table
    alternatives: tuple[str, ...]
    respondents: np.ndarray  # (respondent,) labels
    task_offsets: Ints  # (respondent + 1,)
    occasion_offsets: Ints  # (occasion + 1,) into the tasks; one for each respondent if no column names them
    option_offsets: Ints  # (task + 1,)
    option_row: Ints  # (option,) position in the table
    option_alternative: Ints  # (option,) position in `alternatives`
    chosen: Ints  # (task,) the chosen option; empty when the choices were not read
    first_row: Ints  # (respondent,) where each first appears
    row_task: Ints  # (row,) the task of each row of the table; -1 if it is not kept
    weights: Floats  # (respondent,)
    clusters: Ints  # (respondent,)
    unscaled_mean_weight: float | None = None  # if the weights look like a survey's expansion factors

    @property
    def n_respondents(self) -> int:
        return len(self.task_offsets) - 1

    @property
    def n_tasks(self) -> int:
        return len(self.option_offsets) - 1

    @property
    def task_respondent(self) -> Ints:
        return owners(self.task_offsets)

    @property
    def option_task(self) -> Ints:
        return owners(self.option_offsets)

    @property
    def option_respondent(self) -> Ints:
        return owners(self.option_offsets[self.task_offsets])

    def rivals(self) -> tuple[Ints, Ints]:
        """Each option that was not chosen, and the option that was chosen over it."""
        winners = self.chosen[self.option_task]
        losers = np.flatnonzero(winners != np.arange(len(winners)))
        return losers, winners[losers]

    def null_log_likelihood(self) -> float:
        """The log-likelihood when all of a task's options are equally likely."""
        return -float(self.weights[self.task_respondent] @ np.log(np.diff(self.option_offsets)))
