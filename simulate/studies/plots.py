"""Figures of one process in a recovery study."""

import warnings
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from choicezoo.data.errors import InputError
from choicezoo.inference.results.figures import ShownFigure, panels, plain

if TYPE_CHECKING:
    from arviz import PlotCollection
    from matplotlib.axes import Axes


FEWEST_RANKS = 5


def plot_errors(table: pd.DataFrame) -> Figure:
    """`table` is the summary, by size, estimator and quantity."""
    labels = list(table.index.unique("quantity"))
    figure, axes = panels(2 * len(labels), columns=2 if len(labels) < 4 else 4, size=(3.3, 2.6))
    for panel, (label, statistic) in zip(axes, product(labels, ("mean_error", "rmse")), strict=True):
        _lines(panel, table, label, "size", statistic)
        if statistic == "rmse":
            panel.set(yscale="log", ylabel="RMSE")
        else:
            rows = table.xs(label, level="quantity")
            ends = pd.concat([rows[statistic] + sign * rows["mean_error_mcse"].fillna(0) for sign in (1, -1)])
            panel.set(ylabel="mean error", ylim=_limits(ends, 0.0))
            panel.axhline(0, color="0.6", linewidth=0.8)
    return _with_legend(figure)


def plot_cost(table: pd.DataFrame) -> Figure:
    return _by_quantity(table, "cpu_seconds", "rmse", xlabel="CPU seconds", ylabel="RMSE", yscale="log")


def plot_power(table: pd.DataFrame) -> Figure:
    return _by_quantity(table, "size", "power", ylabel="power", ylim=(-0.03, 1.03))


def plot_forest(errors: xr.DataArray) -> Figure:
    """`errors` is (estimator, replication, quantity). Each method has its own runs, so their numbers may differ."""
    import arviz as az

    errors = errors.dropna("quantity", how="all").dropna("estimator", how="all")
    data = _by_label(errors).assign_coords(estimator=[plain(x) for x in errors["estimator"].values])
    rows = errors.sizes["quantity"] * errors.sizes["estimator"]
    # In inches. ArviZ gives half of this to each of the two columns of labels.
    names = 0.6 + 0.16 * max(len(str(x)) for axis in ("quantity", "estimator") for x in errors[axis].values)
    with warnings.catch_warnings(action="ignore"):  # about empty rows, and ArviZ's own use of xarray
        collection = az.plot_forest(
            xr.DataTree.from_dict({"posterior": data.rename(estimator="method")}),
            sample_dims=["replication"],
            point_estimate="median",
            ci_kind="eti",
            ci_probs=(0.5, 0.95),
            stats={part: {"skipna": True} for part in ("trunk", "twig", "point_estimate")},
            aes={"color": ["method"]},
            backend="matplotlib",
            figure_kwargs={
                "figsize": (4.5 + names, 0.9 + 0.3 * rows),
                "width_ratios": [names, 4.5],
                "FigureClass": ShownFigure,
                "layout": "constrained",
            },
        )
    figure = _released(collection)
    figure.axes[-1].axvline(0, color="0.6", linewidth=0.8, zorder=0)
    figure.axes[-1].set_xlabel("estimate less truth")
    return figure


def plot_ranks(ranks: xr.DataArray, coverage: bool) -> Figure:
    """`ranks` is (replication, quantity), between 0 and 1."""
    import arviz as az
    from arviz_stats.ecdf_utils import ecdf_pit

    ranks = ranks.dropna("quantity", how="all").dropna("replication")
    count, columns = ranks.sizes["replication"], min(ranks.sizes["quantity"], 3)
    if count < FEWEST_RANKS or not columns:
        raise InputError(
            f"this plot needs at least {FEWEST_RANKS} runs that converged and have ranks, which the rows of "
            "release 1 lack. Run more replications."
        )
    size = (3.3 * columns, 2.5 * -(-ranks.sizes["quantity"] // columns))
    collection = az.plot_ecdf_pit(
        xr.DataTree.from_dict({"prior_sbc": _by_label(ranks)}),
        sample_dims=["replication"],
        coverage=coverage,
        envelope_prob=0.95,
        col_wrap=columns,
        backend="matplotlib",
        figure_kwargs={"figsize": size, "FigureClass": ShownFigure, "layout": "constrained"},
    )
    levels, _, low, high = ecdf_pit(np.linspace(0, 1, count), 0.95, 1000)
    figure = _released(collection)
    for panel in figure.axes[: ranks.sizes["quantity"]]:
        panel.fill_between(levels, low - levels, high - levels, color="0.88", zorder=0, linewidth=0)
        panel.set_xlabel("nominal level, %" if coverage else "rank of the truth")
        panel.set_ylabel("coverage less nominal" if coverage else "ECDF less uniform")
        panel.set_ylim(np.array([-1, 1]) * max(panel.get_ylim()[1], 1.1 * (high - levels).max()))
    return figure


def plot_boxes(data: xr.DataArray, variable: str) -> Figure:
    """`data` is (size, estimator, replication, quantity)."""
    for axis in ("size", "estimator", "quantity"):
        data = data.dropna(axis, how="all")
    estimators, labels = data["estimator"].values, data["quantity"].values
    columns = len(estimators) if len(estimators) > 1 else min(len(labels), 3)
    figure, axes = panels(len(labels) * len(estimators), columns=columns, size=(3.2, 2.6))
    for panel, (label, estimator) in zip(axes, ((q, e) for q in labels for e in estimators), strict=True):
        values = data.sel(quantity=label, estimator=estimator).transpose("size", "replication").values
        sizes = [f"{size:,}" for size in data["size"].values]
        panel.boxplot(
            [row[np.isfinite(row)] for row in values], tick_labels=sizes, flierprops={"markersize": 3}
        )
        panel.set(title=plain(estimator), xlabel="sample size")
        panel.set_ylabel(plain(f"{label}: {variable}") if estimator == estimators[0] else "")
        panel.set_ylim(_limits(data.sel(quantity=label).to_series(), 0.0))
        panel.tick_params(axis="x", labelrotation=60 * (len(sizes) > 5), labelsize=8)
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    return figure


def _by_quantity(table: pd.DataFrame, x: str, y: str, **settings: object) -> Figure:
    labels = list(table.index.unique("quantity"))
    figure, axes = panels(len(labels), size=(3.3, 2.6))
    for panel, label in zip(axes, labels, strict=True):
        _lines(panel, table, label, x, y)
        panel.set(**settings)
    return _with_legend(figure)


def _lines(panel: "Axes", table: pd.DataFrame, label: str, x: str, y: str) -> None:
    """A line for each method, over the sample sizes."""
    for colour, estimator in enumerate(table.index.unique("estimator")):
        rows = table.query("estimator == @estimator and quantity == @label").reset_index()
        panel.errorbar(
            rows[x],
            rows[y],
            rows[f"{y}_mcse"],
            label=plain(estimator),
            marker="osD^v<>"[colour % 7],
            markersize=3,
            linewidth=1,
            color=f"C{colour}",
        )
    panel.set(xscale="log", xlabel="sample size", title=plain(label))
    if x == "size":
        _size_ticks(panel, sorted(table.index.unique("size")))
    else:
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.set_xlim(table[x].min() / 3.2, table[x].max() * 3.2)


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=8, frameon=False)
    return figure


def _by_label(values: xr.DataArray) -> xr.Dataset:
    """A variable for each quantity, as ArviZ's plots take them."""
    return xr.Dataset({plain(x): values.sel(quantity=x, drop=True) for x in values["quantity"].values})


def _released(collection: "PlotCollection") -> Figure:
    """The figure of one of ArviZ's plots. Pyplot would keep it alive, and a notebook would show it twice."""
    from matplotlib import pyplot

    figure: Figure = collection.viz["figure"].item()
    pyplot.close(figure)
    return figure


def _limits(values: pd.Series, include: float) -> tuple[float, float]:
    """Room for all but wild outliers, which would flatten the rest."""
    low, first, third, high = values.dropna().quantile([0, 0.25, 0.75, 1]).fillna(0)
    low = min(max(low, first - 12 * (third - first)), include)
    high = max(min(high, third + 12 * (third - first)), include)
    margin = 0.15 * (high - low) or 1.0
    return low - margin, high + margin


def _size_ticks(panel: "Axes", sizes: list[int]) -> None:
    shown = sizes[:: -(-len(sizes) // 4)]
    panel.set_xticks(shown, [f"{size:,}" for size in shown])
    panel.set_xticks([], minor=True)
