"""A small survey in long and wide form, and what a model makes of any copy of it."""

import numpy as np
import pandas as pd
import pytest

from choicezoo import MixedLogit
from choicezoo.models.specification.binding import Setup

MODES = ("bus", "car", "rail")


class Survey:
    """Four respondents with three tasks each. `check` compares with arrays worked out without the reader."""

    def __init__(self, folder, wide):
        random = np.random.default_rng(1)
        self.folder, self.wide = folder, wide
        time = random.integers(40, 400, (12, 3)) / 4
        cost = random.integers(80, 300, (12, 3)) * 10
        chosen, person = np.arange(12) % 3, np.array([2, 9, 10, 1100]).repeat(3)
        ids = {"id": person, "task": np.arange(1, 13), "w": person % 4 + 1}
        if wide:
            self.frame = pd.DataFrame(
                {**ids, "choice": np.array(MODES)[chosen]}
                | {f"time_{mode}": time[:, at] for at, mode in enumerate(MODES)}
                | {f"cost_{mode}": cost[:, at] for at, mode in enumerate(MODES)}
            )
        else:
            self.frame = pd.DataFrame(
                {name: column.repeat(3) for name, column in ids.items()}
                | {"alt": MODES * 12, "choice": np.eye(3, dtype=int)[chosen].ravel()}
                | {"time": time.ravel(), "cost": cost.ravel()}
            )
        self.x = [
            [time[t, j] - time[t, i], cost[t, j] - cost[t, i], (j == 1) - int(i == 1)]
            for t, i in enumerate(chosen)
            for j in range(3)
            if j != i
        ]

    def model(self, columns=(), **keys):
        roles = {"respondent": "id", "task": "task", "choice": "choice", "weight": "w"}
        usual = {"utility": "b_time*time + b_cost*cost + asc*(alt == 'car')"}
        if self.wide:
            utility = "b_time*time_{alt} + b_cost*cost_{alt} + asc*('{alt}' == 'car')"
            usual = {"utility": utility, "alternatives": MODES}
        else:
            roles["alternative"] = "alt"
        coefficients = dict.fromkeys(["b_time", "b_cost", "asc"], "fixed")
        return MixedLogit(coefficients=coefficients, columns=roles | dict(columns), **usual | keys)

    def csv(self, **options):
        return self.frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)

    def save(self, content, name="survey.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, source=None, **keys):
        """`source` is a frame, a path, or a file's content. Without it, `frame` is saved as CSV."""
        source = self.csv() if source is None else source
        setup = Setup.of(self.model(**keys), self.save(source) if isinstance(source, str | bytes) else source)
        assert setup.x.shape[1] == 3
        return setup

    def check(self, source=None, warning=None, **keys):
        """The same numbers as the clean table gives, with no warning or just the one expected."""
        setup = self.read(source, **keys)
        assert sorted(setup.x.tolist()) == sorted(self.x)
        assert setup.x.reshape(4, -1).sum(axis=1).tolist() == np.reshape(self.x, (4, -1)).sum(axis=1).tolist()
        assert setup.choices.task_offsets.tolist() == [0, 3, 6, 9, 12]
        assert setup.choices.weights.tolist() == [3, 2, 3, 1]
        notes = setup.choices.table.notes
        assert [warning in note for note in notes] == [True] if warning else notes == []
        return setup

    def put(self, row, column, value):
        """Set the cell in this row of the CSV file, whose header is row 1."""
        self.frame[column] = self.frame[column].astype(object)
        self.frame.loc[row - 2, column] = value


@pytest.fixture
def long(tmp_path):
    return Survey(tmp_path, wide=False)


@pytest.fixture
def wide(tmp_path):
    return Survey(tmp_path, wide=True)


@pytest.fixture(params=["long", "wide"])
def survey(request):
    return request.getfixturevalue(request.param)
