"""The estimators that take first-stage probabilities as they are, in place of solving the model."""

from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.correction import corrections
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Distance, Likelihood, Moments
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.valuation import Followed, Renewed
from choicezoo.inference.optimisation.climb import Objective
from choicezoo.inference.optimisation.maximise import Optimum


def quasi_likelihood(setup: Setup, first_stage: FirstStage, reference: int) -> Estimate:
    """Hotz and Miller (1993): a static logit whose offset comes from the first stage."""
    valuation, sample = setup.valuation(first_stage, reference), setup.sample
    usable = setup.usable(first_stage)
    objective = Likelihood(valuation, sample.counts() * usable)
    optimum = setup.search(objective, setup.start(), valuation.linear)
    point = optimum.point
    effects = sample.by_row(objective.parts(point)[1] * usable)
    effects += corrections(valuation, point, objective.slopes(point), setup.transitions, first_stage)
    statistics = {"quasi_log_likelihood": optimum.evaluation.value * sample.panel.scale}
    return Estimate(
        "quasi-maximum likelihood",
        optimum,
        effects @ optimum.inverse,
        first_stage=first_stage,
        statistics=statistics,
        settings=route(setup, valuation),
    )


def minimum_distance(setup: Setup, first_stage: FirstStage, reference: int) -> Estimate:
    valuation = setup.valuation(first_stage, reference)
    objective = _distance(setup, first_stage, valuation)
    optimum = _least_squares(setup, objective, setup.start(), valuation.linear)
    slopes = objective.slopes(optimum.point)
    effects = corrections(valuation, optimum.point, slopes, setup.transitions, first_stage, direct=True)
    return Estimate(
        "minimum distance",
        optimum,
        effects @ optimum.inverse,
        first_stage=first_stage,
        statistics={"objective": -2 * optimum.evaluation.value},
        settings=route(setup, valuation),
    )


def simulated_moments(setup: Setup, first_stage: FirstStage, draws: int | None, seed: int) -> Estimate:
    """The instruments are the gaps' slopes on a second set of paths.

    On the same paths, they would share the gaps' noise and pull the estimates toward 0.
    """
    from choicezoo.inference.ccp.estimators.paths import Simulated  # which waits for Numba

    setup.require_future(first_stage)
    # Each cell's noise averages out over the cells, so many cells need few draws each.
    draws = draws or min(max(100_000 // len(setup.sample.states), 20), 2000)
    valuation, other = (
        Simulated(setup.sample, setup.problem, first_stage.log_p, draws, [seed, stream]) for stream in (0, 1)
    )
    pilot = _distance(setup, first_stage, other)
    start = _least_squares(setup, pilot, setup.start(), other.linear).point
    objective = Moments(_distance(setup, first_stage, valuation), pilot.gaps(start)[1:], setup.units)
    optimum = _least_squares(setup, objective, start, valuation.linear)
    slopes = np.tensordot(optimum.inverse, objective.slopes(optimum.point), 1)
    return Estimate(
        "simulated moments",
        optimum,
        corrections(valuation, optimum.point, slopes, setup.transitions, first_stage, direct=True),
        first_stage=first_stage,
        simulation_err=np.sqrt(valuation.variance(optimum.point, slopes)),
        settings={"draws": draws, "seed": seed},
    )


def route(setup: Setup, valuation: Followed) -> dict[str, Any]:
    assert valuation.reference is not None
    return {
        "reference": setup.model.labels[valuation.reference],
        "future": "renewal shortcut" if isinstance(valuation, Renewed) else "kappa recursion",
    }


def _distance(setup: Setup, first_stage: FirstStage, valuation: Followed) -> Distance:
    visits = setup.sample.counts().sum(axis=0) * setup.usable(first_stage)
    return Distance(valuation, visits, setup.sample.at_cells(first_stage.log_p))


def _least_squares(setup: Setup, objective: Objective, start: Floats, linear: bool) -> Optimum:
    """With linear gaps the normal equations give the answer, and the search only examines it."""
    if linear:
        at_zero, units = objective(0 * start), setup.units
        start = (
            units * np.linalg.lstsq(at_zero.curvature * np.outer(units, units), at_zero.gradient * units)[0]
        )
    return setup.search(objective, start, linear)
