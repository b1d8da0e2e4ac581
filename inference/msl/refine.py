"""The default fit: adapt the draws, give more to those who need them, and stop when the error is small."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.pooling import Pooled, pooled
from choicezoo.inference.msl.search import finish
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.inference.optimisation.climb import Evaluation, climb
from choicezoo.inference.optimisation.covariance import jacobian
from choicezoo.inference.optimisation.maximise import Optimum
from choicezoo.models.likelihood.adaptive.adapt import adapted, informed
from choicezoo.models.likelihood.adaptive.rule import OUTER, AdaptiveRule
from choicezoo.models.likelihood.pilot import Pilot
from choicezoo.models.likelihood.rule import derived_seed

TOLERANCE = 0.05
MAX_DRAWS = 2**18
RANDOMISATIONS = 4
_STAGES, _ROUNDS = 15, 6
# The variance of scrambled points falls about as this power of their number.
_RATE = 1.3


@dataclass(frozen=True)
class Budget:
    """The `tolerance` is in standard errors. `max_draws` is for one unit at one level, over all randomisations."""

    tolerance: float = TOLERANCE
    max_draws: int = MAX_DRAWS
    randomisations: int = RANDOMISATIONS
    iterations: int = 400


def _rule(objective: LogLikelihood) -> AdaptiveRule:
    assert isinstance(objective.rule, AdaptiveRule)
    return objective.rule


def explore(
    objective: LogLikelihood, point: Floats, pilot: Pilot, iterations: int
) -> tuple[LogLikelihood, Floats, Evaluation]:
    """Alternate between adapting a few draws and climbing on them, until the point settles."""
    space, rule = objective.space, _rule(objective)
    near = max(len(point), 0.004 * len(rule.respondents))
    for _ in range(_STAGES):
        objective = objective.under(rule := adapted(rule, space.raw(point), objective.make))
        before = objective(point).value
        point, here = climb(objective, point, pilot.units[space.free], near / 10, min(iterations, 12))
        if not here.value - before > near or iterations < 10:
            break
    return objective, point, here


def refine(
    objective: LogLikelihood, point: Floats, here: Evaluation, pilot: Pilot, budget: Budget
) -> tuple[LogLikelihood, Optimum, SimulationError | None, list[str]]:
    """From the end of `explore` to the estimate, with a warning if the budget ran out first."""
    space, rule, guess = objective.space, _rule(objective), None
    if not here.finite or budget.iterations < 10:
        return objective, finish(objective, point, pilot, budget.iterations), None, []
    units = pilot.units[space.free]
    inverse = np.linalg.pinv(here.curvature * np.outer(units, units), 1e-10, hermitian=True) * np.outer(
        units, units
    )
    objective = _recentred(objective, rule, point, inverse)
    sample = pooled(objective, point, derived_seed(rule.seed, 2), budget.randomisations)
    rule = _enlarged(objective, point, sample, inverse, budget) or _rule(objective)
    for round_ in range(_ROUNDS):
        objective = objective.under(rule.reseeded(derived_seed(rule.seed, 3, round_)))
        optimum = finish(objective, point, pilot, budget.iterations, guess)
        if not np.isfinite(optimum.inverse).all() or optimum.null.size or (optimum.problem and round_ > 1):
            return objective, optimum, None, []
        sample = pooled(objective, optimum.point, derived_seed(rule.seed, 4, round_), budget.randomisations)
        larger = _enlarged(objective, optimum.point, sample, optimum.inverse, budget, slack=1.0)
        moved = (optimum.point - point) @ optimum.information @ (optimum.point - point)
        settled = not optimum.problem and moved < max(4 * len(point), 0.02 * len(rule.respondents))
        if (settled and larger is None) or round_ == _ROUNDS - 1:
            break
        point, guess = optimum.point, None if optimum.problem else optimum.information
        rule = _rule(_recentred(objective, larger or rule, point, optimum.inverse))
    return objective, *_conclude(objective, optimum, sample, budget)


def _recentred(objective: LogLikelihood, rule: AdaptiveRule, point: Floats, inverse: Floats) -> LogLikelihood:
    """Adapt again, and hold in place the tastes that the choices say much about.

    Moving a taste drags it across the steep edges of a respondent's likelihood, which makes the derivatives
    noisy. Holding it leaves only the smooth density to move, but fails when sigma may be near 0.
    """
    space, model = objective.space, objective.space.model
    rule, centred = adapted(rule, space.raw(point), objective.make), []
    names = model.tastes.varying("inter") if rule.unit == "inter" and model.classes == 1 else ()
    if names:
        diagonal = [model.tastes.loading(name, "inter", index) for index, name in enumerate(names)]

        def spreads(x: Floats) -> Floats:
            scope = space.scope(space.raw(x))
            return np.array([scope.evaluate(part) for part in diagonal if part])

        errors = np.sqrt(np.abs(np.diag(inverse)))
        slopes = jacobian(spreads, point, 1e-4 * errors + 1e-300)
        clear = spreads(point) ** 2 > 2.5**2 * np.abs(np.diag(slopes @ inverse @ slopes.T)) + 1e-300
        for name, wanted in zip(names, clear & (informed(rule) > 1.2), strict=True):
            centred += [name] * bool(wanted and model.tastes.coefficients[name].shape == "z")
    return objective.under(rule.at(space.raw(point), tuple(centred)))


def _allowances(objective: LogLikelihood, inverse: Floats, budget: Budget) -> Floats:
    """A matrix that takes a deviation of the log-likelihood and its gradient to errors in tolerances.

    The log-likelihood's noise cannot stay fixed as respondents are added, so past 1,000 it may grow.
    """
    noise = 2.5 * budget.tolerance * max(1.0, len(objective.weights) / 1000) ** 0.5
    errors = budget.tolerance * np.sqrt(np.abs(np.diag(inverse))) + 1e-300
    out = np.zeros((len(inverse) + 1,) * 2)
    out[0, 0], out[1:, 1:] = 1 / noise, inverse / errors
    return out


def _enlarged(
    objective: LogLikelihood,
    point: Floats,
    sample: Pooled,
    inverse: Floats,
    budget: Budget,
    slack: float = 0.7,
) -> AdaptiveRule | None:
    """The rule with the draws that the tolerance needs, or None if it has them or can have no more."""
    rule, allowances = _rule(objective), _allowances(objective, inverse, budget)
    variances = np.nan_to_num(((sample.deviations @ allowances) ** 2).sum(axis=0))  # (unit, 1 + parameter)
    if variances.sum(axis=0).max() <= slack or not rule.random_depths:
        return None
    by_depth = {OUTER: variances}
    for depth in set(rule.random_depths) - {OUTER}:
        other = objective.under(rule.reseeded(derived_seed(rule.seed, 5), (depth,)))
        change = np.column_stack(other.parts(point)) - np.column_stack(objective.parts(point))
        by_depth[depth] = (change * objective.weights[:, None] @ allowances) ** 2 / (
            2 * budget.randomisations
        )
        by_depth[OUTER] = np.maximum(by_depth[OUTER] - by_depth[depth], 0.1 * variances)
    sizes = list(rule.sizes)
    for depth in rule.random_depths:
        wanted = _allocate(sizes[depth], by_depth[depth], 0.6 / len(rule.random_depths))
        wanted = np.maximum(np.minimum(wanted, budget.max_draws // budget.randomisations), sizes[depth])
        distinct, codes = np.unique(wanted, return_inverse=True)
        sizes[depth] = np.array([rule.source(depth).size(size) for size in distinct.tolist()])[codes]
    return replace(rule, sizes=tuple(sizes)) if any(map(np.any, np.subtract(sizes, rule.sizes))) else None


def _allocate(sizes: Ints, variances: Floats, target: float) -> Ints:
    """The fewest draws, in doublings, that bring each column's total variance down to `target`."""
    totals = variances.sum(axis=0)
    if not totals.max() > target:
        return sizes
    # A unit's own variance rests on a few randomisations, so it is pulled toward the mean.
    variances = 0.75 * variances + 0.25 * variances.mean(axis=0)
    need = variances @ (totals / totals.max()) ** 2
    ideal = np.log2(need / sizes) / (1 + _RATE)
    for level in np.arange(0, 24, 0.1) - ideal.max():
        doublings = np.clip(np.round(ideal + level), 0, 6).astype(np.int64)
        if (2.0 ** (-_RATE * doublings) @ variances).max() <= target:
            break
    return sizes << doublings


def _conclude(
    objective: LogLikelihood, optimum: Optimum, sample: Pooled, budget: Budget
) -> tuple[Optimum, SimulationError | None, list[str]]:
    """One Newton step, from the maximum under one randomisation to the maximum under them all."""
    if optimum.problem:
        return optimum, None, []
    space, here = objective.space, objective.total(optimum.point, sample.values, sample.scores)
    step = optimum.inverse @ here.gradient
    optimum = replace(
        optimum,
        point=optimum.point + step,
        evaluation=replace(here, value=here.value + here.gradient @ step / 2),
    )
    flat = sample.deviations.reshape(-1, 1 + len(step))
    variance, slopes = flat.T @ flat, space.slopes(space.raw(optimum.point)) @ optimum.inverse
    bias = -0.5 * float(
        ((sample.deviations[..., 0] ** 2).sum(axis=0) / np.maximum(objective.weights, 1e-300)).sum()
    )
    errors = np.sqrt(np.diag(slopes @ variance[1:, 1:] @ slopes.T))
    error = SimulationError(errors, objective.scale * float(variance[0, 0]) ** 0.5, objective.scale * bias)
    allowances = _allowances(objective, optimum.inverse, budget)
    worst = float(np.diag(allowances.T @ variance @ allowances)[1:].max(initial=0)) ** 0.5
    if worst <= 1:
        return optimum, error, []
    return (
        optimum,
        error,
        [
            f"The simulation error could not be brought under {budget.tolerance:g} standard errors within the budget "
            f"of {budget.max_draws:,} draws a respondent. It is at worst {worst * budget.tolerance:.2g}. Raise max_draws."
        ],
    )
