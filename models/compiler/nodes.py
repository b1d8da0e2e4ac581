"""The compiler's own graph: scalar operations that know which loops they depend on.

A node is one number for each position along its `axes`. Equal nodes are the same object, so a common
subexpression is computed once. The scheduler turns the axes into loops.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

# The kinds of value, as LLVM spells them. An index is WHOLE, and a WORD is 32 bits of a hash.
REAL, SINGLE, WHOLE, WORD, CONDITION = "double", "float", "i64", "i32", "i1"
REDUCTIONS = ("sum", "sum_of_logs", "largest")

# How often a node changes: never, with the parameters, or with each draw.
DATA, PARAMETER, DRAW = range(3)


@dataclass(frozen=True)
class Array:
    """A flat array that a kernel is given, or with `constants` one that is compiled into it."""

    name: str
    kind: str = REAL
    parameters: bool = False
    constants: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Axis:
    """A loop.

    Attributes
    ----------
    rank
        Loops of a lower rank are outside those of a higher one.
    count, limit
        The number of positions, which may depend on outer axes, and the most that it can be.
    lanes
        How many positions to compute at once, if no enclosing loop already runs in lanes.
    single
        Whether those lanes are float32.
    whole_lanes
        Whether the count is always a multiple of the lanes, so that none needs a mask.
    draws
        Whether the positions are draws.
    unrolled
        Whether to write out all `limit` positions instead of looping.
    small_terms
        Whether the terms of an exponent that follow this axis are assumed to be small, so that they can be
        factored out. Where one is not, the result is NaN, and the caller uses a kernel without the assumption.
    alternatives
        Whether the axis is a dimension of the user's graph, rather than a sum around it.
    """

    name: str
    rank: float
    count: "Node"
    limit: "Node"
    lanes: int = 1
    single: bool = False
    whole_lanes: bool = False
    draws: bool = False
    unrolled: bool = False
    small_terms: bool = False
    alternatives: bool = False

    @cached_property
    def twin(self) -> "Axis":
        """Another axis over the same positions, for a graph that pairs each with each."""
        return replace(self, name=f"{self.name}'", rank=self.rank + 0.001, lanes=1)


class Node:
    """Make one with `node`, or with the simplifying functions in `algebra`."""

    __slots__ = ("__weakref__", "args", "axes", "changes", "kind", "memo", "op", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any, kind: str) -> None:
        self.op, self.args, self.value, self.kind = op, args, value, kind
        self.memo: dict[str, Any] = {}
        axes: frozenset[Axis] = frozenset().union(*[arg.axes for arg in args])
        if op == "position":
            axes = value.count.axes | {value}
        elif op in REDUCTIONS:
            axes = axes - {value} | value.count.axes
        self.axes: frozenset[Axis] = axes
        if any(axis.draws for axis in axes):
            self.changes: int = DRAW
        elif op == "load":
            self.changes = PARAMETER if value.parameters else DATA
        else:
            self.changes = PARAMETER if any(arg.changes for arg in args) else DATA

    def __repr__(self) -> str:
        return f"<{self.op} over {', '.join(axis.name for axis in in_order(self.axes)) or 'no axis'}>"


_KNOWN: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def node(op: str, *args: Node, value: object = None, kind: str = REAL) -> Node:
    """The one node with this operation and these arguments. Nothing is simplified."""
    key = op, args, value, kind
    found = _KNOWN.get(key)
    if found is None:
        found = _KNOWN[key] = Node(op, args, value, kind)
    return found


def number(value: float) -> Node:
    # NaN is not equal to itself, so it has an operation of its own. Adding 0.0 turns -0.0 into 0.0.
    return node("number", value=float(value) + 0.0) if value == value else node("nan")


def whole(value: int) -> Node:
    return node("number", value=int(value), kind=WHOLE)


def truth(value: bool) -> Node:
    return node("number", value=bool(value), kind=CONDITION)


ZERO, ONE, MINUS_INFINITY, NAN = number(0), number(1), number(-float("inf")), number(float("nan"))
TRUE, FALSE = truth(True), truth(False)
# A kernel is called for the items from FIRST up to STOP, so that threads can share them.
FIRST, STOP = (node("argument", value=name, kind=WHOLE) for name in ("first", "stop"))


def position(axis: Axis) -> Node:
    """The index along an axis, from 0."""
    return node("position", value=axis, kind=WHOLE)


def plus(*parts: Node | int) -> Node:
    """A sum of indices, with the constant last, where it becomes part of an address."""
    constant, rest = 0, []
    for part in parts:
        index = whole(part) if isinstance(part, int) else part
        if index.op == "plus" and index.args[1].op == "number":
            index, constant = index.args[0], constant + index.args[1].value
        if index.op == "number":
            constant += index.value
        else:
            rest.append(index)
    rest.sort(key=lambda index: len(index.axes))
    total, *others = [*rest, whole(constant)] if constant or not rest else rest
    for other in others:
        total = node("plus", total, other, kind=WHOLE)
    return total


def times(index: Node, factor: Node | int) -> Node:
    """A product of indices."""
    other = whole(factor) if isinstance(factor, int) else factor
    if index.op == "number":
        index, other = other, index
    if other.op == "number" and (index.op == "number" or other.value == 0):
        return whole(other.value and index.value * other.value)
    return index if other is whole(1) else node("times", index, other, kind=WHOLE)


def load(array: Array, index: Node | int) -> Node:
    at = plus(index)
    if array.constants is not None and at.op == "number":
        return number(array.constants[at.value])
    return node("load", at, value=array, kind=WHOLE if array.kind == WHOLE else REAL)


def store(array: Array, index: Node | int, value: Node, *, add: bool = False) -> Node:
    """A goal of a kernel: write `value` into an array, or `add` it to what is there."""
    return node("add_to" if add else "store", plus(index), value, value=array)


def items(name: str, lanes: int = 1) -> tuple[Axis, Node]:
    """A kernel's outermost axis, and the index of the item at each of its positions."""
    count = plus(STOP, times(FIRST, -1))
    axis = Axis(name, 0, count, count, lanes)
    return axis, plus(FIRST, position(axis))


def in_order(axes: Iterable[Axis]) -> list[Axis]:
    """From the outermost loop inward."""
    return sorted(axes, key=lambda axis: (axis.rank, axis.name))


def upstream(
    goals: Iterable[Node], arguments: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> list[Node]:
    """The goals and all that they need, each after its own `arguments`."""
    order: list[Node] = []
    seen: set[Node] = set()
    for goal in goals:
        if goal in seen:
            continue
        seen.add(goal)
        stack = [(goal, iter(arguments(goal)))]
        while stack:
            current, waiting = stack[-1]
            for argument in waiting:
                if argument not in seen:
                    seen.add(argument)
                    stack.append((argument, iter(arguments(argument))))
                    break
            else:
                order.append(current)
                stack.pop()
    return order
