"""The fields of a dynamic model's result."""

import math
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp import diagnose
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.joint_errors import error_rows, stored_errors
from choicezoo.inference.ccp.likelihood_gap import against_likelihood
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.optimisation.covariance import sandwich, too_few
from choicezoo.inference.results.result import Setting
from choicezoo.inference.results.verdict import verdict
from choicezoo.models.dynamic.model import DynamicLogit


class CommonFields(TypedDict):
    """The fields of a result that every estimator fills in the same way."""

    model: DynamicLogit
    warnings: tuple[str, ...]
    statistics: dict[str, float]
    settings: dict[str, Setting]
    data_hash: str
    state: dict[str, object]


def report_fit(setup: Setup, estimator: str, estimate: Estimate) -> DynamicResult:
    model, optimum, sample = setup.model, estimate.optimum, setup.sample
    names, count = list(model.parameters), len(optimum.point)
    free = len(names) - len(model.hold)
    # Any parameters after the named ones are those of transitions that were estimated along with them.
    slopes = np.eye(len(names))[:, [name not in model.hold for name in names]] @ np.eye(free, count)
    values = np.array([model.hold.get(name, 0.0) for name in names]) + slopes @ optimum.point
    plain, robust, warnings = covariances(sample, estimate.influence, estimate.smoothing)
    plain = plain if estimate.covariance is None else estimate.covariance
    judged = verdict(optimum, names, values, slopes, (plain, robust), diagnose.unidentified, held=model.hold)
    errors = pd.Series(np.sqrt(np.abs(np.diag(judged["covariance"]))), names)
    noise = 0.0 if estimate.simulation_err is None else slopes @ estimate.simulation_err
    simulation_err = None
    if estimate.simulation_err is not None:
        simulation_err = pd.Series(noise, names).where(errors.notna())
        warnings += diagnose.simulation_noise(simulation_err, errors)

    statistics = {"log_likelihood": math.nan, **estimate.statistics, "n_parameters": count}
    if estimate.first_stage is None and not estimate.priors:
        deviance = -2 * statistics["log_likelihood"]
        statistics |= {"aic": deviance + 2 * count, "bic": deviance + count * math.log(len(sample.rows))}
    if estimate.first_stage is not None and estimator != "anchored" and judged["converged"]:
        value, biased = against_likelihood(
            setup, estimate.first_stage, optimum, np.hypot(errors, noise).drop(list(model.hold))
        )
        statistics["log_likelihood"], warnings = value * sample.panel.scale, [*biased, *warnings]
    if len(estimate.heights) > 1:
        statistics |= diagnose.start_counts(estimate.heights)
    warnings = [
        *judged["warnings"],
        *diagnose.discount_factor(setup, judged, errors, statistics["log_likelihood"] / sample.panel.scale),
        *diagnose.rare_types(setup, estimate.posterior),
        *diagnose.lone_maximum(estimate.heights),
        *warnings,
    ]
    moved = optimum.point[free:] if count > free else setup.transitions.point
    settings = {"estimator": estimator, **estimate.settings}
    fields = common_fields(
        setup,
        estimate.first_stage,
        statistics,
        settings,
        warnings,
        estimate.usable,
        estimate.posterior,
        moved,
    )
    if judged["converged"]:
        rows = error_rows(setup, estimate.influence, estimate.smoothing)
        changes = _changes(setup, moved, rows[:, free:])
        fields["state"]["errors"] = stored_errors("covariance", rows[:, :free] @ slopes[:, :free].T, changes)
    derived = transition_table(
        setup, moved, (plain[free:, free:], robust[free:, free:]) if count > free else None
    )
    return DynamicResult(
        **fields,
        title=f"Dynamic logit, by {estimate.title}",
        estimates=judged["estimates"],
        covariance=judged["covariance"],
        robust_covariance=judged["robust_covariance"],
        converged=judged["converged"],
        unidentified=judged["unidentified"],
        held=judged["held"],
        simulation_err=simulation_err,
        derived=derived,
        priors=estimate.priors,
    )


def covariances(
    sample: Sample, influence: Floats, smoothing: Floats | None = None
) -> tuple[Floats, Floats, list[str]]:
    """The covariance if the influences are independent, that if only clusters are, and any warning.

    Both include the covariance of the bias from `smoothing`.
    """
    panel, count, extra = sample.panel, influence.shape[1], 0.0 if smoothing is None else smoothing
    clusters = panel.clusters if sample.model.types else panel.clusters[panel.unit]
    plain = influence.T @ influence + extra
    if too_few(clusters, count):
        return plain, plain * np.nan, ["There are too few units or clusters for robust standard errors."]
    robust = sandwich(np.eye(count), np.nan_to_num(influence), clusters) + extra
    return plain, np.where(np.isnan(plain), np.nan, robust), []


def common_fields(
    setup: Setup,
    first_stage: FirstStage | None,
    statistics: Mapping[str, float],
    settings: Mapping[str, Setting],
    warnings: Sequence[str],
    usable: Floats | None = None,
    posterior: Floats | None = None,
    moved: Floats | None = None,
) -> CommonFields:
    """Everything but the title and the estimates. `moved` replaces the transitions' own parameters."""
    model, sample, transitions, panel = setup.model, setup.sample, setup.transitions, setup.sample.panel
    keys = transitions.keys(transitions.point if moved is None else moved)
    statistics = {**statistics, "n_units": len(panel.weights), "n_observations": len(sample.rows)}
    settings = {**settings, "transitions": "given" if keys is None else "estimated"}
    if setup.problem.known_discount is not None:
        settings["discount"] = setup.problem.known_discount
    if first_stage is not None:
        statistics |= first_stage.statistics
        settings["first_stage"] = first_stage.name
        warnings = [*warnings, *first_stage.warnings]
    if usable is not None and not usable.all():
        statistics["n_first_stage_only"] = int((usable[sample.cell[0]] == 0).sum())

    starts = sample.row_states[panel.first] + model.type_offsets[:, None]
    weights = panel.weights * (1.0 if posterior is None else posterior)
    initial = np.bincount(starts.ravel(), np.nan_to_num(weights).ravel()) / len(panel.weights)
    state: dict[str, object] = {
        "transition": keys,
        "initial": {"states": np.flatnonzero(initial), "shares": initial[initial != 0]},
    }
    if posterior is not None:
        state["types"] = {"units": panel.labels, "probabilities": posterior.T}
    return {
        "model": model,
        "warnings": (*warnings, *transitions.warnings, *panel.table.notes),
        "statistics": statistics,
        "settings": settings,
        "data_hash": panel.table.digest(),
        "state": state | {"columns": panel.table.columns_read()},
    }


def _changes(setup: Setup, moved: Floats, rows: Floats) -> dict[str, Floats]:
    """Changes in the transitions' parameters, as changes in each estimated factor's numbers: (row, number)."""
    transitions = setup.transitions
    return {
        name: transitions.estimated[name].push(moved[part], rows[:, part].T).T
        for name, part in transitions.parts.items()
    }


def transition_table(
    setup: Setup, moved: Floats | None = None, joint: tuple[Floats, Floats] | None = None
) -> pd.DataFrame | None:
    """The estimated steps and autoregressions.

    If they were estimated along with the payoffs, `moved` are their parameters, with the two covariances `joint`.
    """
    transitions, panel, tables = setup.transitions, setup.sample.panel, []
    moved = transitions.point if moved is None else moved
    for name, part in transitions.parts.items():
        estimated = transitions.estimated[name]
        if not estimated.labels:
            continue
        places = list(estimated.labels)
        slopes = estimated.push(moved[part], np.eye(len(moved[part])))[places]
        if joint is not None:
            variances = [np.diag(slopes @ it[part, part] @ slopes.T) for it in joint]
        else:
            influence = estimated.hits @ (estimated.effects @ slopes.T)
            clustered = sandwich(np.eye(len(places)), influence, panel.clusters[panel.unit])
            variances = [(influence**2).sum(axis=0), np.diag(clustered)]
        columns = dict(zip(["std_err", "robust_std_err"], np.sqrt(variances), strict=True))
        values = estimated.numbers(moved[part])[places]
        tables.append(pd.DataFrame({"estimate": values, **columns}, list(estimated.labels.values())))
    return pd.concat(tables) if tables else None
