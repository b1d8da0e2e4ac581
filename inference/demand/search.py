"""Finding the lowest of an objective's minima."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.demand.moments import Moments
from choicezoo.inference.demand.objective import Objective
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


def settled(
    markets: Markets, sampling: Sampling, moments: Moments, start: Floats, units: Floats, iterations: int
) -> tuple[Objective, Optimum]:
    """The minimum nearest to the start, with choice sets that were drawn near it."""
    model, space = markets.model, markets.space
    wanted = [space.names[index] for index in np.flatnonzero(space.free & ~moments.linear)]
    for _ in range(1 + _REDRAWS):
        simulator = Simulator(markets, sampling, reference_of(model, space, start), wanted)
        objective = Objective(simulator, moments, start)
        optimum = objective.minimise(units, iterations)
        found = objective.solve(optimum.point)
        if model.reference or found.inversion.failed or found.inversion.effective.min() >= _EFFECTIVE:
            break
        start = found.raw
    return objective, optimum


def explore(
    objective: Objective, optimum: Optimum, starts: int, iterations: int
) -> tuple[Floats | None, list[str]]:
    """A point below `optimum` if another start leads to one, and a warning if a distant one is nearly as low.

    A shift mostly acts as a spread, so that either sign has a minimum. Each one is turned round, unless
    it has a [start] and no more `starts` are asked for.
    """
    simulator, units = objective.simulator, optimum.units
    space, random = simulator.markets.space, np.random.default_rng(simulator.sampling.seed)
    trusted = list(simulator.markets.model.start) if starts == 1 else []
    unstarted = (space.kinds == "shift") & ~np.isin(space.names, trusted)
    turns = list(np.flatnonzero(unstarted[objective.searched]))
    minima = [(optimum.evaluation.value, optimum.point)]
    for turn in [*turns, *[None] * (starts - 1)]:
        point = max(minima, key=lambda minimum: minimum[0])[1].copy()
        if turn is None:
            point = objective.start[objective.searched]
            point += np.maximum(units, np.abs(point)) * random.standard_normal(len(units))
        else:
            point[turn] *= -1
        point, there = climb(objective, point, units, _ROUGH, iterations)
        if there.finite:
            minima.append((there.value, point))
    value, best = max(minima, key=lambda minimum: minimum[0])
    lower = None
    if value > optimum.evaluation.value + 10 * _ROUGH:
        lower = objective.solve(best).raw
    reported = space.reported(objective.solve(best).raw)[objective.searched]
    errors, names = np.sqrt(np.abs(np.diag(optimum.inverse))), np.array(space.names)[objective.searched]
    for other in (point for height, point in minima if height > value - _AS_GOOD and point is not best):
        rival = space.reported(objective.solve(other).raw)[objective.searched]
        apart = np.abs(rival - reported) / np.where(errors > 0, errors, np.inf)
        if apart.max(initial=0) > 3:
            at = int(np.argmax(apart))
            return lower, [
                f"Another minimum fits about as well, with {names[at]} = {rival[at]:.3g}. The standard errors do "
                "not show this doubt."
            ]
    return lower, []
