"""A table of several fits, of any family."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from choicezoo.data.errors import InputError, listing, warn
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
    "mean_weight": "mean weight",
}


def compare(results: Mapping[str, Result] | Sequence[Result]) -> pd.DataFrame:
    """Several fits side by side: each estimate with its standard error in brackets, and then their statistics.

    The errors are the robust ones where a fit has them. A fixed `b` shares a row with a random one's `b.mu`
    if that is its mean.

    Parameters
    ----------
    results
        A list, or a dictionary by label.

    Returns
    -------
    pandas.DataFrame
        A column of text for each result.

    Examples
    --------
    >>> files = {"mixed": "examples/commute.toml", "classes": "examples/commute_classes.toml"}
    >>> cz.compare({label: cz.fit(file, "examples/commute.csv") for label, file in files.items()}).columns.tolist()
    ['mixed', 'classes']
    """
    if not isinstance(results, Mapping):
        results = {f"model {number}": result for number, result in enumerate(results, start=1)}
    if not results:
        raise InputError("compare takes results of fit or as_result.")
    if wrong := [name for name, result in results.items() if not isinstance(result, Result)]:
        raise InputError(f"compare takes results of fit or as_result, and {listing(wrong)} is not one.")
    if unscaled := [name for name, result in results.items() if "mean_weight" in result.statistics]:
        warn(
            f"The weights of {listing(unscaled)} look like sampling weights that do not average 1, so the "
            "log-likelihood, AIC, BIC and adjusted rho-squared mislead. Divide them by their mean, and fit again."
        )
    means = {name for result in results.values() for name in _means(result)}
    estimates = {label: _estimates(result, means) for label, result in results.items()}
    statistics = {label: _statistics(result) for label, result in results.items()}
    rows = dict.fromkeys(
        row for part in (estimates, statistics) for column in part.values() for row in column
    )
    columns = {label: estimates[label] | statistics[label] for label in results}
    return pd.DataFrame(columns, index=list(rows)).fillna("")


def _estimates(result: Result, means: set[str]) -> dict[str, str]:
    if not result.converged:
        return {}
    summary, column = result.summary(), {}
    errors = summary["robust_std_err"].fillna(summary["std_err"]).dropna()
    brackets = {name: f" ({cell(error, 3)})" for name, error in errors.items()}
    brackets |= dict.fromkeys(result.held, " (held)")
    for name, value in result.estimates.items():
        mean = re.sub(r"^(\w+)", r"\1.mu", name)
        column[mean if mean in means else name] = cell(value) + brackets.get(name, "")
    return column


def _statistics(result: Result) -> dict[str, str]:
    found = {title: result.statistics[key] for key, title in _ROWS.items() if key in result.statistics}
    column = {
        title: f"{x:.2f}" if isinstance(x, float) and abs(x) > 1 else cell(x) for title, x in found.items()
    }
    return column | {"converged": "yes" if result.converged else "NO"}


def _means(result: Result) -> list[str]:
    """The parameters, less those that are on another scale than their coefficient."""
    tastes = getattr(result.model, "tastes", None)
    other = {name for name, kind in getattr(tastes, "coefficients", {}).items() if kind.transform != "x"}
    return [name for name in result.estimates.index if name.partition(".")[0] not in other]
