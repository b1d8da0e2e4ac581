"""How much the estimates and the log-likelihood would change with other draws."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.climb import Evaluation, climb
from choicezoo.inference.optimisation.maximise import Optimum
from choicezoo.inference.progress import report
from choicezoo.models.integration.rule import derived_seed

METHODS = ("newton", "refit", "none")

# Re-randomisations, by whether the respondents' draws are independent.
_FEW, REFITS = {True: 4, False: 10}, 20
# Past this many standard errors, a plain Newton step is too rough a guide.
_LARGE = 0.15


@dataclass(frozen=True, eq=False)
class SimulationError:
    """The sd of each reported parameter, and the sd and bias of the log-likelihood.

    The estimate rests on `pooled` randomisations of its rule.
    """

    parameters: Floats
    noise: float
    bias: float
    pooled: int = 1

    def with_quadrature(self, of_log_likelihood: float, of_parameters: Floats) -> "SimulationError":
        """With the error of the intra level's quadrature, which new draws do not show."""
        return replace(
            self, parameters=np.hypot(self.parameters, of_parameters), bias=self.bias + of_log_likelihood
        )


def measure_simulation(
    objective: LogLikelihood, optimum: Optimum, seed: int, method: str, count: int | None, pooled: int = 1
) -> SimulationError | None:
    """Re-randomise the draws `count` times, and each time take a Newton step or fit again (Bhat 2003).

    Where respondents' draws are independent, the variance of the gradient is the sum of their own. Each
    re-randomisation then gives as many observations as there are respondents, so a few are enough.
    """
    rule, space = objective.rule, objective.space
    if method == "none" or optimum.problem or rule.reseeded(0) is None:
        return None
    slopes, large = space.slopes(space.raw(optimum.point)), False
    values, steps, moves, parts = (list[Floats]() for _ in range(4))
    while len(values) < (count or (REFITS if large or method == "refit" else _FEW[rule.independent])):
        report(f"Simulation error: re-randomisation {len(values) + 1}")
        other = objective.under(rule.reseeded(derived_seed(seed, 1, len(values))) or rule)
        here, (value, scores) = other(optimum.point), other.parts(optimum.point)
        changes = np.column_stack([value, scores @ optimum.inverse @ slopes.T]) * objective.weights[:, None]
        parts.append(sum_by(rule.respondents * rule.independent, changes))
        values.append(value)
        if len(values) == 2:
            large = bool(
                (_variances(parts)[1:] > _LARGE**2 * np.diag(slopes @ optimum.inverse @ slopes.T)).any()
            )
        if method == "refit":
            point, there = climb(other, optimum.point, optimum.units, 1e-6)
            moves.append(np.append(there.value, space.reported(space.raw(point))))
        elif large:
            steps.append(slopes @ optimum.inverse @ here.gradient)
            moves.append(slopes @ _checked_step(other, here, optimum))
    variances = np.var(moves, axis=0, ddof=1) if method == "refit" else _variances(parts)
    if len(steps) >= _FEW[False]:
        variances[1:] *= (np.var(moves, axis=0) + 1e-300) / (np.var(steps, axis=0) + 1e-300)
    errors, bias = np.sqrt(variances / pooled), log_bias(np.array(values), objective.weights) / pooled
    return SimulationError(errors[1:], objective.scale * float(errors[0]), objective.scale * bias, pooled)


def _variances(parts: list[Floats]) -> Floats:
    """Of the log-likelihood and of each estimate, from (re-randomisation, independent part, 1 + parameter)."""
    return np.asarray(np.var(parts, axis=0, ddof=1).sum(axis=0))


def _checked_step(objective: LogLikelihood, here: Evaluation, optimum: Optimum) -> Floats:
    """The Newton step, corrected by the gradient where it lands. The fit's own Hessian is noisy too."""
    step = optimum.inverse @ here.gradient
    there = objective(optimum.point + step)
    change = there.gradient - here.gradient
    if not there.finite or not change @ step < 0:
        return step
    length = min(float(-(here.gradient @ step) / (change @ step)), 2.0)
    return np.asarray(length * step + optimum.inverse @ (here.gradient + length * change))


def log_bias(values: Floats, weights: Floats) -> float:
    """The bias from taking the log of an unbiased simulator. `values` is (re-randomisation, unit).

    The log of the mean over m re-randomisations has 1/m of the bias of one.
    """
    centred, count = values - values.max(axis=0), len(values)
    return float(
        weights @ (centred.mean(axis=0) - np.log(np.exp(centred).mean(axis=0))) * count / (count - 1)
    )
