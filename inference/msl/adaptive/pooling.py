"""Several randomisations of one rule as a single, finer rule, whose spread measures its own error."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.progress import report
from choicezoo.models.integration.rule import derived_seed


class Pooled:
    """The objective's own draws at `point`, with new randomisations of them up to `count` in all.

    `values` and `scores` are each unit's, from all the draws. `deviations` is (randomisation, unit,
    1 + parameter), with the log-likelihood first. They are weighted, and scaled so that their squares add up
    to the variance of the pooled figures. `bends` is each unit's part of the variance of one randomisation's
    Hessian, relative to its size, in the direction that `inverse` shows to be the least well determined.
    """

    def __init__(
        self, objective: LogLikelihood, point: Floats, inverse: Floats, seed: int, count: int
    ) -> None:
        self.objective, self.point, self._seed = objective, point, seed
        self._parts: list[tuple[Floats, Floats]] = []
        direction, step, bends = _weakest(inverse), 1e-5 if objective.space.model.smooth else 0.25, []
        while len(self) < min(count, 3):
            scores = self._add().parts(point + step * direction)[1]
            bends.append((scores - self._parts[-1][1]) @ direction * objective.weights / step)
        self.bends = np.var(bends, axis=0, ddof=1) / max(np.mean(bends, axis=0).sum() ** 2, 1.0)
        self.extend(count)

    def __len__(self) -> int:
        return len(self._parts)

    def corrected(self) -> LogLikelihood:
        """The objective with its own draws, but with the value and the gradient of all the draws at `point`."""
        values, scores = self._parts[0]
        return self.objective.tilted(self.point, self.values - values, self.scores - scores)

    def _add(self) -> LogLikelihood:
        report(f"Measuring the simulation error: randomisation {len(self) + 1}")
        objective = self.objective
        if len(self):
            objective = objective.under(
                objective.rule.reseeded(derived_seed(self._seed, len(self))) or objective.rule
            )
        self._parts.append(objective.parts(self.point))
        return objective

    def extend(self, count: int) -> None:
        while len(self) < count:
            self._add()
        values, scores = (np.array(part) for part in zip(*self._parts, strict=True))
        top, correction = values.max(axis=0), count / (count - 1)
        shares = np.exp(values - top)
        mean = shares.mean(axis=0)
        shares = (shares / (mean * count))[..., None]
        self.values, self.scores = top + np.log(mean), (shares * scores).sum(axis=0)
        self.deviations = np.concatenate([shares - 1 / count, shares * (scores - self.scores)], axis=2)
        # A ratio of two estimates is biased by their covariance, which does not average out over respondents.
        self.scores += correction * (self.deviations[..., :1] * self.deviations[..., 1:]).sum(axis=0)
        self.deviations *= np.sqrt(correction) * self.objective.weights[:, None]


def _weakest(inverse: Floats) -> Floats:
    """A step of one standard error along the first principal component of the estimates' correlations."""
    errors = np.sqrt(np.abs(np.diag(inverse))) + 1e-150
    if not len(errors):
        return errors
    values, vectors = np.linalg.eigh(inverse / np.outer(errors, errors))
    return np.asarray(errors * vectors[:, -1] * np.sqrt(abs(values[-1])))
