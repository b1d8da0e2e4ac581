"""The spline first stage, with its smoothing chosen for the sake of the structural estimate.

The smoothing that best predicts the choices is set by the crowded states, while a two-step estimate can hang on
states that are hardly seen. So each amount of smoothing is judged by the estimate that it leads to.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.flexible import FlexibleLogit
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage, LogitStage
from choicezoo.inference.ccp.first_stage.terms import spline
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.optimisation.climb import Objective, climb
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares

# The prior variances that are tried, as powers of 10. A stiffer spline than the first often gives an estimate with a
# higher likelihood, but by trading variance for a bias that its interval does not cover.
_POWERS = (-1.0, 0.0, 1.0, 2.0, 3.0)
# The search turns back where the log-likelihood has fallen this far below its best.
_FALLEN = 5.0


class _Trial(NamedTuple):
    height: float
    coefficients: Floats


def spline_stage(setup: Setup, second_stage: Callable[[FirstStage], Objective] | None) -> LogitStage:
    """The spline whose estimate, the maximum of `second_stage`, has the highest likelihood under the model.

    Where there is no second stage, or no such likelihood, it is the spline with the highest marginal likelihood.
    """
    sample, start = setup.sample, setup.start()
    logit = FlexibleLogit(sample, *spline(sample, setup.problem.payoffs(start)))
    stage = LogitStage(logit, np.zeros(logit.shape[0] * logit.shape[1]))

    def structural_likelihood(stage: LogitStage) -> float:
        solved = setup.solved(stage)
        assert solved is not None
        assert second_stage is not None
        point = climb(second_stage(stage), start, setup.units, 1e-4, setup.iterations)[0]
        return float((sample.counts() * solved.usable * log_shares(solved.without_slopes(point))).sum())

    judged = second_stage is not None and setup.solved(stage) is not None
    if not (judged and _smooth(stage, structural_likelihood)):
        _smooth(stage, _marginal_likelihood)
    stage.name = f"spline with {_effective_terms(stage):.1f} effective terms"
    stage.examine()
    return stage


def _smooth(stage: LogitStage, height: Callable[[LogitStage], float]) -> bool:
    """Move the stage to the smoothing with the greatest height, and say whether any had a finite one."""
    logit, counts, tried = stage.logit, stage.sample.counts(), dict[float, _Trial]()

    def attempt(power: float) -> None:
        nearest = min(tried, key=lambda other: abs(other - power), default=None)
        logit.flexibility = 10**power
        stage.move_to(logit.fit(counts, None if nearest is None else tried[nearest].coefficients))
        found = height(stage)
        tried[power] = _Trial(found if np.isfinite(found) else -np.inf, stage.coefficients)
        report(f"first stage: {len(tried)} amounts of smoothing tried")

    def best() -> float:
        return max(tried, key=lambda power: tried[power].height)

    for power in _POWERS if logit.roughness.any() else _POWERS[:1]:
        attempt(power)
        if tried[power].height < tried[best()].height - _FALLEN:
            break
    for step in (0.5, 0.25) if len(tried) > 1 else ():
        for power in (best() - step, best() + step):
            if power >= _POWERS[0]:
                attempt(power)
    logit.flexibility = 10 ** best()
    stage.move_to(tried[best()].coefficients)
    return bool(np.isfinite(tried[best()].height))


def _marginal_likelihood(stage: LogitStage) -> float:
    """Laplace's approximation, up to a constant."""
    logit, coefficients = stage.logit, stage.coefficients
    fit = (stage.sample.counts() * stage.at_cells).sum() - coefficients @ logit.penalised(coefficients) / 2
    prior = logit.penalised(np.eye(len(coefficients)))
    return float(fit + (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(stage.information)[1]) / 2)


def _effective_terms(stage: LogitStage) -> float:
    """The trace of the smoother, for each choice but one."""
    lost = np.trace(np.linalg.solve(stage.information, stage.logit.penalised(np.eye(stage.size))))
    return float(stage.size - lost) / stage.logit.shape[0]
