"""Comparing fits: the likelihood-ratio test, and a table of several."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import binom, chdtrc

from choicezoo.data.errors import InputError, listing
from choicezoo.inference.results.formats import cell
from choicezoo.inference.results.result import Result

_ROWS = {
    "log_likelihood": "log-likelihood",
    "n_parameters": "parameters",
    "adjusted_rho_squared": "adjusted rho-squared",
    "aic": "AIC",
    "bic": "BIC",
    "n_respondents": "respondents",
    "n_tasks": "tasks",
}


def likelihood_ratio(full: Result, restricted: Result) -> pd.Series:
    for result in (full, restricted):
        if not isinstance(result, Result) or "raw" not in result.state or result.priors:
            raise InputError(
                "the test needs two fits by maximum likelihood. Compare posteriors with az.compare."
            )
        result.require_converged()
        if result.settings.get("estimator", "panel") not in ("panel", "panel-fresh", "single-draw", "exact"):
            raise InputError(
                "a pooled estimator does not maximise the likelihood, so the test does not hold for it."
            )
    if full.state["choices"] != restricted.state["choices"]:
        raise InputError(
            "the two fits are of different choices or weights, so their likelihoods cannot be compared."
        )
    if full.state["weighted"]:
        raise InputError(
            "with sampling weights, the statistic is not chi-squared. Test with the robust standard errors."
        )
    if full.model.kind != restricted.model.kind or full.model.classes != restricted.model.classes:
        raise InputError(
            "the test does not hold across kinds of model or numbers of classes. Compare their BIC."
        )
    degrees = full.statistics["n_parameters"] - restricted.statistics["n_parameters"]
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    noise = 2 * float(
        np.hypot(*(result.statistics.get("log_likelihood_noise", 0.0) for result in (full, restricted)))
    )
    if degrees < 1 or statistic < -4 * noise - 1e-3:
        raise InputError(
            "the restricted fit must be a special case of this one, with fewer parameters and no better a fit."
        )
    # Each variance or nest that the restriction puts on its boundary is there half of the time (Self and Liang 1987).
    edge = min(
        sum(
            _at_boundary(parameter, restricted)
            for parameter in full.model.parameters
            if parameter.name not in full.held
        ),
        degrees,
    )
    tails = [
        chdtrc(degrees - count, max(statistic, 0.0)) if degrees > count else float(statistic <= 0)
        for count in range(edge + 1)
    ]
    p_value = float(binom(edge, np.arange(edge + 1)) @ tails) / 2**edge
    return pd.Series(
        {
            "statistic": max(statistic, 0.0),
            "df": degrees,
            "on_boundary": edge,
            "p_value": p_value,
            "simulation_err": noise,
        }
    )


def _at_boundary(parameter: Any, restricted: Result) -> bool:
    limit = {"sigma": 0.0, "nest": 1.0}.get(parameter.kind)
    absent = parameter.name not in restricted.estimates
    return limit is not None and (absent or restricted.model.hold.get(parameter.name) == limit)


def compare(results: Mapping[str, Result] | Sequence[Result]) -> pd.DataFrame:
    """Several fits side by side: each estimate with its standard error in brackets, and then their statistics.

    The errors are the robust ones where a fit has them. A fixed `b` shares a row with a random one's `b.mu`
    if that is its mean.
    """
    named = (
        dict(results)
        if isinstance(results, Mapping)
        else {f"model {n}": result for n, result in enumerate(results, start=1)}
    )
    if not named or (wrong := [name for name, result in named.items() if not isinstance(result, Result)]):
        raise InputError(
            f"compare takes results of fit or as_result{f', and {listing(wrong)} is not one' if named else ''}."
        )
    known, estimates, statistics = (
        {name for result in named.values() for name in _means(result)},
        {},
        {},
    )
    for label, result in named.items():
        summary = result.summary()
        errors = summary["robust_std_err"].fillna(summary["std_err"])
        estimates[label] = {
            (mean if (mean := re.sub(r"^(\w+)", r"\1.mu", name)) in known else name): cell(value)
            + (
                " (held)"
                if name in result.held
                else f" ({cell(errors[name], 3)})"
                if errors.notna()[name]
                else ""
            )
            for name, value in result.estimates.items()
            if result.converged
        }
        found = {title: result.statistics[key] for key, title in _ROWS.items() if key in result.statistics}
        statistics[label] = {
            title: f"{x:.2f}" if isinstance(x, float) and abs(x) > 1 else cell(x)
            for title, x in found.items()
        }
        statistics[label]["converged"] = "yes" if result.converged else "NO"
    rows = [
        row
        for part in (estimates, statistics)
        for row in dict.fromkeys(key for column in part.values() for key in column)
    ]
    columns = {label: estimates[label] | statistics[label] for label in named}
    return pd.DataFrame(columns, index=list(dict.fromkeys(rows))).fillna("")


def _means(result: Result) -> list[str]:
    """The parameters, less those that are on another scale than their coefficient."""
    tastes = getattr(result.model, "tastes", None)
    other = {name for name, kind in getattr(tastes, "coefficients", {}).items() if kind.transform != "x"}
    return [name for name in result.estimates.index if name.partition(".")[0] not in other]
