"""From start values to a maximum and its simulation error, under either kind of rule."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.adaptive.refine import explore, refine
from choicezoo.inference.msl.multistart import about_starts, best_of, starts
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.search import finish, warm_start
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.inference.optimisation.climb import Evaluation, climb
from choicezoo.inference.optimisation.maximise import HURRIED, Optimum
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.rule import Rule
from choicezoo.models.integration.start_values import Pilot


@dataclass(frozen=True, eq=False)
class Estimate:
    objective: LogLikelihood
    optimum: Optimum
    simulation: SimulationError | None = None
    warnings: list[str] = field(default_factory=list)
    statistics: dict[str, int] = field(default_factory=dict)


class _Peak(NamedTuple):
    rule: Rule
    point: Floats
    here: Evaluation


def estimate(objective: LogLikelihood, pilot: Pilot, count: int, seed: int, budget: Budget) -> Estimate:
    space, adaptive, iterations = objective.space, isinstance(objective.rule, AdaptiveRule), budget.iterations

    def warm(start: Floats) -> tuple[Floats, Floats | None]:
        return warm_start(objective, start, pilot) if iterations >= HURRIED else (start, None)

    def search(start: Floats) -> tuple[float, _Peak]:
        if adaptive:
            found, point, here = explore(objective, start, pilot, iterations)
            return here.value, _Peak(found.rule, point, replace(here, scores=None))
        start, guess = warm(start)
        point, here = climb(objective, start, pilot.units[space.free], 1e-4, iterations, guess)
        return here.value, _Peak(objective.rule, point, replace(here, scores=None))

    def same(best: _Peak, other: _Peak) -> bool:
        if not (adaptive and best.here.finite):
            return abs(best.here.value - other.here.value) < 0.02
        # So few draws leave the heights too noisy to compare, but not the places.
        first, second = (
            space.unsigned(space.raw(_largest_first(objective, p.point)))[space.free] for p in (best, other)
        )
        distance = (first - second) ** 2 @ (
            1 / np.diag(np.linalg.pinv(best.here.curvature, hermitian=True)).clip(1e-300)
        )
        return bool(distance < max(4 * len(first), 0.02 * len(objective.weights)))

    if not adaptive and count == 1 and space.model.classes == 1:
        start, guess = warm(pilot.start[space.free])
        return Estimate(objective, finish(objective, start, pilot, iterations, guess=guess))

    peak, reached = best_of(starts(space, pilot, count, seed), search, same)
    if not np.array_equal(ordered := _largest_first(objective, peak.point), peak.point):
        peak = search(ordered)[1]
    statistics, warnings = about_starts(count, reached)
    if not adaptive:
        return Estimate(
            objective, finish(objective, peak.point, pilot, iterations), None, warnings, statistics
        )
    found, optimum, simulation, more = refine(
        objective.under(peak.rule), peak.point, peak.here, pilot, budget
    )
    return Estimate(found, optimum, simulation, warnings + more, statistics)


def _largest_first(objective: LogLikelihood, point: Floats) -> Floats:
    """Classes in order of size, unless their coefficients, [hold] or [priors] have told them apart."""
    space, setup = objective.space, objective.rule.setup
    named = {*space.model.hold, *space.model.priors}
    told_apart = any(p.group is not None and p.name in named for p in space.parameters)
    if space.model.classes == 1 or told_apart or not space.model.latent_classes.exchangeable:
        return point
    raw = space.raw(point)
    sizes = (space.shares(raw, setup.columns) * setup.choices.weights).sum(axis=1)
    return np.asarray(space.largest_first(raw, sizes)[space.free])
