"""From one pass over the draws to the log-likelihood's value, slope and curvature.

With z standard normal in the population, let the population's mean move by a vector and its covariance by a matrix.
A respondent's log-likelihood then has the slopes E[z] and (E[z z'] - I) / 2, and its curvature needs the posterior's
cumulants up to the fourth (Louis 1982). With h the slope of the log posterior, E[h] = 0 and E[h z'] = -I (Stein
1981). So r = z + G h has the mean of z for any G, and with the right G it has almost no variance. Every moment here
has one of its factors z replaced by r.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, blocks, offsets_of
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.stein.rule import SHARING, Pairs, SteinRule, draw_kernel, rotations
from choicezoo.models.integration.stein.sites import LEAST_PRECISION, Sites, at_least

_NUMBERS_AT_ONCE = 2**18  # of the kernel's output, few enough to stay in the cache
_LEAST_FOR_CUMULANTS = 64  # draws of each replicate; of more, an eighth are used
_LONGEST_FIRST_STEP = 1.5
# Where a smaller share of the draws is effective, the proposal does not cover the posterior.
LEAST_EFFECTIVE = 0.02


@dataclass(frozen=True, eq=False)
class Request:
    """Where to evaluate: the latent tastes are `locations` (respondent, taste) + `loadings` @ z.

    `pairs` are the elements of the covariance's lower triangle that are not 0, and `others` are the places in `raw`
    of the parameters that act otherwise than through the population. In the `narrow` dimensions of z, the population
    has almost no spread.
    """

    raw: Floats
    locations: Floats
    loadings: Floats
    pairs: Pairs
    others: tuple[int, ...]
    sites: Sites
    weights: Floats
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
        revealed = np.clip(1 - 1 / self.sites.precision.diagonal(axis1=1, axis2=2), 0, 1).mean(axis=0) + 1e-3
        rows, columns, _ = self.indices
        return np.asarray(revealed[columns] / (revealed[rows] + revealed[columns]))


class Moments(NamedTuple):
    """A score's columns are the mean's, the pairs' and the other parameters'."""

    values: Floats  # (respondent,)
    scores: Floats  # (respondent, column)
    deviations: Floats  # (respondent, replicate, 1 + column) whose squares add up to the variance of both
    stein_gaps: Floats  # (respondent, replicate, taste) each replicate's part of E[h], which should be 0
    effective: Floats  # (respondent,) effective sample size
    by_mean: Floats  # (respondent, taste, taste + pair) the Hessian's rows for the mean
    by_pairs: Floats  # (1, pair, pair) the weighted sum of the Hessian's block for the pairs
    sites: Sites


def moments_of(likelihood: Likelihood, request: Request) -> Moments:
    parts = likelihood.map(_of_block, request)
    if len(parts) == 1:
        return parts[0]
    arrays = [np.concatenate(part) for part in zip(*(one[:-1] for one in parts), strict=True)]
    return Moments._make([*arrays, Sites.joined([one.sites for one in parts])])


def _of_block(likelihood: Likelihood, block: Block, request: Request) -> Moments:
    with np.errstate(all="ignore"):
        return _Pass(likelihood, block, request).moments()


class _Pass:
    def __init__(self, likelihood: Likelihood, block: Block, request: Request) -> None:
        assert isinstance(likelihood.rule, SteinRule)
        self.rule, self.request, own = likelihood.rule, request, slice(*block)
        self.sites, self.sizes, self.weights = (
            request.sites.of(own),
            likelihood.rule.sizes[own],
            request.weights[own],
        )
        units, size = self.sites.mean.shape
        self.covariance, self.control = np.linalg.inv(self.sites.precision), np.linalg.inv(self.sites.fisher)
        root = np.linalg.cholesky(self.covariance)
        self.log_volume = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.rows = 1 + 2 * size + len(request.others)
        self.kernel = draw_kernel(
            likelihood.kernels.integrand, request.pairs, request.others, self.rule.single
        )
        self.arrays = likelihood.op(block).with_inputs(request.raw) | {
            "means": np.ascontiguousarray(self.sites.mean),
            "roots": root @ rotations(size)[np.arange(*block) % SHARING],
            "locations": np.ascontiguousarray(request.locations[own]),
            "loadings": np.ascontiguousarray(request.loadings),
            "tops": np.empty(units),
        }
        # For each replicate, the weighted sums of (1, offset, slope, scores) times (1, offset, slope).
        self.sums = np.empty((units, self.rule.replicates, self.rows, 1 + 2 * size))
        self.squared_weights = np.empty(units)
        self.third = np.zeros((units, size, len(request.pairs)))
        chunks = blocks(self.sizes * self.rule.replicates * self.rows, _NUMBERS_AT_ONCE)
        self.fourth = np.zeros((len(chunks), len(request.pairs), len(request.pairs)))
        work = np.add.reduceat(self.arrays["work"], [first for first, _ in chunks])

        def run(first: int, stop: int) -> None:
            for index in range(first, stop):
                self._chunk(index, *chunks[index])

        share(work, run)

    def _chunk(self, index: int, first: int, stop: int) -> None:
        """Run the kernel, with the respondents who have as many draws side by side, and add up their draws."""
        replicates, order = self.rule.replicates, first + np.argsort(self.sizes[first:stop], kind="stable")
        offsets, starts = (
            offsets_of(self.sizes[order] * replicates * self.rows),
            np.empty(stop, dtype=np.int64),
        )
        starts[order] = offsets[:-1]
        draws = np.empty(offsets[-1], dtype=self.arrays["outer"].dtype)
        self.kernel(self.arrays | {"draws": draws, "draws.first": starts}, first, stop)
        sizes, places = np.unique(self.sizes[order], return_index=True)
        for size, low, high in zip(sizes.tolist(), places, [*places[1:], len(order)], strict=True):
            who = order[low:high]
            rows = (
                draws[offsets[low] : offsets[high]]
                .reshape(len(who), self.rows, replicates, size)
                .swapaxes(1, 2)
            )
            weight = rows[:, :, :1].copy() if self.rule.tails else np.ones_like(rows[:, :, :1])
            rows[:, :, 0] = 1
            with np.errstate(all="ignore"):
                self.squared_weights[who] = np.einsum("nrij,nrij->n", weight, weight)
                self.sums[who] = (rows * weight) @ rows[:, :, : self.sums.shape[-1]].swapaxes(2, 3)
                if self.request.curvature and self.rule.tails:
                    used = min(size, max(size // 8, _LEAST_FOR_CUMULANTS))
                    self._cumulants(index, who, rows[..., :used], weight[..., :used])

    def _cumulants(self, index: int, who: Ints, rows: Floats, weight: Floats) -> None:
        (i, j, _), size, dtype = self.request.indices, self.sites.mean.shape[1], rows.dtype
        rows = rows[:, :, 1 : 1 + 2 * size].swapaxes(1, 2).reshape(len(who), 2 * size, -1)
        weight = weight.reshape(len(who), 1, -1)
        weight = (weight / weight.sum(axis=2, keepdims=True)).swapaxes(1, 2)
        residuals = rows[:, :size] + self.control[who].astype(dtype) @ rows[:, size:]
        centre = residuals @ weight
        offsets, residuals = rows[:, :size] - centre, residuals - centre
        squares = offsets[:, i] * offsets[:, j]
        squares -= squares @ weight
        residuals *= weight.swapaxes(1, 2)
        self.third[who] = residuals @ squares.swapaxes(1, 2)
        # The third cumulants' terms in the pairs' Hessian are taken in the same product as the fourth's.
        twice, side = (
            2 * (centre + self.sites.mean[who, :, None].astype(dtype)),
            self.request.sides[:, None].astype(dtype),
        )
        products = residuals[:, i] * (side * offsets[:, j] + twice[:, j])
        products += residuals[:, j] * ((1 - side) * offsets[:, i] + twice[:, i])
        self.fourth[index] += np.tensordot(
            self.weights[who], np.nan_to_num(products @ squares.swapaxes(1, 2)), 1
        )

    def moments(self) -> Moments:
        sites, size, replicates = self.sites, self.sites.mean.shape[1], self.rule.replicates
        mass = self.sums[:, :, 0, 0].sum(axis=1)
        parts = self.sums / mass[:, None, None, None]
        whole, shares = parts.sum(axis=1), parts[:, :, 0, 0]
        values = self.arrays["tops"] + self.log_volume + np.log(mass / (self.sizes * replicates))
        effective = mass**2 / self.squared_weights
        z, h = slice(1, 1 + size), slice(1 + size, 1 + 2 * size)
        centred = whole[:, 1:, 1:] - whole[:, 1:, :1] * whole[:, :1, 1:]
        if not self.rule.tails:
            return self._by_regression(whole, centred, values)

        # Each replicate's part of E[r - mean], of E[(z - mean)(z - mean)'], and so of the score.
        control, mean = self.control[:, None], sites.mean[:, None]
        residuals = parts[:, :, z, : 1 + size] + control @ parts[:, :, h, : 1 + size]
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
        return Moments(
            values, scores, deviations * correction**0.5, parts[:, :, h, 0], effective, *hessian, improved
        )

    def _improved(self, offset: Floats, whole: Floats, centred: Floats, effective: Floats) -> Sites:
        """A few draws understate a covariance in some direction, so the old sites keep a say."""
        size, sites = offset.shape[1], self.sites
        say = np.nan_to_num(effective / (effective + 4 * size))[:, None, None]
        centred = np.nan_to_num(centred, posinf=0.0, neginf=0.0)
        precision = np.linalg.inv(say * centred[:, :size, :size] + (1 - say) * self.covariance)
        fisher = say * centred[:, size : 2 * size, size:] + (1 - say) * sites.fisher
        products = say * centred[:, 2 * size :, size:] + (1 - say) * sites.slopes @ sites.fisher
        slopes = (
            np.linalg.solve(fisher, products.swapaxes(1, 2)).swapaxes(1, 2) if products.size else products
        )
        step = np.sqrt(say[:, 0]) * offset
        # A proposal that has missed the posterior moves to its best draws, and widens toward the population.
        lost = ~(effective > np.maximum(size + 1, LEAST_EFFECTIVE * self.sizes * self.rule.replicates))
        step[lost], slopes[lost] = whole[lost, 1 : 1 + size, 0], 0.0
        precision[lost] = fisher[lost] = 0.25 * precision[lost] + 0.75 * np.eye(size)
        return Sites(sites.mean + np.nan_to_num(step, posinf=0.0, neginf=0.0), precision, fisher, slopes)

    def _by_regression(self, whole: Floats, centred: Floats, values: Floats) -> Moments:
        """Far from the posterior, weights say nothing. A regression of h on z is a step to the nearest normal."""
        sites, size = self.sites, self.sites.mean.shape[1]
        regression = np.linalg.solve(centred[:, :size, :size], centred[:, :size, size:])
        precision = at_least(np.nan_to_num(-_symmetric(regression)), LEAST_PRECISION)
        covariance = np.linalg.inv(precision)
        step = (covariance @ whole[:, 1 + size : 1 + 2 * size, :1])[..., 0] + whole[:, 1 : 1 + size, 0]
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_FIRST_STEP, 1)
        mean, (i, j, halves) = sites.mean + np.nan_to_num(step), self.request.indices
        by_pair = (covariance[:, i, j] + mean[:, i] * mean[:, j] - (i == j)) * halves
        scores = np.hstack([mean, by_pair, whole[:, 1 + 2 * size :, 0]])
        nothing = np.zeros((len(mean), self.rule.replicates, 1 + scores.shape[1]))
        hessian = self._curvature(mean, covariance, 0 * covariance)
        improved = Sites(mean, precision, precision, sites.slopes)
        return Moments(values, scores, nothing, nothing[..., :size], np.zeros(len(mean)), *hessian, improved)

    def _curvature(self, mean: Floats, covariance: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
        """`unexplained` is the covariance of r with z, which the fourth moments hold beside the cumulants."""
        (i, j, halves), (units, size) = self.request.indices, mean.shape
        if not self.request.curvature:
            return np.zeros((units, 0, 0)), np.zeros((1, 0, 0))
        narrowing, outer = covariance - np.eye(size), mean[:, :, None] * mean[:, None]
        # For two narrow dimensions, noise is all that the draws show of the higher cumulants.
        shown, side = ~(self.request.narrow[i] & self.request.narrow[j]), self.request.sides[:, None]
        with_pairs = (
            self.third * shown + narrowing[:, :, i] * mean[:, None, j] + narrowing[:, :, j] * mean[:, None, i]
        )

        def products(a: Floats, b: Floats) -> Floats:
            """The weighted sum of a_ik b_jl + a_il b_jk, for the pairs (i, j) and (k, l)."""
            total = ((a.reshape(units, -1).T * self.weights) @ b.reshape(units, -1)).reshape((size,) * 4)
            return np.asarray(total[i[:, None], i, j[:, None], j] + total[i[:, None], j, j[:, None], i])

        normal = products(narrowing, narrowing + outer) + products(outer, narrowing)
        extra = side * products(unexplained, covariance) + (1 - side) * products(covariance, unexplained)
        pairs = normal + _symmetric(self.fourth.sum(axis=0) - extra) * np.outer(shown, shown)
        return np.concatenate([narrowing, with_pairs * halves], axis=2), (pairs * np.outer(halves, halves))[
            None
        ]


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.swapaxes(-1, -2)) / 2
