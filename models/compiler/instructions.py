"""From sums, products and special functions to operations on one or two numbers.

A sum or a product is grouped by the loops that its parts depend on, so that each group can leave the others.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from choicezoo.models.compiler import special
from choicezoo.models.compiler.algebra import factors_of
from choicezoo.models.compiler.nodes import ONE, REAL, SINGLE, Axis, Node, node, number, upstream


class _Signed(NamedTuple):
    value: Node
    negative: bool = False


def as_instructions(goals: Sequence[Node]) -> list[Node]:
    """The same goals, in the operations that `llvm_text` knows."""
    new: dict[Node, Node] = {}
    for x in upstream(goals):
        new[x] = _instruction(x, new)
    return _with_narrowing([new[goal] for goal in goals])


def _instruction(x: Node, new: dict[Node, Node]) -> Node:
    args = [new[arg] for arg in x.args]
    match x.op:
        case "frozen" | "bounded":
            return args[0]
        case "add":
            return _sum(x, new)
        case "mul":
            return _product(x, 1.0, new)
        case "polygamma":
            return special.polygamma(args[0], x.value)
    if len(args) == 1 and (written := special.written_out(x.op, args[0])):
        return written
    return node(x.op, *args, value=x.value, kind=x.kind) if args else x


def _sum(x: Node, new: dict[Node, Node]) -> Node:
    constant, coefficients = x.value
    terms = [_Signed(number(constant))] if constant else []
    for term, coefficient in zip(x.args, coefficients, strict=True):
        terms.append(_Signed(_product(term, abs(coefficient), new), coefficient < 0))
    value, negative = _by_loops(terms, _add_two, outer_first=True)
    return node("fneg", value) if negative else value


def _add_two(a: _Signed, b: _Signed) -> _Signed:
    if a.negative == b.negative:
        return _Signed(node("fadd", a.value, b.value), a.negative)
    return _Signed(node("fsub", b.value, a.value) if a.negative else node("fsub", a.value, b.value))


def _product(x: Node, constant: float, new: dict[Node, Node]) -> Node:
    factors = [_Signed(_power(factor, power, new[factor])) for factor, power in factors_of(x)]
    factors += [_Signed(number(constant))] if constant != 1 else []
    return _by_loops(factors, lambda a, b: _Signed(node("fmul", a.value, b.value)), outer_first=False).value


def _power(original: Node, power: int, base: Node) -> Node:
    if power < 0:
        # In the factored loop division is the bottleneck, and the values are bounded, so two can share one.
        shared = original.op == "bounded" and any(axis.small_terms for axis in original.axes)
        base = node("shared_reciprocal", base) if shared else node("fdiv", ONE, base)
    result = base
    for bit in bin(abs(power))[3:]:
        result = node("fmul", result, result)
        if bit == "1":
            result = node("fmul", result, base)
    return result


def _by_loops(
    parts: list[_Signed], combine: Callable[[_Signed, _Signed], _Signed], *, outer_first: bool
) -> _Signed:
    """Combine the parts that depend on the fewest loops first, and pass each result to the nearest group."""
    groups: dict[frozenset[Axis], list[_Signed]] = {}
    for part in parts:
        groups.setdefault(part.value.axes, []).append(part)
    while True:
        axes = min(groups, key=len)
        combined = reduce(combine, groups.pop(axes))
        if not groups:
            return combined
        nearest = min(groups, key=lambda other: (len(other | axes), not other >= axes))
        members = [*groups.pop(nearest), *groups.pop(nearest | axes, [])]
        groups[nearest | axes] = [combined, *members] if outer_first else [*members, combined]


def _with_narrowing(goals: list[Node]) -> list[Node]:
    """Make the rounding of a float64 operand to float32 a node, so that it too leaves the loops."""
    order = upstream(goals)
    single = {axis for x in order for axis in x.axes if axis.single}
    if not single:
        return goals
    new: dict[Node, Node] = {}
    for x in order:
        args = [new[arg] for arg in x.args]
        if x.axes & single:
            wide = [
                arg.kind == REAL and arg.op not in ("number", "nan") and not arg.axes & single for arg in args
            ]
            args = [
                node("narrow", arg, kind=SINGLE) if flag else arg
                for arg, flag in zip(args, wide, strict=True)
            ]
        new[x] = node(x.op, *args, value=x.value, kind=x.kind) if args else x
    return [new[goal] for goal in goals]
