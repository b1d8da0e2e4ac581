"""Special functions as arithmetic, exponentials and logs, since the C library's do not run in lanes.

The relative error is about 1e-13 or less, but for the normal quantile, where it is 1e-10.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.algebra import compare, select
from choicezoo.models.compiler.nodes import NAN, ONE, ZERO, Node, node, number

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_GAMMA_STEPS = 10  # up to where the asymptotic series holds
_UNIFORM_EDGE = 2.0**-53


class _Real:
    """A node with arithmetic operators, which build exactly what is written."""

    def __init__(self, value: "Node | float | _Real") -> None:
        self.node: Node = (
            value.node if isinstance(value, _Real) else value if isinstance(value, Node) else number(value)
        )

    def _with(self, op: str, other: "_Real | float") -> "_Real":
        return _Real(node(op, self.node, _Real(other).node))

    def __add__(self, other: "_Real | float") -> "_Real":
        return self._with("fadd", other)

    def __sub__(self, other: "_Real | float") -> "_Real":
        return self._with("fsub", other)

    def __mul__(self, other: "_Real | float") -> "_Real":
        return self._with("fmul", other)

    def __truediv__(self, other: "_Real | float") -> "_Real":
        return self._with("fdiv", other)

    def __neg__(self) -> "_Real":
        return self.through("fneg")

    def through(self, function: str) -> "_Real":
        return _Real(node(function, self.node))

    def if_below(
        self, limit: float, then: "_Real | Node | float", otherwise: "_Real | Node | float"
    ) -> "_Real":
        return _Real(select(compare("lt", self.node, number(limit)), _Real(then).node, _Real(otherwise).node))


@cache
def fitted(function: Callable[[Floats], Floats], degree: int) -> tuple[float, ...]:
    """The polynomial through `function` at the Chebyshev points of (-1, 1), highest power first."""
    series = chebyshev.Chebyshev.interpolate(function, degree)
    return tuple(chebyshev.cheb2poly(series.coef)[::-1].tolist())


def _polynomial(x: _Real, coefficients: Sequence[float]) -> _Real:
    """Horner's rule in x*x for the odd and the even powers, which halves the chain of dependent steps."""
    square, halves = x * x, []
    for part in (coefficients[::-2], coefficients[-2::-2]):
        total = _Real(part[-1])
        for coefficient in part[-2::-1]:
            total = total * square + coefficient
        halves.append(total)
    return halves[1] * x + halves[0]


def _scaled_tail(t: Floats) -> Floats:
    x = 4 * (1 + t) / (1 - t)
    return np.asarray((x + 4) * special.erfcx(x))


def _erfcx(x: _Real) -> _Real:
    """exp(x*x) * erfc(x), for x of 0 or more."""
    reciprocal = _Real(1) / (x + 4)
    return _polynomial(reciprocal * -8 + 1, fitted(_scaled_tail, 22)) * reciprocal


def _erfc(x: _Real) -> _Real:
    tail = (-(x * x)).through("exp") * _erfcx(x.through("abs"))
    return x.if_below(0, _Real(2) - tail, tail)


def _expm1(x: _Real) -> _Real:
    series = x * _polynomial(x, [1 / math.factorial(power) for power in range(11, 0, -1)])
    return x.through("abs").if_below(0.2, series, x.through("exp") - 1)


def _log1p(x: _Real) -> _Real:
    """The log of the rounded 1 + x, corrected for the rounding."""
    rounded = x + 1
    correction = x.through("abs").if_below(0.5, (x - (rounded - 1)) / rounded, ZERO)
    return rounded.through("log") + correction


def _sigmoid(x: _Real) -> _Real:
    return _Real(1) / ((-x).through("exp") + 1)


def _atan(x: _Real) -> _Real:
    """Three halvings of the angle, and then the series."""
    large = _Real(math.pi / 2) * x.if_below(0, -1.0, ONE)
    half = x
    for _ in range(3):
        half = half / ((half * half + 1).through("sqrt") + 1)
    series = half * _polynomial(half * half, [8 * (-1) ** k / (2 * k + 1) for k in range(10, -1, -1)])
    return (-x.through("abs")).if_below(-1e17, large, series)


def _quantile_ratio(t: Floats) -> Floats:
    w = (4.25 + 2.25 * t) ** 2 - 4
    y = np.sqrt(-np.expm1(-w))
    quantile = np.where(y < 0.5, 2**0.5 * special.erfinv(y), -special.ndtri(np.exp(-w) / (2 + 2 * y)))
    return np.asarray(quantile / y)


def _normal_quantile(u: _Real) -> _Real:
    """Finite even at 0 and 1, which give about -8.2 and 8.2."""
    u = u.if_below(_UNIFORM_EDGE, _UNIFORM_EDGE, (-u).if_below(_UNIFORM_EDGE - 1, 1 - _UNIFORM_EDGE, u))
    root = (_Real(4) - (u * 4 * (_Real(1) - u)).through("log")).through("sqrt")
    return (u * 2 - 1) * _polynomial((root - 4.25) * (1 / 2.25), fitted(_quantile_ratio, 31))


def polygamma(x: Node, order: int) -> Node:
    """The log-gamma function for an order of -1, and its derivatives from 0 on. It is NaN below 0."""
    given = _Real(x)
    far, steps = given + _GAMMA_STEPS, [given + step if step else given for step in range(_GAMMA_STEPS)]
    inverse, log = _Real(1) / far, far.through("log")
    weights = [b * math.gamma(2 * k + order) / math.factorial(2 * k) for k, b in enumerate(_BERNOULLI, 1)]
    series = _polynomial(inverse * inverse, weights[::-1]) * _power(inverse, order + 2)
    if order < 0:
        # Two products, so that neither overflows for an argument up to 1e60.
        logs = [math.prod(part[1:], start=part[0]).through("log") for part in (steps[:5], steps[5:])]
        value = (far - 0.5) * log - far + 0.5 * math.log(2 * math.pi) + series - logs[0] - logs[1]
    else:
        leading = _power(inverse, order) * math.gamma(order) if order else -log
        recurrence = sum(
            (_power(_Real(1) / step, order + 1) for step in steps), _power(inverse, order + 1) * 0.5
        )
        value = (leading + series + recurrence * math.factorial(order)) * (-1) ** (order + 1)
    return given.if_below(0, NAN, value).node


def _power(x: _Real, power: int) -> _Real:
    return math.prod([x] * (power - 1), start=x)


_FUNCTIONS = {
    "erfcx": _erfcx, "erfc": _erfc, "expm1": _expm1, "log1p": _log1p, "sigmoid": _sigmoid, "atan": _atan,
    "normal_quantile": _normal_quantile,
}  # fmt: skip


def written_out(function: str, x: Node) -> Node | None:
    """The function of `x` in the processor's own operations, or None if it is one of those."""
    return _FUNCTIONS[function](_Real(x)).node if function in _FUNCTIONS else None
