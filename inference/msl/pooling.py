"""Several randomisations of one rule as a single, finer rule, whose spread measures its own error."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.progress import report
from choicezoo.models.likelihood.rule import derived_seed


@dataclass(frozen=True, eq=False)
class Pooled:
    """Each unit's log-likelihood and score from all the draws, and the deviations of each randomisation.

    `deviations` is (randomisation, unit, 1 + parameter), with the log-likelihood first. They are weighted, and
    scaled so that their squares add up to the variance of the pooled figures.
    """

    values: Floats
    scores: Floats
    deviations: Floats


def pooled(objective: LogLikelihood, point: Floats, seed: int, count: int) -> Pooled:
    """The objective's own draws, and `count` - 1 new randomisations of them."""
    parts = [objective.parts(point)]
    for index in range(1, count):
        report(f"Measuring the simulation error: {index} of {count - 1}")
        parts.append(
            objective.under(objective.rule.reseeded(derived_seed(seed, index)) or objective.rule).parts(point)
        )
    values, scores = (np.array(part) for part in zip(*parts, strict=True))
    top = values.max(axis=0)
    shares = np.exp(values - top)
    mean = shares.mean(axis=0)
    shares = (shares / (mean * count))[..., None]
    score, correction = (shares * scores).sum(axis=0), count / (count - 1)
    deviations = np.concatenate([shares - 1 / count, shares * (scores - score)], axis=2)
    # A ratio of two estimates is biased by their covariance. It does not average out over respondents.
    score += correction * (deviations[..., :1] * deviations[..., 1:]).sum(axis=0)
    deviations *= np.sqrt(correction) * objective.weights[:, None]
    return Pooled(top + np.log(mean), score, deviations)
