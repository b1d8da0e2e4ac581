"""A mixed model's result."""

import hashlib
import math
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl import diagnose
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.estimate import Estimate
from choicezoo.inference.msl.intra_scale import replaced_error
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.covariance import delta_method, sandwich, too_few, within_strata
from choicezoo.inference.optimisation.maximise import Optimum
from choicezoo.inference.results.result import Result
from choicezoo.inference.results.verdict import noisy, verdict
from choicezoo.models.differences import jacobian
from choicezoo.models.integration.given_draws import GivenDraws
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.moments import Moments

_LARGE_PULL = 0.5  # in standard errors. A 95% interval then covers 92%.


class InterruptionFields(TypedDict):
    """The fields of the `Result` of a fit that was interrupted."""

    model: Any  # as in `Result`, since each of its subclasses states a class of its own
    title: str
    estimates: pd.Series
    covariance: pd.DataFrame
    robust_covariance: pd.DataFrame
    converged: bool
    warnings: tuple[str, ...]


def report_interruption(objective: LogLikelihood, pilot: Pilot) -> InterruptionFields:
    space = objective.space
    raw = space.raw(objective.best.get("point", pilot.start[space.free]))
    unknown = pd.DataFrame(np.nan, space.names, space.names)
    return {
        "model": space.model,
        "title": f"Interrupted {space.model.kind} fit",
        "estimates": pd.Series(space.reported(raw), space.names),
        "covariance": unknown,
        "robust_covariance": unknown,
        "converged": False,
        "warnings": ("The fit was interrupted. Give this result as start to go on from its last point.",),
    }


def report_fit(found: Estimate, pilot: Pilot, budget: Budget) -> Result:
    objective = found.objective
    optimum = found.optimum
    simulation = found.simulation
    warnings = found.warnings
    rule, space, setup = objective.rule, objective.space, objective.rule.setup
    model, choices, raw = setup.model, setup.choices, space.raw(optimum.point)
    assert optimum.evaluation.scores is not None
    clusters = choices.clusters[rule.respondents]
    plain = optimum.inverse / objective.scale
    robust = sandwich(optimum.inverse, optimum.evaluation.scores, clusters)
    if choices.strata is not None:  # the Hessian alone is no covariance under such weights
        scores = within_strata(optimum.evaluation.scores, choices.strata[rule.respondents], objective.weights)
        plain = robust = sandwich(optimum.inverse, scores, clusters)
    if too_few(clusters, len(optimum.point)):
        warnings = [*warnings, "There are too few respondents or clusters for robust standard errors."]

    estimates, slopes = space.as_shown(raw, signed=isinstance(rule, GivenDraws) and rule.own)
    raw_errors = space.raw(np.sqrt(np.abs(np.diag(optimum.inverse))))
    edges, unknown = ([], []) if optimum.problem else diagnose.boundaries(space, raw, raw_errors, pilot.units)
    unknown += [simplex.open[0] for simplex in model.simplexes if len(simplex.open) == 1]  # as good as held
    warnings = [
        *warnings,
        *replaced_error(setup, space, raw),
        *edges,
        *_pulled_by_the_prior(objective, optimum, slopes),
        *diagnose.doubts(space, raw),
        *choices.table.notes,
        *fallback_warning(objective.likelihood),
    ]
    fields = verdict(
        optimum,
        space.names,
        estimates,
        slopes,
        (plain, robust),
        lambda names: diagnose.unidentified(model, names),
        warnings,
        model.hold,
        unknown,
    )

    statistics = _statistics(objective, optimum)
    if simulation is not None:
        errors = np.sqrt(np.diag(fields["covariance"]) * objective.scale)
        fields["simulation_err"] = pd.Series(
            np.where(np.isnan(errors), np.nan, simulation.parameters), space.names
        )
        fields["warnings"] += tuple(noisy(space.names, simulation.parameters, errors))
        statistics |= {"log_likelihood_noise": simulation.noise, "log_likelihood_bias": simulation.bias}
    settings = rule.settings()
    if settings.get("draws") == "adaptive":
        settings |= {
            "mean_draws": settings["mean_draws"] * (simulation.pooled if simulation else 1),
            "tolerance": budget.tolerance,
        }
    if model.tastes.levels or model.membership:
        fields["derived"] = _derived(objective, optimum, plain, robust)
    return Result(
        **fields,
        model=model,
        title=_title(objective),
        statistics={**statistics, **found.statistics},
        settings=settings,
        data_hash=choices.table.digest(),
        state={
            "raw": raw,
            "covariance": plain,
            "robust_covariance": robust,
            "choices": _fingerprint(setup),
            "weighted": bool((choices.weights % 1).any()),
            "counted": not (choices.weights % 1).any() and not choices.unscaled_mean_weight,
        },
        priors=getattr(objective.prior, "descriptions", {}),
    )


def _pulled_by_the_prior(objective: LogLikelihood, optimum: Optimum, slopes: Floats) -> list[str]:
    """A mode feels the default prior's peak at 0, where the posterior as a whole has little mass.

    A Newton step that undoes the prior's gradient says how far the data alone would move each estimate.
    """
    model = objective.space.model
    if objective.prior is None or model.priors or optimum.problem:
        return []
    covariance = optimum.inverse / objective.scale
    errors = np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))
    pulls = np.abs(slopes @ covariance @ objective.prior(optimum.point).gradient) / (errors + 1e-300)
    if not pulls.max() > _LARGE_PULL:
        return []
    return [
        f"The default prior pulls the mode of {objective.space.names[pulls.argmax()]} by {pulls.max():.1f} standard "
        "errors or more, so the intervals may miss. Use sample, which sees the whole posterior."
    ]


def _fingerprint(setup: Setup) -> str:
    """The same for fits whose likelihoods are of the same answers, whatever columns explain them."""
    digest = hashlib.sha256()
    for outcome in setup.outcomes:
        choices, kind = outcome.choices, outcome.named.outcome
        answers: np.ndarray
        if choices.chosen.size:
            answers = outcome.counts * 1e4 + choices.chosen - choices.option_offsets[:-1]
        else:
            has_answers = kind.answer in kind.columns or kind.data()
            answers = kind.as_numbers(choices, None) if has_answers else np.zeros(choices.n_tasks)
        digest.update(np.sort(answers * np.pi + choices.weights[choices.task_respondent]).tobytes())
    return digest.hexdigest()[:16]


def fallback_warning(likelihood: Likelihood) -> list[str]:
    return [likelihood.kernels.warning] if likelihood.kernels.obstacle else []


def _title(objective: LogLikelihood) -> str:
    model = objective.space.model
    simulated = bool(model.tastes.levels) and not objective.rule.plan.exact
    how = "at the posterior mode" if objective.prior else f"by maximum {'simulated ' * simulated}likelihood"
    return f"{model.title}, {how}"


def _statistics(objective: LogLikelihood, optimum: Optimum) -> dict[str, float]:
    choices, count = objective.rule.setup.choices, len(optimum.point)
    value, null = (
        optimum.evaluation.value * objective.scale,
        float(objective.rule.setup.null_log_likelihoods().sum()),
    )
    log_prior = objective.prior(optimum.point).value if objective.prior else 0.0
    value -= log_prior
    against_null = {
        "null_log_likelihood": null,
        "adjusted_rho_squared": 1 - (value - count) / null if null else math.nan,
    }
    return {
        "log_likelihood": value,
        **({"log_prior": log_prior} if objective.prior else {}),
        "n_respondents": choices.n_respondents,
        "n_tasks": choices.n_tasks,
        **({"mean_weight": choices.unscaled_mean_weight} if choices.unscaled_mean_weight else {}),
        "n_parameters": count,
        **({} if math.isnan(null) else against_null),
        "aic": 2 * count - 2 * value,
        "bic": count * math.log(choices.n_tasks) - 2 * value,
        "scaled_gradient": optimum.distance**0.5,
    }


def _derived(objective: LogLikelihood, optimum: Optimum, plain: Floats, robust: Floats) -> pd.DataFrame:
    setup, space = objective.rule.setup, objective.space
    moments = Moments(space, setup.columns, setup.choices.weights)
    values = moments(space.raw(optimum.point))
    with np.errstate(all="ignore"):
        slopes = jacobian(
            lambda x: np.array([*moments(space.raw(x)).values()]), optimum.point, 1e-6 * optimum.units
        )
        blank = optimum.undetermined(slopes) | bool(optimum.problem) | ~slopes.any(axis=1)
        errors = [np.sqrt(np.diag(delta_method(slopes, matrix, blank))) for matrix in (plain, robust)]
    return pd.DataFrame(
        np.column_stack([[*values.values()], *errors]),
        list(values),
        ["estimate", "std_err", "robust_std_err"],
    )
