"""How far a CCP estimate is from an efficient one. A first stage's bias shows there, and in no standard error."""

import math

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.unobserved.mixture import Mixture
from choicezoo.inference.ccp.valuation.recursions import Anchored, Valuation
from choicezoo.inference.optimisation.climb import Evaluation, Objective, climb, decrement
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.inference.results.intervals import Z_95

# A gap is real at this many of its own sds. It matters from this many of the estimate's standard errors, a bias at
# which a 95% interval covers 88% of the time.
_REAL, _MATTERS = 3.0, 0.75


def against_likelihood(
    setup: Setup, first_stage: FirstStage, optimum: Optimum, errors: pd.Series
) -> tuple[float, list[str]]:
    """The model's own log-likelihood at a CCP estimate with these `errors`, and a warning if its maximum is far off.

    Where the data end before the horizon there is no log-likelihood, and the comparison is with the anchored
    estimate if there is one.
    """
    solved = setup.solved(first_stage) or Valuation(setup.sample, setup.problem)
    objective = _likelihood(setup, solved, first_stage)
    here = objective(optimum.point)
    value = here.value if setup.sample.complete else math.nan
    if not here.finite or errors.empty:
        return value, []
    gap = _Gap(optimum, errors, known=first_stage.size == 0)
    best = gap.maximum_if_far(objective, here, setup.iterations)
    return value, [] if best is None else [gap.warning(best, setup, isinstance(solved, Anchored))]


class _Gap:
    """From an estimate to other points. Its first stage is `known` if that was given rather than estimated."""

    def __init__(self, optimum: Optimum, errors: pd.Series, known: bool) -> None:
        self._point, self._units, self._errors, self._known = optimum.point, optimum.units, errors, known

    def maximum_if_far(self, objective: Objective, here: Evaluation, iterations: int) -> Optimum | None:
        """The likelihood's maximum, unless it is near or not determined. Each step is taken only if it may be far."""
        point, units = self._point, self._units
        # One scoring step is accurate only near the maximum, so it serves to pass the estimates that are there.
        near = decrement(here.gradient * units, here.curvature * np.outer(units, units)) < 4 * len(point)
        if (
            near
            and not self._excess(point + self._inverse(here) @ here.gradient, self._inverse(here)).max() > 0.7
        ):
            return None
        top, there = climb(objective, point, units, 1e-3, iterations)
        if not self._excess(top, self._inverse(there)).max() > 0.9:
            return None
        best = maximise(objective, top, units, iterations=iterations)
        far = not best.problem and not best.null.size and self._excess(best.point, best.inverse).max() > 1
        return best if far else None

    def warning(self, best: Optimum, setup: Setup, anchored: bool) -> str:
        count, point = len(self._errors), self._point
        gaps, efficient = np.abs(best.point - point)[:count], np.sqrt(np.diag(best.inverse))[:count]
        own = np.where(self._errors > 0, self._errors, np.inf)
        at = int(np.argmax((self._excess(best.point, best.inverse) > 1) * gaps / np.minimum(own, efficient)))
        name, remedy = ("anchored", "anchored") if anchored else ("maximum likelihood", "nfxp")
        by_own = f"By its own standard error, {own[at]:.2g}, the gap is {gaps[at] / own[at]:.1f}. "
        later = (
            "" if anchored or setup.sample.complete else ", perhaps only in the periods after the data end"
        )
        return (
            f"The estimate of {self._errors.index[at]} is about {gaps[at] / efficient[at]:.1f} standard errors from "
            f"the {name} one: it is {point[at]:.4g}, against {best.point[at]:.4g} with a standard error of "
            f"{efficient[at]:.2g}. {by_own if np.isfinite(own[at]) else ''}Either the first stage misleads it, or the "
            f"model is misspecified{later}. Change first_stage, or use the {remedy} estimator."
        )

    def _excess(self, other: Floats, covariance: Floats) -> Floats:
        """Each parameter's gap from an efficient estimate, over the largest that is let pass."""
        own = self._errors.to_numpy()
        efficient = np.sqrt(np.abs(np.diag(covariance)[: len(own)]))
        # The gap's sd, by Hausman (1978). Known probabilities are outside information, and can beat the maximum.
        spread = np.maximum(own, efficient) if self._known else np.sqrt(np.maximum(own**2 - efficient**2, 0))
        # However noisy the estimate, its interval should not shut out a maximum that is far away.
        allowed = np.clip(_REAL * spread, _MATTERS * own, np.maximum(Z_95 * own, _REAL * efficient))
        return np.asarray(np.abs(other - self._point)[: len(own)] / allowed)

    def _inverse(self, evaluation: Evaluation) -> Floats:
        square = np.outer(self._units, self._units)
        return np.asarray(np.linalg.pinv(evaluation.curvature * square, hermitian=True) * square)


def _likelihood(setup: Setup, solved: Valuation, first_stage: FirstStage) -> Objective:
    if setup.model.types is None:
        return Likelihood(solved, setup.sample.counts() * solved.usable)
    mixture = Mixture(setup, solved)
    if not solved.usable.all():
        mixture.fixed = solved.usable == 0, setup.sample.at_cells(first_stage.log_p)
    return mixture
