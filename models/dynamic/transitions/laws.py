"""The laws that a single state variable can follow. To add one, give it a `factor` and list it in `LAWS`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.data.errors import InputError, one_of, real_number
from choicezoo.data.expressions.tree import Name, names
from choicezoo.data.stored import jsonable
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.transitions.factors import Factor, Listed, Tauchen
from choicezoo.models.keys import as_table, as_text, from_keys, name_list

ESTIMATE = "estimate"
ROUNDING = 1e-6
_MOST_GROUPS = 100_000
_MOST_NUMBERS = 5_000_000

# A number, or an array as lists within lists.
type Numbers = float | Sequence[Numbers]


@dataclass(frozen=True, eq=False)
class Variable:
    """The state variable that a law moves."""

    menu: Menu
    name: str

    @property
    def where(self) -> str:
        return f"[transition] {self.name}"

    @property
    def grid(self) -> Floats:
        return self.menu.space.grids[self.name]

    @property
    def level(self) -> Ints:
        """The variable's place on its grid, as (1, 1, state)."""
        return self.menu.space.level(self.name, np.arange(self.menu.space.size))[None, None]

    def groups(self, given: Sequence[str]) -> tuple[Ints, list[str]]:
        """A group for each combination of these expressions' values: (period, choice, state), and their labels."""
        group, labels = np.zeros((1, 1, 1), dtype=np.int64), []
        for text in given:
            found = self.menu.evaluate(text, f"{self.where}: given")
            values, places = np.unique(found, return_inverse=True)
            group = group * len(values) + places.reshape(found.shape)
            shown = {value: f"{value:.10g}" for value in values}
            if self.menu.parse(text, self.where) == Name(self.menu.column):
                shown = dict(zip(self.menu.codes, self.menu.labels, strict=True))
            labels.append([f"{text}={shown[value]}" for value in values])
            if math.prod(map(len, labels)) > _MOST_GROUPS:
                raise InputError(f"{self.where}: given makes too many groups. List fewer or coarser ones.")
        return group, [", ".join(parts) for parts in product(*labels)]

    def require_room(self, rows: int) -> None:
        """Refuse a table with so many rows, each with a chance for every value, that it would fill the memory."""
        if rows * len(self.grid) > _MOST_NUMBERS:
            raise InputError(
                f"{self.where} needs {rows * len(self.grid):,} probabilities, above the limit of {_MOST_NUMBERS:,}. "
                "Give the variable fewer values, or let it depend on less."
            )

    def rows(self, *arrays: np.ndarray) -> tuple[Ints, list[np.ndarray]]:
        """A row for each combination of the arrays' values: `Factor.rows`, and each array's value by row."""
        shape = max(map(len, arrays)), len(self.menu.labels), self.menu.space.size
        codes = np.zeros((1, 1, 1), dtype=np.int64)
        for array in arrays:
            values, places = np.unique(array, return_inverse=True)
            codes = codes * len(values) + places.reshape(array.shape)
            codes = np.unique(codes, return_inverse=True)[1].reshape(codes.shape)
        first = np.unique(codes, return_index=True)[1]
        by_row = [np.broadcast_to(array, codes.shape).ravel()[first] for array in arrays]
        return np.broadcast_to(codes, shape).reshape(shape[0], -1), by_row

    def listed(self, rows: Ints, targets: Ints, places: Ints, numbers: Floats) -> Listed:
        """The factor whose (row, entry) `targets` have the chances `numbers[places]`, less the impossible ones."""
        possible = numbers[places] > 0
        offsets, stride = offsets_of(possible.sum(axis=1)), self.menu.space.strides[self.name]
        return Listed(rows, offsets, targets[possible], len(self.grid), stride, numbers, places[possible])

    def certain(self, levels: Ints) -> Listed:
        """The factor that leads to these (period, choice, state) levels for certain."""
        rows, (targets,) = self.rows(levels)
        return self.listed(rows, targets[:, None], 0 * targets[:, None], np.ones(1))


@dataclass(frozen=True, kw_only=True)
class Law:
    """How one state variable moves. This one leaves it as it is."""

    law: ClassVar[str] = "fixed"

    @property
    def estimated(self) -> bool:
        """Whether some of its numbers are still to be estimated."""
        return any(getattr(self, field.name) == ESTIMATE for field in fields(self))

    @property
    def expressions(self) -> list[str]:
        """The expressions of the period, the choice and the state that it depends on."""
        return []

    def checked(self, where: str) -> Self:
        """The law with its keys in their standard form."""
        return self

    def factor(self, variable: Variable) -> Factor:
        """Its part of the law of motion. Numbers that are still to be estimated get stand-ins."""
        return variable.certain(variable.level)

    def with_numbers(self, numbers: Floats, variable: Variable) -> Self:
        """The law with these numbers of its factor in place of "estimate"."""
        return self

    def uses(self, variable: Variable) -> set[str]:
        return {
            name for text in self.expressions for name in names(variable.menu.parse(text, variable.where))
        }

    def to_dict(self) -> dict[str, object]:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return {"law": self.law, **{name: jsonable(getattr(self, name)) for name in changed}}


@dataclass(frozen=True, kw_only=True)
class Rule(Law):
    """The next value is the expression `next`, stopped at the ends of the variable's range."""

    law = "rule"
    next: str

    @property
    def expressions(self) -> list[str]:
        return [self.next]

    def checked(self, where: str) -> Self:
        return replace(self, next=as_text(f"{where}: next", self.next))

    def factor(self, variable: Variable) -> Factor:
        grid, space = variable.grid, variable.menu.space
        values = np.clip(variable.menu.evaluate(self.next, f"{variable.where}: next"), grid[0], grid[-1])
        levels = np.searchsorted((grid[1:] + grid[:-1]) / 2, values)
        if (between := np.abs(values - grid[levels]) > 1e-4 * np.diff(grid).min(initial=1.0)).any():
            period, choice, state = np.argwhere(between)[0]
            raise InputError(
                f'{variable.where}: next is {values[period, choice, state]:g} after "{variable.menu.labels[choice]}" '
                f"at {space.describe(state, period)}, which is between two of its values. Change it or [states]."
            )
        return variable.certain(levels)


@dataclass(frozen=True, kw_only=True)
class LastChoice(Law):
    """The variable takes its second value after the first of `choices`, and so on, and its first after any other."""

    law = "last-choice"
    choices: Sequence[str]

    def checked(self, where: str) -> Self:
        return replace(self, choices=_labels(f"{where}: choices", self.choices))

    def factor(self, variable: Variable) -> Factor:
        if len(variable.grid) != len(self.choices) + 1:
            raise InputError(
                f"{variable.where} needs {len(self.choices) + 1} values in [states]: one for each of its choices, "
                "after one for any other."
            )
        taken = [variable.menu.among([label], f"{variable.where}: choices") for label in self.choices]
        return variable.certain(np.tensordot(np.arange(1, len(taken) + 1), taken, 1))


@dataclass(frozen=True, kw_only=True)
class _Grouped(Law):
    """A law with other numbers for each combination of the values of the expressions `given`."""

    given: Sequence[str] = ()

    @property
    def expressions(self) -> list[str]:
        return list(self.given)

    def checked(self, where: str) -> Self:
        return replace(self, given=name_list(f"{where}: given", self.given))

    def _by_group(self, key: str, variable: Variable, shape: tuple[int, ...]) -> Floats:
        """A key's numbers as (group, *shape). One set of numbers serves every group."""
        count, values = len(variable.groups(self.given)[1]), np.array(getattr(self, key), dtype=float)
        if values.shape not in (shape, (count, *shape)):
            raise InputError(
                f"{variable.where}: {key} has the shape {values.shape}, and needs {shape}"
                + (f", or {(count, *shape)} for one in each group of given" if self.given else "")
                + "."
            )
        return np.broadcast_to(values, (count, *shape))

    def _stored(self, by_group: Floats) -> Numbers:
        return _frozen((by_group if self.given else by_group[0]).tolist())


@dataclass(frozen=True, kw_only=True)
class Counter(_Grouped):
    """The variable climbs after `choices` (by default all), and goes back to its first value after `reset`.

    It climbs 0, 1, 2, ... places with the chances `steps`, and stops at its last value.
    """

    law = "counter"
    choices: Sequence[str] | None = None
    reset: Sequence[str] = ()
    steps: Numbers | str = (0.0, 1.0)

    def checked(self, where: str) -> Self:
        return replace(
            super().checked(where),
            choices=None if self.choices is None else _labels(f"{where}: choices", self.choices),
            reset=_labels(f"{where}: reset", self.reset),
            steps=_chances(f"{where}: steps", self.steps),
        )

    def origin(self, variable: Variable) -> tuple[Ints, np.ndarray]:
        """The level that each (1, choice, state) climbs from, and whether it climbs."""
        menu, where = variable.menu, variable.where
        climbs = menu.among(menu.labels if self.choices is None else self.choices, f"{where}: choices")
        return np.where(menu.among(self.reset, f"{where}: reset"), 0, variable.level), climbs

    def factor(self, variable: Variable) -> Factor:
        known = replace(self, steps=(0.5, 0.5)) if self.estimated else self
        width = np.shape(known.steps)[-1]
        steps = known._by_group("steps", variable, (width,))
        # One more group, whose step is 0, serves the choices that do not count.
        numbers = np.append(steps, np.eye(width)[0])
        origin, climbs = self.origin(variable)
        group = np.where(climbs, variable.groups(self.given)[0], len(steps))
        rows, (origin, group) = variable.rows(origin, group)
        sizes = np.flatnonzero(numbers.reshape(-1, width).any(axis=0))
        targets = np.minimum(origin[:, None] + sizes, len(variable.grid) - 1)
        return variable.listed(rows, targets, group[:, None] * width + sizes, numbers)

    def with_numbers(self, numbers: Floats, variable: Variable) -> Self:
        count = len(variable.groups(self.given)[1])
        return replace(self, steps=self._stored(numbers.reshape(count + 1, -1)[:-1]))


@dataclass(frozen=True, kw_only=True)
class Frequencies(_Grouped):
    """Any Markov chain. Row i of `matrix` has the chances of each next value after value i."""

    law = "frequencies"
    matrix: Numbers | str = ESTIMATE

    def checked(self, where: str) -> Self:
        return replace(super().checked(where), matrix=_chances(f"{where}: each row of matrix", self.matrix))

    def factor(self, variable: Variable) -> Factor:
        count = len(variable.grid)
        variable.require_room(len(variable.groups(self.given)[1]) * count)
        known = replace(self, matrix=np.eye(count).tolist()) if self.estimated else self
        numbers = known._by_group("matrix", variable, (count, count)).ravel()
        rows, (table_rows,) = variable.rows(variable.groups(self.given)[0] * count + variable.level)
        places = table_rows[:, None] * count + np.arange(count)
        return variable.listed(rows, places % count, places, numbers)

    def with_numbers(self, numbers: Floats, variable: Variable) -> Self:
        return replace(self, matrix=self._stored(numbers.reshape(-1, *[len(variable.grid)] * 2)))


@dataclass(frozen=True, kw_only=True)
class Autoregression(_Grouped):
    """The next value is `constant` + `persistence` * this one + a normal shock with this `sd`, rounded to the grid.

    Each of the three is "estimate", a number, a list with a number for each group, or an expression.
    """

    law = "ar1"
    KEYS: ClassVar[tuple[str, ...]] = ("constant", "persistence", "sd")
    constant: Numbers | str = ESTIMATE
    persistence: Numbers | str = ESTIMATE
    sd: Numbers | str = ESTIMATE

    @property
    def expressions(self) -> list[str]:
        return [*self.given, *(getattr(self, key) for key in self.KEYS if self._is_expression(key))]

    def checked(self, where: str) -> Self:
        def read(key: str, value: object) -> Numbers | str:
            if isinstance(value, list | tuple | np.ndarray):
                return tuple(real_number(f"{where}: each {key}", number) for number in value)
            return value if isinstance(value, str) else real_number(f"{where}: {key}", value)

        return replace(
            super().checked(where),
            constant=read("constant", self.constant),
            persistence=read("persistence", self.persistence),
            sd=read("sd", self.sd),
        )

    def factor(self, variable: Variable) -> Tauchen:
        grid, (group, labels) = variable.grid, variable.groups(self.given)
        if len(grid) < 2:
            raise InputError(f"{variable.where} has only one value in [states], so it cannot move.")
        numbers = np.outer([grid.mean(), 0.0, grid.std()], np.ones(len(labels)))
        shifts = [np.zeros((1, 1, 1))] * 3
        for place, key in enumerate(self.KEYS):
            if self._is_expression(key):
                numbers[place] = 0.0
                shifts[place] = variable.menu.evaluate(getattr(self, key), f"{variable.where}: {key}")
            elif getattr(self, key) != ESTIMATE:
                numbers[place] = self._by_group(key, variable, ())
        if not (numbers[2].min() + shifts[2].min()) > 0:
            raise InputError(f"{variable.where}: sd must be above 0 everywhere.")
        rows, (level, group, *by_row) = variable.rows(variable.level, group, *shifts)
        variable.require_room(len(level))
        count, stride = len(grid), variable.menu.space.strides[variable.name]
        offsets, targets = np.arange(len(level) + 1) * count, np.tile(np.arange(count), len(level))
        return Tauchen(
            rows, offsets, targets, count, stride, numbers.ravel(), grid, group, grid[level], np.array(by_row)
        )

    def with_numbers(self, numbers: Floats, variable: Variable) -> Self:
        constant, persistence, sd = (
            self._stored(found) if own == ESTIMATE else own
            for own, found in zip(
                (self.constant, self.persistence, self.sd), numbers.reshape(3, -1), strict=True
            )
        )
        return replace(self, constant=constant, persistence=persistence, sd=sd)

    def _is_expression(self, key: str) -> bool:
        return isinstance(getattr(self, key), str) and getattr(self, key) != ESTIMATE


LAWS: dict[str, type[Law]] = {
    kind.law: kind for kind in (Frequencies, Autoregression, Counter, LastChoice, Rule, Law)
}


def as_law(where: str, given: object) -> Law:
    """A law from its name, or from a table with its name under `law`."""
    if isinstance(given, Law):
        return given.checked(where)
    keys: dict[str, object] = {"law": given} if isinstance(given, str) else as_table(where, given)
    if "law" not in keys:
        raise InputError(f'{where} needs the key "law": one of {", ".join(LAWS)}.')
    kind = LAWS[one_of(f"{where}: law", keys.pop("law"), LAWS)]
    return from_keys(kind, keys, f'{where}, whose law is "{kind.law}",').checked(where)


def _labels(where: str, given: object) -> tuple[str, ...]:
    return name_list(where, [given] if isinstance(given, int | float) else given, numbers=True)


def _chances(where: str, given: object) -> Numbers | str:
    """Probabilities that sum to 1 along their last axis, or "estimate"."""
    if isinstance(given, str) and given == ESTIMATE:
        return given
    try:
        values = np.array([] if isinstance(given, str | Mapping) else given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if not values.ndim or not values.size or not (values >= 0).all():
        raise InputError(f'{where} must be a list of probabilities, or "{ESTIMATE}".')
    sums = values.sum(axis=-1)
    if (wrong := ~(np.abs(sums - 1) <= ROUNDING)).any():
        raise InputError(
            f"{where} must sum to 1, not {np.extract(wrong, sums)[0]:.8g}. Correct or rescale it."
        )
    return _frozen(values.tolist())


def _frozen(values: Numbers) -> Numbers:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values
