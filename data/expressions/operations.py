"""What each operation of an expression means, for any library that spells them as NumPy does."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

type Operations = dict[str, Callable[..., Any]]


def operations_of(library: Any, **overrides: Callable[..., Any]) -> Operations:
    """The operations on `library`'s arrays. A condition gives 1.0 or 0.0."""

    def truth(condition: Any) -> Any:
        return library.where(condition, np.float64(1), np.float64(0))

    def unequal(a: Any, b: Any) -> Any:
        return 1.0 - truth(library.equal(a, b))

    def folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
        return lambda *arguments: reduce(function, arguments)

    return {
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
        **overrides,
    }


def _normal_cdf(x: Any) -> Any:
    from scipy.special import ndtr  # slow to import, and no model file can call it

    return ndtr(x)


NUMPY = operations_of(np, ncdf=_normal_cdf)
