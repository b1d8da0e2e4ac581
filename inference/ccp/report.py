"""The fields of a dynamic model's result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp import diagnose
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.optimisation.covariance import sandwich, too_few
from choicezoo.inference.results.verdict import noisy, verdict


def report_fit(setup: Setup, estimator: str, estimate: Estimate) -> dict[str, Any]:
    model, optimum, sample = setup.model, estimate.optimum, setup.sample
    names, count = list(model.parameters), len(optimum.point)
    slopes = np.eye(len(names))[:, [name not in model.hold for name in names]]
    values = np.array([model.hold.get(name, 0.0) for name in names]) + slopes @ optimum.point
    plain, robust, warnings = covariances(sample, estimate.influence)
    plain = plain if estimate.covariance is None else estimate.covariance
    judged = verdict(optimum, names, values, slopes, (plain, robust), diagnose.unidentified, held=model.hold)
    errors = pd.Series(np.sqrt(np.abs(np.diag(judged["covariance"]))), names)
    noise = 0.0 if estimate.simulation_err is None else slopes @ estimate.simulation_err
    if estimate.simulation_err is not None:
        judged["simulation_err"] = pd.Series(noise, names).where(errors.notna())
        warnings += noisy(names, judged["simulation_err"].to_numpy(), errors.to_numpy())

    value = estimate.statistics.get("log_likelihood", math.nan) / sample.panel.scale
    if estimator not in ("nfxp", "npl") and judged["converged"] and sample.complete:
        value, biased = diagnose.against_likelihood(
            setup, optimum, np.hypot(errors, noise).drop(list(model.hold))
        )
        warnings = [*biased, *warnings]
    statistics = {"log_likelihood": value * sample.panel.scale, **estimate.statistics, "n_parameters": count}
    if estimator in ("nfxp", "npl"):
        deviance = -2 * statistics["log_likelihood"]
        statistics |= {"aic": deviance + 2 * count, "bic": deviance + count * math.log(len(sample.rows))}
    warnings = [
        *judged["warnings"],
        *diagnose.discount_factor(setup, judged, errors, value),
        *diagnose.rare_types(setup, estimate.posterior),
        *warnings,
    ]
    fields = common_fields(
        setup, estimator, estimate.first_stage, statistics, estimate.settings, warnings, estimate.posterior
    )
    return judged | fields | {"title": f"Dynamic logit, by {estimate.title}"}


def covariances(sample: Sample, influence: Floats) -> tuple[Floats, Floats, list[str]]:
    """The covariance if the influences are independent, that if only clusters are, and any warning."""
    panel, count = sample.panel, influence.shape[1]
    clusters = panel.clusters if sample.model.types else panel.clusters[panel.unit]
    plain = influence.T @ influence
    if too_few(clusters, count):
        return plain, plain * np.nan, ["There are too few units or clusters for robust standard errors."]
    missing = np.isnan(plain)
    return plain, np.where(missing, np.nan, sandwich(np.eye(count), np.nan_to_num(influence), clusters)), []


def common_fields(
    setup: Setup,
    estimator: str,
    first_stage: FirstStage | None,
    statistics: dict[str, Any],
    settings: dict[str, Any],
    warnings: Sequence[str],
    posterior: Floats | None = None,
) -> dict[str, Any]:
    """Everything but the title and the estimates."""
    model, sample, transitions, panel = setup.model, setup.sample, setup.transitions, setup.sample.panel
    statistics = statistics | {"n_units": len(panel.weights), "n_observations": len(sample.rows)}
    settings = {
        "estimator": estimator,
        "transitions": "estimated" if transitions.keys else "given",
    } | settings
    if setup.problem.known_discount is not None:
        settings["discount"] = setup.problem.known_discount
    if first_stage is not None:
        statistics |= first_stage.statistics
        settings["first_stage"] = first_stage.name
        warnings = [*warnings, *first_stage.warnings]
        if not first_stage.complete:
            statistics["n_first_stage_only"] = int((sample.periods[sample.cell[0]] == sample.last).sum())

    starts = sample.row_states[panel.first] + model.type_offsets[:, None]
    weights = panel.weights * (1.0 if posterior is None else posterior)
    initial = np.bincount(starts.ravel(), np.nan_to_num(weights).ravel()) / len(panel.weights)
    state: dict[str, Any] = {
        "transition": transitions.keys,
        "initial": {"states": np.flatnonzero(initial), "shares": initial[initial != 0]},
    }
    if posterior is not None:
        state["types"] = {"units": panel.labels, "probabilities": posterior.T}
    return {
        "model": model,
        "warnings": (*warnings, *transitions.warnings, *panel.table.notes),
        "statistics": statistics,
        "settings": settings,
        "derived": _steps(setup),
        "data_hash": panel.table.digest(),
        "state": state,
    }


def _steps(setup: Setup) -> pd.DataFrame | None:
    """The estimated probability of each step of a renewal model."""
    keys, estimated = setup.transitions.keys, setup.transitions.estimated
    if keys is None or estimated is None or "probabilities" not in keys:
        return None
    influence = estimated.influence(setup.sample, np.eye(len(estimated.probabilities)))
    panel = setup.sample.panel
    robust = sandwich(np.eye(influence.shape[1]), influence, panel.clusters[panel.unit])
    columns = {
        "estimate": estimated.probabilities,
        "std_err": np.linalg.norm(influence, axis=0),
        "robust_std_err": np.sqrt(np.diag(robust)),
    }
    return pd.DataFrame(columns, [f"P(step = {step})" for step in np.flatnonzero(keys["probabilities"])])
