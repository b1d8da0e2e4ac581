"""From one pass over the draws to the log-likelihood's value, slope and curvature.

With z standard normal in the population, let the population's mean move by a vector and its covariance by a matrix.
A respondent's log-likelihood then has the slopes E[z] and (E[z z'] - I) / 2, and its curvature needs the posterior's
cumulants up to the fourth (Louis 1982). With h the slope of the log posterior, E[h] = 0 and E[h z'] = -I (Stein
1981). So r = z + G h has the mean of z for any G, and with the right G it has almost no variance. Every moment here
has one of its factors z replaced by r.
"""

import threading
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from choicezoo.data.arrays import Bools, Floats, Ints, blocks, offsets_of
from choicezoo.models.compiler.products import ROW_GAP, weighted_products
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.stein.kernels import cumulant_kernel, draw_kernel
from choicezoo.models.integration.stein.rule import SHARING, Pairs, SteinRule, rotations
from choicezoo.models.integration.stein.sites import LEAST_PRECISION, Move, Sites, stretched
from choicezoo.models.integration.stein.small_matrices import at_least, inverse, root_and_inverse

_NUMBERS_AT_ONCE = 2**20  # of the kernel's output, few enough to stay in the cache
_MOST_BYTES_KEPT, _CACHE_LINE = 2**24, 64
_LEAST_FOR_CUMULANTS = 64  # draws of each replicate; of more, an eighth are used
_LONGEST_FIRST_STEP = 1.5
_SAMPLE = 500  # respondents, who are enough to show what answers reveal
# Where a smaller share of the draws is effective, the proposal does not cover the posterior.
LEAST_EFFECTIVE = 0.02


@dataclass(frozen=True, eq=False)
class Request:
    """Where to evaluate: the latent tastes are `locations` (respondent, taste) + `loadings` @ z.

    `pairs` are the elements of the covariance's lower triangle that are not 0, and `others` are the places in `raw`
    of the parameters that act otherwise than through the population. In the `narrow` dimensions of z, the population
    has almost no spread. `move` carries the `sites` to this population. `columns` (respondent, column) are what the
    parameters of the tastes' means multiply.
    """

    raw: Floats
    locations: Floats
    loadings: Floats
    pairs: Pairs
    others: tuple[int, ...]
    sites: Sites
    move: Move | None
    weights: Floats
    columns: Floats
    narrow: Bools
    curvature: bool = True

    @cached_property
    def indices(self) -> tuple[Ints, Ints, Floats]:
        """Each pair's row and column, and its share of a symmetric matrix: a half on the diagonal."""
        rows, columns = np.array(self.pairs).T
        return rows, columns, np.where(rows == columns, 0.5, 1.0)

    @cached_property
    def sides(self) -> Floats:
        """For each pair, how much of z_i z_j to take as r_i z_j, rather than r_j z_i.

        The less that answers say about a dimension, the less its r varies, and the more it is used.
        """
        sample = self.sites.precision[:: len(self.weights) // _SAMPLE + 1]
        if self.move is not None:
            sample = stretched(sample, self.move.stretch)
        revealed = (1 - 1 / np.maximum(sample.diagonal(axis1=1, axis2=2), 1.0)).mean(
            axis=0, dtype=float
        ) + 1e-3
        rows, columns, _ = self.indices
        return np.asarray(revealed[columns] / (revealed[rows] + revealed[columns]))


class Totals(NamedTuple):
    """Weighted sums over respondents. A column is one of the request's."""

    by_means: Floats  # (column, column, taste, taste) the Hessian in the mean of z, times two columns
    by_mean_and_pair: Floats  # (column, taste, pair)
    by_pairs: Floats  # (pair, pair)
    stein_gaps: Floats  # (taste,) of E[h], which should be 0
    squared_gaps: Floats  # (taste,) of the square of each replicate's weighted part of E[h]


class Moments(NamedTuple):
    """A score's columns are the mean's, the pairs' and the other parameters'."""

    values: Floats  # (respondent,)
    scores: Floats  # (respondent, column)
    deviations: (
        Floats  # (respondent, replicate, 1 + column) in float32, whose squares add up to the variances
    )
    effective: Floats  # (respondent,) effective sample size
    sites: Sites
    totals: Totals


def moments_of(likelihood: Likelihood, request: Request) -> Moments:
    """Each block's results are copied into place and let go, so that many respondents' are never held twice."""
    wholes: list[Floats] = []
    totals: list[Floats] = []
    for block, part in zip(likelihood.blocks, likelihood.stream(_of_block, request), strict=True):
        exact, rough = (
            (part.values, part.scores, part.effective),
            (part.deviations, *vars(part.sites).values()),
        )
        if not wholes:
            kinds = [(x, np.float64) for x in exact] + [(x, np.float32) for x in rough]
            wholes = [np.empty((len(request.weights), *x.shape[1:]), kind) for x, kind in kinds]
        with np.errstate(over="ignore"):
            for whole, x in zip(wholes, (*exact, *rough), strict=True):
                whole[slice(*block)] = x
        totals = [a + b for a, b in zip(totals, part.totals, strict=True)] if totals else [*part.totals]
    values, scores, effective, deviations, *sites = wholes
    return Moments(values, scores, deviations, effective, Sites(*sites), Totals(*totals))


def _of_block(likelihood: Likelihood, block: Block, request: Request) -> Moments:
    with np.errstate(all="ignore"):
        return _Pass(likelihood, block, request).moments()


class _Room(threading.local):
    """Each thread's buffers. Memory that is new to the process takes longer to touch than a kernel takes to fill it."""

    def __init__(self) -> None:
        self._kept: dict[str, NDArray[np.uint8]] = {}

    def of(self, name: str, length: int, kind: np.dtype[np.floating]) -> Floats:
        size = length * kind.itemsize
        if size > _MOST_BYTES_KEPT:
            return np.empty(length, kind)
        if name not in self._kept:
            room = np.empty(_MOST_BYTES_KEPT + _CACHE_LINE, np.uint8)
            self._kept[name] = room[-room.ctypes.data % _CACHE_LINE :]
        return self._kept[name][:size].view(kind)


_ROOM = _Room()


class _Pass:
    def __init__(self, likelihood: Likelihood, block: Block, request: Request) -> None:
        assert isinstance(likelihood.rule, SteinRule)
        self.rule, self.request, own = likelihood.rule, request, slice(*block)
        self.sites, self.sizes, self.weights = (
            request.sites.of(own, request.move),
            likelihood.rule.sizes[own],
            request.weights[own],
        )
        units, size = self.sites.mean.shape
        root, self.covariance = root_and_inverse(self.sites.precision)
        self.control, self.columns = inverse(self.sites.fisher), request.columns[own]
        self.log_volume = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.squared_weights = np.empty(units)
        rotated = rotations(size)[self.rule.places[own] % SHARING]
        self.arrays = likelihood.op(block).with_inputs(request.raw) | {
            "means": np.ascontiguousarray(self.sites.mean),
            "roots": root @ rotated,
            "locations": np.ascontiguousarray(request.locations[own]),
            "loadings": np.ascontiguousarray(request.loadings),
            "power": np.array([float(self.rule.tails)]),
            "tops": np.empty(units),
            "squared_weights": self.squared_weights,
        }
        if self.rule.defensive:
            inverse_roots = root.swapaxes(1, 2) @ self.sites.precision
            self.arrays |= {
                "rotations": rotated,
                "inverse_roots": inverse_roots,
                "log_volumes": self.log_volume,
            }
        self.factored = likelihood.kernels.factored
        self.kernel = partial(
            draw_kernel,
            likelihood.kernels.integrand,
            request.pairs,
            request.others,
            single=self.rule.single,
            defensive=self.rule.defensive,
        )
        self.rows = 1 + 2 * size + len(request.others)  # and then the weight
        # For each replicate, the weighted sums of (1, offset, slope, scores) times (1, offset, slope).
        self.sums = np.empty((units, self.rule.replicates, self.rows, 1 + 2 * size))
        self.third = np.zeros((units, size, len(request.pairs)))
        chunks = blocks(self.sizes * self.rule.replicates * self.rows, _NUMBERS_AT_ONCE)
        self.fourth = np.zeros((len(chunks), len(request.pairs), len(request.pairs)))
        work = np.add.reduceat(self.arrays["work"], [first for first, _ in chunks])

        def run(first: int, stop: int) -> None:
            for index in range(first, stop):
                self._chunk(index, *chunks[index])

        share(work, run)

    def _buffer(self, name: str, rows: int, lengths: Ints, first: int) -> Arrays:
        """Room for rows of so many draws of each replicate, for the respondents from `first`, and where each begins."""
        offsets = offsets_of(rows * (lengths * self.rule.replicates + ROW_GAP))
        starts = np.empty(first + len(lengths), dtype=np.int64)
        starts[first:] = offsets[:-1]
        return {name: _ROOM.of(name, int(offsets[-1]), self.arrays["outer"].dtype), f"{name}.first": starts}

    def _chunk(self, index: int, first: int, stop: int) -> None:
        """Evaluate some respondents' draws, and add them up."""
        arrays = self.arrays | self._buffer("draws", self.rows + 1, self.sizes[first:stop], first)
        self._add_up(arrays, first, stop, factored=self.factored)
        if self.factored:  # that kernel gives NaN where a term of an exponent is large
            for place in np.flatnonzero(~np.isfinite(self.sums[first:stop]).all(axis=(1, 2, 3))).tolist():
                self._add_up(arrays, first + place, first + place + 1, factored=False)
        if self.request.curvature and self.rule.tails:
            with np.errstate(all="ignore"):
                self._cumulants(index, arrays, first, stop)

    def _add_up(self, arrays: Arrays, first: int, stop: int, *, factored: bool) -> None:
        self.kernel(factored=factored)(arrays, first, stop)
        self.sums[first:stop] = weighted_products(
            arrays["draws"],
            arrays["draws.first"][first:stop],
            self.sizes[first:stop],
            range(self.rows),
            range(self.sums.shape[-1]),
            self.rows,
            self.rule.replicates,
        )

    def _cumulants(self, index: int, arrays: Arrays, first: int, stop: int) -> None:
        size, pairs, replicates = self.sites.mean.shape[1], len(self.request.pairs), self.rule.replicates
        # A share of the draws is enough, unless a few of them carry a second peak.
        used = np.minimum(self.sizes, np.maximum(self.sizes // 8, _LEAST_FOR_CUMULANTS))
        used = self.sizes if self.rule.defensive else used
        ones, weight = size + pairs, size + 2 * pairs + 1  # rows of the features
        arrays = arrays | self._buffer("features", weight + 1, used[first:stop], first)
        arrays |= {"sizes": self.sizes, "used": used, "used.most": used.max(keepdims=True)}
        arrays |= {"replicates": np.array([replicates]), "control": self.control, "sides": self.request.sides}
        cumulant_kernel(size, self.request.pairs, self.rows, single=self.rule.single)(arrays, first, stop)
        features = arrays["features"], arrays["features.first"][first:], used[first:stop] * replicates
        products = weighted_products(*features, range(ones + 1), range(ones, weight), weight)[:, 0]
        covariances = products[:, :-1, 1:] - products[:, :-1, :1] * products[:, -1:, 1:]
        self.third[first:stop] = covariances[:, :size]
        self.fourth[index] = np.einsum("n,npq->pq", self.weights[first:stop], _finite(covariances[:, size:]))

    def moments(self) -> Moments:
        sites, size, replicates = self.sites, self.sites.mean.shape[1], self.rule.replicates
        mass = self.sums[:, :, 0, 0].sum(axis=1)
        parts = np.multiply(self.sums, 1 / mass[:, None, None, None], out=self.sums)
        whole, shares = parts.sum(axis=1), parts[:, :, 0, 0]
        values = self.arrays["tops"] + self.log_volume + np.log(mass / (self.sizes * replicates))
        effective = mass**2 / self.squared_weights
        z, h = slice(1, 1 + size), slice(1 + size, 1 + 2 * size)
        centred = whole[:, 1:, 1:] - whole[:, 1:, :1] * whole[:, :1, 1:]
        if not self.rule.tails:
            return self._by_regression(whole, centred, values)

        # Each replicate's part of E[r - mean], of E[(z - mean)(z - mean)'], and so of the score.
        control, mean = self.control[:, None], sites.mean[:, None]
        residuals = control @ np.ascontiguousarray(parts[:, :, h, : 1 + size])
        residuals += parts[:, :, z, : 1 + size]
        (i, j, halves), sides = self.request.indices, np.full((size, size), 0.5)
        sides[i, j], sides[j, i] = self.request.sides, 1 - self.request.sides
        first, second = (
            residuals[..., 0],
            2 * _symmetric(residuals[..., 1:] * sides) + shares[..., None, None] * control,
        )
        others = parts[:, :, 1 + 2 * size :, 0] - (sites.slopes[:, None] @ parts[:, :, h, :1])[..., 0]
        constant = shares[..., None] * (mean[..., i] * mean[..., j] - (i == j))
        by_pair = second[..., i, j] + mean[..., i] * first[..., j] + first[..., i] * mean[..., j] + constant
        pieces = np.concatenate([first + shares[..., None] * mean, by_pair * halves, others], axis=2)
        scores = pieces.sum(axis=1)
        deviations = np.concatenate(
            [shares[..., None] - 1 / replicates, pieces - shares[..., None] * scores[:, None]], axis=2
        )
        # A ratio of two estimates is biased by their covariance, which does not average out over respondents.
        correction = replicates / (replicates - 1)
        scores += correction * (deviations[..., :1] * deviations[..., 1:]).sum(axis=1)

        offset = first.sum(axis=1)
        covariance = second.sum(axis=1) - offset[:, :, None] * offset[:, None]
        hessian = self._curvature(sites.mean + offset, covariance, covariance - self.control)
        improved = self._improved(offset, whole, centred, effective)
        gaps = (parts[:, :, h, 0] * self.weights[:, None, None]).reshape(-1, size)
        totals = Totals(*hessian, gaps.sum(axis=0), np.einsum("ni,ni->i", gaps, gaps))
        return Moments(values, scores, deviations * correction**0.5, effective, improved, totals)

    def _improved(self, offset: Floats, whole: Floats, centred: Floats, effective: Floats) -> Sites:
        """A few draws understate a covariance in some direction, so the old sites keep a say."""
        size, sites = offset.shape[1], self.sites
        say = np.nan_to_num(effective / (effective + 4 * size))[:, None, None]
        centred = _finite(centred)
        precision = inverse(say * centred[:, :size, :size] + (1 - say) * self.covariance)
        fisher = say * centred[:, size : 2 * size, size:] + (1 - say) * sites.fisher
        products = say * centred[:, 2 * size :, size:] + (1 - say) * sites.slopes @ sites.fisher
        slopes = products @ inverse(fisher) if products.size else products
        step = np.sqrt(say[:, 0]) * offset
        # A proposal that has missed the posterior moves to its best draws, and widens toward the population.
        lost = ~(effective > np.maximum(size + 1, LEAST_EFFECTIVE * self.sizes * self.rule.replicates))
        step[lost], slopes[lost] = whole[lost, 1 : 1 + size, 0], 0.0
        precision[lost] = fisher[lost] = 0.25 * precision[lost] + 0.75 * np.eye(size)
        return Sites(sites.mean + _finite(step), precision, fisher, slopes)

    def _by_regression(self, whole: Floats, centred: Floats, values: Floats) -> Moments:
        """Far from the posterior, weights say nothing. A regression of h on z is a step to the nearest normal."""
        sites, size = self.sites, self.sites.mean.shape[1]
        regression = inverse(centred[:, :size, :size]) @ centred[:, :size, size:]
        precision = at_least(np.nan_to_num(-_symmetric(regression)), LEAST_PRECISION)
        covariance = inverse(precision)
        step = (covariance @ whole[:, 1 + size : 1 + 2 * size, :1])[..., 0] + whole[:, 1 : 1 + size, 0]
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_FIRST_STEP, 1)
        mean, (i, j, halves) = sites.mean + np.nan_to_num(step), self.request.indices
        by_pair = (covariance[:, i, j] + mean[:, i] * mean[:, j] - (i == j)) * halves
        scores = np.hstack([mean, by_pair, whole[:, 1 + 2 * size :, 0]])
        nothing = np.zeros((len(mean), self.rule.replicates, 1 + scores.shape[1]))
        hessian = self._curvature(mean, covariance, None)
        improved = Sites(mean, precision, precision, sites.slopes)
        totals = Totals(*hessian, *np.zeros((2, size)))
        return Moments(values, scores, nothing, np.zeros(len(mean)), improved, totals)

    def _curvature(
        self, mean: Floats, covariance: Floats, unexplained: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """The Hessian's blocks, as `Totals` has them.

        `unexplained` is the covariance of r with z, which the fourth moments hold beside the cumulants. It is None
        for a normal posterior.
        """
        (i, j, halves), (units, size) = self.request.indices, mean.shape
        if not self.request.curvature:
            return np.zeros(0), np.zeros(0), np.zeros(0)
        narrowing, outer = covariance - np.eye(size), mean[:, :, None] * mean[:, None]
        # For two narrow dimensions, noise is all that the draws show of the higher cumulants.
        shown, side = ~(self.request.narrow[i] & self.request.narrow[j]), self.request.sides[:, None]

        def summed(a: Floats, b: Floats) -> Floats:
            """The weighted sum of each respondent's outer product."""
            total = (a.reshape(units, -1).T * self.weights) @ b.reshape(units, -1)
            return np.asarray(total.reshape(*a.shape[1:], *b.shape[1:]))

        def paired(total: Floats) -> Floats:
            """From the sum of a_ik b_jl, that of a_ik b_jl + a_il b_jk, for the pairs (i, j) and (k, l)."""
            return np.asarray(total[i[:, None], i, j[:, None], j] + total[i[:, None], j, j[:, None], i])

        by_means = summed(self.columns[:, :, None] * self.columns[:, None], narrowing)
        with_mean = summed(self.columns[:, :, None] * mean[:, None], narrowing).transpose(0, 2, 3, 1)
        with_pairs = summed(self.columns, self.third) * shown + with_mean[..., i, j] + with_mean[..., j, i]
        # Swapping a and b in a sum only swaps its axes.
        half = summed(narrowing, narrowing / 2 + outer)
        pairs = paired(half + half.transpose(2, 3, 0, 1))
        if unexplained is not None:
            beside = summed(unexplained, covariance)
            extra = side * paired(beside) + (1 - side) * paired(beside.transpose(2, 3, 0, 1))
            pairs += _symmetric(self.fourth.sum(axis=0) - extra) * np.outer(shown, shown)
        return by_means, with_pairs * halves, pairs * np.outer(halves, halves)


def _finite(values: Floats) -> Floats:
    """With 0 for whatever is not finite."""
    finite = np.isfinite(values)
    return values if finite.all() else np.where(finite, values, 0.0)


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.swapaxes(-1, -2)) / 2
