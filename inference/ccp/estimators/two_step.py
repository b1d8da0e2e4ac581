"""The estimators that take first-stage probabilities as they are, in place of solving the model."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.correction import Correction
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Distance, Likelihood, Moments
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.valuation.recursions import Followed
from choicezoo.inference.optimisation.climb import Objective
from choicezoo.inference.optimisation.maximise import Optimum, maximise

# Paths for all cells together: at first, and at most.
_FIRST_PATHS, _MOST_PATHS = 100_000, 1_000_000
# A simulation error, in standard errors, that calls for more draws, and the one that they aim at.
_NOISY, _AIM = 0.25, 0.15


def quasi_likelihood(setup: Setup, first_stage: FirstStage, valuation: Followed, title: str) -> Estimate:
    """Hotz and Miller (1993): a static logit whose offset comes from the first stage."""
    sample, objective = setup.sample, likelihood_of(valuation)
    optimum = setup.search(objective, setup.start(), valuation.linear)
    point = optimum.point
    correction = Correction(valuation, point, objective.slopes(point), setup.transitions, first_stage)
    effects = sample.by_row(objective.parts(point)[1] * valuation.usable) + correction.influence
    return Estimate(
        title,
        optimum,
        effects @ optimum.inverse,
        smoothing=optimum.inverse @ correction.smoothing @ optimum.inverse,
        first_stage=first_stage,
        statistics={"quasi_log_likelihood": optimum.evaluation.value * sample.panel.scale},
        settings=valuation.settings,
        usable=valuation.usable,
    )


def minimum_distance(setup: Setup, first_stage: FirstStage, valuation: Followed) -> Estimate:
    objective = distance_of(valuation, first_stage)
    optimum = _least_squares(setup, objective, setup.start(), valuation.linear)
    estimate = _matching(
        "minimum distance", setup, first_stage, valuation, optimum, objective.slopes(optimum.point)
    )
    return replace(estimate, statistics={"objective": -2 * optimum.evaluation.value})


def simulated_moments(setup: Setup, first_stage: FirstStage, draws: int | None, seed: int) -> Estimate:
    """Hotz, Miller, Sanders and Smith (1994). By default, there are enough draws for their noise to matter little."""
    setup.require_future(first_stage)
    if draws is not None:
        return _simulated(setup, first_stage, draws, seed)
    # Each cell's noise averages out over the cells, so many cells need few draws each.
    cells = len(setup.sample.states)
    draws = min(max(_FIRST_PATHS // cells, 20), 2000)
    estimate = _simulated(setup, first_stage, draws, seed)
    errors = np.linalg.norm(estimate.influence, axis=0)
    if estimate.optimum.problem or not errors.size or not (errors > 0).all():
        return estimate
    assert estimate.simulation_err is not None
    noise = float((estimate.simulation_err / errors).max())
    more = int(min(draws * (noise / _AIM) ** 2, _MOST_PATHS // cells))
    return _simulated(setup, first_stage, more, seed) if noise > _NOISY and more > draws else estimate


def _simulated(setup: Setup, first_stage: FirstStage, draws: int, seed: int) -> Estimate:
    """The instruments are the gaps' slopes on a second set of paths.

    On the same paths, they would share the gaps' noise and pull the estimates toward 0.
    """
    from choicezoo.inference.ccp.valuation.paths import Simulated  # which waits for Numba

    valuation, other = (
        Simulated(setup.sample, setup.problem, first_stage.log_p, draws, [seed, stream]) for stream in (0, 1)
    )
    pilot = distance_of(other, first_stage)
    start = _least_squares(setup, pilot, setup.start(), other.linear).point
    objective = Moments(distance_of(valuation, first_stage), pilot.gaps(start)[1:], setup.units)
    optimum = _least_squares(setup, objective, start, valuation.linear)
    # The paths' noise can tell apart parameters that the model cannot, so the exact values judge that.
    exact = distance_of(Followed(setup.sample, setup.problem, first_stage.log_p), first_stage)
    examined = maximise(
        exact, optimum.point, setup.units, information=lambda x: exact(x).curvature, iterations=0
    )
    if examined.null.size and not optimum.null.size:
        optimum = replace(optimum, null=examined.null)
    slopes = objective.slopes(optimum.point)
    variance = valuation.variance(optimum.point, np.tensordot(optimum.inverse, slopes, 1))
    estimate = _matching("simulated moments", setup, first_stage, valuation, optimum, slopes)
    return replace(estimate, simulation_err=np.sqrt(variance), settings={"draws": draws, "seed": seed})


def likelihood_of(valuation: Followed) -> Likelihood:
    return Likelihood(valuation, valuation.sample.counts() * valuation.usable)


def distance_of(valuation: Followed, first_stage: FirstStage) -> Distance:
    sample = valuation.sample
    return Distance(
        valuation, sample.counts().sum(axis=0) * valuation.usable, sample.at_cells(first_stage.log_p)
    )


def _matching(
    title: str, setup: Setup, first_stage: FirstStage, valuation: Followed, optimum: Optimum, slopes: Floats
) -> Estimate:
    """An estimate that matches values to the first stage's log odds, and so meets the data only through that stage."""
    slopes = np.tensordot(optimum.inverse, slopes, 1)
    correction = Correction(valuation, optimum.point, slopes, setup.transitions, first_stage, direct=True)
    return Estimate(
        title,
        optimum,
        correction.influence,
        smoothing=correction.smoothing,
        first_stage=first_stage,
        settings=valuation.settings,
        usable=valuation.usable,
    )


def _least_squares(setup: Setup, objective: Objective, start: Floats, linear: bool) -> Optimum:
    """With linear gaps the normal equations give the answer, and the search only examines it."""
    if linear:
        at_zero, units = objective(0 * start), setup.units
        start = (
            units * np.linalg.lstsq(at_zero.curvature * np.outer(units, units), at_zero.gradient * units)[0]
        )
    return setup.search(objective, start, linear)
