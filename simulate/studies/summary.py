"""How well estimates recover the truth, over the replications of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import one_of
from choicezoo.inference.results.formats import to_html, to_text
from choicezoo.inference.results.intervals import Z_95
from choicezoo.inference.results.result import Result
from choicezoo.models.keys import name_list
from choicezoo.simulate.studies import plots

AXES = ["process", "size", "estimator"]


def fit_row(result: Result, quantities: Mapping[str, str], truth: Mapping[str, float]) -> dict[str, Any]:
    """A fit as a row of a study. `quantities` maps each label to a parameter or an implied moment."""
    found = result.to_dict()
    entries = found["parameters"] | found["derived"]
    row = {"converged": result.converged, "warnings": " ".join(result.warnings)}
    row |= {key: found.get(key) for key in ("log_likelihood", "adjusted_rho_squared")}
    for label, name in quantities.items():
        estimate, error = (np.float64(entries[name][key]) for key in ("estimate", "std_err"))
        values = {"truth": truth[label], "estimate": estimate, "std_err": error}
        values |= {"low": estimate - Z_95 * error, "high": estimate + Z_95 * error}
        values |= {
            key: entries[name][key] for key in ("low", "high") if key in entries[name]
        }  # a posterior's own
        row |= {f"{key}:{label}": value for key, value in values.items()}
    return row


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """`results` has a row for each fit. Errors, coverage and fit are over the runs that converged.

    An error is measured from `truth:` or, where a study has that column, from the sample's own `realised:`
    value. Coverage is always of `truth:`, by the 95% interval.
    """

    results: pd.DataFrame

    @cached_property
    def dataset(self) -> Any:
        """An xarray Dataset over process, size, estimator, replication and quantity, for ArviZ and your own use."""
        import xarray as xr

        rows = self.results.set_index([*AXES, "replication"])
        labels = [name.partition(":")[2] for name in rows if name.startswith("estimate:")]
        good = rows["converged"].astype(bool)

        def part(kind: str) -> pd.DataFrame:
            frame = rows.reindex(columns=[f"{kind}:{label}" for label in labels]).astype(float)
            return frame.set_axis(pd.Index(labels, name="quantity"), axis=1).where(good, axis=0)

        truth, low, high = part("truth"), part("low"), part("high")
        by_quantity = {
            "estimate": part("estimate"),
            "error": part("estimate") - part("realised").fillna(truth),
            "std_err": part("std_err"),
            "covered": ((low <= truth) & (truth <= high)).astype(float).where(low.notna()),
            "width": high - low,
        }
        by_fit = rows.reindex(columns=["adjusted_rho_squared"]).astype(float).where(good, axis=0)
        by_fit = by_fit.assign(converged=good.astype(float), seconds=rows["seconds"])
        stacked = pd.DataFrame({name: frame.stack(future_stack=True) for name, frame in by_quantity.items()})
        order = {axis: list(dict.fromkeys(self.results[axis])) for axis in AXES} | {"quantity": labels}
        return xr.merge([stacked.to_xarray(), by_fit.to_xarray()], join="outer").reindex(order)

    def summary(self) -> pd.DataFrame:
        """A row for each process, size, estimator and quantity. `_mcse` is a figure's Monte Carlo error."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        data = self.dataset
        names = {"error": "mean_error", "covered": "coverage", "converged": "converged_share"}
        data = data.rename(names).assign(rmse=data["error"] ** 2)
        mean, mcse = replication_means(data)
        mean["rmse"] = np.sqrt(mean["rmse"])
        mcse["rmse"] = mcse["rmse"] / (2 * mean["rmse"])
        columns: dict[str, Any] = {}
        for name in (
            "estimate",
            "mean_error",
            "rmse",
            "coverage",
            "width",
            "adjusted_rho_squared",
            "seconds",
            "converged_share",
        ):
            columns |= {name: mean[name], f"{name}_mcse": mcse[name]}
        runs = self.dataset["converged"]
        columns |= {"converged": runs.sum("replication").astype(int), "runs": runs.count("replication")}
        frame = mean[[]].assign(columns).to_dataframe(dim_order=[*AXES, "quantity"])
        # A quantity belongs to a process and an estimator even at a size where every run failed.
        labelled = self.results.groupby(["process", "estimator"]).count().filter(like="estimate:").stack()
        has = {(p, e, name.partition(":")[2]) for (p, e, name), count in labelled.items() if count}
        return frame[
            (frame["runs"] > 0) & np.array([(p, e, q) in has for p, _, e, q in frame.index], dtype=bool)
        ]

    def plot_errors(self, process: str | None = None) -> Any:
        """Mean error and RMSE against sample size, with bars of one Monte Carlo error."""
        return plots.plot_errors(self._summary.loc[self._process(process)])

    def plot_boxes(self, process: str | None = None, variable: str = "error", quantities: Any = None) -> Any:
        """The spread of a variable of `dataset` over replications, by sample size."""
        variables = [name for name, values in self.dataset.items() if "quantity" in values.dims]
        data = self.dataset[one_of("variable", variable, variables)].sel(process=self._process(process))
        if quantities is not None:
            known = data["quantity"].values.tolist()
            data = data.sel(
                quantity=[one_of("quantities", x, known) for x in name_list("quantities", quantities)]
            )
        return plots.plot_boxes(data, variable)

    def _process(self, process: str | None) -> str:
        known = list(dict.fromkeys(self.results["process"]))
        return one_of("process", known[0] if process is None else process, known)

    def _brief(self) -> pd.DataFrame:
        return self._summary[
            ["mean_error", "mean_error_mcse", "rmse", "rmse_mcse", "coverage", "converged", "runs"]
        ]

    def __repr__(self) -> str:
        return to_text(self._brief(), 3)

    def _repr_html_(self) -> str:
        return to_html(self._brief(), 3)


def replication_means(data: Any) -> tuple[Any, Any]:
    """Means over replications and their Monte Carlo errors. Replications are independent, unlike MCMC draws."""
    import warnings

    import arviz_stats

    options = {"dim": "replication", "skipna": True, "round_to": "none"}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):
        mean = arviz_stats.mean(data, **options)
        count = data.count("replication")
        return mean, np.sqrt(arviz_stats.mean((data - mean) ** 2, **options) / (count - 1).where(count > 1))
