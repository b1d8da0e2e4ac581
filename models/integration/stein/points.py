"""Scrambled Sobol points, made normal and stretched in one kernel."""

from functools import cache, lru_cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.algebra import add, apply, as_real, divide, linear, multiply, scaled_by, total
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.nodes import (
    ONE,
    REAL,
    SINGLE,
    Array,
    Axis,
    items,
    load,
    plus,
    position,
    store,
    times,
)
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.loops import integer
from choicezoo.models.integration.points.kernels import as_words, scrambled, scrambling_words, stream_keys
from choicezoo.models.integration.points.sobol import sobol_digits

# In a defensive rule, one draw in this many comes from the population.
DEFENSIVE_PERIOD = 4


def write_points(
    out: Floats, start: int, sets: Ints, size: int, seed: int, stretch: float, *, defensive: bool
) -> None:
    """Write `size` points for each of the independent `sets` into the columns of `out` from `start`.

    A standard normal point e becomes e * (1 + stretch * |e|**2 / dimensions). Below the points are two more rows.
    One is minus the log of each point's density, over a standard normal's peak. The other is 1 for the points that
    a defensive rule leaves in the population.

    No rotation changes a set's error along the radius, so all who share the set would share that error. Unless the
    rule is `defensive`, each set's weights are therefore scaled to integrate a standard normal exactly.
    """
    dimensions = len(out) - 2
    keys = stream_keys(seed, size, (sets[:, None] * dimensions + np.arange(dimensions)).ravel())
    arrays = scrambling_words(keys) | {
        "digits": _digits(dimensions, size, defensive),
        "sizes": np.array([size, dimensions, out.shape[1], start]),
        "numbers": np.array([stretch / dimensions, not defensive]),
        "out": out,
    }
    share(np.full(len(sets), 2 * size * dimensions), _kernel(single=out.dtype == np.float32).on(arrays))
    out[-1, start : start + len(sets) * size].reshape(-1, DEFENSIVE_PERIOD)[:, -1] = 1


@lru_cache(maxsize=16)
def _digits(dimensions: int, size: int, defensive: bool) -> Floats:
    """A defensive rule has the last points spread among the others. Then both groups are runs of the sequence."""
    order = np.arange(size)
    if defensive:
        first, last = np.split(order, [size - size // DEFENSIVE_PERIOD])
        order = np.column_stack([first.reshape(len(last), -1), last]).ravel()
    return as_words(np.ascontiguousarray(sobol_digits(dimensions, (size - 1).bit_length())[:, order]))


@cache
def _kernel(*, single: bool) -> Kernel:
    with BUILDING:
        _, own = items("set")
        size, dimensions, length, start = (integer("sizes", index) for index in range(4))
        point = Axis("point", 1, size, size, lanes=host().lanes(), whole_lanes=True)
        dimension = Axis("dimension", 2, dimensions, dimensions)
        digits = load(Array("digits"), plus(times(position(dimension), size), position(point)))
        normal = apply(
            "normal_quantile", scrambled(digits, plus(times(own, dimensions), position(dimension)))
        )
        square = total(dimension, multiply(normal, normal))
        stretch = multiply(square, load(Array("numbers"), 0))
        across, along = add(ONE, stretch), add(ONE, scaled_by(stretch, 3))
        log_across = apply("log", across)
        log_jacobian = linear(
            [(multiply(as_real(dimensions), log_across), 1.0), (log_across, -1.0), (apply("log", along), 1.0)]
        )
        log_inverse_density = add(scaled_by(square, 0.5), log_jacobian)
        of_normal = apply("exp", add(log_inverse_density, scaled_by(multiply(square, across, across), -0.5)))
        excess = multiply(
            apply("log", divide(total(point, of_normal), as_real(size))), load(Array("numbers"), 1)
        )
        out, column = Array("out", SINGLE if single else REAL), plus(start, times(own, size), position(point))
        return Kernel(
            [
                store(out, plus(times(position(dimension), length), column), multiply(normal, across)),
                store(
                    out,
                    plus(times(dimensions, length), column),
                    add(log_inverse_density, scaled_by(excess, -1)),
                ),
            ]
        )
