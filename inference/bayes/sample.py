"""`sample`: the posterior of a mixed logit or probit, or of a dynamic model, by NUTS."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of, real_number, whole_number
from choicezoo.inference.bayes.dynamic import sample_dynamic
from choicezoo.inference.bayes.nuts import Density, run_nuts
from choicezoo.inference.bayes.posterior import as_result
from choicezoo.inference.bayes.tree import Trace, data_tree
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.adaptive.refine import centrable
from choicezoo.inference.msl.estimate import Estimate, estimate
from choicezoo.inference.msl.multistart import default_starts
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.options import choose_rule
from choicezoo.inference.msl.prepare import prepare
from choicezoo.inference.msl.report import report_interruption
from choicezoo.inference.post.result import ChoiceResult
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Interrupted
from choicezoo.models.bayes.model import FORMULATIONS, build
from choicezoo.models.bayes.names import variable_name
from choicezoo.models.compiler.threads import thread_count, using_threads
from choicezoo.models.differences import jacobian
from choicezoo.models.files import as_mixed, as_model
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.rule import Rule
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# Draws and tuning steps of each chain. The marginal posterior is small and comes already scaled, so it needs few.
_LENGTHS = {"marginal": (500, 150), "hierarchical": (1000, 1000)}
_INTERRUPTED = "Sampling was interrupted, so there is no posterior. For a shorter run, lower draws and tune."


def sample(
    model: Any,
    table: Any,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int = 0,
    formulation: str = "marginal",
    target_accept: float = 0.85,
    tolerance: float = Budget.tolerance,
    predictive: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Any:
    """Sample the posterior of `model` on `table`, and return an ArviZ DataTree.

    `draws` and `tune` are for each chain. The `marginal` formulation integrates the respondents' tastes out,
    with the draws that a fit to this `tolerance` would use; the `hierarchical` one samples them. With
    `predictive`, the tree also has draws of the prior and of the choices. `as_result` summarises it.
    Ctrl-C raises `Interrupted`.
    """
    model = as_model(model)
    if model.kind != "dynamic":
        model = as_mixed(model, "sample", "Use fit.")
    lengths = _LENGTHS[one_of("formulation", formulation, FORMULATIONS)]
    settings: dict[str, Any] = {
        "draws": whole_number("draws", lengths[0] if draws is None else draws, 4, 10**6),
        "tune": whole_number("tune", lengths[1] if tune is None else tune, 1, 10**6),
        "chains": whole_number("chains", chains, most=1000),
        "seed": whole_number("seed", seed, least=0),
        "target_accept": real_number("target_accept", target_accept),
    }
    if not 0 < target_accept < 1 or not real_number("tolerance", tolerance) > 0:
        raise InputError("target_accept must be between 0 and 1, and tolerance above 0.")
    if model.kind == "dynamic":
        one_of("formulation, for a dynamic model", formulation, ["marginal"])
        with using_threads(threads), showing_progress(progress):
            return _with_warnings(sample_dynamic(model, table, settings, predictive))
    with using_threads(threads), showing_progress(progress):
        setup = Setup.of(model, table)
        model, space = setup.model, Space(setup.model)
        first, prior, notes = prepare(setup, space, "panel", model.start, with_prior=True)
        assert prior is not None
        objective = LogLikelihood(choose_rule(setup, seed=seed), space, prior)
        try:
            mode = estimate(objective, first, default_starts(setup), seed, Budget(tolerance, hessian=False))
            if not mode.optimum.evaluation.finite:
                raise InputError(
                    "the posterior is not finite at the start values. Check [priors], or give some in [start]."
                )
            hierarchical = formulation == "hierarchical" and bool(model.tastes.varying("inter"))
            start, covariance, rule = _around(mode)
            density = Density(build(rule, prior.priors, formulation, start))
            started = time.perf_counter()
            trace = run_nuts(
                density, *_scaling(density, space, covariance, hierarchical), thread_count(), **settings
            )
            settings = {
                "formulation": formulation,
                **settings,
                "sampling_seconds": round(time.perf_counter() - started, 2),
            }
            notes = [*notes, *setup.choices.table.notes]
            tree = data_tree(Trace(trace, rule, prior, settings, notes), predictive)
        except KeyboardInterrupt:
            last = ChoiceResult(**report_interruption(objective, first))
            raise Interrupted(replace(last, warnings=(_INTERRUPTED,)), _INTERRUPTED) from None
    return _with_warnings(tree)


def _with_warnings(tree: Any) -> Any:
    for warning in as_result(tree).warnings:
        warnings.warn(warning, stacklevel=3)
    return tree


def _around(mode: Estimate) -> tuple[Floats, Floats, Rule]:
    """A raw start inside the parameters' ranges, their rough covariance, and a rule for the whole posterior."""
    space, rule, optimum = mode.objective.space, mode.objective.rule, mode.optimum
    curvature = optimum.evaluation.curvature + np.diag(1e-2 / optimum.units**2)
    inverse = np.linalg.inv(curvature) if optimum.problem or optimum.null.size else optimum.inverse
    signed, errors = space.raw(optimum.point), np.zeros(len(space.names))
    errors[space.free] = np.sqrt(np.diag(inverse) / mode.objective.scale)
    sigmas, start = space.kinds == "sigma", space.unsigned(signed)
    flips = space.flips(signed)
    start = np.where(
        sigmas,
        np.maximum(start, np.minimum(errors / 2, np.abs(start) + 0.5 * space.raw(optimum.units))),
        start,
    )
    if isinstance(rule, AdaptiveRule):
        # Holding the tastes in place is worth it when it leaves only their density to evaluate, or when it was needed.
        names = centrable(rule, space, optimum.point, 4 * inverse)
        rule = adapted(rule, start)
        held = rule.at(start, names)
        rule = (
            held
            if mode.objective.rule.plan.centred or Likelihood(held).kernels.integrand.density_only
            else rule
        )
        rule = replace(rule, quadrature=rule.at(np.where(sigmas, start + errors, start)).quadrature)
    return start, inverse * np.outer(flips, flips) / mode.objective.scale, rule


def _scaling(density: Density, space: Space, covariance: Floats, hierarchical: bool) -> tuple[Floats, Floats]:
    """The centre of the sampler's coordinates, and a square root of the posterior's covariance in them."""

    def free_raw(scalars: Floats) -> Floats:
        point = density.start.copy()
        point[density.scalars] = scalars
        values = dict(zip(density.names, density.variables(point), strict=True))
        found = {
            name: values.get(variable_name(name)) for name in space.names if name not in space.model.hold
        }
        reported = {name: float(value) for name, value in found.items() if value is not None}
        return np.asarray(space.from_reported(reported)[space.free])

    scalars = density.start[density.scalars]
    slopes = jacobian(free_raw, scalars, 1e-6 * np.maximum(np.abs(scalars), 1e-3))
    curvature = slopes.T @ np.linalg.inv(covariance) @ slopes
    # A log or a logit with little information is still held in by its prior.
    curvature += np.diag(density.transformed[density.scalars] * 1.0)
    if not hierarchical:
        return density.laplace(curvature)
    diagonal = np.full(len(density.start), 0.5)
    diagonal[density.scalars] = np.sqrt(np.diag(np.linalg.inv(curvature)))
    return density.start, diagonal
