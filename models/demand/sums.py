"""The slopes of an index for every product and consumer, as the sums of them that shares and prices need.

Arrays are (market, product, consumer) unless stated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel
from choicezoo.models.compiler.numba_lanes import (
    WIDTH,
    broadcast,
    lane_numbers,
    lane_sum,
    load,
    store,
    where_less,
)


@dataclass(frozen=True, eq=False)
class Slopes:
    """The slopes dV of an index by each wanted parameter, which are rarely worth writing out in full.

    A link is a term and a parameter. It adds its `data` times its `tastes` to the slope by that parameter.
    `dense` has what does not separate so, by the parameter's place, and `shift` what all consumers share.
    """

    data: Floats  # (market, product, link)
    tastes: Floats  # (market, link, consumer)
    incidence: Floats  # (link, parameter)
    dense: Mapping[int, Floats] = field(default_factory=dict)
    shift: Floats | None = None  # (market, product, parameter)

    def over_consumers(self, weights: Floats) -> Floats:
        """The sum over consumers of weights * dV, as (market, product, parameter)."""
        sums = ((weights @ self.tastes.swapaxes(1, 2)) * self.data) @ self.incidence
        for parameter, slope in self.dense.items():
            sums[:, :, parameter] += np.einsum("mji,mji->mj", weights, slope)
        if self.shift is not None:
            sums += weights.sum(axis=2, keepdims=True) * self.shift
        return np.asarray(sums)

    def over_rivals(self, weights: Floats, rivals: Floats) -> Floats:
        """The sum over consumers of weights[j] * (the sum over k of rivals[k] * dV[k]), in the same shape."""
        sums = self.incidence.T @ ((self.data.swapaxes(1, 2) @ rivals) * self.tastes)
        for parameter, slope in self.dense.items():
            sums[:, parameter] += np.einsum("mji,mji->mi", rivals, slope)
        if self.shift is not None:
            sums += self.shift.swapaxes(1, 2) @ rivals
        return np.asarray(weights @ sums.swapaxes(1, 2))

    def over_pairs(self, weights: Floats, pairs: Floats, rivals: Floats) -> Floats:
        """The same with each k also weighed by pairs[j, k]. The products of one firm share a row of `pairs`."""
        rows, row_of = distinct_rows(pairs)
        shift = np.zeros((*row_of.shape, self.incidence.shape[1])) if self.shift is None else self.shift
        arrays = [weights, rows, rivals, self.data, self.tastes, shift]
        weights, rows, rivals, data, tastes, shift = map(np.ascontiguousarray, arrays)
        parameter_of = np.nonzero(self.incidence)[1].copy()
        sums = _sum_over_pairs(weights, rows, rivals, data, tastes, shift, row_of, parameter_of)
        for parameter, slope in self.dense.items():
            sums[:, :, parameter] += np.einsum("mji,mji->mj", weights, pairs @ (rivals * slope))
        return sums


@inlined
def _add_row(target: Floats, place: int, factor: float, source: Floats, first: int) -> None:
    """Add `factor` times the consumers of `source` from flat position `first` to row `place` of `target`."""
    size = target.shape[1]
    for start in range(0, size, WIDTH):
        at, left = place * size + start, size - start
        store(target, at, left, load(target, at, left) + factor * load(source, first + start, left))


@kernel
def _sum_over_pairs(
    weights: Floats,
    rows: Floats,
    rivals: Floats,
    data: Floats,
    tastes: Floats,
    shift: Floats,
    row_of: Ints,
    parameter_of: Ints,
) -> Floats:
    """`Slopes.over_pairs` for links and shifts. It skips the zeros in `rows`, which matrix products could not."""
    markets, products, size = weights.shape
    links, parameters = len(parameter_of), shift.shape[2]
    sums = np.empty((markets, products, parameters))
    inner = np.empty((parameters + links, size))
    for market in range(markets):
        for row in range(row_of[market].max() + 1):
            inner[:] = 0.0
            for k in range(products):
                weight = rows[market, row, k]
                if weight != 0:
                    first = (market * products + k) * size
                    for parameter in range(parameters):
                        _add_row(inner, parameter, weight * shift[market, k, parameter], rivals, first)
                    for link in range(links):
                        _add_row(inner, parameters + link, weight * data[market, k, link], rivals, first)
            for link in range(links):
                for consumer in range(size):
                    inner[parameter_of[link], consumer] += (
                        inner[parameters + link, consumer] * tastes[market, link, consumer]
                    )
            for j in range(products):
                for parameter in range(parameters if row_of[market, j] == row else 0):
                    total = broadcast(0.0)
                    for start in range(0, size, WIDTH):
                        left = size - start
                        term = load(weights, (market * products + j) * size + start, left)
                        total += where_less(
                            lane_numbers(), left, term * load(inner, parameter * size + start, left), 0.0
                        )
                    sums[market, j, parameter] = lane_sum(total)
    return sums


@dataclass(frozen=True, eq=False)
class OwnSlopes:
    """The slopes of an index by each product's value of a column, which moves that product's alone by `change`.

    It has the sums of `Slopes`, with products in the place of parameters.
    """

    change: Floats | None = None  # None stands for 1

    def over_consumers(self, weights: Floats) -> Floats:
        sums = np.zeros((*weights.shape[:2], weights.shape[1]))
        np.einsum("mjj->mj", sums)[:] = self.diagonal(weights)
        return sums

    def diagonal(self, weights: Floats) -> Floats:
        """All of `over_consumers` that is not 0, as (market, product)."""
        return np.asarray(
            weights.sum(axis=2) if self.change is None else np.einsum("mji,mji->mj", weights, self.change)
        )

    def over_rivals(self, weights: Floats, rivals: Floats) -> Floats:
        return np.asarray(weights @ (rivals if self.change is None else rivals * self.change).swapaxes(1, 2))

    def over_pairs(self, weights: Floats, pairs: Floats, rivals: Floats) -> Floats:
        return pairs * self.over_rivals(weights, rivals)


def distinct_rows(matrices: Floats) -> tuple[Floats, Ints]:
    """Each market's distinct rows, as (market, row, column), and the place among them of each of its rows."""
    # Rows that differ have different sums under irrational weights.
    signatures = np.einsum("mjk,k->mj", matrices, np.cos(np.arange(1.0, matrices.shape[2] + 1)))
    first = (signatures[:, :, None] == signatures[:, None]).argmax(axis=2)
    places = np.take_along_axis(np.cumsum(first == np.arange(first.shape[1]), axis=1), first, axis=1) - 1
    rows = np.zeros((len(matrices), places.max() + 1, matrices.shape[2]))
    rows[np.arange(len(matrices))[:, None], places] = matrices
    return rows, places
