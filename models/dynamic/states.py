"""The states and periods of a model, and expressions evaluated on all of them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, real_number, suggestion, whole_number
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.terms import separate
from choicezoo.data.expressions.tree import Call, Expression, Name, Text, interpret, names, substitute
from choicezoo.models.keys import as_table, from_keys

# States times periods times choices.
MAX_CELLS = 50_000_000

# A state variable's values: a count, an increasing list, or a table with low, high and points.
type Grid = int | Sequence[float] | Floats | Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class _EvenGrid:
    low: float
    high: float
    points: int

    def values(self, where: str) -> Floats:
        low, high = real_number(f"{where}: low", self.low), real_number(f"{where}: high", self.high)
        if not low < high:
            raise InputError(f"{where}: low must be below high.")
        values = np.linspace(low, high, whole_number(f"{where}: points", self.points, 2, 1_000_000))
        # Rounded, so that 0.3 on the grid equals 0.3 in an expression.
        return values.round(12 - math.ceil(math.log10(max(abs(low), abs(high))))) + 0.0


def as_horizon(given: object) -> int | tuple[int, int]:
    """The `horizon` key: the number of periods, or the first and the last."""
    if not isinstance(given, list | tuple):
        return whole_number("horizon", given)
    if len(given) != 2:
        raise InputError("horizon must be the number of periods, or the first and the last, as in [18, 65].")
    first = whole_number("the first period of horizon", given[0], least=-(10**9))
    return first, whole_number("the last period of horizon", given[1], least=first)


def as_states(given: object) -> int | dict[str, int | tuple[float, ...]]:
    """The `states` key: a count, or for each variable a count, an increasing list of values, or an even grid."""
    if not isinstance(given, Mapping):
        return whole_number("states", given, most=MAX_CELLS)
    variables: dict[str, int | tuple[float, ...]] = {}
    for name, values in as_table("[states]", given).items():
        if isinstance(values, Mapping):
            values = from_keys(_EvenGrid, values, f"[states] {name}").values(f"[states] {name}")
        if isinstance(values, str) or not isinstance(values, Iterable):
            variables[name] = whole_number(f"[states] {name}", values, most=MAX_CELLS)
            continue
        variables[name] = grid = tuple(real_number(f"each value of [states] {name}", x) for x in values)
        if not grid or (np.diff(grid) <= 0).any():
            raise InputError(f"[states] {name} must list its values in increasing order, each once.")
    if not variables:
        raise InputError("[states] is empty. Give each state variable its values.")
    return variables


@dataclass(frozen=True, eq=False)
class StateSpace:
    """Every combination of the variables' values, numbered with the first variable changing slowest.

    Each variable, and the `period`, goes by the name of its column. `horizon` is the number of periods,
    which the data number from `first_period` and the code from 0. An infinite horizon has one period.
    """

    grids: Mapping[str, Floats]
    period: str
    horizon: int | None
    aliases: Mapping[str, str]
    first_period: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grids.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def periods(self) -> int:
        return self.horizon or 1

    @property
    def times(self) -> Ints:
        """The periods as the data number them."""
        return np.arange(self.periods) + self.first_period

    @cached_property
    def strides(self) -> dict[str, int]:
        return {name: math.prod(self.shape[place + 1 :]) for place, name in enumerate(self.grids)}

    @cached_property
    def variables(self) -> dict[str, Floats]:
        """Each variable's value in each state."""
        mesh = np.meshgrid(*self.grids.values(), indexing="ij")
        return {name: values.ravel() for name, values in zip(self.grids, mesh, strict=True)}

    def number(self, levels: Mapping[str, Ints]) -> Ints:
        """The states at these places on the grids. A variable that is left out is at its first value."""
        return np.asarray(sum(places * self.strides[name] for name, places in levels.items()))

    def level(self, name: str, states: Ints) -> Ints:
        return states // self.strides[name] % len(self.grids[name])

    def describe(self, state: int | np.integer, period: int | np.integer | None = None) -> str:
        when = (
            [] if period is None or self.horizon is None else [f"{self.period}={period + self.first_period}"]
        )
        return ", ".join(when + [f"{name}={values[state]:.10g}" for name, values in self.variables.items()])

    def tidy(self, name: str) -> np.ndarray:
        """A variable's grid, as integers if it is made of them."""
        grid = self.grids[name]
        return grid.astype(np.int64) if (grid == np.round(grid)).all() else grid

    def index(self, periods: int | None = None) -> pd.Index:
        """Labels for an array of (period, state), flattened. By default it covers the horizon."""
        count = periods or self.horizon
        levels = {} if count is None else {self.period: np.arange(count) + self.first_period}
        levels |= {name: self.tidy(name) for name in self.grids}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return index if len(levels) > 1 else index.get_level_values(0)

    def parse(self, text: str, where: str, coefficients: Collection[str] = ()) -> Expression:
        """An expression of the state variables, the period and `coefficients`."""
        return self.checked(parse(text, where), where, coefficients)

    def checked(
        self,
        expression: Expression,
        where: str,
        coefficients: Collection[str] = (),
        also: Collection[str] = (),
    ) -> Expression:
        """The expression with its aliases replaced, refused if it has a name that is none of these nor `also`."""
        expression = substitute(expression, {old: Name(new) for old, new in self.aliases.items()})
        known = [*self.grids, *([self.period] if self.horizon is not None else []), *coefficients, *also]
        for name in names(expression):
            if name == self.period and self.horizon is None:
                raise InputError(
                    f"{where} uses the period, so the model needs a finite horizon. Set horizon."
                )
            if name not in known:
                kind = "neither a coefficient nor" if coefficients else "not"
                raise InputError(
                    f'{where}: "{name}" is {kind} a state variable. {suggestion(name, known)} '
                    "To use another column, list it in [states]."
                )
        if _has_text(expression):
            raise InputError(f"{where} compares with text, but states are numbers. Compare with a number.")
        return expression

    def evaluate(self, expression: Expression, where: str) -> Floats:
        """An expression with no coefficients, as (period, state). An axis that it ignores has length 1."""
        values = {**self.variables, self.period: self.times[:, None].astype(float)}
        with np.errstate(all="ignore"):
            found: Floats = np.atleast_2d(interpret(expression, values, NUMPY))
        if not np.isfinite(found).all():
            period, state = np.argwhere(~np.isfinite(found))[0]
            raise InputError(
                f"{where} is not finite at {self.describe(state, period)}. It must be in every state: look for "
                "a division by 0, a log or root out of range, or an overflow."
            )
        return found

    def factors(self, expression: Expression, where: str) -> list[tuple[Floats, Floats]]:
        """Pairs of a (period,) and a (state,) array, whose outer products add up to the expression."""
        terms = separate(expression, [self.period])
        if terms is None:
            return list(zip(np.eye(self.periods), self.evaluate(expression, where), strict=True))
        return [
            (
                np.broadcast_to(self.evaluate(time, where)[:, 0], self.periods),
                np.broadcast_to(self.evaluate(state, where)[0], self.size),
            )
            for time, state in terms.items()
        ]


def _has_text(expression: Expression) -> bool:
    if isinstance(expression, Call):
        return any(map(_has_text, expression.arguments))
    return isinstance(expression, Text)
