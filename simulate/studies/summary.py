"""How well estimates recover the truth, over the replications of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.errors import InputError, one_of, real_number
from choicezoo.data.files import PathLike
from choicezoo.data.stored import JsonObject
from choicezoo.inference.results.formats import escape_html, to_html, to_text
from choicezoo.models.keys import name_list, numbers_by_parameter
from choicezoo.simulate.studies import arrays, plots, statistics, storage
from choicezoo.simulate.studies.arrays import AXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """The estimates of a recovery study, with their summaries and plots.

    Errors, coverage and fit are over the runs that converged, and `failures` counts the others. An error is measured
    from the truth or, in a study with `realised:` columns, from the sample's own value. Coverage is always of the
    truth, by the 95% interval. Each `_mcse` is the Monte Carlo error of the figure before it.

    Attributes
    ----------
    results : pandas.DataFrame
        A row for each fit.
    about : dict
        The study's settings, the libraries' versions, and the script that reruns it.
    tables : Mapping[str, pandas.DataFrame]
        The tables that the data sets were simulated on.

    Examples
    --------
    >>> model = cz.MixedLogit("b*time", {"b": "fixed"}, cz.read_model("examples/commute.toml").columns)
    >>> study = cz.recovery(model, "examples/commute.csv", {"b": -0.05}, replications=5, workers=1)
    >>> study.power()["power"].tolist()
    [1.0]
    """

    results: pd.DataFrame
    about: JsonObject = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The estimates and the fits, over process, size, estimator, replication and quantity."""
        return arrays.dataset_of(self.results)

    @cached_property
    def tree(self) -> xr.DataTree:
        """The study for ArviZ, over process, size, method, replication and parameter.

        Its groups are `estimates`, `fits` and, if a method sampled, `posterior`, with up to 99 draws of each.
        Select a method with a dictionary, as in ``.sel({"method": "msl"})``, since `sel` has that keyword itself.
        """
        return arrays.tree_of(self.results, self.dataset)

    def save(self, path: PathLike) -> None:
        """Write the study as NetCDF, which `load_study`, xarray and ArviZ open.

        Parameters
        ----------
        path
            The file to write.
        """
        storage.write_study(self.tree, self.about, {"results": self.results, **self.tables}, path)

    def summary(self) -> pd.DataFrame:
        """Bias, RMSE, coverage and time.

        Returns
        -------
        pandas.DataFrame
            A row for each process, size, estimator and quantity.
        """
        return self._summary.copy()

    def failures(self) -> pd.DataFrame:
        """Count the runs that raised an error or did not converge.

        Returns
        -------
        pandas.DataFrame
            For each process, size and estimator, the `runs`, how many `failed`, and the first `reason`.
        """
        reasons = arrays.reasons_of(self.results)
        groups = reasons.where(reasons != "").groupby([self.results[axis] for axis in AXES], sort=False)
        return pd.DataFrame(
            {"runs": groups.size(), "failed": groups.count(), "reason": groups.first().fillna("")}
        )

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Compare each method with one of them, on the data sets where both converged.

        The methods share their data sets, so these Monte Carlo errors are far smaller than those in `summary`.

        Parameters
        ----------
        baseline
            The method whose figures are subtracted. The default is the first.

        Returns
        -------
        pandas.DataFrame
            The differences in mean error, RMSE, coverage, width and CPU time, and the number of `pairs`.
        """
        baseline = self._one("estimator", baseline, "baseline")
        if self.dataset.sizes["estimator"] < 2:
            raise InputError(
                "the study has one method, so there is nothing to compare. Give several estimators."
            )
        table = self._table(statistics.differences(self.dataset, baseline))
        return table[table.index.get_level_values("estimator") != baseline]

    def power(self, null: float | Mapping[str, float] = 0.0) -> pd.DataFrame:
        """The share of data sets whose 95% interval leaves out a value. A run that failed counts as a miss.

        A posterior's interval always leaves out the end of a parameter's range, such as a sigma of 0, so its power
        against that is NaN.

        Parameters
        ----------
        null
            The value to reject, for all parameters or for some by name. The others' is 0.

        Returns
        -------
        pandas.DataFrame
            A row for each process, size, estimator and quantity.
        """
        return self._table(statistics.power(self.dataset, self._null(null)))

    def respondents_needed(
        self,
        power: float | None = None,
        *,
        precision: float | Mapping[str, float] | None = None,
        null: float | Mapping[str, float] = 0.0,
    ) -> pd.DataFrame:
        """The sample size that gives a stated power or precision.

        Each size of the study gives its own answer, on the assumption that errors shrink with the root of the size.
        Trust the answer from the nearest size, and check one that is far from all with another study.

        Parameters
        ----------
        power
            The chance that the 95% interval leaves out `null`. The default is 0.8.
        precision
            In place of `power`, the interval's mean half-width: a share of each true value, or amounts by name.
        null
            As in the method `power`.

        Returns
        -------
        pandas.DataFrame
            The size that is `needed`, for each process, size, estimator and quantity. It is NaN where the truth is
            `null`, or is drawn from a prior.
        """
        if precision is None:
            wanted = 0.8 if power is None else real_number("power", power)
            if not 0.5 <= wanted < 1:
                raise InputError(f"power must be at least 0.5 and under 1, not {power}.")
            return self._table(statistics.size_for_power(self.dataset, self._null(null), wanted))
        if power is not None:
            raise InputError("give power or precision, not both.")
        widths = self._by_quantity("precision", precision, np.nan)
        if (widths <= 0).any():
            raise InputError("precision is the half-width of an interval, so it must be above 0.")
        if not isinstance(precision, Mapping):
            sizes = abs(self.dataset["truth"]).mean("replication")
            widths = widths * sizes.where(sizes > 0)
        return self._table(statistics.size_for_precision(self.dataset, widths))

    def plot_errors(self, process: str | None = None) -> "Figure":
        """Mean error and RMSE against sample size, with bars of one Monte Carlo error.

        Parameters
        ----------
        process
            The default is the first.

        Returns
        -------
        matplotlib.figure.Figure
            Two panels for each parameter.
        """
        return plots.plot_errors(self._summary_of(process))

    def plot_cost(self, process: str | None = None) -> "Figure":
        """RMSE against the CPU time of one fit, with a point for each sample size.

        Parameters
        ----------
        process
            The default is the first.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each parameter.
        """
        return plots.plot_cost(self._summary_of(process))

    def plot_power(self, process: str | None = None, null: float | Mapping[str, float] = 0.0) -> "Figure":
        """Power against sample size, with bars of one Monte Carlo error.

        Parameters
        ----------
        process
            The default is the first.
        null
            As in `power`.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each parameter.
        """
        return plots.plot_power(self.power(null).loc[self._with_estimates(process)])

    def plot_boxes(
        self,
        process: str | None = None,
        variable: str = "error",
        quantities: str | Sequence[str] | None = None,
    ) -> "Figure":
        """The spread of a variable over replications, by sample size.

        Parameters
        ----------
        process
            The default is the first.
        variable
            One in `dataset` that has a value for each quantity.
        quantities
            The default is all.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each quantity and method.
        """
        variables = [str(name) for name, values in self.dataset.items() if "quantity" in values.dims]
        data = self.dataset[one_of("variable", variable, variables)].sel(
            process=self._with_estimates(process)
        )
        if quantities is not None:
            known = data["quantity"].values.tolist()
            data = data.sel(
                quantity=[one_of("quantities", x, known) for x in name_list("quantities", quantities)]
            )
        return plots.plot_boxes(data, variable)

    def plot_forest(self, process: str | None = None, size: int | None = None) -> "Figure":
        """ArviZ's forest of the errors by method: their median, and the central 50% and 95% of them.

        Parameters
        ----------
        process
            The default is the first.
        size
            The default is the largest.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each parameter and method.
        """
        return plots.plot_forest(self._at(process, size)["error"])

    def plot_ranks(
        self, process: str | None = None, size: int | None = None, method: str | None = None
    ) -> "Figure":
        """ArviZ's ECDF of the truth's rank in each posterior, less the uniform one, with a 95% simultaneous band.

        A fit's normal approximation stands in for a posterior. If the truth is drawn from the prior, a right sampler
        stays within the band, and the p-value is of that test.

        Parameters
        ----------
        process, method
            The default is the first.
        size
            The default is the largest.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each parameter.
        """
        return plots.plot_ranks(self._ranks(process, size, method), coverage=False)

    def plot_coverage(
        self, process: str | None = None, size: int | None = None, method: str | None = None
    ) -> "Figure":
        """The coverage of central intervals less their nominal level, against that level, with a 95% band.

        Parameters
        ----------
        process, method
            The default is the first.
        size
            The default is the largest.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each parameter. A line below the band means that the intervals are too narrow.
        """
        return plots.plot_ranks(self._ranks(process, size, method), coverage=True)

    def __repr__(self) -> str:
        return "\n\n".join([to_text(self._brief(), 3), *self._failure_notes()])

    def _repr_html_(self) -> str:
        return to_html(self._brief(), 3) + "".join(f"<p>{escape_html(x)}</p>" for x in self._failure_notes())

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return self._table(statistics.summary(self.dataset))

    def _table(self, figures: xr.Dataset) -> pd.DataFrame:
        """A quantity belongs to a process and an estimator even at a size where every run failed."""
        counts = self.results.groupby(["process", "estimator"]).count().filter(like="estimate:").stack()
        has = {(p, e, name.partition(":")[2]) for (p, e, name), count in counts.items() if count}
        run = set(self.results[AXES].itertuples(index=False, name=None))
        frame = figures.to_dataframe(dim_order=[*AXES, "quantity"])
        return frame[
            np.array([(p, n, e) in run and (p, e, q) in has for p, n, e, q in frame.index], dtype=bool)
        ]

    def _brief(self) -> pd.DataFrame:
        return self._summary[
            ["mean_error", "mean_error_mcse", "rmse", "rmse_mcse", "coverage", "converged", "runs"]
        ]

    def _failure_notes(self) -> list[str]:
        return [
            f"{failed} of {runs} runs of {method} failed at size {size} of {process}. The first: {reason}"
            for (process, size, method), runs, failed, reason in self.failures().itertuples(name=None)
            if failed
        ]

    def _one(self, axis: str, label: str | None, argument: str) -> str:
        known = list(dict.fromkeys(self.results[axis]))
        return one_of(argument, known[0] if label is None else label, known)

    def _with_estimates(self, process: str | None) -> str:
        process = self._one("process", process, "process")
        if not self.dataset["estimate"].sel(process=process).count():
            raise InputError(f'no run of "{process}" converged, so there is nothing to plot. See failures().')
        return process

    def _summary_of(self, process: str | None) -> pd.DataFrame:
        return self._summary.loc[self._with_estimates(process)]

    def _at(self, process: str | None, size: int | None) -> xr.Dataset:
        data = self.dataset.sel(process=self._with_estimates(process), drop=True)
        sizes = data["estimate"].dropna("size", how="all")["size"].values.tolist()
        if size is not None and size not in sizes:
            raise InputError(f"size must be one of those that have estimates, {sizes}, not {size!r}.")
        return data.sel(size=max(sizes) if size is None else size, drop=True)

    def _ranks(self, process: str | None, size: int | None, method: str | None) -> xr.DataArray:
        return self._at(process, size)["pit"].sel(
            estimator=self._one("estimator", method, "method"), drop=True
        )

    def _by_quantity(self, where: str, given: object, default: float) -> xr.DataArray:
        labels = self.dataset["quantity"].values.tolist()
        if not isinstance(given, Mapping):
            given = dict.fromkeys(labels, real_number(where, given))
        values = numbers_by_parameter(where, given, labels)
        return xr.DataArray([values.get(x, default) for x in labels], {"quantity": self.dataset["quantity"]})

    def _null(self, given: object) -> xr.DataArray:
        """By estimator and quantity. It is NaN where no posterior could include it."""
        null = (
            self._by_quantity("null", given, 0.0)
            .expand_dims(estimator=self.dataset["estimator"].values)
            .copy()
        )
        sampled = self.results.filter(like="draws:").notna().any(axis=1)
        for label, ends in self.about.get("ranges", {}).items():
            for method in set(self.results["estimator"][sampled]):
                place = {"estimator": method, "quantity": label}
                if label in null["quantity"] and null.loc[place].item() in ends:
                    null.loc[place] = np.nan
        return null


def load_study(path: PathLike) -> Recovery:
    """Open a recovery study, without running anything.

    Parameters
    ----------
    path
        A finished study's folder, or a NetCDF file that `Recovery.save` wrote.

    Returns
    -------
    Recovery
        The study as `recovery` returned it.

    Examples
    --------
    >>> model = cz.MixedLogit("b*time", {"b": "fixed"}, cz.read_model("examples/commute.toml").columns)
    >>> study = cz.recovery(model, "examples/commute.csv", {"b": -0.05}, replications=2, workers=1)
    >>> study.save("study.nc")
    >>> cz.load_study("study.nc").summary().equals(study.summary())
    True
    """
    about, tables = storage.read_study(path)
    return Recovery(tables.pop("results"), about, tables)
