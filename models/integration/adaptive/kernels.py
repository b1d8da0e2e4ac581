"""Kernels that place importance draws, and that find the moments of the posterior that they describe."""

import math
from functools import cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.models.compiler.algebra import (
    add,
    apply,
    compare,
    divide,
    largest,
    linear,
    maximum,
    multiply,
    negative,
    scaled_by,
    select,
    subtract,
    total,
)
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    ONE,
    ZERO,
    Array,
    Axis,
    Node,
    items,
    load,
    number,
    plus,
    position,
    store,
    times,
)
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.loops import integer, ragged_axis


@cache
def placing(dimensions: int, *, from_proposal: bool, mixed: bool, framed: bool) -> Kernel:
    """Turns "points" (dimension, unit, draw) into columns of "out", whose last row is the log weight.

    "numbers" holds a, b and the stretch. A point e, whose log density is a + b * |e|**2, is stretched to
    e + stretch * e**3 and moved to the unit's mean and Cholesky factor. That is a standard normal z. If `framed`, a
    row of "out" is offset + loadings . z, and the weight leaves out the density of each "centred" z, which the
    integrand puts back.

    With `mixed`, half of a unit's draws are not `from_proposal`, but are left where the population has them. The two
    halves share the integrand by Veach and Guibas's (1995) power heuristic.
    """
    with BUILDING:
        _, unit = items("unit")
        size, each = integer("size"), range(dimensions)
        draw = Axis("draw", 1, size, size, lanes=host().lanes(), draws=True)
        constant, curvature, stretch = (load(Array("numbers"), index) for index in range(3))

        def own(name: str, index: int, width: int) -> Node:
            return load(Array(name), plus(times(unit, width), index))

        first = [times(plus(times(integer("units"), i), unit), size) for i in each]
        points = [load(Array("points"), plus(start, position(draw))) for start in first]
        means = [own("means", i, dimensions) for i in each]
        factor = [[own("factors", i * dimensions + j, dimensions**2) for j in range(i + 1)] for i in each]
        if from_proposal:
            stretched = [multiply(e, add(ONE, multiply(stretch, e, e))) for e in points]
            normals = [add(means[i], *map(multiply, factor[i], stretched)) for i in each]
        else:
            normals, stretched = points, []
            for i in each:
                known = add(means[i], *map(multiply, factor[i], stretched))
                stretched.append(divide(subtract(normals[i], known), factor[i][i]))
            points = [unstretched(x, stretch) for x in stretched]

        # These log densities leave out the standard normal's constant.
        jacobian = multiply(*(add(ONE, multiply(number(3), stretch, e, e)) for e in points))
        proposal = linear(
            [
                (constant, 1.0),
                (ONE, 0.5 * dimensions * math.log(2 * math.pi)),
                *((apply("log", factor[i][i]), -1.0) for i in each),
                (multiply(curvature, add(*(multiply(e, e) for e in points))), 1.0),
                (apply("log", jacobian), -1.0),
            ]
        )
        kept = population = linear((multiply(z, z), -0.5) for z in normals)
        outputs = normals
        if framed:
            kept = linear(
                (multiply(subtract(ONE, load(Array("centred"), i)), z, z), -0.5)
                for i, z in enumerate(normals)
            )
            loadings = [[load(Array("loadings"), i * dimensions + j) for j in range(i + 1)] for i in each]
            outputs = [add(own("offsets", i, dimensions), *map(multiply, loadings[i], normals)) for i in each]
        source, other = (proposal, population) if from_proposal else (population, proposal)
        weight = subtract(kept, source)
        if mixed:
            lead = scaled_by(subtract(other, source), 2)
            weight = add(weight, number(math.log(2)), negative(log(add(ONE, apply("exp", lead)))))
        place = plus(integer("starts", unit), position(draw))
        rows = enumerate([*outputs, weight])
        return Kernel([store(Array("out"), plus(times(integer("length"), i), place), x) for i, x in rows])


def unstretched(x: Node, stretch: Node) -> Node:
    """Cardano's root of e + stretch * e**3 = x. Beyond 100 the density is nothing either way."""
    x = negative(maximum(number(-100), negative(maximum(number(-100), x))))
    scale = apply("sqrt", scaled_by(stretch, 3))
    y = multiply(number(1.5), scale, apply("abs", x))
    root = apply("exp", scaled_by(apply("log", add(y, apply("sqrt", add(ONE, multiply(y, y))))), 1 / 3))
    size = divide(subtract(root, divide(ONE, root)), scale)
    return select(compare("lt", x, ZERO), negative(size), size)


def weighted_moments(
    draws: Floats, log_weights: Floats, counts: Ints, least: float
) -> tuple[Floats, Floats, Floats]:
    """Each unit's weighted mean and covariance of `draws` (dimension, position), and its effective sample size.

    Weights that leave fewer than `least` effective draws are flattened until they do, which makes the moments
    a step toward the posterior's. The size is then negative. It is 0 for a unit that has too few draws.
    """
    units, dimensions, powers = len(counts), len(draws), np.ones(len(counts))
    arrays = {
        "draws": draws,
        "length": np.array([draws.shape[1]]),
        "log_weights": log_weights,
        "powers": powers,
        "draw.first": offsets_of(counts)[:-1],
        "draw.most": counts.max(keepdims=True),
    }

    def run(active: np.ndarray, count: int) -> Floats:
        out = np.empty((units, 1 + count + count * count))
        share(
            counts * active * count, _moments(count).on(arrays | {"draw.count": counts * active, "out": out})
        )
        return out

    enough = uneven = counts > least
    while (uneven := uneven & (run(uneven, 0)[:, 0] < least) & (powers > 1e-12)).any():
        powers[uneven] *= 0.6
    found = np.where(enough[:, None], run(enough, dimensions), 0.0)
    means, squares = (
        found[:, 1 : 1 + dimensions],
        found[:, 1 + dimensions :].reshape(units, dimensions, dimensions),
    )
    return (
        means,
        squares - means[:, :, None] * means[:, None],
        np.where(powers == 1, found[:, 0], -found[:, 0]),
    )


@cache
def _moments(dimensions: int) -> Kernel:
    """Writes each unit's effective sample size, means and mean products."""
    with BUILDING:
        _, unit = items("unit")
        draw, place = ragged_axis("draw", 1, unit, lanes=host().lanes(), draws=True)
        logs = load(Array("log_weights"), place)
        weight = apply("exp", multiply(subtract(logs, largest(draw, logs)), load(Array("powers"), unit)))
        weight = select(compare("lt", ZERO, weight), weight, ZERO)
        mass = total(draw, weight)
        x = [load(Array("draws"), plus(times(integer("length"), i), place)) for i in range(dimensions)]
        pairs = [multiply(x[max(i, j)], x[min(i, j)]) for i in range(dimensions) for j in range(dimensions)]
        size = divide(multiply(mass, mass), total(draw, multiply(weight, weight)))
        outputs = [size, *(divide(total(draw, multiply(weight, part)), mass) for part in (*x, *pairs))]
        return Kernel(
            [store(Array("out"), plus(times(unit, len(outputs)), i), y) for i, y in enumerate(outputs)]
        )
