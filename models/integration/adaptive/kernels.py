"""Placing importance draws, and the moments of the posterior that they describe."""

import math

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel
from choicezoo.models.compiler.numba_lanes import (
    WIDTH,
    Lanes,
    Rows,
    absolute,
    after,
    broadcast,
    lane_max,
    lane_numbers,
    lane_sum,
    load,
    maximum,
    minimum,
    rows_in,
    sqrt,
    store,
    where_less,
)
from choicezoo.models.compiler.numba_special import LOG_2, exp, log
from choicezoo.models.kernels.tape import fill


@kernel
def place(
    points: Floats, log_density: tuple[float, float], stretch: float, own: int, means: Floats, factors: Floats,
    offsets: Floats, loadings: Floats, centred: Floats, starts: Ints, out: Floats, first: int, stop: int,
) -> float:  # fmt: skip
    """Turn `points` (dimension, unit, draw) into columns of `out`, whose last row is the log weight.

    A point e, whose log density is a + b * |e|**2, is stretched to e + stretch * e**3 and moved to the
    unit's mean and Cholesky factor. That is a standard normal z, and a row of `out` is offset + loadings . z.
    The weight leaves out the density of each `centred` z, which the tape puts back.

    If `own` is half of the draws, the other half are left where the population has them, and the two halves
    share the integrand by Veach and Guibas's (1995) power heuristic.
    """
    dimensions, units, size = points.shape
    memory = np.zeros((2 * dimensions + 1) * WIDTH)
    stretched = rows_in(memory)
    normals = after(stretched, dimensions)
    for unit in range(first, stop):
        # Log densities here leave out the standard normal's constant.
        constant = log_density[0] + 0.5 * dimensions * math.log(2 * math.pi)
        for i in range(dimensions):
            constant -= math.log(factors[unit, i, i])
        for draw in range(0, size, WIDTH):
            proposal, jacobian, at = broadcast(constant), broadcast(1.0), starts[unit] + draw
            population = kept = broadcast(0.0)
            for i in range(dimensions):
                z = e = load(points, (i * units + unit) * size + draw, size - draw)
                if draw < own:
                    stretched[i] = e + stretch * e * e * e
                    z = _combination(means[unit, i], factors[unit, i], stretched, i + 1)
                else:
                    stretched[i] = (
                        z - _combination(means[unit, i], factors[unit, i], stretched, i)
                    ) / factors[unit, i, i]
                    e = _unstretched(stretched[i], stretch)
                normals[i] = z
                jacobian *= 1.0 + 3 * stretch * e * e
                proposal += log_density[1] * e * e
                population -= 0.5 * z * z
                kept -= 0.5 * (1.0 - centred[i]) * z * z
                store(
                    out,
                    i * out.shape[1] + at,
                    size - draw,
                    _combination(offsets[unit, i], loadings[i], normals, i + 1),
                )
            proposal -= log(jacobian)
            weight = kept - (proposal if draw < own else population)
            if own < size:
                lead = 2.0 * (population - proposal if draw < own else proposal - population)
                weight += LOG_2 - maximum(lead, 0.0) - log(1.0 + exp(-absolute(lead)))
            store(out, dimensions * out.shape[1] + at, size - draw, weight)
    return float(memory[0])


@inlined
def _unstretched(x: Lanes, stretch: float) -> Lanes:
    """Newton's method on the cubic. Beyond 100 the density is nothing either way."""
    x = minimum(maximum(x, -100.0), 100.0)
    e = x / sqrt(sqrt(1.0 + stretch * x * x))
    for _ in range(7):
        e = (x + 2 * stretch * e * e * e) / (1.0 + 3 * stretch * e * e)
    return e


@inlined
def _combination(constant: float, weights: Floats, rows: Rows, count: int) -> Lanes:
    total = broadcast(constant)
    for row in range(count):
        if weights[row]:
            total += weights[row] * rows[row]
    return total


@kernel
def weighted_moments(
    draws: Floats, log_weights: Floats, offsets: Ints, least: float,
    means: Floats, covariances: Floats, sizes: Floats, first: int, stop: int,
) -> float:  # fmt: skip
    """Each unit's weighted mean and covariance of `draws` (dimension, position), and its effective sample size.

    Weights that leave fewer than `least` effective draws are flattened until they do, which makes the moments
    a step toward the posterior's. The size is then negative.
    """
    dimensions = means.shape[1]
    memory = np.zeros((dimensions * (dimensions + 2) + 1) * WIDTH)
    point = rows_in(memory)
    sums, products = after(point, dimensions), after(point, 2 * dimensions)
    for unit in range(first, stop):
        own = log_weights[offsets[unit] : offsets[unit + 1]]
        if len(own) <= least:
            continue
        top, power = _largest(own), 1.0
        total, size = _effective(own, top, power)
        while size < least and power > 1e-12:
            power *= 0.6
            total, size = _effective(own, top, power)
        fill(sums, dimensions * (dimensions + 1), 0.0)
        for draw in range(0, len(own), WIDTH):
            weight = _weights(own, draw, top, power)
            for i in range(dimensions):
                point[i] = load(draws, i * draws.shape[1] + offsets[unit] + draw, len(own) - draw)
                sums[i] += weight * point[i]
                for j in range(i + 1):
                    products[i * dimensions + j] += weight * point[i] * point[j]
        for i in range(dimensions):
            means[unit, i] = lane_sum(sums[i]) / total
            for j in range(i + 1):
                moment = lane_sum(products[i * dimensions + j]) / total - means[unit, i] * means[unit, j]
                covariances[unit, i, j] = covariances[unit, j, i] = moment
        sizes[unit] = size if power == 1 else -size
    return float(memory[0])


@inlined
def _largest(values: Floats) -> float:
    top = broadcast(-1e300)
    for start in range(0, len(values), WIDTH):
        top = maximum(top, load(values, start, len(values) - start))
    return float(lane_max(top))


@inlined
def _weights(values: Floats, start: int, top: float, power: float) -> Lanes:
    weights = exp((load(values, start, len(values) - start) - top) * power)
    return where_less(lane_numbers(), len(values) - start, where_less(0.0, weights, weights, 0.0), 0.0)


@inlined
def _effective(values: Floats, top: float, power: float) -> tuple[float, float]:
    total, squares = broadcast(0.0), broadcast(0.0)
    for start in range(0, len(values), WIDTH):
        weights = _weights(values, start, top, power)
        total += weights
        squares += weights * weights
    return lane_sum(total), lane_sum(total) ** 2 / lane_sum(squares)
