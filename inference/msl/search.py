"""Finding the maximum under a given rule, with few draws while it is still far away."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.models.draws.halton import Halton
from choicezoo.models.likelihood.estimators import GivenDraws
from choicezoo.models.likelihood.pilot import Pilot
from choicezoo.models.likelihood.rule import Rule
from choicezoo.models.specification.space import Space

# Logit terms in one evaluation, below which a coarse search saves nothing.
_WORTH_WARMING = 2e6
_COARSE = Halton(scrambled=True, shifted=True)


def search(objective: LogLikelihood, pilot: Pilot, iterations: int) -> Optimum:
    space, guess = objective.space, None
    start, units = pilot.start[space.free], pilot.units[space.free]
    coarse = _coarser(objective.rule)
    if coarse and iterations >= 10 and space.model.smooth:
        rough = maximise(LogLikelihood(coarse, space), start, units, iterations=50)
        start = space.unsigned(space.raw(rough.point))[space.free]
        if rough.problem or rough.null.size:
            start = restart(space, rough.point, pilot)
        elif np.allclose(np.abs(start), np.abs(rough.point)):
            flips = np.where(start * rough.point < 0, -1.0, 1.0)
            guess = rough.information * np.outer(flips, flips)
    return maximise(objective, start, units, smooth=space.model.smooth, iterations=iterations, guess=guess)


def _coarser(rule: Rule) -> Rule | None:
    """A rule that is several times cheaper, if there is one worth having."""
    if not isinstance(rule, GivenDraws) or rule.own:
        return None
    outer, inner = rule.counts()
    size = min(outer, max(64, outer // 16))
    coarse = replace(rule, points=_COARSE, draws=size, intra_draws=min(inner, 16) or size)
    if rule.estimator == "panel-fresh":
        coarse = replace(coarse, estimator="panel", draws=outer, intra_draws=inner)
    elif rule.estimator != "panel":
        coarse = replace(coarse, points=rule.points if isinstance(rule.points, Halton) else _COARSE)
    rivals = rule.setup.rival_offsets[-1]
    work, coarse_work = (r * max(k, 1) * rivals for r, k in (rule.counts(), coarse.counts()))
    return (
        coarse
        if work > _WORTH_WARMING and (work > 5 * coarse_work or coarse.estimator != rule.estimator)
        else None
    )


def restart(space: Space, point: Floats, pilot: Pilot) -> Floats:
    """A rough estimate as a start: sigmas positive, and nothing so near a boundary that it would stay there."""
    raw = space.unsigned(space.raw(point))
    raw = np.where(space.kinds == "sigma", np.maximum(raw, 0.2 * pilot.start), raw)
    angles = (space.kinds == "correlation") & space.free
    return np.asarray(np.where(angles, np.clip(raw, -1.1, 1.1), raw)[space.free])
