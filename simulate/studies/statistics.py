"""Figures over a study's replications, each with its Monte Carlo error."""

import warnings

import arviz_stats
import numpy as np
import xarray as xr
from scipy.special import ndtri

from choicezoo.inference.results.intervals import Z_95

_SUMMARISED = [
    "estimate",
    "mean_error",
    "rmse",
    "coverage",
    "width",
    "adjusted_rho_squared",
    "seconds",
    "converged_share",
    "cpu_seconds",
]


def replication_means(data: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Means over replications and their Monte Carlo errors. Replications are independent, unlike MCMC draws."""
    options = {"dim": "replication", "skipna": True, "round_to": "none"}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):
        mean = arviz_stats.mean(data, **options)
        count = data.count("replication")
        return mean, np.sqrt(arviz_stats.mean((data - mean) ** 2, **options) / (count - 1).where(count > 1))


def summary(data: xr.Dataset) -> xr.Dataset:
    runs = data["converged"]
    counts = {"converged": runs.sum("replication").astype(int), "runs": runs.count("replication")}
    figures = _with_errors(_influences(data)[_SUMMARISED])
    times = [name for name in figures if name.startswith("cpu_seconds")]
    return figures.drop_vars(times).assign(counts).assign(figures[times])


def differences(data: xr.Dataset, baseline: str) -> xr.Dataset:
    """Each method's figure less the baseline's, over the data sets on which both converged."""
    base = data.sel(estimator=baseline, drop=True)
    both = data["estimate"].notnull() & base["estimate"].notnull()
    compared = ["mean_error", "rmse", "coverage", "width", "cpu_seconds"]
    gaps = _influences(data.where(both))[compared] - _influences(base.where(both))[compared]
    return _with_errors(gaps).assign(pairs=both.sum("replication"))


def power(data: xr.Dataset, null: xr.DataArray) -> xr.Dataset:
    """The share of all data sets whose interval leaves out `null`. A run that failed has found nothing."""
    found = (data["low"] > null) | (data["high"] < null)
    shares = xr.Dataset({"power": found.astype(float).where(data["converged"].notnull() & null.notnull())})
    return _with_errors(shares).assign(runs=data["converged"].count("replication"))


def size_for_power(data: xr.Dataset, null: xr.DataArray, wanted: float) -> xr.Dataset:
    """The size at which a normal estimate is `Z_95` standard errors from `null` with the chance `wanted`.

    Its spread and its standard error both shrink with the root of the size, from what the study measured.
    """
    truth = data["truth"]
    steady = truth.max("replication") == truth.min("replication")
    gap = abs(truth.max("replication") - null).where(steady)
    reach = Z_95 * data["std_err"] + ndtri(wanted) * _influences(data)["rmse"]
    return _size_for(reach / gap.where(gap > 0))


def size_for_precision(data: xr.Dataset, half_width: xr.DataArray) -> xr.Dataset:
    return _size_for(data["width"] / 2 / half_width)


def _size_for(shortfall: xr.DataArray) -> xr.Dataset:
    """`shortfall` has a mean of 1 where the size is just enough, and shrinks with the size's root."""
    mean, error = (part["x"] for part in replication_means(xr.Dataset({"x": shortfall})))
    size = mean["size"]
    return xr.Dataset({"needed": np.ceil(size * mean**2), "needed_mcse": 2 * size * mean * error})


def _influences(data: xr.Dataset) -> xr.Dataset:
    """For each figure, a value for each replication. Their mean is the figure, and their spread gives its error."""
    squares = data["error"] ** 2
    rmse = np.sqrt(replication_means(xr.Dataset({"x": squares}))[0]["x"])
    linearised = (rmse + squares / rmse.where(rmse > 0, 1.0)) / 2
    names = {"error": "mean_error", "covered": "coverage", "converged": "converged_share"}
    return data.rename(names).assign(rmse=linearised)


def _with_errors(values: xr.Dataset) -> xr.Dataset:
    mean, error = replication_means(values)
    return xr.Dataset(
        {title: part[name] for name in values for title, part in ((name, mean), (f"{name}_mcse", error))}
    )
