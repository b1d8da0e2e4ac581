"""What a column's name and cells suggest about its part."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.tables.labels import Labels
from choicezoo.data.tables.table import Table

_WORDS = {
    "choice": "choice chosen chose choose selected picked depvar wahl gewählt choix choisi eleccion keuze scelta",
    "respondent": "respondent resp person people individual indiv subject participant household hh hid pid "
    "customer consumer panelist user response",
    "task": "task chid situation set scenario question qes ques card round obs observation case trip purchase "
    "choiceid gid group stratum",
    "alternative": "alt alts altern alternative alternatives option concept profile mode product brand zone",
    "available": "av avail available availability offered",
    "weight": "weight weights wt wgt",
    "rank": "rank ranking",
    "id": "id ids rownames index unnamed",
}
_ENDINGS = ("", "id", "no", "nr", "num", "number")


def words(name: str) -> list[str]:
    """The words and numbers in a name: "TravelTime_2" has "Travel", "Time" and "2"."""
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def suggests(name: str, part: str) -> bool:
    """Whether a name has one of the usual words for a part, as "respid" and "Person No" do for a respondent."""
    usual = {word + ending for word in _WORDS[part].split() for ending in _ENDINGS}
    return any(word.lower() in usual for word in words(name))


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    labels: Labels
    numbers: Floats  # (row,) NaN where a cell is not a number

    @property
    def codes(self) -> Ints:
        return self.labels.codes

    @property
    def n_values(self) -> int:
        return len(self.labels.texts)

    @cached_property
    def empty(self) -> Bools:
        return self.codes < 0

    @cached_property
    def is_text(self) -> bool:
        """Whether most cells are words. A few words among numbers are slips, which a fit will point out."""
        return bool(2 * np.isnan(self.numbers[~self.empty]).sum() > (~self.empty).sum())

    @cached_property
    def is_discrete(self) -> bool:
        """Whether it could hold ids or labels."""
        finite = self.numbers[~np.isnan(self.numbers)]
        return self.n_values > 1 and (self.is_text or bool((finite == np.rint(finite)).all()))

    @property
    def is_id(self) -> bool:
        """Whether it only numbers the rows, or is named as an id."""
        counts_rows = len(self.numbers) > 2 and bool((np.diff(self.numbers) == 1).all())
        return counts_rows or self.suggests("id")

    def suggests(self, part: str) -> bool:
        return suggests(self.name, part)

    def is_constant_within(self, groups: Ints) -> bool:
        one_of_each = np.empty(groups.max() + 1, dtype=np.int64)
        one_of_each[groups] = self.codes
        return bool((one_of_each[groups] == self.codes).all())


def read_columns(table: Table) -> tuple[dict[str, Column], dict[str, str]]:
    """The table's columns by name, and the reason for each that cannot be read."""
    columns, unreadable = {}, {}
    for name in filter(None, table.columns):
        try:
            labels = table.labels(name)
            columns[name] = Column(name, labels, table.numbers(name))
        except InputError as error:
            unreadable[name] = str(error)
    return columns, unreadable


def respondent_column(candidates: list[Column], tasks: Ints) -> Column | None:
    """The column that groups the tasks by respondent. Only its name can tell it from a covariate."""
    named = [
        column
        for column in candidates
        if _names_a_respondent(column.name)
        and column.is_discrete
        and not column.empty.any()
        and column.n_values <= tasks.max()
        and column.is_constant_within(tasks)
    ]
    return max(named, key=lambda column: column.n_values, default=None)


def _names_a_respondent(name: str) -> bool:
    """True of "ID", "person", "hh_id" and "Tuna.hid", but not of "hh_income", "regular_user" or "brand_id"."""
    parts = [word.lower() for word in words(name)]
    if not parts or suggests(name, "task"):
        return False
    if suggests(name, "respondent"):
        return len(parts) == 1 or parts[-1].endswith("id") or parts[-1] in (*_ENDINGS, "ids")
    return parts == ["id"]
