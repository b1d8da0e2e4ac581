"""How much the estimates and the log-likelihood would change with other draws."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.climb import climb
from choicezoo.inference.optimisation.maximise import Optimum
from choicezoo.inference.progress import report
from choicezoo.models.likelihood.rule import derived_seed

METHODS = ("newton", "refit", "none")


@dataclass(frozen=True, eq=False)
class SimulationError:
    """The sd of each reported parameter, and the sd and bias of the log-likelihood.

    The estimate rests on `pooled` randomisations of its rule.
    """

    parameters: Floats
    noise: float
    bias: float
    pooled: int = 1


def measure_simulation(
    objective: LogLikelihood, optimum: Optimum, seed: int, method: str, count: int | None, pooled: int = 1
) -> SimulationError | None:
    """Re-randomise the draws `count` times, and each time take one Newton step or fit again (Bhat 2003).

    Where respondents' draws are independent, the variance of the gradient is the sum of their own. Each
    re-randomisation then gives as many observations as there are respondents, so a few are enough. The
    estimate itself rests on `pooled` randomisations.
    """
    rule, space, weights = objective.rule, objective.space, objective.weights
    if method == "none" or optimum.problem or rule.reseeded(0) is None:
        return None
    count = count or (20 if method == "refit" else 4 if rule.independent else 12)
    values, totals, estimates = [], [], []
    sums: Floats | float = 0.0
    squares: Floats | float = 0.0
    for index in range(count):
        report(f"Simulation error: re-randomisation {index + 1} of {count}")
        other = objective.under(rule.reseeded(derived_seed(seed, 1, index)) or rule)
        value, scores = other.parts(optimum.point)
        parts = np.column_stack([value, scores]) * weights[:, None]
        parts = sum_by(rule.respondents, parts) if rule.independent else parts.sum(axis=0, keepdims=True)
        if not index:
            origin = parts  # moments about it keep their digits
        sums, squares = sums + (parts - origin), squares + (parts - origin).T @ (parts - origin)
        values.append(value)
        if method == "refit":
            point, there = climb(other, optimum.point, optimum.units, 1e-6)
            estimates.append(space.reported(space.raw(point)))
            totals.append(there.value)
    assert isinstance(sums, np.ndarray)
    variance = (squares - sums.T @ sums / count) / (count - 1)
    steps = space.slopes(space.raw(optimum.point)) @ optimum.inverse
    variances, noise = np.diag(steps @ variance[1:, 1:] @ steps.T), variance[0, 0]
    if method == "refit":
        variances, noise = np.var(estimates, axis=0, ddof=1), np.var(totals, ddof=1)
    errors, bias = np.sqrt(np.maximum(variances, 0) / pooled), log_bias(np.array(values), weights) / pooled
    return SimulationError(
        errors, objective.scale * float(max(noise, 0) / pooled) ** 0.5, objective.scale * bias, pooled
    )


def log_bias(values: Floats, weights: Floats) -> float:
    """The bias from taking the log of an unbiased simulator. `values` is (re-randomisation, unit).

    The log of the mean over m re-randomisations has 1/m of the bias of one.
    """
    centred, count = values - values.max(axis=0), len(values)
    return float(
        weights @ (centred.mean(axis=0) - np.log(np.exp(centred).mean(axis=0))) * count / (count - 1)
    )
