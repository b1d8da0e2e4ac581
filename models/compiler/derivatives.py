"""Reverse-mode derivatives. Their result is a graph like any other, so they can be taken again.

A sum over tasks or draws counts as one operation, whose own derivatives are summed in the same loop as its value.
So the gradient needs no second pass over the data.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from choicezoo.models.compiler.algebra import (
    add,
    apply,
    both,
    compare,
    divide,
    either,
    factors_of,
    multiply,
    negation,
    negative,
    product,
    scaled_by,
    select,
    total,
)
from choicezoo.models.compiler.nodes import (
    CONDITION,
    ONE,
    REDUCTIONS,
    TRUE,
    ZERO,
    Axis,
    Node,
    in_order,
    node,
    number,
    upstream,
)

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)

# The derivative of each function of one argument, given the argument and the function's own node.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "bounded": lambda x, y: ONE,
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "log": lambda x, y: divide(ONE, x),
    "log1p": lambda x, y: divide(ONE, add(ONE, x)),
    "sqrt": lambda x, y: divide(number(0.5), y),
    "abs": lambda x, y: select(compare("lt", ZERO, x), ONE, select(compare("lt", x, ZERO), number(-1), ZERO)),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: negative(apply("sin", x)),
    "atan": lambda x, y: divide(ONE, add(ONE, multiply(x, x))),
    "sigmoid": lambda x, y: multiply(y, apply("sigmoid", negative(x))),
    "erfc": lambda x, y: scaled_by(apply("exp", negative(multiply(x, x))), -_TWO_OVER_ROOT_PI),
    "erfcx": lambda x, y: add(multiply(number(2), x, y), number(-_TWO_OVER_ROOT_PI)),
    "polygamma": lambda x, y: apply("polygamma", x, y.value + 1),
    "normal_quantile": lambda x, y: scaled_by(
        apply("exp", multiply(number(0.5), y, y)), math.sqrt(2 * math.pi)
    ),
}


class _Slope(NamedTuple):
    """A derivative that is exactly 0 wherever `where` is false, whatever it is multiplied by.

    The branch that a `select` does not take may be infinite, and must not turn the gradient into NaN.
    """

    value: Node
    where: Node = TRUE

    def times(self, other: "_Slope") -> "_Slope":
        where, value = both(self.where, other.where), multiply(self.value, other.value)
        safe = all(a.where is TRUE or _surely_finite(b.value) for a, b in ((self, other), (other, self)))
        return _Slope(value if safe else select(where, value, ZERO), where)


def _only_where(condition: Node) -> _Slope:
    return _Slope(select(condition, ONE, ZERO), condition)


def _surely_finite(x: Node) -> bool:
    if "finite" not in x.memo:
        plain = x.op in ("add", "select") or (x.op == "mul" and min(x.value) > 0)
        x.memo["finite"] = (
            x.kind == CONDITION
            or x.op in ("load", "sigmoid", "sin", "cos")
            or (x.op == "number" and math.isfinite(x.value))
            or (plain and all(map(_surely_finite, x.args)))
        )
    return bool(x.memo["finite"])


def gradient(output: Node, targets: Sequence[Node]) -> list[Node]:
    """The derivative of `output` by each target, at each position of the output's axes and the target's."""
    found = _Sweeps(output, targets).back(output, lambda x: True, output.axes, _Slope(ONE))
    return [found[target].value if target in found else ZERO for target in targets]


class _Sweeps:
    def __init__(self, output: Node, targets: Sequence[Node]) -> None:
        self._targets, self._active = set(targets), set(targets)
        for x in upstream([output]):
            if (
                x.kind != CONDITION
                and x.op not in ("frozen", "floor")
                and not self._active.isdisjoint(x.args)
            ):
                self._active.add(x)
        self._edges: dict[tuple[Node, frozenset[Axis]], list[tuple[Node, _Slope]]] = {}

    def back(
        self, root: Node, inside: Callable[[Node], bool], kept: frozenset[Axis], seed: _Slope
    ) -> dict[Node, _Slope]:
        """The slope of `root` by each target or first node that is not `inside`. The `kept` axes are not summed."""

        def is_end(x: Node) -> bool:
            return x in self._targets or not inside(x)

        order = upstream(
            [root], lambda x: () if is_end(x) else [argument for argument, _ in self.edges(x, kept)]
        )
        waiting: dict[Node, list[tuple[frozenset[Axis], _Slope]]] = {root: [(frozenset(), seed)]}
        found = {}
        for x in reversed(order):
            slope = _gathered(waiting.pop(x))
            if is_end(x):
                found[x] = slope
                continue
            for argument, edge in self.edges(x, kept):
                waiting.setdefault(argument, []).append((x.axes - argument.axes - kept, slope.times(edge)))
        return found

    def edges(self, x: Node, kept: frozenset[Axis]) -> list[tuple[Node, _Slope]]:
        """Each node that `x` is a function of, with the partial derivative."""
        taken = kept - x.axes if x.op in REDUCTIONS else frozenset()
        if (x, taken) not in self._edges:
            every = []
            if x in self._active:
                every = self._through_reduction(x, taken) if x.op in REDUCTIONS else self._partials(x)
            self._edges[x, taken] = [
                (argument, slope) for argument, slope in every if argument in self._active
            ]
        return self._edges[x, taken]

    def _partials(self, x: Node) -> list[tuple[Node, _Slope]]:
        first = x.args[0]
        match x.op:
            case "add":
                return [(term, _Slope(number(c))) for term, c in zip(x.args, x.value[1], strict=True)]
            case "mul":
                return [
                    (factor, _Slope(product([(x, 1), (factor, -1), (number(power), 1)])))
                    for factor, power in factors_of(x)
                    if factor in self._active
                ]
            case "select":
                return [(x.args[1], _only_where(first)), (x.args[2], _only_where(negation(first)))]
            case "max":
                second_wins = compare("lt", first, x.args[1])
                return [(first, _only_where(negation(second_wins))), (x.args[1], _only_where(second_wins))]
        return [(first, _Slope(_SLOPES[x.op](first, x)))]

    def _through_reduction(self, x: Node, taken: frozenset[Axis]) -> list[tuple[Node, _Slope]]:
        """The `taken` axes mean other positions outside `x` than inside it, so no node with one may be returned."""
        axis, body = x.value, x.args[0]
        seed = _Slope(divide(ONE, body) if x.op == "sum_of_logs" else ONE)
        if x.op == "largest":
            seed = _only_where(compare("eq", body, x))
        if axis.alternatives and axis not in taken:
            return [(body, seed)]
        if axis.draws and not axis.small_terms and x.op == "sum":
            # A draw with no weight may be so extreme that its own slope is infinite.
            seed = _Slope(ONE, compare("ne", node("frozen", body), ZERO))
        found = self.back(body, lambda part: axis in part.axes or bool(part.axes & taken), x.axes, seed)
        assert not any(end.axes & taken for end in found), "a target is summed along an axis that is kept"
        return list(found.items())


def _gathered(parts: list[tuple[frozenset[Axis], _Slope]]) -> _Slope:
    """The total of the slopes, each summed over its own axes. They share a sum wherever they can."""
    for axis in reversed(in_order(frozenset[Axis]().union(*(axes for axes, _ in parts)))):
        groups: dict[frozenset[Axis], list[_Slope]] = {}
        for axes, slope in parts:
            groups.setdefault(axes, []).append(slope)
        parts = []
        for axes, slopes in groups.items():
            value, where = _added(slopes)
            if axis in axes:
                value, where = total(axis, value), TRUE if axis in where.axes else where
            parts.append((axes - {axis}, _Slope(value, where)))
    return _added([slope for _, slope in parts])


def _added(slopes: list[_Slope]) -> _Slope:
    if len(slopes) == 1:
        return slopes[0]
    return _Slope(add(*(slope.value for slope in slopes)), reduce(either, (slope.where for slope in slopes)))
