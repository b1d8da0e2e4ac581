"""Hess and Train (2009): approximations to the likelihood of a panel with two levels of variation."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import pandas as pd
from scipy.special import expit

from choicezoo.inference.fit_options import ChoiceOptions
from choicezoo.inference.results.figures import panels
from choicezoo.simulate.appendix.document import Appendix, with_error
from choicezoo.simulate.papers.hess_train.processes import DRAWS, METHODS, TASKS_EACH, Process, design
from choicezoo.simulate.studies.study import Cell, Study, grid
from choicezoo.simulate.studies.summary import Recovery

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_SCALE = 2.3
_RESPONDENTS = 500
_PROCESSES = {
    "case 1": Process(0.1, cost_mean=-0.8, constant=False),
    "case 2": Process(0.1, time_intra=0.05, cost_mean=-0.8, constant=False),
}
_METHODS: dict[str, dict[str, ChoiceOptions]] = {
    "case 1": {"R-T": METHODS["A"], "C-S": METHODS["B"], "C-S-P": METHODS["C"]},
    "case 2": {"H-R": {"estimator": "panel-fresh"}, "C-S-M": METHODS["G"], "R-T-M": METHODS["F"]},
}
_COLUMNS = {
    "seconds": "seconds",
    "t:b_time.sigma": "t inter",
    "estimate:cv time": "cv inter",
    "t:b_time.sigma_intra": "t intra",
    "estimate:cv time intra": "cv intra",
}
# Their Tables 3 and 4 at 500 respondents, in the order of _COLUMNS.
_PUBLISHED = {
    "R-T": (51.33, 15.16, 0.49),
    "C-S": (47.15, 6.68, 0.48),
    "C-S-P": (52.70, 6.70, 0.48),
    "H-R": (12389, 13.04, 0.49, 2.62, 0.24),
    "C-S-M": (85.12, 1.09, 0.20, 3.69, 0.45),
    "R-T-M": (94.19, 14.78, 0.49, 0.61, 0.02),
}


def study(quick: bool) -> Study:
    sizes, replications = ([30, 60], 2) if quick else (list(range(50, _RESPONDENTS + 1, 50)), 15)
    cells = []
    for case, methods in _METHODS.items():
        cells += grid(process=[case], size=sizes, estimator=list(methods), replication=range(replications))
    settings: dict[str, object] = {
        "processes": {name: asdict(process) for name, process in _PROCESSES.items()},
        "sizes": sizes,
    }
    settings |= {"replications": replications, "draws": DRAWS, "draw_type": "halton", "design_scale": _SCALE}
    return Study("hess-train-2009", settings, cells, compute)


def compute(cell: Cell) -> dict[str, object]:
    """Each smaller sample is the first respondents of the full one."""
    process, seed = _PROCESSES[cell["process"]], cell.seed("data", "process", "replication")
    full = process.simulate(design(_RESPONDENTS * TASKS_EACH, scale=_SCALE), seed)
    data, tastes = full.table, full.tastes.reset_index()
    lead = sum(tastes[f"b_{name}"] * (data[f"{name}1"] - data[f"{name}2"]) for name in ("time", "cost"))
    chosen = expit(lead * (3 - 2 * data["choice"]))
    row = {f"{name} P(chosen)": value for name, value in chosen.agg(["min", "mean", "max"]).items()}
    table = full.table.iloc[: cell["size"] * TASKS_EACH]
    return process.fit(table, _METHODS[cell["process"]][cell["estimator"]], seed) | row | {"data_seed": seed}


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out, found = (
        Appendix("Hess and Train (2009), rerun" + (" on a small grid" if quick else "")),
        Recovery(results),
    )
    out.text(
        f"{len(results):,} fits with {DRAWS} Halton draws at each level. The design is ours. Sizes count respondents, "
        "each with 10 choices. Means are over the runs that converged, with Monte Carlo errors in brackets, and times "
        "are for one core. The true cv is 0.5 between respondents and, in case 2, 0.25 within them."
    )
    truths = pd.DataFrame({name: process.truth for name, process in _PROCESSES.items()})
    out.table("table-1", "Table 1. Settings used in data generation", truths.rename_axis("parameter"))
    largest = results[results["size"] == results["size"].max()]
    correct = largest[largest["estimator"].isin(["R-T", "H-R"])].groupby("process")
    how = {f"{name} P(chosen)": name for name in ("min", "mean", "max")} | {"adjusted_rho_squared": "mean"}
    out.table(
        "table-2", "Table 2. Probability of the chosen alternative at the true tastes", correct.agg(how).T, 4
    )
    for number, case in enumerate(_PROCESSES, start=3):
        out.table(
            f"table-{number}",
            f"Table {number}. Mean results in {case}",
            _means(results[results["process"] == case]),
        )
    ours = _means(largest).droplevel("size").drop(columns="converged")
    rows = [dict(zip(ours.columns, map("{:g}".format, row), strict=False)) for row in _PUBLISHED.values()]
    paper = pd.DataFrame(rows, list(_PUBLISHED))
    both = (
        pd.concat({"ours": ours, "paper": paper}, names=["source", "estimator"])
        .swaplevel()
        .loc[list(_PUBLISHED)]
    )
    out.table(
        "published",
        f"Ours at {largest['size'].max()} respondents, beside the paper's at 500",
        both,
        headline=True,
    )
    for number, (case, level) in enumerate(
        (("case 1", "inter"), ("case 2", "inter"), ("case 2", "intra")), start=1
    ):
        out.figure(
            f"figure-{number}", f"Figure {number}. The {level} level in {case}", _boxes(results, case, level)
        )
    for case in _PROCESSES:
        out.figure(f"errors-{case[-1]}", f"Error against sample size in {case}", found.plot_errors(case))
    return out


def _means(results: pd.DataFrame) -> pd.DataFrame:
    rows, present = {}, [name for name in _COLUMNS if results[name].notna().any()]
    for method in dict.fromkeys(results["estimator"]):
        for size, runs in results[results["estimator"] == method].groupby("size"):
            good = runs[runs["converged"]]
            means = {_COLUMNS[name]: with_error(good[name].mean(), good[name].sem()) for name in present}
            rows[method, size] = means | {"converged": f"{len(good)} of {len(runs)}"}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["estimator", "size"])


def _boxes(results: pd.DataFrame, case: str, level: str) -> "Figure":
    rows = results[results["converged"]].rename(columns=_COLUMNS)
    figure, axes = panels(6, columns=3, size=(3.2, 2.6), sharey="row")
    sizes = sorted(set(results["size"]))
    for panel, (name, method) in zip(
        axes, ((n, m) for n in ("cv", "t") for m in _METHODS[case]), strict=True
    ):
        values = rows[rows["estimator"] == method].set_index("size")[f"{name} {level}"].dropna()
        panel.boxplot(
            [values[values.index == size] for size in sizes], tick_labels=sizes, flierprops={"markersize": 3}
        )
        panel.set(
            title=method, xlabel="respondents", ylabel=f"{level} cv" if name == "cv" else "t-ratio of sigma"
        )
        panel.tick_params(axis="x", labelrotation=60, labelsize=8)
        if name == "cv":
            panel.axhline(0.5 if level == "inter" else 0.25, color="0.6", linewidth=0.8, zorder=0)
    return figure
