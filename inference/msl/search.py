"""Finding the maximum under a given rule, with few draws while it is still far away."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.climb import climb
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.models.draws.base import LatinHypercube
from choicezoo.models.likelihood.estimators import GivenDraws
from choicezoo.models.likelihood.pilot import Pilot
from choicezoo.models.specification.space import Space

_COARSE_DRAWS, _COARSE_INTRA_DRAWS = 64, 12
# Logit terms in one evaluation, below which a coarse search saves nothing.
_WORTH_WARMING = 2e6


def search(objective: LogLikelihood, pilot: Pilot, iterations: int) -> Optimum:
    space, rule = objective.space, objective.rule
    start, units = pilot.start[space.free], pilot.units[space.free]
    if isinstance(rule, GivenDraws) and not rule.own and iterations >= 10 and not space.model.start:
        outer = rule.counts()[0]
        coarse = replace(
            rule, points=LatinHypercube(), draws=min(outer, _COARSE_DRAWS), intra_draws=_COARSE_INTRA_DRAWS
        )
        if not rule.plan.inner:
            coarse = replace(coarse, intra_draws=_COARSE_DRAWS)
        work, coarse_work = (
            r * max(k, 1) * rule.setup.rival_offsets[-1] for r, k in (rule.counts(), coarse.counts())
        )
        if work > max(_WORTH_WARMING, 5 * coarse_work):
            start = restart(space, climb(LogLikelihood(coarse, space), start, units, 0.1, 50)[0], pilot)
    return maximise(objective, start, units, smooth=space.model.smooth, iterations=iterations)


def restart(space: Space, point: Floats, pilot: Pilot) -> Floats:
    """A rough estimate as a start: sigmas positive, and nothing so near a boundary that it would stay there."""
    raw = space.unsigned(space.raw(point))
    raw = np.where(space.kinds == "sigma", np.maximum(raw, 0.2 * pilot.start), raw)
    angles = (space.kinds == "correlation") & space.free
    return np.asarray(np.where(angles, np.clip(raw, -1.1, 1.1), raw)[space.free])
