"""Finding the lowest of an objective's minima."""

from collections.abc import Collection

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.demand.moments import Moments
from choicezoo.inference.demand.objective import Objective
from choicezoo.inference.demand.structural import StructuralErrors
from choicezoo.inference.optimisation.climb import climb
from choicezoo.inference.optimisation.maximise import Optimum
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, reference_of

# Choice sets are drawn again, at the estimates, until this part of every market's draws is effective.
_EFFECTIVE = 0.98
_REDRAWS = 5
_ROUGH = 1e-4  # a squared distance from a minimum, in standard errors
_AS_GOOD = 1.92  # half of chi-squared's 95% point


def objective_at(markets: Markets, sampling: Sampling, moments: Moments, start: Floats) -> Objective:
    """The objective, with any choice sets drawn at `start`."""
    space = markets.space
    wanted = [space.names[index] for index in np.flatnonzero(space.free & ~moments.linear)]
    simulator = Simulator(markets, sampling, reference_of(markets.model, space, start), wanted)
    return Objective(StructuralErrors(simulator), moments, start)


def settled(objective: Objective, units: Floats, iterations: int) -> tuple[Objective, Optimum]:
    """The minimum nearest to the objective's start, with choice sets that were drawn near it."""
    markets, sampling = objective.simulator.markets, objective.simulator.sampling
    optimum = objective.minimise(units, iterations)
    for _ in range(_REDRAWS):
        found = objective.solve(optimum.point)
        if markets.model.reference or found.whole.failed or found.inversion.effective.min() >= _EFFECTIVE:
            break
        objective = objective_at(markets, sampling, objective.moments, found.raw)
        optimum = objective.minimise(units, iterations)
    return objective, optimum


def explore(
    objective: Objective, optimum: Optimum, started: Collection[str], starts: int, iterations: int
) -> tuple[Floats | None, list[str]]:
    """A point below `optimum` if another start leads to one, and warnings of other minima.

    A shift mostly acts as a spread, and so does a sigma of either sign, so that each sign has a minimum.
    Each shift is turned round, and so is each sigma of the user's own draws. A parameter that was `started`
    is left as it is, unless more `starts` are asked for, but a sigma's mirror image is still looked at.
    """
    simulator, units = objective.simulator, optimum.units
    model, space = simulator.markets.model, simulator.markets.space
    names, kinds = np.array(space.names)[objective.searched], space.kinds[objective.searched]
    trusted, signed = np.isin(names, list(started)) & (starts == 1), (kinds == "sigma") & model.own_draws
    # Published fits with a supply side bound their sigmas, and updated weights belong to their start.
    keeps_signs = model.supply is not None or objective.moments.root is not None
    minima, warnings = [(optimum.evaluation.value, optimum.point)], []

    def search_from(point: Floats) -> None:
        point, there = climb(objective, point, units, _ROUGH, iterations)
        if there.finite:
            minima.append((there.value, point))

    for turn in np.flatnonzero(signed | ((kinds == "shift") & ~trusted)):
        height, point = max(minima, key=lambda minimum: minimum[0])
        point = point * np.where(np.arange(len(point)) == turn, -1, 1)
        gain = objective(point).value - height if trusted[turn] else np.inf
        if trusted[turn] and keeps_signs:
            if gain > _AS_GOOD:
                warnings += [_other_sign(names[turn], 2 * gain * objective.variance)]
        elif gain > -_AS_GOOD:
            search_from(point)
    random, first = np.random.default_rng(simulator.sampling.seed), objective.start[objective.searched]
    for _ in range(starts - 1):
        search_from(first + np.maximum(units, np.abs(first)) * random.standard_normal(len(units)))
    value, best = max(minima, key=lambda minimum: minimum[0])
    lower = objective.solve(best).raw if value > optimum.evaluation.value + 10 * _ROUGH else None
    rivals = [point for height, point in minima if height > value - _AS_GOOD and point is not best]
    return lower, warnings + _about_rivals(objective, optimum, best, rivals)


def _other_sign(name: str, fall: float) -> str:
    return (
        f"The objective is lower by {fall:.3g} with {name} of the other sign, which describes the same tastes. So "
        "the agents table has too few draws to be precise. The sign of the start was kept: to search over signs, "
        "use starts=2."
    )


def _about_rivals(objective: Objective, optimum: Optimum, best: Floats, rivals: list[Floats]) -> list[str]:
    """A warning if one of the `rivals`, which fit about as well as `best`, is far from it."""
    space = objective.simulator.markets.space

    def reported(point: Floats) -> Floats:
        raw = objective.start.copy()
        raw[objective.searched] = point
        return np.asarray(space.reported(raw)[objective.searched])

    errors, names = np.sqrt(np.abs(np.diag(optimum.inverse))), np.array(space.names)[objective.searched]
    for rival in map(reported, rivals):
        apart = np.abs(rival - reported(best)) / np.where(errors > 0, errors, np.inf)
        if apart.max(initial=0) > 3:
            at = int(np.argmax(apart))
            return [
                f"Another minimum fits about as well, with {names[at]} = {rival[at]:.3g}. The standard errors do "
                "not show this doubt."
            ]
    return []
