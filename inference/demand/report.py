"""The fields of a demand fit's result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.arrays import Bools, Floats
from choicezoo.inference.demand.accuracy import biased, expected_gradient, redrawn
from choicezoo.inference.demand.doubts import doubts_about
from choicezoo.inference.demand.instruments import endogenous_columns
from choicezoo.inference.demand.moments import regress
from choicezoo.inference.demand.objective import Objective, Solution
from choicezoo.inference.demand.substitution import mean_own_elasticity
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.covariance import sandwich, too_few
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.inference.results.verdict import Verdict, noisy, verdict
from choicezoo.models.demand.column import Column, has_derivative, spellings_of

_AT_ZERO = 0.01  # a sigma, in units
_AT_ONE = 0.03  # the cosine of a correlation's angle
_FROM_XI = (
    "The bias grows with the variance of xi, and more markets do not remove it. Use gmm, with instruments."
)
_FROM_DRAWS = "It fits the noise of the draws. Use more of them."


def report_fit(
    objective: Objective, optimum: Optimum, units: Floats, randomisations: int, doubts: list[str]
) -> tuple[Verdict, dict[str, float]]:
    """The fields of the result that follow from the minimum, and its statistics."""
    simulator, moments, solution = objective.simulator, objective.moments, objective.solve(optimum.point)
    markets, space, raw = simulator.markets, simulator.markets.space, solution.raw
    if solution.inversion.failed:
        optimum = replace(optimum, problem=simulator.failure(solution.inversion, "at the start values"))
    edge = _at_boundary(objective, optimum, solution, units)
    kept = space.free & ~edge
    joint = _joint(objective, optimum, solution, kept, units)

    slopes = moments.project(solution.slopes[:, kept]) / objective.variance_at(solution)
    covariances = _covariances(objective, solution, slopes, joint.inverse)
    warnings = doubts + doubts_about(objective, solution, edge, not optimum.problem)
    if too_few(moments.clusters, int(kept.sum())):
        warnings.append("There are too few clusters for robust standard errors.")

    estimates, to_reported = space.shown(raw)
    to_reported = to_reported[:, kept[space.free]]
    at_edge = [name for name, flag in zip(space.names, edge, strict=True) if flag]
    fields = verdict(
        joint,
        space.names,
        estimates,
        to_reported,
        covariances,
        _unidentified,
        warnings,
        markets.model.hold,
        at_edge,
    )
    if fields["converged"]:
        errors, response = np.sqrt(np.diag(fields["covariance"])), -to_reported @ joint.inverse
        gradients = {}
        if not moments.instrumented and objective.searched.any():
            gradients[_FROM_XI] = expected_gradient(objective, solution)
        if randomisations:
            others, from_draws = redrawn(objective, solution, randomisations)
            gradients |= {} if moments.instrumented else {_FROM_DRAWS: from_draws}
            moves = response @ slopes.T @ moments.project(others.T)
            spread = np.where(np.isnan(errors), np.nan, np.std(moves, axis=1, ddof=1))
            fields["simulation_err"] = pd.Series(spread, space.names)
            fields["warnings"] += tuple(noisy(space.names, spread, errors))
        for cause, gradient in gradients.items():
            bias = response[:, objective.searched[kept]] @ gradient[kept[objective.searched]]
            fields["warnings"] += tuple(
                biased(space.names, bias / objective.variance_at(solution), errors, cause)
            )
        fields["derived"] = _derived(objective, solution, kept, units, covariances)
    return fields, _statistics(objective, optimum, solution, fields["converged"])


def _at_boundary(objective: Objective, optimum: Optimum, solution: Solution, units: Floats) -> Bools:
    """At its boundary a parameter has no first-order effect, so the others' errors are those with it held."""
    markets, raw = objective.simulator.markets, solution.raw
    zero = (markets.space.kinds == "sigma") & (np.abs(raw) < _AT_ZERO * units)
    if markets.model.own_draws and not optimum.problem:
        # Draws that are not symmetric give a sigma an effect even at 0, and so a standard error.
        slopes = objective.moments.project(solution.slopes) * units / objective.variance_at(solution) ** 0.5
        for place in np.flatnonzero(zero):
            others = np.delete(slopes, place, axis=1)
            zero[place] = np.linalg.norm(slopes[:, place] - others @ regress(others, slopes[:, place])) < 1
    one = (markets.space.kinds == "correlation") & (np.abs(np.cos(raw)) < _AT_ONE)
    edge = objective.searched & (zero | one)
    edge[objective.searched] &= ~optimum.undetermined() & (not optimum.problem)
    return np.asarray(edge)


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


def _covariances(
    objective: Objective, solution: Solution, slopes: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    """The plain and the robust one. `slopes` are those of the weighted moments, over the variance."""
    moments = objective.moments
    if solution.whole.failed:
        return inverse, inverse
    scores, by_micro = moments.scores(solution.errors, slopes)
    from_micro = inverse @ by_micro.T @ objective.micro_covariance(solution) @ by_micro @ inverse
    robust = sandwich(inverse, scores, moments.clusters) + from_micro
    if moments.efficient or (moments.root is None and len(moments.equations) == 1):
        return inverse, robust
    return inverse @ moments.homoskedastic(solution.errors, slopes) @ inverse + from_micro, robust


def _derived(
    objective: Objective, solution: Solution, kept: Bools, units: Floats, covariances: tuple[Floats, Floats]
) -> pd.DataFrame | None:
    """Mean own elasticities, and the model's value of each micro moment, with errors by the delta method."""
    simulator, moments, raw = objective.simulator, objective.moments, solution.raw
    markets, xi, figures = simulator.markets, objective.whole_xi(solution), {}
    slopes = np.zeros_like(solution.slopes)
    slopes[:, objective.searched], slopes[:, moments.linear] = solution.whole.slopes, -moments.whole_x
    names = {markets.products.table.header(name): name for name in (markets.model.columns.price,) if name}
    names |= {markets.products.table.header(name): name for name in endogenous_columns(markets)}
    for name in names.values():
        if spellings_of(markets, name) and has_derivative(markets, name):
            column, steps = Column(markets, name), np.diag(1e-6 * units)[kept]
            value = mean_own_elasticity(simulator, column, raw, xi)
            moved = [
                mean_own_elasticity(simulator, column, raw + x, xi + slopes[: len(xi)] @ x) for x in steps
            ]
            figures[f"mean own elasticity to {name}"] = value, (np.array(moved) - value) / steps.sum(axis=1)
    if (micro := objective.errors.micro) is not None:
        expected, gradients = micro.observed - moments.split(solution.errors)[1], -moments.split(slopes)[1]
        figures |= dict(zip(micro.labels, zip(expected, gradients[:, kept], strict=True), strict=True))
    rows = [
        [value, *(np.sqrt(abs(x @ matrix @ x)) for matrix in covariances)] for value, x in figures.values()
    ]
    return pd.DataFrame(rows, list(figures), ["estimate", "std_err", "robust_std_err"]) if rows else None


def _statistics(
    objective: Objective, optimum: Optimum, solution: Solution, converged: bool
) -> dict[str, float]:
    markets, moments = objective.simulator.markets, objective.moments
    residuals, count = moments.project(solution.errors), int(markets.space.free.sum())
    value = float(residuals @ residuals)
    out = {
        "objective": value,
        "n_markets": len(markets.products.markets),
        "n_products": len(solution.xi),
        "n_parameters": count,
    }
    if moments.instrumented:
        out["n_moments"] = len(residuals)
    if moments.efficient and len(residuals) > count and converged:
        out["overidentification_p_value"] = float(special.chdtrc(len(residuals) - count, value))
    if markets.model.awareness and converged:
        out["effective_draws_fraction"] = float(solution.inversion.effective.min())
    gradient = 2 * objective.variance * np.abs(optimum.evaluation.gradient).max(initial=0.0)
    for name, errors in zip(("xi_sd", "omega_sd"), moments.split(solution.errors)[0], strict=False):
        out[name] = float(np.sqrt(np.mean(errors**2)))
    return out | {"largest_gradient": float(gradient)}
