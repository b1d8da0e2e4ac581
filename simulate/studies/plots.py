"""Figures of one process in a recovery study."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.inference.results.figures import panels, plain


def plot_errors(table: pd.DataFrame) -> Any:
    """`table` is the summary, by size, estimator and quantity."""
    labels = list(table.index.unique("quantity"))
    figure, axes = panels(2 * len(labels), columns=2 if len(labels) < 4 else 4, size=(3.3, 2.6))
    for panel, (label, statistic) in zip(axes, product(labels, ("mean_error", "rmse")), strict=True):
        for colour, estimator in enumerate(table.index.unique("estimator")):
            rows = table.query("estimator == @estimator and quantity == @label").reset_index()
            style = {
                "marker": "osD^v<>"[colour % 7],
                "markersize": 3,
                "linewidth": 1,
                "color": f"C{colour}",
            }
            panel.errorbar(
                rows["size"], rows[statistic], rows[f"{statistic}_mcse"], label=plain(estimator), **style
            )
        panel.set(xscale="log", xlabel="sample size", title=plain(label))
        if statistic == "rmse":
            panel.set(yscale="log", ylabel="RMSE")
        else:
            rows = table.xs(label, level="quantity")
            ends = pd.concat([rows[statistic] + sign * rows["mean_error_mcse"].fillna(0) for sign in (1, -1)])
            panel.set(ylabel="mean error", ylim=_limits(ends, 0.0))
            panel.axhline(0, color="0.6", linewidth=0.8)
        _size_ticks(panel, sorted(table.index.unique("size")))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)
    return figure


def plot_boxes(data: Any, variable: str) -> Any:
    """`data` is (size, estimator, replication, quantity)."""
    for axis in ("size", "estimator", "quantity"):
        data = data.dropna(axis, how="all")
    estimators, labels = data["estimator"].values, data["quantity"].values
    figure, axes = panels(
        len(labels) * len(estimators), columns=len(estimators), size=(3.2, 2.6), sharey="row"
    )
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


def _limits(values: pd.Series, include: float) -> tuple[float, float]:
    """Room for all but wild outliers, which would flatten the rest."""
    low, first, third, high = values.dropna().quantile([0, 0.25, 0.75, 1]).fillna(0)
    low = min(max(low, first - 12 * (third - first)), include)
    high = max(min(high, third + 12 * (third - first)), include)
    margin = 0.15 * (high - low) or 1.0
    return low - margin, high + margin


def _size_ticks(panel: Any, sizes: list[int]) -> None:
    shown = sizes[:: -(-len(sizes) // 4)]
    panel.set_xticks(shown, [f"{size:,}" for size in shown])
    panel.set_xticks([], minor=True)
