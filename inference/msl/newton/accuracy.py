"""How well one pass determines the estimates: its simulation error, and whether its assumptions hold."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints, blocks, offsets_of
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.newton.expansion import Expansion, in_coordinates
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.models.integration.stein.moments import LEAST_EFFECTIVE
from choicezoo.models.integration.stein.rule import SteinRule

# E[h] is 0 unless the likelihood has jumps, so a mean this many of its standard errors from 0 shows some.
_STEIN_LIMIT = 8.0
# In a direction that the data determine, the scores vary at least this many times as much as their noise.
_LEAST_SIGNAL = 10.0
_RESPONDENTS_AT_ONCE = 2**13


class Earlier(NamedTuple):
    """The little that is kept of the pass before, so that its respondents' arrays can go."""

    origin: Floats
    hessian: Floats
    mean_draws: float

    @classmethod
    def of(cls, expansion: Expansion) -> "Earlier":
        return cls(expansion.frame.origin, expansion.hessian, expansion.mean_draws)


class Accuracy:
    """Of the estimate `point`, which is the top of `expansion`. `earlier` is the pass before that one.

    Attributes
    ----------
    influence, errors
        How the population's coordinates move with a change in their score, and their standard errors.
    """

    def __init__(self, expansion: Expansion, earlier: Earlier, point: Floats, budget: Budget) -> None:
        self.expansion, self.earlier, self.budget = expansion, earlier, budget
        self.population, self.weights = expansion.population, expansion.objective.weights
        self.here, self.raw = expansion.near(point), self.population.space.raw(point)
        square = np.outer(*[self.population.units[self.population.space.free]] * 2)
        values, vectors = np.linalg.eigh(self.here.information * square)
        inverse = vectors / np.maximum(np.abs(values), 1e-2) @ vectors.T * square
        self.influence = self.here.jacobian @ inverse @ self.here.jacobian.T
        # On a boundary an error is near 0, so each is at least a tenth of what it would be with the others known.
        self._least = 0.1 / np.sqrt(np.abs(np.diag(expansion.hessian)) + 1e-6 * np.diag(expansion.metric))
        self.errors = np.maximum(np.sqrt(np.abs(np.diag(self.influence))), self._least)

    @property
    def step(self) -> float:
        """From where the pass was made to the estimate, in standard errors."""
        change = self.population.coordinates(self.raw) - self.population.coordinates(self.expansion.frame.raw)
        return float(np.abs(change / self.errors).max())

    @cached_property
    def variances(self) -> Floats:
        """Each respondent's part of the variance of the log-likelihood and of each estimate, where 1 is allowed.

        The parts are scaled up where the errors of respondents who share their points go together.
        """
        scaled = np.zeros((1 + self.population.size,) * 2)
        scaled[0, 0] = 1 / self.budget.log_likelihood_noise(len(self.weights))
        scaled[1:, 1:] = self.influence / (self.errors * self.budget.tolerance)
        parts = np.empty((len(self.weights), len(scaled)))
        for who, deviations in self._deviations():
            parts[who] = (
                ((deviations.reshape(-1, len(scaled)) @ scaled) ** 2).reshape(deviations.shape).sum(axis=1)
            )
        parts *= np.maximum(np.diag(scaled.T @ self._covariance @ scaled) / (parts.sum(axis=0) + 1e-300), 1.0)
        return parts

    @property
    def worst(self) -> float:
        """The largest simulation error of an estimate, in standard errors."""
        of_step = self.influence @ self._error_of_step / self.errors
        return float(np.sqrt(self.variances[:, 1:].sum(axis=0) * self.budget.tolerance**2 + of_step**2).max())

    @property
    def errors_by_scores(self) -> Floats:
        """The standard errors by the sandwich formula, with weights as counts."""
        scores = self.expansion.scores
        squares = np.abs(np.diag(self.influence @ (scores.T * self.weights) @ scores @ self.influence))
        return np.asarray(np.maximum(np.sqrt(squares), self._least))

    def simulation_error(self, inverse: Floats) -> SimulationError:
        """Of the reported parameters and the log-likelihood, given the inverse of the information."""
        scale = self.expansion.objective.scale
        slopes = self.population.space.slopes(self.raw) @ inverse @ self.here.jacobian.T
        of_value, of_score = self.expansion.quadrature_error()
        variances = np.abs(np.diag(slopes @ self._covariance[1:, 1:] @ slopes.T))
        noise, values = float(self._covariance[0, 0] ** 0.5), self.expansion.moments.deviations[..., 0]
        bias = -0.5 * float(self.weights @ (values**2).sum(axis=1))
        error = SimulationError(
            np.sqrt(variances + (slopes @ self._error_of_step) ** 2), scale * noise, scale * bias
        )
        return error.with_quadrature(scale * of_value, slopes @ of_score)

    def has_lost_respondent(self) -> bool:
        """Whether someone's weights are so uneven that their draws may understate their own error."""
        shares = self.expansion.moments.effective / self.expansion.objective.rule.counts()[0]
        return not (shares[self.weights > 0] > LEAST_EFFECTIVE).all()

    def has_jumps(self) -> bool:
        """Whether the likelihood is not continuous in the tastes, as Stein's identities need it to be."""
        totals = self.expansion.moments.totals
        return bool((np.abs(totals.stein_gaps) > _STEIN_LIMIT * np.sqrt(totals.squared_gaps)).any())

    def has_flat_direction(self) -> bool:
        """Whether the scores in some direction are little more than noise, which would pass for information."""
        population, moments, narrow = self.population, self.expansion.moments, self.expansion.frame.widened
        used = population.free_coordinates.copy()
        used[population.of_pairs] = ~(narrow[population.rows] | narrow[population.partners])
        pairs = slice(len(narrow), len(narrow) + len(population.pairs))
        signal, noise = np.zeros((2, used.sum(), used.sum()))
        for who, deviations in self._deviations():
            weights, changes = self.weights[who, None], deviations[..., 1:]
            scores = self.expansion.scores[who] * weights
            scores[:, population.of_pairs] = moments.scores[who, pairs] * weights
            changes[..., population.of_pairs] = (
                moments.deviations[who, :, 1:][..., pairs] * weights[..., None]
            )
            scores, changes = scores[:, used], changes[..., used].reshape(-1, len(noise))
            signal, noise = signal + scores.T @ scores, noise + changes.T @ changes
        sizes = np.sqrt(np.diag(signal)) + 1e-300
        return bool(np.linalg.eigvalsh((signal - _LEAST_SIGNAL * noise) / np.outer(sizes, sizes))[0] < 1e-9)

    def _deviations(self) -> Iterator[tuple[slice, Floats]]:
        """Some respondents at a time, with their weighted deviations as (respondent, replicate, 1 + coordinate)."""
        for first in range(0, len(self.weights), _RESPONDENTS_AT_ONCE):
            who = slice(first, first + _RESPONDENTS_AT_ONCE)
            yield who, self._deviations_of(who)

    def _deviations_of(self, who: slice | Ints) -> Floats:
        own = self.expansion.moments.deviations[who] * self.weights[who, None, None]
        scores = in_coordinates(self.population, self.expansion.frame, own[..., 1:], who)
        return np.concatenate([own[..., :1], scores], axis=2)

    @cached_property
    def _covariance(self) -> Floats:
        """Of the log-likelihood and its slope.

        Respondents who share their points are not independent, so their deviations are added before squaring.
        """
        rule, total = self.expansion.objective.rule, np.zeros((1 + self.population.size,) * 2)
        assert isinstance(rule, SteinRule)
        order, offsets = np.argsort(rule.groups, kind="stable"), offsets_of(np.bincount(rule.groups))
        for first, stop in blocks(np.diff(offsets), _RESPONDENTS_AT_ONCE):
            deviations = self._deviations_of(order[offsets[first] : offsets[stop]])
            sums = np.add.reduceat(deviations, offsets[first:stop] - offsets[first]).reshape(-1, len(total))
            total += sums.T @ sums
        return total

    @cached_property
    def _error_of_step(self) -> Floats:
        """In the score, from taking the last step on a Hessian that is noisy and that changes along the way.

        The earlier pass's Hessian shows both, but for fewer draws and over a longer distance.
        """
        now, before = self.expansion, self.earlier
        change = self.population.coordinates(self.raw) - now.frame.origin
        lengths = [np.linalg.norm(x / self.errors) for x in (change, now.frame.origin - before.origin)]
        draws = now.mean_draws, before.mean_draws
        share = max((draws[1] / sum(draws)) ** 0.5, min(0.5 * lengths[0] / (lengths[1] + 1e-300), 1.0))
        return np.asarray(share * (before.hessian - now.hessian) @ change)
