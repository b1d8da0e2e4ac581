"""Building nodes, with the simplifications that move work out of the inner loops.

A sum is an "add" node, whose value is its constant and its terms' coefficients. A product is a "mul" node, whose
value is its factors' whole powers. Terms keep the order that they were given in, so one graph always gives one
kernel and the same digits.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import numpy as np

from choicezoo.models.compiler.nodes import (
    CONDITION,
    DATA,
    FALSE,
    MINUS_INFINITY,
    NAN,
    ONE,
    REDUCTIONS,
    TRUE,
    WHOLE,
    ZERO,
    Axis,
    Node,
    load,
    node,
    number,
    plus,
    position,
    times,
    truth,
    upstream,
    whole,
)

type Terms = dict[Node, float]

_TESTS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne}
_FOLDED: dict[str, Callable[[float], float]] = {
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs, "floor": np.floor, "sin": np.sin, "cos": np.cos,
}  # fmt: skip


def linear(terms: Iterable[tuple[Node, float]]) -> Node:
    """The sum of each node times its coefficient. `b*x - b*y` becomes `b*(x - y)`, where b changes more often."""
    shallow: Terms = {}
    for term, coefficient in terms:
        scale, core = _scale_and_core(term)
        if scale * coefficient:
            shallow[core] = shallow.get(core, 0.0) + scale * coefficient
    if len(shallow) - (ONE in shallow) < 2:
        return _sum(shallow)
    groups: dict[frozenset[tuple[Node, int]], list[tuple[Node, float]]] = {}
    for part, outer in shallow.items():
        for term, inner in terms_of(part).items():
            groups.setdefault(frozenset(_split_factors(term)[0]), []).append((term, outer * inner))
    if all(len(group) == 1 for shared, group in groups.items() if shared):
        return _sum(shallow)
    collected: Terms = {}
    for shared, group in groups.items():
        if shared and len(group) > 1:
            rest = linear((product(_split_factors(term)[1]), coefficient) for term, coefficient in group)
            scale, core = _scale_and_core(product([*_split_factors(group[0][0])[0], (rest, 1)]))
            group = [(core, scale)]
        for term, coefficient in group:
            collected[term] = collected.get(term, 0.0) + coefficient
    return _sum(collected)


def terms_of(x: Node) -> Terms:
    """The terms of a sum and of the sums in it. The constant is the coefficient of ONE."""
    if x.op != "add":
        return {ONE: x.value} if x.op == "number" else {x: 1.0}
    if "terms" not in x.memo:
        constant, coefficients = x.value
        found: Terms = {ONE: constant} if constant else {}
        for part, outer in zip(x.args, coefficients, strict=True):
            for term, inner in terms_of(part).items():
                found[term] = found.get(term, 0.0) + outer * inner
        x.memo["terms"] = found
    terms: Terms = x.memo["terms"]
    return terms


def factors_of(x: Node) -> list[tuple[Node, int]]:
    return list(zip(x.args, x.value, strict=True)) if x.op == "mul" else [] if x is ONE else [(x, 1)]


def _split_factors(term: Node) -> tuple[list[tuple[Node, int]], list[tuple[Node, int]]]:
    """The factors that change most often, and the others."""
    factors = factors_of(term)
    if term.changes == DATA:
        return ([], factors) if term is ONE else (factors, [])
    return (
        [pair for pair in factors if pair[0].changes == term.changes],
        [pair for pair in factors if pair[0].changes != term.changes],
    )


def _scale_and_core(x: Node) -> tuple[float, Node]:
    if x.op == "number":
        return x.value, ONE
    if x.op == "add" and len(x.args) == 1 and not x.value[0]:
        return x.value[1][0], x.args[0]
    return 1.0, x


def _sum(terms: Terms) -> Node:
    constant = terms.get(ONE, 0.0)
    kept = {term: coefficient for term, coefficient in terms.items() if coefficient and term is not ONE}
    if NAN in kept or any(map(math.isnan, terms.values())):
        return NAN
    if not kept:
        return number(constant)
    if len(kept) == 1:
        ((term, coefficient),) = kept.items()
        if coefficient == 1 and not constant:
            return term
        if term.op == "sigmoid" and coefficient == -constant:  # 1 - sigmoid(x) would lose its digits
            return scaled_by(apply("sigmoid", negative(term.args[0])), constant)
    return node("add", *kept, value=(constant, tuple(kept.values())))


def product(factors: Iterable[tuple[Node, int]]) -> Node:
    """The product of each node to its whole power."""
    constant, powers = np.float64(1), dict[Node, int]()
    for factor, power in factors:
        scale, core = _scale_and_core(factor)
        if scale != 1:
            with np.errstate(all="ignore"):
                constant *= np.float64(scale) ** power
        for part, inner in factors_of(core):
            powers[part] = powers.get(part, 0) + power * inner
    powers = {part: power for part, power in powers.items() if power}
    if list(powers.values()) == [1]:
        core = next(iter(powers))
    else:
        core = node("mul", *powers, value=tuple(powers.values())) if powers else ONE
    return core if constant == 1 else _sum({core: float(constant)})


def add(*parts: Node) -> Node:
    return linear((part, 1.0) for part in parts)


def subtract(a: Node, b: Node) -> Node:
    return linear([(a, 1.0), (b, -1.0)])


def scaled_by(x: Node, coefficient: float) -> Node:
    return linear([(x, coefficient)])


def negative(x: Node) -> Node:
    return scaled_by(x, -1.0)


def multiply(*parts: Node) -> Node:
    return product((part, 1) for part in parts)


def divide(a: Node, b: Node) -> Node:
    return product([(a, 1), (b, -1)])


def apply(op: str, x: Node, value: object = None) -> Node:
    """A function of one real argument."""
    if x.op == "number" and op in _FOLDED:
        with np.errstate(all="ignore"):
            return number(_FOLDED[op](x.value))
    return node(op, x, value=value)


def frozen(x: Node) -> Node:
    """The same value, with a derivative of 0."""
    return x if x.op in ("number", "frozen") else node("frozen", x)


def maximum(*parts: Node) -> Node:
    def larger(a: Node, b: Node) -> Node:
        if a.op == b.op == "number":
            return number(max(a.value, b.value))
        return node("max", a, b)

    distinct = [part for part in dict.fromkeys(parts) if part is not MINUS_INFINITY]
    return reduce(larger, sorted(distinct, key=lambda part: len(part.axes))) if distinct else MINUS_INFINITY


def compare(test: str, a: Node, b: Node) -> Node:
    if a.op == b.op == "number":
        return truth(_TESTS[test](a.value, b.value))
    return node(test, a, b, kind=CONDITION)


def negation(condition: Node) -> Node:
    if condition.op == "number":
        return truth(not condition.value)
    return condition.args[0] if condition.op == "not" else node("not", condition, kind=CONDITION)


def both(a: Node, b: Node) -> Node:
    if FALSE in (a, b) or a is negation(b):
        return FALSE
    return a if b in (TRUE, a) else b if a is TRUE else node("and", a, b, kind=CONDITION)


def either(a: Node, b: Node) -> Node:
    if TRUE in (a, b) or a is negation(b):
        return TRUE
    return a if b in (FALSE, a) else b if a is FALSE else node("or", a, b, kind=CONDITION)


def select(condition: Node, if_true: Node, if_false: Node) -> Node:
    if condition.op == "not":
        return select(condition.args[0], if_false, if_true)
    if condition.op == "number" or if_true is if_false:
        return if_false if condition is FALSE else if_true
    return node("select", condition, if_true, if_false)


def as_real(x: Node) -> Node:
    if x.kind == CONDITION:
        return select(x, ONE, ZERO)
    if x.kind == WHOLE:
        return number(x.value) if x.op == "number" else node("real", x)
    return x


def as_condition(x: Node) -> Node:
    if x.kind == CONDITION:
        return x
    if x.op == "select" and x.args[1:] in ((ONE, ZERO), (ZERO, ONE)):
        return x.args[0] if x.args[1] is ONE else negation(x.args[0])
    return compare("ne", x, ZERO)


def total(axis: Axis, body: Node) -> Node:
    """The sum along an axis. Factors that do not follow the axis come out, and a sum of logs takes one log."""
    if axis.unrolled:
        return add(*_each_position(axis, body, ZERO))
    if axis not in body.axes:
        return multiply(as_real(axis.count), body)
    terms = terms_of(body)
    logs = [term for term in terms if term.op == "log" and term.args[0].op == "bounded" and axis in term.axes]
    if logs:
        rest = linear((term, coefficient) for term, coefficient in terms.items() if term not in logs)
        products = [(node("sum_of_logs", term.args[0], value=axis), terms[term]) for term in logs]
        return linear([(total(axis, rest), 1.0), *products])
    scale, core = _scale_and_core(body)
    inside = product(pair for pair in factors_of(core) if axis in pair[0].axes)
    outside = [pair for pair in factors_of(core) if axis not in pair[0].axes]
    return product([(node("sum", inside, value=axis), 1), *outside, (number(scale), 1)])


def largest(axis: Axis, body: Node) -> Node:
    """The maximum along an axis."""
    if axis.unrolled:
        return maximum(*_each_position(axis, body, MINUS_INFINITY))
    return node("largest", body, value=axis) if axis in body.axes else body


def _each_position(axis: Axis, body: Node, absent: Node) -> list[Node]:
    """An unrolled axis has at least one position. Those past its count are `absent`."""
    count = as_real(axis.count)
    return [
        select(
            compare("lt", number(place), count) if place else TRUE, moved(body, axis, whole(place)), absent
        )
        for place in range(axis.limit.value)
    ]


def moved(x: Node, axis: Axis, index: Node) -> Node:
    """`x` at another index along an axis: a whole number, or the position along another axis."""
    new: dict[Node, Node] = {position(axis): index}
    for part in upstream([x], lambda part: part.args if axis in part.axes else ()):
        if axis not in part.axes or part in new:
            continue
        if part.op in REDUCTIONS and part.value in index.axes:  # the index must not fall under this sum
            other = _unused_twin(part.value, part)
            body = moved(moved(part.args[0], part.value, position(other)), axis, index)
            new[part] = node(part.op, body, value=other)
        else:
            new[part] = rebuilt(part, new)
    return new.get(x, x)


def _unused_twin(axis: Axis, x: Node) -> Axis:
    used = {used for part in upstream([x]) for used in part.axes}
    while axis in used:
        axis = axis.twin
    return axis


def rebuilt(x: Node, replacements: Mapping[Node, Node]) -> Node:
    """The same operation on replaced arguments, simplified again."""
    args = [replacements.get(arg, arg) for arg in x.args]
    match x.op:
        case "add":
            return linear([(ONE, x.value[0]), *zip(args, x.value[1], strict=True)])
        case "mul":
            return product(zip(args, x.value, strict=True))
        case "load":
            return load(x.value, args[0])
        case "sum" | "largest":
            return (total if x.op == "sum" else largest)(x.value, args[0])
        case "sum_of_logs":
            return total(x.value, apply("log", args[0]))
        case test if test in _TESTS:
            return compare(test, *args)
        case op if op in _BUILDERS:
            return _BUILDERS[op](*args)
        case op if len(args) == 1:
            return apply(op, args[0], x.value)
    return node(x.op, *args, value=x.value, kind=x.kind)


_BUILDERS: dict[str, Callable[..., Node]] = {
    "plus": plus, "times": times, "real": as_real, "max": maximum, "select": select, "frozen": frozen,
    "not": negation, "and": both, "or": either,
}  # fmt: skip
