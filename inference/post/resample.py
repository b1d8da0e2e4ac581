"""Fitting again on other respondents: hold-out validation and the bootstrap. Both only change the weights."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.fit_options import RefitOptions
from choicezoo.inference.msl.fit import fit
from choicezoo.inference.options import fit_with
from choicezoo.inference.post.conditional import adapted_likelihood
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.inference.progress import report
from choicezoo.inference.results.result import Result
from choicezoo.models.integration.points.catalogue import DRAW_TYPES
from choicezoo.models.specification.binding import Setup

_SCORING_DRAWS = 2048


def _require_a_fit(result: Result) -> None:
    if "draws" in result.state:
        raise InputError(
            "this fits the model many times, so it needs a result of fit. A posterior has its own intervals, and "
            "az.loo cross-validates it."
        )


def _refit(result: Result, setup: Setup, weights: Floats, options: RefitOptions) -> Result:
    settings: dict[str, Any] = {
        "estimator": result.settings.get("estimator"),
        "method": "map" if result.priors else "msl",
    }
    if isinstance(result.settings.get("draws"), int) and result.settings["draw_type"] in DRAW_TYPES:
        settings |= {
            key: result.settings.get(key) for key in ("draws", "occasion_draws", "intra_draws", "draw_type")
        }
    space = Uncertainty.of(result).space
    # At a boundary the gradient is 0, so a search that started there would stay.
    start = {
        p.name: result.estimates[p.name]
        for p in space.parameters
        if p.kind not in ("sigma", "correlation", "nest", "allocation")
    }
    settings |= {"start": start, "simulation_error": "none", "progress": False, **options}
    model = result.model
    if result.priors:
        from choicezoo.models.bayes.priors import with_priors_used  # which waits for PyMC

        model = with_priors_used(model, result.priors, mode=True)
        setup = replace(setup, model=model)
    return fit_with(fit, model, setup.reweighted(weights), **settings)


def cross_validate(
    result: Result, table: TableLike, folds: int, seed: int, options: RefitOptions
) -> pd.DataFrame:
    _require_a_fit(result)
    setup = Setup.of(result.model, table)
    choices, clusters = setup.choices, setup.choices.clusters.max() + 1
    folds = whole_number("folds", folds, 2, int(clusters))
    fold = (
        np.random.default_rng(whole_number("seed", seed, least=0)).permutation(clusters)[choices.clusters]
        % folds
    )
    null = setup.null_log_likelihoods()
    rows = {}
    for number in range(folds):
        report(f"Fold {number + 1} of {folds}")
        trained, held = _refit(result, setup, choices.weights * (fold != number), options), fold == number
        value = np.nan
        if trained.converged:
            raw = Uncertainty.of(trained).raw
            likelihood = adapted_likelihood(setup, raw, _SCORING_DRAWS, seed)
            value = (np.bincount(likelihood.rule.respondents, likelihood(raw)[0]) * choices.weights)[
                held
            ].sum()
        rows[str(number + 1)] = held.sum(), np.diff(choices.task_offsets)[held].sum(), value, null[held].sum()
    out = pd.DataFrame.from_dict(
        rows, "index", columns=["respondents", "tasks", "log_likelihood", "null_log_likelihood"]
    )
    out.loc["all"] = out.sum(skipna=False)
    out = out.astype({"respondents": int, "tasks": int}).rename_axis("fold")
    return out.assign(
        rho_squared=1 - out["log_likelihood"] / out["null_log_likelihood"],
        converged=out["log_likelihood"].notna(),
    )


def bootstrap(
    result: Result, table: TableLike, replications: int, seed: int, options: RefitOptions
) -> pd.DataFrame:
    _require_a_fit(result)
    setup, random = Setup.of(result.model, table), np.random.default_rng(whole_number("seed", seed, least=0))
    clusters, draws = setup.choices.clusters.max() + 1, []
    for number in range(whole_number("replications", replications, 2)):
        report(f"Bootstrap sample {number + 1} of {replications}")
        counts = np.bincount(random.integers(clusters, size=clusters), minlength=clusters)
        weights, strata = setup.choices.weights * counts[setup.choices.clusters], setup.choices.strata
        if strata is not None:  # each choice keeps its share of the population
            totals = np.bincount(strata, weights).clip(1e-300)
            weights = weights * (np.bincount(strata, setup.choices.weights) / totals)[strata]
        again = _refit(result, setup, weights, options)
        if again.converged:
            draws.append(again.estimates)
    frame = pd.DataFrame(draws, columns=result.estimates.index).reset_index(drop=True)
    columns = {"std_err": frame.std(), "low": frame.quantile(0.025), "high": frame.quantile(0.975)}
    out = pd.DataFrame(
        {"estimate": result.estimates, **columns, "converged": len(frame), "replications": replications}
    )
    return out.rename_axis("parameter")
