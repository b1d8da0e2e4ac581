"""The default fit: adapt the draws, give more to those who need them, and stop when the error is small."""

import math
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.adaptive.allocate import Budget, enlarged, variances
from choicezoo.inference.msl.adaptive.pooling import Pooled
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.search import finish
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.inference.optimisation.climb import Evaluation, climb
from choicezoo.inference.optimisation.maximise import HURRIED, Optimum, differenced_information
from choicezoo.inference.progress import reporting_draws
from choicezoo.models.differences import jacobian
from choicezoo.models.integration.adaptive.adapt import adapted, has_left_its_grid, informed
from choicezoo.models.integration.adaptive.rule import OUTER, AdaptiveRule
from choicezoo.models.integration.rule import derived_seed
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.space import Space

_STAGES, _ROUNDS = 15, 6
# A variance up to this many times the allowed one is met with more randomisations, rather than a new fit.
_TOP_UP = 2.5
# The Hessian's variance is measured roughly, and must be this far over to call for a new fit.
_HESSIAN_SLACK = 2.0
_NEARLY_THERE = 1e-5  # a squared distance in standard errors, over which the objective is a parabola
_FOR_QUADRATURE = 32  # outer draws


def _rule(objective: LogLikelihood) -> AdaptiveRule:
    assert isinstance(objective.rule, AdaptiveRule)
    return objective.rule


def explore(
    objective: LogLikelihood, point: Floats, pilot: Pilot, iterations: int
) -> tuple[LogLikelihood, Floats, Evaluation]:
    """Alternate between adapting a few draws and climbing on them, until the point settles."""
    space, rule = objective.space, _rule(objective)
    near = max(2 * len(point), 0.01 * len(rule.respondents))
    for _ in range(_STAGES):
        objective = objective.under(rule := adapted(rule, space.raw(point), objective.make))
        before = objective(point).value
        point, here = climb(objective, point, pilot.units[space.free], near / 20, min(iterations, 12))
        if not here.value - before > near or iterations < HURRIED:
            break
    return objective, point, here


def refine(
    objective: LogLikelihood, point: Floats, here: Evaluation, pilot: Pilot, budget: Budget
) -> tuple[LogLikelihood, Optimum, SimulationError | None, list[str]]:
    """From the end of `explore` to the estimate, with a warning if the budget ran out first."""
    space, seed, guess = objective.space, _rule(objective).seed, None
    if not here.finite or budget.iterations < HURRIED:
        return objective, finish(objective, point, pilot, budget.iterations), None, []
    inverse = _rough_inverse(objective, point, here, pilot)
    sample = _probe(objective, point, inverse, budget)
    larger, objective = enlarged(sample, inverse, budget), sample.objective
    rule, centring = larger or _rule(objective), bool(objective.rule.plan.centred)
    excess = float(variances(sample, inverse, budget).sum(axis=0).max())
    for round_ in range(_ROUNDS):
        before = point
        with reporting_draws(round(rule.sizes[OUTER].mean() * budget.randomisations), excess):
            if round_ or larger:  # or else the probe's draws are already enough
                objective = objective.under(rule.reseeded(derived_seed(seed, 3, round_)))
                point, _ = climb(objective, point, pilot.units[space.free], 0.03, budget.iterations, guess)
                sample = Pooled(
                    objective, point, inverse, derived_seed(seed, 4, round_), budget.randomisations
                )
            optimum = finish(sample.corrected(), point, pilot, budget.iterations, guess=guess)
        point = optimum.point
        inverse = optimum.inverse
        guess = None if optimum.problem else optimum.information
        moved, drift = ((point - x) @ optimum.information @ (point - x) for x in (before, sample.point))
        if not np.isfinite(moved) or optimum.null.size or (optimum.problem and round_):
            return objective, optimum, None, []
        excess = _top_up(sample, inverse, budget)
        larger = enlarged(sample, inverse, budget) if excess > 1 else None
        room = max(1, len(rule.respondents) / 200 / max(len(point), 1))
        settled = not optimum.problem and moved < 4 * room * len(point) + 1 and drift < room
        cut_off = has_left_its_grid(_rule(objective), space.raw(point), objective.make)
        if (settled and larger is None and not cut_off) or round_ == _ROUNDS - 1:
            break
        if cut_off:
            point, guess = _climb_adapting(objective, point, pilot, budget), None
        rule = adapted(larger or rule, space.raw(point), objective.make)
        rule = rule.holding(space.raw(point), centrable(rule, space, point, inverse) if centring else ())
    if cut_off:
        optimum = replace(optimum, problem="the search stopped at the edge of a respondent's draws")
    elif len(sample) > budget.randomisations and guess is not None:
        optimum = finish(
            sample.corrected(), point, pilot, budget.iterations, guess=guess, information=lambda _: guess
        )
    if not optimum.problem and optimum.distance < _NEARLY_THERE:
        # On a grid, the little that the search left would be most of the error. It is too little to evaluate again.
        optimum = replace(optimum, point=optimum.point + optimum.inverse @ optimum.evaluation.gradient)
    return objective, optimum, *_errors(sample, optimum, budget)


def _climb_adapting(objective: LogLikelihood, point: Floats, pilot: Pilot, budget: Budget) -> Floats:
    """Climb with the proposals matched anew at every point, so that no posterior is left behind."""
    space, rule = objective.space, _rule(objective)

    def evaluate(point: Floats) -> Evaluation:
        nonlocal rule
        rule = adapted(rule, space.raw(point), objective.make)
        return objective.under(rule)(point)

    return climb(evaluate, point, pilot.units[space.free], 1e-4, budget.iterations)[0]


def _rough_inverse(objective: LogLikelihood, point: Floats, here: Evaluation, pilot: Pilot) -> Floats:
    """From the scores' outer product, unless a parameter is near a boundary, where its score vanishes."""
    space = objective.space
    units, kinds = pilot.units[space.free], space.kinds[space.free]
    square = np.outer(units, units)
    inverse = np.linalg.pinv(here.curvature * square, 1e-10, hermitian=True) * square
    room = np.select(
        [np.isin(kinds, ("sigma", "nest")), kinds == "correlation"], [point, np.cos(point)], np.inf
    )
    if (room**2 < np.diag(inverse)).any():
        information = differenced_information(objective, point, here, units, space.model.smooth)
        if np.isfinite(information).all():
            values, vectors = np.linalg.eigh(information * square)
            inverse = vectors / np.maximum(np.abs(values), 1e-2) @ vectors.T * square
    return np.asarray(inverse)


def _probe(objective: LogLikelihood, point: Floats, inverse: Floats, budget: Budget) -> Pooled:
    """Adapt once more, and measure the errors with the tastes moving and, if need be, held in place.

    Moving a taste drags it across the steep edges of a respondent's likelihood, if there are any, which makes
    the Hessian noisy. Where there are none, moving is the better. On a grid the tastes are always held: there an
    edge can fall between the points of every shift, and the measured error then says nothing of it.
    """
    raw, seed = objective.space.raw(point), derived_seed(_rule(objective).seed, 2)
    rule = adapted(_rule(objective), raw, objective.make)
    if rule.source(OUTER).on_grid:
        rule = rule.holding(raw, centrable(rule, objective.space, point, inverse))
        return Pooled(objective.under(rule), point, inverse, seed, budget.randomisations)
    moving = Pooled(objective.under(rule), point, inverse, seed, budget.randomisations)
    totals = variances(moving, inverse, budget).sum(axis=0)
    names = (
        centrable(rule, objective.space, point, inverse) if totals[1:].max() > max(1, 2 * totals[0]) else ()
    )
    if not names:
        return moving
    held = Pooled(objective.under(rule.holding(raw, names)), point, inverse, seed, budget.randomisations)
    return held if variances(held, inverse, budget).sum(axis=0)[1:].max() < 0.7 * totals[1:].max() else moving


def centrable(rule: AdaptiveRule, space: Space, point: Floats, inverse: Floats) -> tuple[str, ...]:
    """The tastes that can be held in place: the choices say something about them, and sigma is clear of 0."""
    tastes = space.model.tastes
    names = tastes.varying("inter") if rule.unit == "inter" and space.model.classes == 1 else ()
    if not names:
        return ()
    diagonal = [tastes.loading(name, "inter", index) for index, name in enumerate(names)]

    def spreads(x: Floats) -> Floats:
        scope = space.scope(space.raw(x))
        return np.array([scope.evaluate(part) for part in diagonal if part])

    slopes = jacobian(spreads, point, 1e-4 * np.sqrt(np.abs(np.diag(inverse))) + 1e-300)
    clear = spreads(point) ** 2 > 2.5**2 * np.abs(np.diag(slopes @ inverse @ slopes.T)) + 1e-300
    wanted = zip(names, clear & (informed(rule) > 1.2), strict=True)
    return tuple(name for name, flag in wanted if flag and tastes.coefficients[name].shape == "z")


def _top_up(sample: Pooled, inverse: Floats, budget: Budget) -> float:
    """Add randomisations if a few would do, and return the worst variance over the allowed one."""
    most = min(
        3 * budget.randomisations,
        budget.max_draws // int(_rule(sample.objective).sizes[OUTER].max(initial=1)),
    )
    while True:
        *pooled, hessian = variances(sample, inverse, budget).sum(axis=0)
        excess = float(max(pooled))
        if not 1 < excess < _TOP_UP or hessian > _HESSIAN_SLACK or len(sample) >= most:
            return max(excess, float(hessian) / _HESSIAN_SLACK)
        sample.extend(min(math.ceil(1.1 * excess * len(sample)), most))


def _with_quadrature(error: SimulationError, objective: LogLikelihood, optimum: Optimum) -> SimulationError:
    """Add how far the estimates are from those under a finer quadrature, which a few outer draws can tell."""
    rule, space = _rule(objective), objective.space
    if rule.quadrature is None:
        return error
    few = rule.with_draws(min(int(rule.sizes[OUTER].min()), rule.source(OUTER).size(_FOR_QUADRATURE)))
    used, finer = (
        objective.under(replace(few, quadrature=quadrature))(optimum.point)
        for quadrature in (rule.quadrature, rule.quadrature.finer())
    )
    step = space.slopes(space.raw(optimum.point)) @ optimum.inverse @ (finer.gradient - used.gradient)
    return error.with_quadrature(objective.scale * (used.value - finer.value), step)


def _variances_of_drift(sample: Pooled, optimum: Optimum) -> Floats:
    """Of each reported parameter, because the last search leaves the pooled point on one randomisation's Hessian."""
    space, drift = sample.objective.space, optimum.point - sample.point
    slopes = space.slopes(space.raw(optimum.point))
    share = drift @ optimum.information @ drift * sample.bends.sum() / max(len(drift), 1)
    return np.asarray(np.abs(share * np.diag(slopes @ optimum.inverse @ slopes.T)))


def _errors(sample: Pooled, optimum: Optimum, budget: Budget) -> tuple[SimulationError | None, list[str]]:
    if optimum.problem:
        return None, []
    objective, space = sample.objective, sample.objective.space
    changes = sample.deviations[..., 1:] @ (space.slopes(space.raw(optimum.point)) @ optimum.inverse).T
    squares = (sample.deviations[..., 0] ** 2).sum(axis=0)
    bias = -0.5 * objective.scale * float((squares / np.maximum(objective.weights, 1e-300)).sum())
    error = SimulationError(
        np.sqrt((changes**2).sum(axis=(0, 1)) + _variances_of_drift(sample, optimum)),
        objective.scale * float(squares.sum()) ** 0.5,
        bias,
        len(sample),
    )
    error = _with_quadrature(error, objective, optimum)
    _, *estimates, hessian = variances(sample, optimum.inverse, budget).sum(axis=0) ** 0.5 * budget.tolerance
    worst = max(estimates, default=0.0)
    warnings = [budget.shortfall(worst)] if worst > budget.tolerance else []
    if hessian > 2 * max(budget.tolerance, Budget.tolerance):
        warnings.append(
            f"The standard errors are uncertain by about {hessian / 2:.0%} {budget.limit}. Raise max_draws."
        )
    return error, warnings
