"""Samples of any size from the respondents of a table of tasks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import offsets_of, owners, ranges
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel


@dataclass(frozen=True, eq=False)
class Sampler:
    """The kept rows, sorted by respondent, and the columns that must be numbered anew in a sample."""

    frame: pd.DataFrame
    offsets: np.ndarray
    ids: tuple[str, ...]
    digest: str

    @classmethod
    def of(cls, model: ChoiceModel, tasks: Any) -> "Sampler":
        # Reading the first outcome refuses a bad cell now, by its own row.
        setup = Setup.unanswered(model, tasks, model.named_outcomes[0])
        choices, table, columns = setup.choices, setup.choices.table, model.columns
        rows = np.flatnonzero(choices.row_task >= 0)
        rows = rows[np.argsort(choices.row_task[rows], kind="stable")]
        offsets = offsets_of(np.bincount(choices.task_respondent[choices.row_task[rows]]))
        names = (columns.respondent or columns.task, columns.cluster)
        ids = tuple(dict.fromkeys(table.header(name) for name in names if name))
        return cls(table.as_read().iloc[rows], offsets, ids, table.digest())

    def sample(self, size: int) -> pd.DataFrame:
        rounds, who = np.divmod(np.arange(size), len(self.offsets) - 1)
        counts = np.diff(self.offsets)[who]
        frame = self.frame.iloc[ranges(self.offsets[who], counts)].reset_index(drop=True)
        copy = rounds[owners(offsets_of(counts))]
        return frame.assign(
            **{name: copy * len(self.frame) + pd.factorize(frame[name])[0] for name in self.ids}
        )
