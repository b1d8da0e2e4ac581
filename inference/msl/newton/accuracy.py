"""How well one pass determines the estimates: its simulation error, and whether its assumptions hold."""

from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.newton.expansion import Expansion, in_coordinates
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.models.integration.stein.moments import LEAST_EFFECTIVE
from choicezoo.models.integration.stein.rule import SHARING

# E[h] is 0 unless the likelihood has jumps, so a mean this many of its standard errors from 0 shows some.
_STEIN_LIMIT = 8.0
# In a direction that the data determine, the scores vary at least this many times as much as their noise.
_LEAST_SIGNAL = 10.0


class Accuracy:
    """Of the estimate `point`, which is the top of `expansion`. `earlier` is the pass before that one.

    Attributes
    ----------
    influence, errors
        How the population's coordinates move with a change in their score, and their standard errors.
    """

    def __init__(self, expansion: Expansion, earlier: Expansion, point: Floats, budget: Budget) -> None:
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
        deviations = expansion.moments.deviations * self.weights[:, None, None]
        self._values = deviations[..., 0]
        self._scores = in_coordinates(self.population, expansion.frame, deviations[..., 1:])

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
        changes = self._scores @ (self.influence / (self.errors * self.budget.tolerance))
        values = self._values / self.budget.log_likelihood_noise(len(self.weights))
        deviations = np.concatenate([values[..., None], changes], axis=2)
        parts, totals = (deviations**2).sum(axis=1), (_by_group(deviations) ** 2).sum(axis=(0, 1))
        return np.asarray(parts * np.maximum(totals / (parts.sum(axis=0) + 1e-300), 1.0))

    @property
    def worst(self) -> float:
        """The largest simulation error of an estimate, in standard errors."""
        of_step = self.influence @ self._error_of_step / self.errors
        return float(np.sqrt(self.variances[:, 1:].sum(axis=0) * self.budget.tolerance**2 + of_step**2).max())

    @property
    def errors_by_scores(self) -> Floats:
        """The standard errors by the sandwich formula, with weights as counts."""
        squares = self.weights @ (self.expansion.scores @ self.influence) ** 2
        return np.asarray(np.maximum(np.sqrt(squares), self._least))

    def simulation_error(self, inverse: Floats) -> SimulationError:
        """Of the reported parameters and the log-likelihood, given the inverse of the information."""
        scale = self.expansion.objective.scale
        slopes = self.population.space.slopes(self.raw) @ inverse @ self.here.jacobian.T
        of_value, of_score = self.expansion.quadrature_error()
        variances = ((_by_group(self._scores) @ slopes.T) ** 2).sum(axis=(0, 1))
        noise = float(np.linalg.norm(_by_group(self._values)))
        bias = -0.5 * float(((self._values**2).sum(axis=1) / np.maximum(self.weights, 1e-300)).sum())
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
        gaps = self.expansion.moments.stein_gaps * self.weights[:, None, None]
        return bool(
            (np.abs(gaps.sum(axis=(0, 1))) > _STEIN_LIMIT * np.sqrt((gaps**2).sum(axis=(0, 1)))).any()
        )

    def has_flat_direction(self) -> bool:
        """Whether the scores in some direction are little more than noise, which would pass for information."""
        population, moments, narrow = self.population, self.expansion.moments, self.expansion.frame.widened
        used = population.free_coordinates.copy()
        used[population.of_pairs] = ~(narrow[population.rows] | narrow[population.partners])
        pairs = slice(len(narrow), len(narrow) + len(population.pairs))
        scores, noise = self.expansion.scores * self.weights[:, None], self._scores.copy()
        scores[:, population.of_pairs] = moments.scores[:, pairs] * self.weights[:, None]
        noise[..., population.of_pairs] = (
            moments.deviations[..., 1:][..., pairs] * self.weights[:, None, None]
        )
        scores, noise = scores[:, used], noise[..., used].reshape(-1, used.sum())
        signal, sizes = scores.T @ scores, np.sqrt((scores**2).sum(axis=0)) + 1e-300
        return bool(
            np.linalg.eigvalsh((signal - _LEAST_SIGNAL * noise.T @ noise) / np.outer(sizes, sizes))[0] < 1e-9
        )

    @cached_property
    def _error_of_step(self) -> Floats:
        """In the score, from taking the last step on a Hessian that is noisy and that changes along the way.

        The earlier pass's Hessian shows both, but for fewer draws and over a longer distance.
        """
        now, before = self.expansion, self.earlier
        change = self.population.coordinates(self.raw) - now.frame.origin
        lengths = [np.linalg.norm(x / self.errors) for x in (change, now.frame.origin - before.frame.origin)]
        draws = [np.mean(one.objective.rule.counts()[0]) for one in (now, before)]
        share = max((draws[1] / sum(draws)) ** 0.5, min(0.5 * lengths[0] / (lengths[1] + 1e-300), 1.0))
        return np.asarray(share * (before.hessian - now.hessian) @ change)


def _by_group(deviations: Floats) -> Floats:
    """Respondents who share their points are not independent, so their deviations are added before squaring."""
    return np.add.reduceat(deviations, np.arange(0, len(deviations), SHARING))
