"""A small interpreter from draws to tastes, with reverse-mode derivatives.

Each step works on a whole row of lanes, so interpreting costs little, and one compiled kernel serves every
specification.
"""

from typing import NamedTuple

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import called, inlined
from choicezoo.models.compiler.numba_lanes import (
    Lanes,
    Rows,
    absolute,
    broadcast,
    maximum,
    minimum,
    sqrt,
    where_less,
)
from choicezoo.models.compiler.numba_special import exp, log, normal_cdf, normal_density

OPERATIONS = ("fma", "add", "mul", "div", "neg", "exp", "log", "sqrt", "abs", "sign", "max", "min", "ncdf")
FMA, ADD, MUL, DIV, NEG, EXP, LOG, SQRT, ABS, SIGN, MAX, MIN, NCDF = range(len(OPERATIONS))

# How the inner level enters: not at all, as normal terms added to the utilities, or through the tape.
NO_INNER, LINEAR, ON_TAPE = range(3)


class Tape(NamedTuple):
    """Slots hold, in order: parameters, constants, outer draws, outer results, inner draws, inner results."""

    steps: Ints  # (step, 5): the operation, the result's slot, and the slots of up to three arguments
    constants: Floats
    terms: Ints  # (term,) the slot that multiplies each column of the data; outer terms come first
    scales: Ints  # (nest,) the slot of each nest's scale
    outer_steps: int
    outer_terms: int
    first_inner: int
    slots: int
    log_weight: int  # the slot of a draw's log importance weight, or -1
    inner: int
    fresh: int  # 1 if each outer draw has inner draws of its own
    link: int


@inlined
def fill(rows: Rows, count: int, value: float) -> None:
    for row in range(count):
        rows[row] = broadcast(value or -0.0)  # LLVM would turn +0.0 into a call of memset, which is slower


@inlined
def scale(rows: Rows, count: int, factor: Lanes) -> None:
    for row in range(count):
        rows[row] *= factor


@inlined
def _sign(x: Lanes) -> Lanes:
    return where_less(x, 0.0, -1.0, where_less(0.0, x, 1.0, 0.0))


@called
def forward(steps: Ints, first: int, stop: int, values: Rows) -> None:
    for step in range(first, stop):
        operation, a, b = steps[step, 0], values[steps[step, 2]], values[steps[step, 3]]
        if operation == FMA:
            result = a * b + values[steps[step, 4]]
        elif operation == ADD:
            result = a + b
        elif operation == MUL:
            result = a * b
        elif operation == DIV:
            result = a / b
        elif operation == NEG:
            result = -a
        elif operation == EXP:
            result = exp(a)
        elif operation == LOG:
            result = log(a)
        elif operation == SQRT:
            result = sqrt(a)
        elif operation == ABS:
            result = absolute(a)
        elif operation == SIGN:
            result = _sign(a)
        elif operation == MAX:
            result = maximum(a, b)
        elif operation == MIN:
            result = minimum(a, b)
        else:
            result = normal_cdf(a)
        values[steps[step, 1]] = result


@called
def backward(steps: Ints, first: int, stop: int, values: Rows, adjoints: Rows) -> None:
    """Pass each result's adjoint on to its arguments."""
    for step in range(stop - 1, first - 1, -1):
        operation, out, a, b = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        seed = adjoints[out]
        if operation in (FMA, MUL):
            adjoints[a] += seed * values[b]
            adjoints[b] += seed * values[a]
            if operation == FMA:
                adjoints[steps[step, 4]] += seed
        elif operation == ADD:
            adjoints[a] += seed
            adjoints[b] += seed
        elif operation == DIV:
            adjoints[a] += seed / values[b]
            adjoints[b] -= seed / values[b] * values[out]
        elif operation == NEG:
            adjoints[a] -= seed
        elif operation == EXP:
            adjoints[a] += seed * values[out]
        elif operation == LOG:
            adjoints[a] += seed / values[a]
        elif operation == SQRT:
            adjoints[a] += where_less(0.0, values[out], 0.5 * seed / values[out], 0.0)
        elif operation == ABS:
            adjoints[a] += seed * _sign(values[a])
        elif operation in (MAX, MIN):
            to_b = where_less(0.0, absolute(values[out] - values[a]), seed, 0.0)
            adjoints[a] += seed - to_b
            adjoints[b] += to_b
        elif operation == NCDF:
            adjoints[a] += seed * normal_density(values[a])
