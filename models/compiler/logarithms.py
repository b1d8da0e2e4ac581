"""Logs that neither overflow nor underflow.

Before its log is taken, a value is written as exp(shift) * mantissa, with the exponentials in it gathered into the
shift. That one rule makes `log(1 + exp(x))`, a log-sum-exp and the log of a normal tail all stable. It also keeps
a probability out of the logs where it is about to be summed again, as over the inner draws.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from choicezoo.models.compiler.algebra import (
    add,
    apply,
    as_real,
    compare,
    divide,
    factors_of,
    frozen,
    largest,
    linear,
    maximum,
    multiply,
    negative,
    product,
    scaled_by,
    select,
    subtract,
    terms_of,
    total,
)
from choicezoo.models.compiler.nodes import MINUS_INFINITY, NAN, ONE, ZERO, Axis, Node, node, number

# Keeps a sum whose terms are all exp(-inf) from giving NaN.
_LOWEST_SHIFT = number(-1e30)
_LOG_OF_MANY_TERMS = 12.0
_LOG_OF_NORMAL_TAIL = 12.0


@dataclass(frozen=True)
class _Precision:
    negligible: float  # exp(-negligible) is lost in rounding beside 1
    widest: float  # the largest span whose square is still finite
    small_term: float  # terms of an exponent along an axis with `small_terms` are assumed to be within this


_DOUBLE, _SINGLE = _Precision(38.0, 230.0, 70.0), _Precision(17.0, 40.0, 11.0)


class Scaled(NamedTuple):
    """exp(shift) * mantissa. With a finite `span`, the mantissa is 0 or between exp(-span) and exp(span)."""

    shift: Node
    mantissa: Node
    span: float = math.inf


class _Denominator(NamedTuple):
    """A `constant` plus `terms`, whose `shift` is 0 unless the constant is lost beside them. It is then `excess`."""

    shift: Node
    excess: Node
    constant: Node
    terms: list[Scaled]
    span: float


def log(x: Node) -> Node:
    """The natural log."""
    if x.op == "number":
        return apply("log", x)
    shift, mantissa, span = _scaled(x)
    if span <= _precision(x).widest and mantissa.op != "number":
        mantissa = bounded(mantissa, span)
    return add(shift, apply("log", mantissa))


def bounded(x: Node, span: float) -> Node:
    """`x`, with the promise that it is 0 or between exp(-span) and exp(span)."""
    return x if x.op == "bounded" else node("bounded", x, value=span)


def log_sum_exp(axis: Axis, x: Node) -> Node:
    return log(total(axis, apply("exp", x)))


def log_mean_exp(axis: Axis, x: Node, *, near_zero: bool = False) -> Node:
    """`near_zero` assumes that the largest `x` is within 20 of 0, which saves the pass that finds it."""
    if not near_zero:
        return subtract(log_sum_exp(axis, x), log(as_real(axis.count)))
    part = _scaled(apply("exp", x))
    term = _reciprocal_below(part, ZERO) or _below(part, ZERO)
    return apply("log", divide(total(axis, term), as_real(axis.count)))


def has_exponentials(x: Node) -> bool:
    """Whether `log` would rearrange `x`."""
    return _scaled(x).shift is not ZERO


def _precision(x: Node) -> _Precision:
    return _SINGLE if any(axis.single for axis in x.axes) else _DOUBLE


def _scaled(x: Node) -> Scaled:
    if "scaled" not in x.memo:
        x.memo["scaled"] = _rearranged(x)
    found: Scaled = x.memo["scaled"]
    return found


def _rearranged(x: Node) -> Scaled:
    match x.op:
        case "number":
            return Scaled(ZERO, x, abs(math.log(x.value)) if x.value > 0 else math.inf)
        case "bounded":
            return Scaled(ZERO, x, x.value)
        case "exp":
            return _exponential(x.args[0])
        case "add":
            return _of_sum(x)
        case "mul":
            return _of_product([(_scaled(factor), power) for factor, power in factors_of(x)])
        case "sigmoid":
            return _of_product([(_scaled(add(ONE, apply("exp", negative(x.args[0])))), -1)])
        case "sqrt":
            shift, mantissa, span = _scaled(x.args[0])
            return Scaled(scaled_by(shift, 0.5), apply("sqrt", mantissa), span / 2)
        case "erfc":
            return _of_normal_tail(x.args[0])
        case "select":
            return _of_choice(x)
        case "sum":
            return _of_total(x)
    return Scaled(ZERO, x)


def _of_product(factors: list[tuple[Scaled, int]]) -> Scaled:
    return Scaled(
        linear((part.shift, power) for part, power in factors),
        product((part.mantissa, power) for part, power in factors),
        sum(part.span * abs(power) for part, power in factors),
    )


def _exponential(exponent: Node) -> Scaled:
    """Logs of bounded values in the exponent go back to the mantissa, and so do small terms."""
    terms, span, factors = dict(terms_of(exponent)), 0.0, []
    for term, coefficient in terms_of(exponent).items():
        if term.op == "log" and term.args[0].op == "bounded" and abs(coefficient) == 1:  # noqa: SIM102
            if span + term.args[0].value <= _precision(exponent).widest:
                factors.append((term.args[0], int(terms.pop(term))))
                span += term.args[0].value
    if factors:
        return Scaled(linear(terms.items()), product(factors), span)
    inner = next((axis for axis in exponent.axes if axis.small_terms), None)
    parts = None if inner is None else _apart(exponent, inner)
    if parts is None or not _follows_other_draws(parts[0], inner):
        return Scaled(exponent, ONE, 0.0)
    limit = _precision(exponent).small_term
    is_small = compare("le", apply("abs", frozen(parts[1])), number(limit))
    return Scaled(parts[0], apply("exp", add(parts[1], select(is_small, ZERO, NAN))), limit)


def _follows_other_draws(x: Node, inner: Axis | None) -> bool:
    return any(axis.draws and axis is not inner for axis in x.axes)


def _apart(x: Node, inner: Axis) -> tuple[Node, Node] | None:
    """`x` as a term that does not follow `inner`, plus one that follows no other draws. None if there are none."""
    if inner not in x.axes:
        return x, ZERO
    if not _follows_other_draws(x, inner):
        return ZERO, x
    if x.op == "add":
        outer, own = [(ONE, x.value[0])], []
        for term, coefficient in zip(x.args, x.value[1], strict=True):
            if (parts := _apart(term, inner)) is None:
                return None
            outer.append((parts[0], coefficient))
            own.append((parts[1], coefficient))
        return linear(outer), linear(own)
    drawn = [(factor, power) for factor, power in factors_of(x) if any(axis.draws for axis in factor.axes)]
    if x.op != "mul" or len(drawn) > 1 or drawn[0][1] != 1 or (parts := _apart(drawn[0][0], inner)) is None:
        return None
    rest = product(pair for pair in factors_of(x) if pair != drawn[0])
    return multiply(parts[0], rest), multiply(parts[1], rest)


def _of_sum(x: Node) -> Scaled:
    constant, coefficients = x.value
    parts = [
        _of_product([(_scaled(term), 1), (_scaled(number(coefficient)), 1)])
        for term, coefficient in zip(x.args, coefficients, strict=True)
    ]
    parts += [_scaled(number(constant))] if constant else []
    if len(parts) == 1:
        return parts[0]
    span = max(part.span for part in parts) + math.log(len(parts))
    shifted = [part for part in parts if part.shift is not ZERO]
    if not shifted:
        return Scaled(ZERO, x, span)
    plain = [part.mantissa for part in parts if part.shift is ZERO]
    top, margin = maximum(*(part.shift for part in shifted)), _precision(x).negligible + span
    if constant > 0 and len(plain) == 1 and margin + span <= _precision(x).widest:
        # Shift only when a term is so large that the constant is lost beside it, so the constant needs no exp.
        excess = subtract(top, number(margin))
        top = frozen(maximum(excess, ZERO))
        mantissa = add(*plain, *(_below(part, top) for part in shifted))
        mantissa.memo["denominator"] = _Denominator(top, excess, plain[0], shifted, margin + span)
        return Scaled(top, mantissa, margin + span)
    top = frozen(maximum(top, ZERO if plain else _LOWEST_SHIFT))
    return Scaled(top, add(*(_below(part, top) for part in parts)), span)


def _below(part: Scaled, top: Node) -> Node:
    return multiply(apply("exp", subtract(part.shift, top)), part.mantissa)


def _of_total(x: Node) -> Scaled:
    axis, part = x.value, _scaled(x.args[0])
    if axis in part.shift.axes:
        top = frozen(maximum(largest(axis, part.shift), _LOWEST_SHIFT))
        term = _reciprocal_below(part, top) or _below(part, top)
        return Scaled(top, total(axis, term), part.span + _LOG_OF_MANY_TERMS)
    return Scaled(part.shift, total(axis, part.mantissa), part.span + _LOG_OF_MANY_TERMS)


def _reciprocal_below(part: Scaled, top: Node) -> Node | None:
    """`_below` without its exponential, for one over a `_Denominator`, such as a logit probability. Otherwise None.

    The denominator takes the shift of the largest term in the sum, in place of its own. Where it would then
    overflow it takes more, which overstates only terms that are lost beside the largest.
    """
    match factors_of(part.mantissa):
        case [(factor, -1)] if factor.op == "bounded" and "denominator" in factor.args[0].memo:
            own: _Denominator = factor.args[0].memo["denominator"]
        case _:
            return None
    room = _precision(factor).widest - own.span
    reach = room if top is ZERO else own.span + _LOG_OF_MANY_TERMS
    if part.shift is not negative(own.shift) or reach > room:
        return None
    shift = frozen(maximum(negative(top), subtract(own.excess, number(reach))))
    denominator = add(own.constant, *(_below(term, shift) for term in own.terms))
    return product([(bounded(denominator, own.span + reach), -1)])


def _of_choice(x: Node) -> Scaled:
    condition, *branches = x.args
    if not any(map(has_exponentials, branches)):
        return Scaled(ZERO, x, max(_scaled(branch).span for branch in branches))
    a, b = (Scaled(MINUS_INFINITY, ONE, 0.0) if branch is ZERO else _scaled(branch) for branch in branches)
    return Scaled(
        select(condition, a.shift, b.shift), select(condition, a.mantissa, b.mantissa), max(a.span, b.span)
    )


def _of_normal_tail(x: Node) -> Scaled:
    """erfc(x) is exp(-x*x) * erfcx(x). Far enough out the mantissa is small, but the shift is then far smaller."""
    right, exponent = compare("lt", ZERO, x), negative(multiply(x, x))
    tail = apply("erfcx", select(right, x, negative(x)))
    left = subtract(number(2), multiply(apply("exp", exponent), tail))
    return Scaled(select(right, exponent, ZERO), select(right, tail, left), _LOG_OF_NORMAL_TAIL)
