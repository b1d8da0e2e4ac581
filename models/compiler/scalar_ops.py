"""PyTensor's elementwise operations as nodes. To cover another, add its class's name to `SCALAR_OPS`."""

import math
from collections.abc import Callable
from functools import reduce

from choicezoo.models.compiler.algebra import (
    add,
    apply,
    as_condition,
    as_real,
    both,
    compare,
    divide,
    either,
    frozen,
    maximum,
    multiply,
    negation,
    negative,
    product,
    scaled_by,
    select,
    subtract,
)
from choicezoo.models.compiler.logarithms import has_exponentials, log
from choicezoo.models.compiler.nodes import NAN, ONE, ZERO, Node, number

_INFINITY = number(math.inf)
_LARGEST_WHOLE_POWER = 16


def exp(x: Node) -> Node:
    return apply("exp", x)


def _floor(x: Node) -> Node:
    return apply("floor", x)


def _sign(x: Node) -> Node:
    return select(compare("lt", ZERO, x), ONE, select(compare("lt", x, ZERO), number(-1), frozen(x)))


def truncated(x: Node) -> Node:
    return multiply(_sign(x), _floor(apply("abs", x)))


def _is_even(x: Node) -> Node:
    return compare("eq", scaled_by(_floor(scaled_by(x, 0.5)), 2), x)


def _rounded_to_even(x: Node) -> Node:
    up = _floor(add(x, number(0.5)))
    odd_tie = both(compare("eq", subtract(up, x), number(0.5)), negation(_is_even(up)))
    return select(odd_tie, subtract(up, ONE), up)


def _floor_division(a: Node, b: Node) -> Node:
    return _floor(apply("frozen", _exact_ratio(a, b)))


def _exact_ratio(a: Node, b: Node) -> Node:
    """a * (1 / b) can fall just under a whole number that a / b equals."""
    from_reciprocal = divide(a, b)
    nearest = _floor(add(from_reciprocal, number(0.5)))
    return select(compare("eq", multiply(nearest, b), a), nearest, from_reciprocal)


def power(base: Node, exponent: Node) -> Node:
    if exponent.op == "number":
        if exponent.value.is_integer() and abs(exponent.value) <= _LARGEST_WHOLE_POWER:
            return product([(base, int(exponent.value))])
        if abs(exponent.value) == 0.5:
            return product([(apply("sqrt", base), int(2 * exponent.value))])
    if base.op in ("exp", "sigmoid") or (base.op == "number" and base.value > 0):
        return exp(multiply(exponent, log(base)))
    size = exp(multiply(exponent, apply("log", apply("abs", base))))
    sign = select(_is_even(exponent), ONE, select(_is_even(add(exponent, ONE)), number(-1), NAN))
    at_zero = select(
        compare("lt", ZERO, exponent), ZERO, select(compare("eq", exponent, ZERO), ONE, _INFINITY)
    )
    return select(
        compare("eq", base, ZERO), at_zero, multiply(size, select(compare("lt", base, ZERO), sign, ONE))
    )


def _log1p(x: Node) -> Node:
    negated = x.op == "add" and x.value[1][0] < 0 and x.args[0].op != "sigmoid"
    return log(add(ONE, x)) if has_exponentials(x) and not negated else apply("log1p", x)


def _log1mexp(x: Node) -> Node:
    near = apply("log", negative(apply("expm1", x)))
    return select(compare("lt", x, number(-math.log(2))), apply("log1p", negative(exp(x))), near)


def _erfcx(x: Node) -> Node:
    left = compare("lt", x, ZERO)
    tail = apply("erfcx", select(left, negative(x), x))
    return select(left, subtract(scaled_by(exp(multiply(x, x)), 2), tail), tail)


def _larger(a: Node, b: Node) -> Node:
    """Unlike the processor's maximum, this is NaN if either is."""
    if a.op == "number" or b.op == "number":
        return maximum(a, b)
    return select(compare("ne", a, a), a, select(compare("le", b, a), a, b))


def _smaller(a: Node, b: Node) -> Node:
    return negative(_larger(negative(a), negative(b)))


def _sigmoid(x: Node) -> Node:
    return apply("sigmoid", x)


def _tanh(x: Node) -> Node:
    return subtract(scaled_by(_sigmoid(scaled_by(x, 2)), 2), ONE)


def _arcsin(x: Node) -> Node:
    return scaled_by(apply("atan", divide(x, add(ONE, apply("sqrt", subtract(ONE, multiply(x, x)))))), 2)


def _arcsinh(x: Node) -> Node:
    sign = select(compare("lt", x, ZERO), number(-1), ONE)
    return multiply(sign, apply("log", add(multiply(sign, x), apply("sqrt", add(ONE, multiply(x, x))))))


def _test(test: str, *, swapped: bool = False) -> Callable[[Node, Node], Node]:
    return lambda a, b: as_real(compare(test, b, a) if swapped else compare(test, a, b))


def _logic(combine: Callable[[Node, Node], Node]) -> Callable[..., Node]:
    return lambda *parts: as_real(reduce(combine, map(as_condition, parts)))


def _function(op: str, value: object = None) -> Callable[[Node], Node]:
    return lambda x: apply(op, x, value)


# These are logic only on conditions. On other integers they work bit by bit, which is not compiled.
LOGICAL_OPS = ("AND", "OR", "XOR", "Invert")

# Integers and conditions are held as reals.
SCALAR_OPS: dict[str, Callable[..., Node]] = {
    "Add": add,
    "Sub": subtract,
    "Mul": multiply,
    "TrueDiv": divide,
    "Neg": negative,
    "Reciprocal": lambda x: divide(ONE, x),
    "Sqr": lambda x: multiply(x, x),
    "Pow": power,
    "IntDiv": _floor_division,
    "Mod": lambda a, b: subtract(a, multiply(b, _floor_division(a, b))),
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Switch": lambda condition, a, b: select(as_condition(condition), a, b),
    "Maximum": lambda *parts: reduce(_larger, parts),
    "Minimum": lambda *parts: reduce(_smaller, parts),
    "Clip": lambda x, low, high: select(compare("lt", x, low), low, select(compare("lt", high, x), high, x)),
    "LT": _test("lt"),
    "LE": _test("le"),
    "GT": _test("lt", swapped=True),
    "GE": _test("le", swapped=True),
    "EQ": _test("eq"),
    "NEQ": _test("ne"),
    "IsNan": lambda x: as_real(compare("ne", x, x)),
    "IsInf": lambda x: as_real(compare("eq", apply("abs", x), _INFINITY)),
    "AND": _logic(both),
    "OR": _logic(either),
    "XOR": _test("ne"),
    "Invert": lambda x: as_real(negation(as_condition(x))),
    "Abs": _function("abs"),
    "Sign": _sign,
    "Floor": _floor,
    "Ceil": lambda x: negative(_floor(negative(x))),
    "Trunc": truncated,
    "RoundHalfToEven": _rounded_to_even,
    "RoundHalfAwayFromZero": lambda x: multiply(_sign(x), _floor(add(apply("abs", x), number(0.5)))),
    "Exp": exp,
    "Exp2": lambda x: exp(scaled_by(x, math.log(2))),
    "Expm1": _function("expm1"),
    "Log": log,
    "Log2": lambda x: scaled_by(log(x), 1 / math.log(2)),
    "Log10": lambda x: scaled_by(log(x), 1 / math.log(10)),
    "Log1p": _log1p,
    "Log1mexp": _log1mexp,
    "Softplus": lambda x: log(add(ONE, exp(x))),
    "Sigmoid": _sigmoid,
    "Sqrt": _function("sqrt"),
    "Sin": _function("sin"),
    "Cos": _function("cos"),
    "Tan": lambda x: divide(apply("sin", x), apply("cos", x)),
    "ArcTan": _function("atan"),
    "ArcSin": _arcsin,
    "ArcCos": lambda x: subtract(number(math.pi / 2), _arcsin(x)),
    "Sinh": lambda x: scaled_by(subtract(apply("expm1", x), apply("expm1", negative(x))), 0.5),
    "Cosh": lambda x: scaled_by(add(exp(x), exp(negative(x))), 0.5),
    "Tanh": _tanh,
    "ArcSinh": _arcsinh,
    "ArcTanh": lambda x: scaled_by(subtract(apply("log1p", x), apply("log1p", negative(x))), 0.5),
    "Erf": lambda x: subtract(apply("erfc", negative(x)), ONE),
    "Erfc": _function("erfc"),
    "LogNormalCdf": lambda x: log(scaled_by(apply("erfc", scaled_by(x, -math.sqrt(0.5))), 0.5)),
    "Erfcx": _erfcx,
    "Erfinv": lambda x: scaled_by(apply("normal_quantile", scaled_by(add(x, ONE), 0.5)), math.sqrt(0.5)),
    "Erfcinv": lambda x: scaled_by(apply("normal_quantile", scaled_by(x, 0.5)), -math.sqrt(0.5)),
    "GammaLn": _function("polygamma", -1),
    "Gamma": lambda x: exp(apply("polygamma", x, -1)),
    "Psi": _function("polygamma", 0),
    "TriGamma": _function("polygamma", 1),
}
