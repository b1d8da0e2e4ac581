"""The fields of a dynamic model's result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.inference.ccp.first_stage import FirstStage
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.optimisation.covariance import sandwich
from choicezoo.inference.results.verdict import verdict

# With this standard error, a 95% interval is as wide as the discount factor's whole range.
_WEAK = 0.25
_NOISY = 0.25


def report_fit(setup: Setup, estimator: str, estimate: Estimate) -> dict[str, Any]:
    model, optimum, sample = setup.model, estimate.optimum, setup.sample
    names, count = list(model.parameters), len(optimum.point)
    slopes = np.eye(len(names))[:, [name not in model.hold for name in names]]
    values = np.array([model.hold.get(name, 0.0) for name in names]) + slopes @ optimum.point
    plain, robust, warnings = covariances(sample, estimate.influence)
    plain = plain if estimate.covariance is None else estimate.covariance
    judged = verdict(optimum, names, values, slopes, (plain, robust), held=model.hold)
    errors = pd.Series(np.sqrt(np.abs(np.diag(judged["covariance"]))), names)

    if estimate.simulation_err is not None:
        judged["simulation_err"] = pd.Series(slopes @ estimate.simulation_err, names).where(errors.notna())
        if noisy := list(errors.index[(judged["simulation_err"] > _NOISY * errors) & (errors > 0)]):
            warnings.append(
                f"The simulation error of {listing(noisy)} is over a quarter of the standard error, which does "
                "not include it. Use more draws."
            )
    statistics = dict(estimate.statistics)
    statistics = {"log_likelihood": statistics.pop("log_likelihood"), **statistics, "n_parameters": count}
    if estimator in ("nfxp", "npl"):
        deviance = -2 * statistics["log_likelihood"]
        statistics |= {"aic": deviance + 2 * count, "bic": deviance + count * math.log(len(sample.rows))}
    warnings = [*_failures(setup, judged, errors), *warnings]
    if estimate.posterior is not None:
        warnings += _rare_types(setup, estimate.posterior)
    fields = common_fields(
        setup, estimator, estimate.first_stage, statistics, estimate.settings, warnings, estimate.posterior
    )
    return judged | fields | {"title": f"Dynamic logit, by {estimate.title}"}


def covariances(sample: Sample, influence: Floats) -> tuple[Floats, Floats, list[str]]:
    """The covariance if the influences are independent, that if only clusters are, and any warning."""
    panel, count = sample.panel, influence.shape[1]
    clusters = panel.clusters if sample.model.types else panel.clusters[panel.unit]
    plain = influence.T @ influence
    if panel.clusters.max() < count:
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
        "robust_std_err": np.sqrt(np.diag(robust)) if panel.clusters.max() >= len(robust) else np.nan,
    }
    return pd.DataFrame(columns, [f"P(step = {step})" for step in np.flatnonzero(keys["probabilities"])])


def _failures(setup: Setup, judged: dict[str, Any], errors: pd.Series) -> list[str]:
    """The verdict's messages, in the terms of a dynamic model."""
    out = [text for text in judged["warnings"] if not text.startswith("Not identified")]
    unidentified, discount = judged["unidentified"], judged["estimates"].get("discount", math.nan)
    if "discount" in unidentified:
        out.append(
            f"Not identified: {listing(unidentified, most=50)}. The data cannot identify the discount factor, "
            "because other payoffs fit as well at other values of it. That takes a state that changes the future "
            "but not today's payoff, or payoffs with fewer parameters. Otherwise give discount a value."
        )
    elif unidentified:
        out.append(
            f"Not identified: {listing(unidentified, most=50)}. The fit is the same over a range of values. Look "
            "for a constant on every choice, collinear terms, a term that is 0 in the periods used, or a state "
            "that predicts some choices perfectly. Remove or [hold] one parameter."
        )
    if "discount" not in setup.free or "discount" in unidentified:
        return out
    if not judged["converged"] and setup.model.horizon is None and abs(discount) > 0.999:
        out.append(
            f"The data do not identify the discount factor inside its range: the fit keeps improving as it nears "
            f"{discount:.0f}. Give discount a value."
        )
    elif errors["discount"] > _WEAK:
        out.append(
            f"The data barely identify the discount factor: its standard error is {errors['discount']:.2g}. "
            "Consider giving discount a value."
        )
    if judged["converged"] and not 0 <= discount < 1:
        out.append(f"The estimated discount factor, {discount:.4g}, is outside the range from 0 to 1.")
    return out


def _rare_types(setup: Setup, posterior: Floats) -> list[str]:
    fewest = (posterior @ setup.sample.panel.weights).min()
    if not fewest < 5:
        return []
    return [
        f"One type accounts for only {fewest:.1f} units, so its estimates mean little. Consider fewer types."
    ]
