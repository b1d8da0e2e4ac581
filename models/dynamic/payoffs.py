"""The utilities in every period and state, with their slopes in the free parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.layout import key_of
from choicezoo.data.expressions.operations import NUMPY, Operand, Operation, Operations
from choicezoo.data.expressions.terms import lift_data, separate
from choicezoo.data.expressions.tree import ONE, Expression, Name, Number, interpret, names, substitute
from choicezoo.models.dynamic.states import StateSpace

# The imaginary part of f(x + ih) / h is f'(x) to rounding error, since nothing is subtracted.
_STEP = 1e-100


def _by_real_part(name: str) -> Operation:
    return lambda *parts: NUMPY[name](*map(np.real, parts))


def _by_slope(name: str, slope: Callable[[Floats], Floats]) -> Operation:
    """A function that NumPy or SciPy has only for real numbers, to first order in the imaginary part."""
    return lambda x: NUMPY[name](np.real(x)) + 1j * np.imag(x) * slope(np.real(x))


_COMPLEX: Operations = {
    **NUMPY,
    **{name: _by_real_part(name) for name in ("eq", "ne", "lt", "le", "gt", "ge", "not", "and", "or")},
    "floordiv": _by_real_part("floordiv"),
    "mod": lambda a, b: a - b * (np.real(a) // np.real(b)),
    "abs": lambda x: np.where(np.real(x) < 0, -x, x),
    "pow": np.power,
    "where": lambda condition, a, b: np.where(np.real(condition) == 0, b, a),
    "ncdf": _by_slope("ncdf", lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
    "logistic": _by_slope("logistic", lambda x: special.expit(x) * special.expit(-x)),
    "softplus": _by_slope("softplus", special.expit),
    "lgamma": _by_slope("lgamma", special.digamma),
}


@dataclass(frozen=True, eq=False)
class Flows:
    """Payoffs as a sum of terms. Column 0 is their value, and the other columns are their slopes.

    mix: (column, term). time: (term, period). state: (term, choice, state).
    """

    mix: Floats
    time: Floats
    state: Floats

    def period(self, period: int) -> Floats:
        """(column, choice, state)"""
        return self._always if self._steady else self._in(period)

    def terms(self, periods: Ints, states: Ints) -> Floats:
        """(term, choice, cell)"""
        return self.time[:, None, periods] * self.state.take(states, axis=2)

    def weighted(self, period: int, mass: Floats) -> Floats:
        """The sum of one period's payoffs times a (choice, state) `mass`, as (column,)."""
        terms = np.flatnonzero(self.time[:, period])
        sums = [np.vdot(self.state[term], mass) for term in terms]
        return np.asarray(self.mix[:, terms] @ (self.time[terms, period] * sums))

    def without_slopes(self) -> "Flows":
        return Flows(self.mix[:1], self.time, self.state)

    def mixed(self, terms: Floats) -> Floats:
        return np.tensordot(self.mix, terms, 1)

    @cached_property
    def _steady(self) -> bool:
        return bool((self.time == self.time[:, :1]).all())

    @cached_property
    def _always(self) -> Floats:
        return self._in(0)

    def _in(self, period: int) -> Floats:
        mix = self.mix * self.time[:, period]
        if self.time[:, period].all():
            return np.tensordot(mix, self.state, 1)
        # With an effect for each period, most terms are 0 in any one of them, and each is in few columns.
        out = np.zeros((len(mix), *self.state.shape[1:]))
        for column, term in np.argwhere(mix):
            out[column] += mix[column, term] * self.state[term]
        return out


class _Term(NamedTuple):
    """A part of one choice's utility: a function of the coefficients, times one of the period and one of the state."""

    taste: Expression
    choice: int
    time: Floats  # (period,)
    state: Floats  # (state,)


class Payoffs:
    """A function of the `free` parameters. The utilities' other coefficients are `known`.

    If they are `separable`, only the `mix` of their flows changes with the parameters.
    """

    def __init__(
        self,
        utilities: Mapping[str, Expression],
        space: StateSpace,
        free: Sequence[str],
        known: Mapping[str, float],
    ) -> None:
        self._space, self._free = space, list(free)
        numbers = {name: Number(value) for name, value in known.items()}
        filled = {key_of("utility", label): substitute(it, numbers) for label, it in utilities.items()}
        expanded = {where: separate(utility, free) for where, utility in filled.items()}
        self.separable = None not in expanded.values()
        self._tastes: list[Expression] = []
        if self.separable:
            self._expand(expanded)
        else:
            self._lift(filled)
        self.linear = self.separable and all(it == ONE or isinstance(it, Name) for it in self._tastes)

    def __call__(self, point: Floats) -> Flows:
        if self.separable:
            mix = np.column_stack([self._with_slopes(taste, point, {}) for taste in self._tastes])
            return Flows(mix, self._time, self._state)
        periods, size, columns = len(self._time), self._space.size, len(point) + 1
        state = np.empty((columns, periods, len(self._lifted), size))
        for choice, utility in enumerate(self._lifted):
            for column, values in enumerate(self._with_slopes(utility, point, self._data)):
                state[column, :, choice] = values
        mix = np.eye(columns).repeat(periods, axis=1)
        return Flows(mix, np.tile(self._time, (columns, 1)), state.reshape(columns * periods, -1, size))

    def _expand(self, expanded: Mapping[str, dict[Expression, Expression] | None]) -> None:
        terms = [
            _Term(taste, choice, time, state)
            for choice, (where, parts) in enumerate(expanded.items())
            for taste, data in (parts or {}).items()
            for time, state in self._space.factors(data, where)
        ]
        self._tastes = [term.taste for term in terms]
        self._time: Floats = np.array([term.time for term in terms])
        self._state: Floats = np.zeros((len(terms), len(expanded), self._space.size))
        for place, term in enumerate(terms):
            self._state[place, term.choice] = term.state

    def _lift(self, utilities: Mapping[str, Expression]) -> None:
        found: dict[Expression, Name] = {}
        self._lifted, self._data = [], dict[str, Floats]()
        for where, utility in utilities.items():
            self._lifted.append(lift_data(utility, self._free, found))
            self._data |= {
                name.value: self._space.evaluate(part, where)
                for part, name in found.items()
                if name.value not in self._data
            }
        varies = any(self._space.period in names(part) for part in found)
        self._time = np.eye(self._space.periods) if varies else np.ones((1, self._space.periods))

    def _with_slopes(
        self, expression: Expression, point: Floats, data: Mapping[str, Floats]
    ) -> list[Operand]:
        values, used = {**data, **dict(zip(self._free, point, strict=True))}, names(expression)

        def slope(name: str) -> Floats:
            stepped: NDArray[np.complex128] = interpret(
                expression, values | {name: values[name] + 1j * _STEP}, _COMPLEX
            )
            return np.imag(stepped) / _STEP

        with np.errstate(all="ignore"):
            value = interpret(expression, values, NUMPY)
            return [value, *(slope(name) if name in used else 0.0 for name in self._free)]
