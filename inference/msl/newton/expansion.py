"""The log-likelihood to second order around one point, from one pass over the draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.inference.msl.newton.population import Frame, Population
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.models.differences import jacobian
from choicezoo.models.integration.stein.moments import Moments, Request, moments_of
from choicezoo.models.integration.stein.rule import SteinRule
from choicezoo.models.integration.stein.sites import Move, Sites

# The other parameters' curvature is differenced, with at most this many draws of each replicate and this step.
_DIFFERENCED_DRAWS, _STEP = 128, 1e-2
_QUADRATURE_DRAWS = 32


class Local(NamedTuple):
    """The objective near a point, by the free parameters. `jacobian` is that of the population's coordinates."""

    value: float
    gradient: Floats
    information: Floats
    jacobian: Floats


@dataclass(frozen=True, eq=False)
class Expansion:
    """`scores`, `hessian` and `metric` are in the population's coordinates, at the frame's origin.

    `metric` measures a step. It is about the information if each respondent's tastes were seen through a normal blur.
    """

    objective: LogLikelihood
    population: Population
    frame: Frame
    request: Request
    moments: Moments
    scores: Floats
    hessian: Floats
    metric: Floats

    @classmethod
    def at(
        cls,
        objective: LogLikelihood,
        population: Population,
        frame: Frame,
        sites: Sites,
        move: Move | None = None,
    ) -> "Expansion":
        """`move` carries the `sites` to this frame."""
        weights = objective.weights
        request = Request(
            frame.raw,
            frame.locations,
            frame.loadings,
            population.pairs,
            population.others,
            sites,
            move,
            weights,
            population.columns,
            frame.widened,
        )
        moments = moments_of(objective.likelihood, request)
        inverse, columns = np.linalg.inv(frame.loadings)[:, population.taste_of_mean], population.columns
        means, pairs, others = (
            slice(len(population.means)),
            population.of_pairs,
            slice(population.of_pairs.stop, None),
        )

        hessian, metric = np.zeros((2, population.size, population.size))
        totals, own = moments.totals, population.column_of_mean
        hessian[means, means] = np.einsum(
            "abij,ia,jb->ab", totals.by_means[own[:, None], own], inverse, inverse
        )
        hessian[means, pairs] = (
            np.einsum("aip,ia->ap", totals.by_mean_and_pair[own], inverse) @ frame.whitening
        )
        hessian[pairs, means] = hessian[means, pairs].T
        hessian[pairs, pairs] = frame.whitening.T @ totals.by_pairs @ frame.whitening
        blurred = frame.loadings @ frame.loadings.T + np.diag(population.blur**2)
        precision, whitening = np.linalg.inv(blurred), population.whitening(np.linalg.cholesky(blurred))
        metric[means, means] = (
            precision[np.ix_(*[population.taste_of_mean] * 2)]
            * (columns.T @ (columns * weights[:, None]))[own[:, None], own]
        )
        metric[pairs, pairs] = weights.sum() * (whitening.T * request.indices[2]) @ whitening
        if population.others:
            rows = _differenced(objective, population, frame, request)
            hessian[others], hessian[:, others] = rows, rows.T
            hessian[others, others] = (rows[:, others] + rows[:, others].T) / 2
            metric[others, others] = np.diag(
                np.abs(np.diag(rows[:, others])) + population.units[list(population.others)] ** -2
            )
        scores = in_coordinates(population, frame, moments.scores)
        return cls(objective, population, frame, request, moments, scores, hessian, metric)

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.moments.values, self.scores, self.hessian))

    @property
    def mean_draws(self) -> float:
        return float(np.mean(self.objective.rule.counts()[0]))

    @cached_property
    def slope(self) -> Floats:
        """The weighted sum of the scores."""
        return np.asarray(self.objective.weights @ self.scores)

    @cached_property
    def noise(self) -> float:
        """The sd of the log-likelihood."""
        return float(np.linalg.norm(self.moments.deviations[..., 0] * self.objective.weights[:, None]))

    def lightened(self) -> "Expansion":
        """With only what a step and the next pass need. For many respondents, the rest is most of the memory."""
        nothing = np.zeros(0)
        moments = self.moments._replace(scores=nothing, deviations=nothing, effective=nothing)
        return replace(self, moments=moments, request=replace(self.request, sites=moments.sites, move=None))

    def quadrature_error(self) -> tuple[float, Floats]:
        """How far the value and the score are from those under a finer quadrature, which a few draws can tell."""
        objective, rule = self.objective, self.objective.rule
        assert isinstance(rule, SteinRule)
        if rule.quadrature is None:
            return 0.0, np.zeros(self.population.size)
        few = replace(rule, sizes=np.minimum(rule.sizes, _QUADRATURE_DRAWS), replicates=2)
        used, finer = (
            moments_of(
                objective.make(replace(few, quadrature=quadrature)), replace(self.request, curvature=False)
            )
            for quadrature in (rule.quadrature, rule.quadrature.finer())
        )
        scores = in_coordinates(self.population, self.frame, used.scores - finer.scores)
        return float(objective.weights @ (used.values - finer.values)), objective.weights @ scores

    def value(self, point: Floats) -> float:
        objective = self.objective
        change = self.population.coordinates(self.population.space.raw(point)) - self.frame.origin
        value = objective.weights @ self.moments.values + (self.slope + self.hessian @ change / 2) @ change
        return float(value + (objective.prior(point).value / objective.scale if objective.prior else 0.0))

    def near(self, point: Floats) -> Local:
        objective, raw = self.objective, self.population.space.raw(point)
        slope = self.slope + self.hessian @ (self.population.coordinates(raw) - self.frame.origin)
        slopes, bends = self.population.derivatives(raw, slope)
        gradient, information = slope @ slopes, -(slopes.T @ self.hessian @ slopes + bends)
        if (prior := objective.prior) is not None:
            steps = 1e-5 * self.population.units[self.population.space.free]
            gradient = gradient + prior(point).gradient / objective.scale
            information = information - jacobian(lambda x: prior(x).gradient, point, steps) / objective.scale
        return Local(self.value(point), gradient, (information + information.T) / 2, slopes)


def in_coordinates(
    population: Population, frame: Frame, scores: Floats, who: slice | Ints = slice(None)
) -> Floats:
    """Scores as `Moments` has them, (respondent, ..., column), by the population's coordinates.

    They are those of the respondents `who`.
    """
    tastes, means, others = len(population.names), len(population.means), len(population.others)
    matrix = np.zeros((scores.shape[-1], population.size))
    matrix[:tastes, :means] = np.linalg.inv(frame.loadings)[:, population.taste_of_mean]
    matrix[tastes : len(matrix) - others, population.of_pairs] = frame.whitening
    matrix[len(matrix) - others :, population.of_pairs.stop :] = np.eye(others)
    found = (scores.reshape(-1, len(matrix)) @ matrix).reshape(len(scores), -1, population.size)
    if population.columns.shape[1] > 1:
        found[..., :means] *= population.columns[who][:, None, population.column_of_mean]
    return np.asarray(found.reshape(*scores.shape[:-1], -1))


def _differenced(objective: LogLikelihood, population: Population, frame: Frame, request: Request) -> Floats:
    """The Hessian's rows for the other parameters, from the same draws at each step."""
    rule = objective.rule
    assert isinstance(rule, SteinRule)
    likelihood = objective.make(
        replace(rule, sizes=np.minimum(rule.sizes, np.maximum(rule.sizes // 4, _DIFFERENCED_DRAWS)))
    )

    def slope(values: Floats) -> Floats:
        raw = frame.raw.copy()
        raw[list(population.others)] = values
        scores = moments_of(likelihood, replace(request, raw=raw, curvature=False)).scores
        return np.asarray(objective.weights @ in_coordinates(population, frame, scores))

    values, steps = frame.raw[list(population.others)], _STEP * population.units[list(population.others)]
    steps, here = steps / objective.weights.sum() ** 0.25, slope(values)
    return np.array(
        [(slope(values + change) - here) / step for change, step in zip(np.diag(steps), steps, strict=True)]
    )
