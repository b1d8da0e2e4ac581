"""The slopes of xi in logit markets that have few products, where a matrix library's calls cost more than their work.

The lanes run over a market's products, so each column of its equations is one value.
"""

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import called, kernel
from choicezoo.models.compiler.numba_lanes import WIDTH, broadcast, load, store
from choicezoo.models.demand.choices import Choices
from choicezoo.models.demand.sums import Slopes


def is_small_logit(choices: Choices, slopes: Slopes) -> bool:
    """Whether `xi_slopes` applies. With no negative weight, its equations are positive definite and need no pivots."""
    plain = len(choices.responses) == 1 and choices.within is None and not slopes.dense
    return plain and choices.parts.shape[1] <= WIDTH and bool((choices.weights >= 0).all())


def xi_slopes(choices: Choices, slopes: Slopes) -> Floats:
    """The slopes of xi that keep the shares when the utilities have `slopes`, as (market, product, parameter)."""
    arrays = map(np.ascontiguousarray, (choices.probabilities, choices.weights, slopes.data, slopes.tastes))
    probabilities, weights, data, tastes = arrays
    out = np.empty((*probabilities.shape[:2], slopes.incidence.shape[1]))
    _each_market(probabilities, weights, data, tastes, np.nonzero(slopes.incidence)[1].copy(), out)
    return out


@kernel
def _each_market(
    probabilities: Floats, weights: Floats, data: Floats, tastes: Floats, parameter_of: Ints, out: Floats
) -> None:
    """`columns` has the shares' slopes by each product's utility, and then by each parameter."""
    markets, count, size = probabilities.shape
    columns, by_consumer = np.empty((count + out.shape[2], WIDTH)), np.zeros((size, WIDTH))
    attribute, means = np.zeros(WIDTH), np.empty(size + WIDTH)
    for market in range(markets):
        for j in range(count):
            for i in range(size):
                by_consumer[i, j] = probabilities[market, j, i]
        for j in range(count):
            column, share = broadcast(0.0), 0.0
            for i in range(size):
                part = weights[market, i] * probabilities[market, j, i]
                column, share = column - part * load(by_consumer, i * WIDTH, WIDTH), share + part
            store(columns, j * WIDTH, WIDTH, column)
            columns[j, j] += share
        for place in range(count, len(columns)):
            store(columns, place * WIDTH, WIDTH, broadcast(0.0))
        for link in range(len(parameter_of)):
            for j in range(count):
                attribute[j] = data[market, j, link]
            for start in range(0, size, WIDTH):
                mean, first = broadcast(0.0), market * count * size + start
                for j in range(count):
                    mean += attribute[j] * load(probabilities, first + j * size, size - start)
                store(means, start, WIDTH, mean)
            at, own = (count + parameter_of[link]) * WIDTH, load(attribute, 0, WIDTH)
            column = load(columns, at, WIDTH)
            for i in range(size):
                pull = weights[market, i] * tastes[market, link, i]
                column += pull * load(by_consumer, i * WIDTH, WIDTH) * (own - means[i])
            store(columns, at, WIDTH, column)
        _eliminate(columns, count)
        for j in range(count):
            for parameter in range(out.shape[2]):
                out[market, j, parameter] = -columns[count + parameter, j]


@called
def _eliminate(columns: Floats, count: int) -> None:
    """Gauss and Jordan's method. It leaves the solutions in place of the columns after the first `count`."""
    for j in range(count):
        inverse = 1 / columns[j, j]
        multipliers = load(columns, j * WIDTH, WIDTH) * inverse
        for later in range(j + 1, len(columns)):
            value = columns[later, j]
            store(columns, later * WIDTH, WIDTH, load(columns, later * WIDTH, WIDTH) - multipliers * value)
            columns[later, j] = value * inverse
