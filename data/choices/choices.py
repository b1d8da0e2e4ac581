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
    strata: Ints | None = None  # (respondent,) what each was recruited for choosing, in a choice-based sample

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
    def task_occasion(self) -> Ints:
        return owners(self.occasion_offsets)

    @property
    def task_row(self) -> Ints:
        """The table's row of each task's first option."""
        return self.option_row[self.option_offsets[:-1]]

    @property
    def option_task(self) -> Ints:
        return owners(self.option_offsets)

    @property
    def option_respondent(self) -> Ints:
        return owners(self.option_offsets[self.task_offsets])
