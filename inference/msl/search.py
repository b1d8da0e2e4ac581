"""Finding the maximum under a given rule, with few draws while it is still far away."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.second_order import WithHessian
from choicezoo.inference.optimisation.maximise import Optimum, maximise, polished
from choicezoo.models.integration.given_draws import GivenDraws
from choicezoo.models.integration.hessian import is_quick_to_compile
from choicezoo.models.integration.likelihood import BLOCK_SIZE
from choicezoo.models.integration.points.halton import Halton
from choicezoo.models.integration.rule import Rule
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.space import Space

# Logit terms in one evaluation, below which a coarse search saves nothing.
_WORTH_WARMING = 2e6
# The logit terms that a kernel for the Hessian must save.
_WORTH_COMPILING = 5e5
# Logit terms in one evaluation, below which float32 saves too little.
_WORTH_FLOAT32 = 1e5
# With more, each pass makes its draws again, so that the Hessian adds little to it and Newton's steps pay.
_MANY_BLOCKS = Rule.cache_size // BLOCK_SIZE
_COARSE_ITERATIONS = 50
_COARSE = Halton(scrambled=True, shifted=True)


def warm_start(objective: LogLikelihood, start: Floats, pilot: Pilot) -> tuple[Floats, Floats | None]:
    """The maximum under a coarser rule and minus its Hessian, where that is worth finding."""
    space, coarse = objective.space, _coarser(objective.rule)
    if coarse is None or not space.model.smooth:
        return start, None
    cheaper = objective.under(coarse)
    start, guess = warm_start(cheaper, start, pilot)
    rough = finish(cheaper, start, pilot, _COARSE_ITERATIONS, guess)
    if rough.problem or rough.null.size:
        return restart(space, rough.point, pilot), None
    raw = space.raw(rough.point)
    start, flips = space.unsigned(raw)[space.free], space.flips(raw)
    only_mirrored = np.allclose(start * flips, rough.point)
    return start, rough.information * np.outer(flips, flips) if only_mirrored else None


def finish(
    objective: LogLikelihood,
    start: Floats,
    pilot: Pilot,
    iterations: int,
    guess: Floats | None = None,
    information: Callable[[Floats], Floats] | None = None,
) -> Optimum:
    """The maximum near `start`. Latent classes without draws get digits that do not depend on which start won."""
    model, units = objective.space.model, pilot.units[objective.space.free]
    searched, streamed = objective, len(objective.likelihood.blocks) > _MANY_BLOCKS
    rough = objective.in_float32() if not streamed and _is_worth_float32(objective) else None
    if information is None and _is_worth_a_hessian(objective):
        curved = WithHessian(objective, units)
        information = curved.information
        searched = curved if streamed or rough else objective
    optimum = maximise(
        searched,
        start,
        units,
        information=information,
        smooth=model.smooth,
        iterations=iterations,
        guess=guess,
        rough=rough,
    )
    exact_classes = model.classes > 1 and model.smooth and not model.tastes.all_draws
    return polished(objective, optimum) if exact_classes else optimum


def _is_worth_float32(objective: LogLikelihood) -> bool:
    """Whether a second kernel, for the steps of the search, would pay."""
    rule, likelihood = objective.rule, objective.likelihood
    if not isinstance(rule, GivenDraws) or likelihood.kernels.obstacle or not objective.space.model.smooth:
        return False
    takes_steps = bool(objective.space.free.any())
    return takes_steps and likelihood.structure.has_outer_draws and _work(rule) > _WORTH_FLOAT32


def _is_worth_a_hessian(objective: LogLikelihood) -> bool:
    """Whether a kernel for it would pay. Differences take one evaluation for each parameter, and it about two."""
    rule, space = objective.rule, objective.space
    if not isinstance(rule, GivenDraws) or objective.prior is not None or not space.model.smooth:
        return False
    saved = _work(rule) * (int(space.free.sum()) - 2)
    return saved > _WORTH_COMPILING and is_quick_to_compile(objective.likelihood)


def _work(rule: GivenDraws) -> float:
    """The logit terms in one evaluation."""
    return float(np.prod(np.maximum(rule.counts(), 1.0)) * rule.setup.task_work.sum())


def restart(space: Space, point: Floats, pilot: Pilot) -> Floats:
    """A rough estimate as a start: sigmas positive, and nothing so near a boundary that it would stay there."""
    raw = space.unsigned(space.raw(point))
    raw = np.where(space.kinds == "sigma", np.maximum(raw, 0.2 * pilot.start), raw)
    angles = np.array([name not in space.model.tastes.direct for name in space.names]) & (
        space.kinds == "correlation"
    )
    return np.asarray(np.where(angles, np.clip(raw, -1.1, 1.1), raw)[space.free])


def _coarser(rule: Rule) -> Rule | None:
    """A rule that is several times cheaper, if there is one worth having."""
    if not isinstance(rule, GivenDraws) or rule.own:
        return None
    outer, middle, inner = rule.counts()
    if rule.estimator == "panel-fresh":
        coarse = replace(rule, points=_COARSE, estimator="panel")
    else:
        draws = {
            "occasion": min(middle, 32),
            "intra": min(inner, 16),
            "inter": min(outer, max(64, outer // 16)),
        }
        draws[rule.unit] = draws["inter"]
        keep = rule.estimator != "panel" and isinstance(rule.points, Halton)  # how they are dealt matters
        coarse = replace(rule, points=rule.points if keep else _COARSE, draws=draws)
    work, less = _work(rule), _work(coarse)
    return (
        coarse if work > _WORTH_WARMING and (work > 5 * less or coarse.estimator != rule.estimator) else None
    )
