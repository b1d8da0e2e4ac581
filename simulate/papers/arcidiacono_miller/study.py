"""Table I of Arcidiacono and Miller (2011): each column's estimator on the same simulated fleets."""

import time
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.inference.families import fit
from choicezoo.inference.results.figures import panels
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.papers.arcidiacono_miller.design import COLUMNS, EFFECTS_SD, TRUTH, Design
from choicezoo.simulate.studies.study import Cell, Row, Study, grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PUBLISHED_REPLICATIONS = 50


def _plan(quick: bool) -> tuple[Design, int]:
    return (
        (Design(buses=500, mileage_step=0.5, routes=5), 3) if quick else (Design(), _PUBLISHED_REPLICATIONS)
    )


def study(quick: bool) -> Study:
    design, replications = _plan(quick)
    settings = {**asdict(design), "replications": replications, "truth": TRUTH, "effects_sd": EFFECTS_SD}
    cells = grid(column=list(COLUMNS), replication=range(replications))
    return Study("arcidiacono-miller-2011", settings, cells, partial(_compute, design))


def _compute(design: Design, cell: Cell) -> Row:
    column = COLUMNS[cell["column"]]
    seed = cell.seed("fleet", "replication") + column.time_effects
    table = design.panel(column, seed)
    if column.bus_type != "observed":
        table = table.drop(columns="type")
    model, options = design.fitting(column, seed)
    if column.first_stage == "true":
        table = table[table["period"] < table["period"].max()]
        options["first_stage"] = design.world(column, seed).probabilities.to_numpy()
    options["progress"] = False
    started = time.process_time()
    result = fit(model, table, **options)
    row = {"converged": result.converged, "cpu_seconds": time.process_time() - started}
    row["warned"] = bool(result.warnings)
    summary = result.summary()
    for name in summary.index.intersection(list(TRUTH)):
        row |= {name: summary.at[name, "estimate"], f"{name} std_err": summary.at[name, "robust_std_err"]}
    return row


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    design, replications = _plan(quick)
    needed = ["cpu_seconds", "warned", *TRUTH, *(f"{name} std_err" for name in TRUTH)]
    results = results.reindex(columns=results.columns.union(needed))
    table = _comparison(results)
    out = Appendix("Arcidiacono and Miller (2011): bus engines")
    states = design.model("observed", "0", []).space.size
    out.text(
        f"{replications} replications of {design.buses:,} buses for 20 periods, or with time effects "
        f"{2 * design.buses:,} for 10, in {states:,} states. The paper does not say how it drew its time effects: "
        f"ours are independent normals with mean {TRUTH['theta_0']:g} and sd {EFFECTS_SD:g}. "
        "Means and sds are over the fits that converged. No fit starts from the true values. The last seven "
        "columns are ours, and stand beside the paper's nearest one."
        + (" This is the quick grid, which is too small to compare with the paper." if quick else "")
    )
    out.table(
        "estimates",
        "Estimates beside Table I. The gap is between the two means, in its own standard errors.",
        table.drop(columns=["mean std err", "coverage"]),
        digits=4,
        headline=True,
    )
    out.table(
        "errors",
        "Robust standard errors, corrected for the first stage, and how often their 95% intervals cover the truth.",
        table[["sd", "mean std err", "coverage"]],
    )
    out.table(
        "fits",
        "Convergence, and the time of one fit with its standard errors.",
        _fits(results),
        headline=True,
    )
    out.figure("estimates", "Means, with one sd on each side. The line is the truth.", _figure(table))
    return out


def _comparison(results: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for label, column in COLUMNS.items():
        fits = results[(results["column"] == label) & results["converged"].astype(bool)]
        for (name, truth), published in zip(TRUTH.items(), column.published, strict=True):
            if published is None:
                continue
            values, errors = fits[name].astype(float), fits[f"{name} std_err"].astype(float)
            spread = np.sqrt(values.sem() ** 2 + published[1] ** 2 / _PUBLISHED_REPLICATIONS)
            rows[label, name] = {
                "truth": truth,
                "mean": values.mean(),
                "sd": values.std(),
                "paper mean": published[0],
                "paper sd": published[1],
                "gap": (values.mean() - published[0]) / spread,
                "mean std err": errors.mean(),
                "coverage": ((values - truth).abs() < 1.96 * errors).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["column", "parameter"])


def _fits(results: pd.DataFrame) -> pd.DataFrame:
    groups = results.groupby("column")
    columns = {
        "fits": groups.size(),
        "converged": groups["converged"].sum().astype(int),
        "warned": groups["warned"].sum().astype(int),
        "median CPU seconds": groups["cpu_seconds"].median(),
        "paper seconds": pd.Series({label: 60 * column.minutes for label, column in COLUMNS.items()}),
    }
    return pd.DataFrame(columns).reindex(list(COLUMNS)).rename_axis("column")


def _figure(table: pd.DataFrame) -> "Figure":
    figure, axes = panels(len(TRUTH), columns=4, size=(2.9, 4.6), sharey=True)
    for panel, (name, truth) in zip(axes, TRUTH.items(), strict=True):
        part = table.xs(name, level="parameter").reindex(list(COLUMNS))
        panel.axvline(truth, color="0.6", linewidth=1)
        for prefix, label, shift, marker in (("", "this run", -0.15, "o"), ("paper ", "paper", 0.15, "s")):
            places = np.arange(len(part)) + shift
            panel.errorbar(
                part[f"{prefix}mean"], places, xerr=part[f"{prefix}sd"], fmt=marker, ms=4, label=label
            )
        panel.set_title(name)
        panel.locator_params(axis="x", nbins=4)
    axes[0].set_yticks(range(len(COLUMNS)), list(COLUMNS))
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
