"""The fields of a demand fit's result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.errors import listing
from choicezoo.inference.demand.accuracy import biased, expected_gradient, redrawn
from choicezoo.inference.demand.moments import endogenous_columns
from choicezoo.inference.demand.objective import Objective, Solution
from choicezoo.inference.demand.substitution import Substitution, has_derivative
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.covariance import sandwich, too_few
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.inference.results.verdict import noisy, verdict

_AT_ZERO = 0.01  # a sigma, in units
_AT_ONE = 0.03  # the cosine of a correlation's angle
_FEW_EFFECTIVE = 0.2
_MANY_EFFECTS = 0.1
_FROM_XI = (
    "The bias grows with the variance of xi, and more markets do not remove it. Use gmm, with instruments."
)
_FROM_DRAWS = "It fits the noise of the draws. Use more of them."


def report_fit(
    objective: Objective, optimum: Optimum, units: Floats, randomisations: int, doubts: list[str]
) -> dict[str, Any]:
    simulator, moments, solution = objective.simulator, objective.moments, objective.solve(optimum.point)
    markets, space, raw = simulator.markets, simulator.markets.space, solution.raw
    if solution.inversion.failed:
        optimum = replace(optimum, problem=simulator.failure(solution.inversion, "at the start values"))
    # At its boundary a parameter has no first-order effect, so the others' errors are those with it held.
    edge = objective.searched & (space.kinds == "sigma") & (np.abs(raw) < _AT_ZERO * units)
    edge |= objective.searched & (space.kinds == "correlation") & (np.abs(np.cos(raw)) < _AT_ONE)
    edge[objective.searched] &= ~optimum.undetermined() & (not optimum.problem)
    kept = space.free & ~edge
    joint = _joint(objective, optimum, solution, kept, units)

    slopes = moments.project(solution.slopes[:, kept]) / objective.variance_at(solution)
    pull = slopes if moments.basis is None else moments.basis @ slopes  # each product's on the gradient
    robust = sandwich(joint.inverse, pull * solution.xi[:, None], moments.clusters)
    warnings = doubts + _warnings(objective, solution, edge, not optimum.problem)
    if too_few(moments.clusters, int(kept.sum())):
        warnings.append("There are too few clusters for robust standard errors.")

    estimates, to_reported = space.as_shown(raw, signed=markets.own_draws)
    to_reported = to_reported[:, kept[space.free]]
    at_edge = [name for name, flag in zip(space.names, edge, strict=True) if flag]
    fields = verdict(
        joint,
        space.names,
        estimates,
        to_reported,
        (joint.inverse, robust),
        _unidentified,
        warnings,
        markets.model.hold,
        at_edge,
    )
    if fields["converged"]:
        errors, response = np.sqrt(np.diag(fields["covariance"])), -to_reported @ joint.inverse
        gradients = {}
        if moments.basis is None and objective.searched.any():
            gradients[_FROM_XI] = expected_gradient(objective, solution)
        if randomisations:
            xi, gradients[_FROM_DRAWS] = redrawn(objective, solution, randomisations)
            spread = np.where(np.isnan(errors), np.nan, np.std(xi @ pull @ response.T, axis=0, ddof=1))
            fields["simulation_err"] = pd.Series(spread, space.names)
            fields["warnings"] += tuple(noisy(space.names, spread, errors))
        for cause, gradient in gradients.items():
            bias = response[:, objective.searched[kept]] @ gradient[kept[objective.searched]]
            fields["warnings"] += tuple(
                biased(space.names, bias / objective.variance_at(solution), errors, cause)
            )
        fields["derived"] = _elasticities(objective, solution, kept, units, (joint.inverse, robust))
    return fields | {"statistics": _statistics(objective, optimum, solution, fields["converged"])}


def _joint(objective: Objective, optimum: Optimum, solution: Solution, kept: Bools, units: Floats) -> Optimum:
    """The optimum in all parameters, linear ones too, with Gauss and Newton's matrix as its information."""
    slopes = objective.moments.project(solution.slopes[:, kept])
    matrix = slopes.T @ slopes / objective.variance_at(solution)
    level = Evaluation(0.0, np.zeros(len(matrix)), matrix)
    joint = maximise(lambda _: level, level.gradient, units[kept], information=lambda _: matrix)
    if optimum.problem:
        return replace(joint, problem=optimum.problem, null=joint.null[:, :0])
    flat = np.zeros((len(kept), optimum.null.shape[1]))
    flat[objective.searched] = optimum.null
    return replace(joint, null=np.hstack([joint.null, flat[kept]]))


def _unidentified(names: Sequence[str]) -> str:
    return (
        "The objective is the same over a range of values. Look for a column that absorb explains, collinear "
        "columns, a demographic that does not vary, or instruments that say nothing about a parameter. Remove "
        "it or [hold] it."
    )


def _warnings(objective: Objective, solution: Solution, edge: Bools, converged: bool) -> list[str]:
    markets, moments = objective.simulator.markets, objective.moments
    warnings = [
        f"{name} is at its boundary: the shares show no such separate variation. It has no standard error, and "
        "the others' are those with it held there."
        for name, flag in zip(markets.space.names, edge, strict=True)
        if flag
    ]
    if moments.basis is None and markets.model.endogenous:
        warnings.append(
            f"Least squares treats {listing(markets.model.endogenous)} as exogenous, so these estimates are biased."
        )
    if converged and (least := solution.inversion.effective.min()) < _FEW_EFFECTIVE:
        warnings.append(
            f"The importance weights leave only {least:.0%} of one market's draws effective. Move [reference] "
            "nearer to the estimates, or remove it."
        )
    absorbed = moments.absorb.levels / len(solution.xi)
    if absorbed > _MANY_EFFECTS:
        warnings.append(
            f"The absorbed effects use {absorbed:.0%} of the observations, and standard errors have no small-sample "
            f"factor. Unless each effect lies within a cluster, multiply them by about {(1 - absorbed) ** -0.5:.2f}."
        )
    return [*warnings, *markets.products.table.notes, *markets.notes]


def _elasticities(
    objective: Objective, solution: Solution, kept: Bools, units: Floats, covariances: tuple[Floats, Floats]
) -> pd.DataFrame | None:
    """The mean own elasticity to each endogenous column, with errors by the delta method."""
    simulator, moments, raw, rows = objective.simulator, objective.moments, solution.raw, {}
    markets, inversion = simulator.markets, solution.inversion
    columns = [name for name in endogenous_columns(markets) if has_derivative(markets, name)]
    slopes = np.zeros_like(solution.slopes)
    slopes[:, objective.searched], slopes[:, moments.linear] = inversion.slopes, -moments.whole_x
    xi = objective.whole_xi(solution)
    for column in columns:
        mean, steps = Substitution(simulator, column).mean_own_elasticity, np.diag(1e-6 * units)[kept]
        value = mean(raw, xi)
        gradient = np.array([(mean(raw + step, xi + slopes @ step) - value) / step.sum() for step in steps])
        errors = (np.sqrt(gradient @ matrix @ gradient) for matrix in covariances)
        rows[f"mean own elasticity to {column}"] = [value, *errors]
    frame = pd.DataFrame(list(rows.values()), list(rows), ["estimate", "std_err", "robust_std_err"])
    return frame if rows else None


def _statistics(
    objective: Objective, optimum: Optimum, solution: Solution, converged: bool
) -> dict[str, Any]:
    markets, moments = objective.simulator.markets, objective.moments
    residuals, count = moments.project(solution.xi), int(markets.space.free.sum())
    value = float(residuals @ residuals)
    out = {
        "objective": value,
        "n_markets": len(markets.products.markets),
        "n_products": len(solution.xi),
        "n_parameters": count,
    }
    if moments.basis is not None:
        out["n_moments"] = len(residuals)
    if moments.efficient and len(residuals) > count and converged:
        out["overidentification_p_value"] = float(special.chdtrc(len(residuals) - count, value))
    if markets.model.awareness and converged:
        out["effective_draws_fraction"] = float(solution.inversion.effective.min())
    gradient = 2 * objective.variance * np.abs(optimum.evaluation.gradient).max(initial=0.0)
    return out | {"xi_sd": float(np.sqrt(np.mean(solution.xi**2))), "largest_gradient": float(gradient)}
