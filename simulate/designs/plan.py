"""What an experiment may show: the keys of a plan file."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, one_of, real_number, whole_number
from choicezoo.data.tables.labels import Labels, fold
from choicezoo.models.files import read_keys
from choicezoo.models.keys import Label, OrTable, as_table, from_keys, name_list

MAX_TASKS = 200
MAX_BLOCKS = 100
MAX_ALTERNATIVES = 20
MAX_KINDS = 64


@dataclass(frozen=True, kw_only=True)
class Attribute:
    """`dummy` coding has a column for each level but the first, and `effects` for each but the last, which is -1."""

    levels: Sequence[Label]
    coding: str | None = None

    def __post_init__(self) -> None:
        labels = name_list("levels", self.levels, numbers=True)
        distinct = {fold(text) for text in Labels.of(pd.Series(labels, dtype=object)).texts}
        if len(distinct) < max(len(labels), 2):
            raise InputError("it needs at least two levels, which differ by more than spelling.")
        text = any(isinstance(level, str) for level in self.levels)
        coding = one_of(
            "coding", self.coding or ("dummy" if text else "numeric"), ("numeric", "dummy", "effects")
        )
        if text and coding == "numeric":
            raise InputError("numeric coding needs levels that are numbers. Use dummy or effects.")
        vars(self).update(
            levels=labels if text else tuple(np.array(list(self.levels)).tolist()), coding=coding
        )

    @property
    def labels(self) -> tuple[str, ...]:
        return name_list("levels", self.levels, numbers=True)

    def columns(self, name: str, levels: Ints) -> dict[str, np.ndarray]:
        """The attribute's own column and its coded ones, at these positions in its levels."""
        columns, last = {name: np.array(self.levels)[levels]}, len(self.levels) - 1
        for place, label in enumerate(self.labels):
            if self.coding == "dummy" and place > 0:
                columns[f"{name}_{label}"] = 1 * (levels == place)
            elif self.coding == "effects" and place < last:
                columns[f"{name}_{label}"] = 1 * (levels == place) - (levels == last)
        return columns


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each respondent answers the `tasks` of one of the `blocks`."""

    attributes: Mapping[str, OrTable[Attribute]]
    tasks: int
    alternatives: OrTable[tuple[str, ...]] | None = None
    blocks: int = 1
    balance: bool = False
    repeats: bool = False
    dominant: bool = True
    forbidden: Sequence[str] = ()
    prior: Mapping[str, object] = field(default_factory=dict)
    respondents: Mapping[str, Sequence[Label]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        attributes = {}
        for name, given in as_table("[attributes]", self.attributes).items():
            try:
                keys = given if isinstance(given, Mapping | Attribute) else {"levels": given}
                attributes[name] = from_keys(Attribute, keys, "it")
            except InputError as error:
                raise InputError(f"[attributes] {name}: {error}") from None
        if not attributes:
            raise InputError("[attributes] is empty. List each attribute's levels.")
        whole_number("tasks", self.tasks, most=MAX_TASKS)
        whole_number("blocks", self.blocks, most=MAX_BLOCKS)
        for key in ("balance", "repeats", "dominant"):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key} must be true or false, not {getattr(self, key)!r}.")
        labels = self.alternatives
        if labels is not None and np.ndim(labels) == 0:
            labels = range(1, whole_number("alternatives", labels, 2, MAX_ALTERNATIVES) + 1)
        vars(self).update(
            attributes=attributes,
            alternatives=None if labels is None else name_list("alternatives", labels, numbers=True),
            forbidden=name_list("forbidden", self.forbidden),
            respondents=_characteristics(self.respondents),
        )

    @cached_property
    def kinds(self) -> pd.DataFrame:
        """A row for each combination of the values in `respondents`. Without any, it is one row with no columns."""
        distinct = [dict.fromkeys(values) for values in self.respondents.values()]
        return pd.DataFrame(list(product(*distinct)), columns=list(self.respondents))

    @cached_property
    def kind_counts(self) -> Ints:
        """How common each kind is. A value that is listed twice is twice as common."""
        counts = [Counter(values).values() for values in self.respondents.values()]
        return np.array([math.prod(each) for each in product(*counts)])


def _characteristics(given: object) -> dict[str, tuple[Label, ...]]:
    found = {}
    for name, values in as_table("[respondents]", given).items():
        where = f"[respondents] {name}"
        if np.ndim(values) != 1 or not len(values):
            raise InputError(f"{where} must be a list of the values that respondents have, not {values!r}.")
        text = all(isinstance(value, str) for value in values)
        if not text:
            for value in values:
                real_number(where, value)
        found[name] = tuple(values if text else np.array(list(values)).tolist())
    if (count := math.prod(len(set(values)) for values in found.values())) > MAX_KINDS:
        raise InputError(
            f"[respondents] has {count:,} combinations of values, above the limit of {MAX_KINDS}. List fewer: two "
            "values with the right mean and spread do for a number such as age."
        )
    return found


def as_plan(given: object) -> Plan:
    """A plan from its keys or from its TOML file."""
    if isinstance(given, str | os.PathLike):
        return read_keys(given, "plan", as_plan)
    return from_keys(Plan, given, "the plan")


def spread_of(name: str, given: object) -> tuple[float, ...]:
    """One entry of [prior]: a standard deviation, or the two ends of a uniform range."""
    where = f"[prior] {name}"
    numbers = tuple(real_number(where, x) for x in (given if isinstance(given, list | tuple) else [given]))
    if not (len(numbers) == 1 and numbers[0] >= 0) and not (len(numbers) == 2 and numbers[0] < numbers[1]):
        raise InputError(f"{where} must be a standard deviation or a range [low, high], not {given!r}.")
    return numbers
