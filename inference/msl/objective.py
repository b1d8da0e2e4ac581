"""The weighted log-likelihood as a function of the free parameters."""

import copy
from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation, Objective
from choicezoo.inference.progress import report
from choicezoo.models.integration.likelihood import Block, Job, Likelihood
from choicezoo.models.integration.rule import Rule
from choicezoo.models.specification.space import Space


class LogLikelihood:
    """Plus a log `prior`, if there is one. `make` builds the likelihood of a rule, here or on a cluster.

    Everything is divided by `scale`, the mean weight, so that tolerances do not depend on the weights' units.
    `best` is the highest point so far under any rule, for a fit that is interrupted.
    """

    def __init__(
        self,
        rule: Rule,
        space: Space,
        prior: Objective | None = None,
        make: Callable[[Rule], Likelihood] = Likelihood,
    ) -> None:
        self.rule, self.space, self.prior, self.make = rule, space, prior, make
        self.likelihood = make(rule)
        weights = rule.setup.choices.weights
        self.scale = float(weights[weights > 0].mean())
        self.weights = weights[rule.respondents] / self.scale
        self.best: dict[str, Floats] = {}
        self._highest = -np.inf
        self._job: Job = Likelihood.evaluate
        self._tilt: tuple[Floats, Floats, Floats] | None = None
        self._latest: tuple[bytes, tuple[Floats, Floats]] | None = None

    def in_float32(self) -> "LogLikelihood":
        """The same objective on the same draws, with about seven digits and in about half the time."""
        other = copy.copy(self)
        other._job, other._latest = _in_float32, None
        return other

    def under(self, rule: Rule) -> "LogLikelihood":
        other = LogLikelihood(rule, self.space, self.prior, self.make)
        other.best = self.best
        return other

    def tilted(self, point: Floats, values: Floats, scores: Floats) -> "LogLikelihood":
        """With a plane added to each unit's log-likelihood, which has these values and slopes at `point`."""
        other = copy.copy(self)
        other._tilt = point, values, scores
        return other

    def parts(self, point: Floats) -> tuple[Floats, Floats]:
        """Each unit's log-likelihood and score, not weighted."""
        if self._latest is None or self._latest[0] != point.tobytes():
            values, scores = self.likelihood(self.space.raw(point), self._job)
            self._latest = (
                point.tobytes(),
                (values, scores if self.space.free.all() else scores[:, self.space.free]),
            )
        return self._latest[1]

    def __call__(self, point: Floats) -> Evaluation:
        values, scores = self.parts(point)
        if self._tilt is not None:
            origin, heights, slopes = self._tilt
            values, scores = values + heights + slopes @ (point - origin), scores + slopes
        here = self._total(point, values, scores)
        report(f"Fitting: log-likelihood {here.value * self.scale:.3f}")
        if here.value > self._highest:
            self._highest, self.best["point"] = here.value, point
        return here

    def _total(self, point: Floats, values: Floats, scores: Floats) -> Evaluation:
        with np.errstate(all="ignore"):
            weighted = scores * self.weights[:, None]
            value = float(self.weights @ values)
            gradient = self.weights @ scores
            curvature = weighted.T @ scores
        if self.prior is not None:
            prior = self.prior(point)
            value, gradient = value + prior.value / self.scale, gradient + prior.gradient / self.scale
            curvature = curvature + prior.curvature / self.scale
        return Evaluation(value, gradient, curvature, weighted)

    def gradients(self, points: Floats) -> Floats:
        """The gradient at each of several points, making each block's draws only once."""
        raws = [self.space.raw(point) for point in points]
        gradients = np.sum(self.likelihood.map(_gradients, raws, self.scale), axis=0)[:, self.space.free]
        if self.prior is not None:
            gradients += np.array([self.prior(point).gradient for point in points]) / self.scale
        return np.asarray(gradients if self._tilt is None else gradients + self.weights @ self._tilt[2])


def _in_float32(likelihood: Likelihood, block: Block, raw: Floats) -> tuple[Floats, Floats]:
    values, scores = likelihood.kernels.in_float32.value_and_gradient(likelihood.op(block).with_inputs(raw))
    return values, scores.T


def _gradients(likelihood: Likelihood, block: Block, raws: list[Floats], scale: float) -> Floats:
    weights = likelihood.setup.choices.weights[likelihood.rule.respondents[slice(*block)]] / scale
    gradients = []
    for raw in raws:
        report("Finding the standard errors")
        with np.errstate(all="ignore"):
            gradients.append(weights @ likelihood.evaluate(block, raw)[1])
    return np.array(gradients)
