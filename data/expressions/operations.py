"""What each operation of an expression means, for any library that spells them as NumPy does."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from types import ModuleType
from typing import Any, Protocol

import numpy as np

# A number, a NumPy array or a PyTensor variable. The two libraries spell arithmetic alike, but share no type.
type Operand = Any
type Operation = Callable[..., Operand]
type Operations = Mapping[str, Operation]


class ArrayLibrary(Protocol):
    """NumPy, or whatever has functions of the same names."""

    def __getattr__(self, name: str) -> Operation: ...


def operations_of(library: ModuleType | ArrayLibrary, **overrides: Operation) -> Operations:
    """The operations on `library`'s arrays. A condition gives 1.0 or 0.0."""

    def truth(condition: Operand) -> Operand:
        return library.where(condition, np.float64(1), np.float64(0))

    def unequal(a: Operand, b: Operand) -> Operand:
        return 1.0 - truth(library.equal(a, b))

    def folded(function: Operation) -> Operation:
        return lambda *arguments: reduce(function, arguments)

    def boxcox(x: Operand, power: Operand) -> Operand:
        """(x**power - 1) / power. Near a power of 0 it is a series, whose derivatives keep their digits."""
        zero = library.equal(x, 0)
        log = library.log(library.where(zero, np.float64(1), x))
        exponent = power * log
        small = library.abs(exponent) < 0.01
        series = reduce(lambda rest, k: 1 + exponent * rest / k, np.arange(7.0, 1, -1), np.float64(1))
        ratio = library.expm1(exponent) / library.where(small, np.float64(1), power)
        at_zero = library.where(power > 0, -1 / library.where(power > 0, power, np.float64(1)), -np.inf)
        return library.where(zero, at_zero, library.where(small, log * series, ratio))

    return {
        "boxcox": boxcox,
        "where": lambda condition, a, b: library.where(library.equal(condition, 0), b, a),
        "number": np.float64,
        "add": folded(operator.add),
        "mul": folded(operator.mul),
        "div": operator.truediv,
        "pow": operator.pow,
        "mod": operator.mod,
        "floordiv": operator.floordiv,
        "neg": operator.neg,
        "min": folded(library.minimum),
        "max": folded(library.maximum),
        "eq": lambda a, b: truth(library.equal(a, b)),
        "ne": unequal,
        "lt": lambda a, b: truth(a < b),
        "le": lambda a, b: truth(a <= b),
        "gt": lambda a, b: truth(a > b),
        "ge": lambda a, b: truth(a >= b),
        "not": lambda a: truth(library.equal(a, 0)),
        "and": lambda *parts: reduce(library.minimum, (unequal(part, 0) for part in parts)),
        "or": lambda *parts: reduce(library.maximum, (unequal(part, 0) for part in parts)),
        **{name: getattr(library, name) for name in ("exp", "log", "sqrt", "abs", "sign", "sin", "cos")},
        "arccos": lambda x: library.arccos(x),
        **overrides,
    }


def _from_scipy(name: str) -> Operation:
    def function(x: Operand) -> Operand:
        from scipy import special  # slow to import, and few models call it

        return getattr(special, name)(x)

    return function


NUMPY = operations_of(
    np,
    ncdf=_from_scipy("ndtr"),
    logistic=_from_scipy("expit"),
    lgamma=_from_scipy("gammaln"),
    softplus=lambda x: np.logaddexp(0.0, x),
)
