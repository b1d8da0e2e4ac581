"""The weighted log-likelihood as a function of the free parameters."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.progress import report
from choicezoo.models.likelihood.likelihood import Likelihood
from choicezoo.models.likelihood.rule import Rule
from choicezoo.models.specification.space import Space


class LogLikelihood:
    """The weights are divided by `scale`, their mean, so that tolerances do not depend on their units."""

    def __init__(self, rule: Rule, space: Space) -> None:
        self.rule, self.space, self.likelihood = rule, space, Likelihood(rule)
        weights = rule.setup.choices.weights
        self.scale = float(weights[weights > 0].mean())
        self.weights = weights[rule.respondents] / self.scale

    def parts(self, point: Floats) -> tuple[Floats, Floats]:
        """Each unit's log-likelihood and score, not weighted."""
        values, scores = self.likelihood(self.space.raw(point))
        return values, scores if self.space.free.all() else scores[:, self.space.free]

    def __call__(self, point: Floats) -> Evaluation:
        values, scores = self.parts(point)
        with np.errstate(all="ignore"):
            weighted, value = scores * self.weights[:, None], float(self.weights @ values)
            report(f"Fitting: log-likelihood {value * self.scale:.3f}")
            return Evaluation(value, self.weights @ scores, weighted.T @ scores, weighted)
