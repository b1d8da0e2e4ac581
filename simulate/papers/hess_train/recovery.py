"""Hess and Train (2011): the recovery of inter- and intra-personal heterogeneity."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
import pandas as pd

from choicezoo.simulate.appendix.document import Appendix, with_error
from choicezoo.simulate.papers.hess_train.findings import findings
from choicezoo.simulate.papers.hess_train.processes import (
    DRAWS,
    METHODS,
    PROCESSES,
    TASKS_EACH,
    Process,
    design,
    realised,
)
from choicezoo.simulate.studies.study import Cell, Study, grid
from choicezoo.simulate.studies.summary import Recovery

SIZES = (100, 200, 300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000)
# The version of each case study that the paper shows at every size, and that table's number.
_DETAILED = {"1-2": 2, "2-5": 4, "2-14": 5, "3-5": 8, "4-1": 11}
_ERRORS = {"mean_error": "ME", "rmse": "RMSE"}
_FIT = {"converged": "converged", "adjusted_rho_squared": "adj. rho2", "seconds": "seconds"}
_design = cache(design)


def study(quick: bool) -> Study:
    processes, sizes = (list(_DETAILED), (300, 1000)) if quick else (list(PROCESSES), SIZES)
    replications, many = range(2 if quick else 10), 1000 if quick else 40_000
    cells = []
    for process in processes:
        methods = ["E", "F", "Fi", "G"] if PROCESSES[process].time_intra else ["A", "B", "C", "D"]
        cells += grid(process=[process], size=sizes, estimator=methods, replication=replications)
    checks = [f"{method} {many}" for method in ("F", "Fi", "G")]
    cells += grid(process=["3-5"], size=sizes[-1:], estimator=checks, replication=replications)
    settings: dict[str, object] = {
        "processes": {name: asdict(PROCESSES[name]) for name in processes},
        "sizes": sizes,
    }
    settings |= {
        "replications": len(replications),
        "draws": DRAWS,
        "draw_type": "halton",
        "check_draws": many,
    }
    return Study("hess-train-2011", settings, cells, compute)


def compute(cell: Cell) -> dict[str, object]:
    process, (method, _, draws) = PROCESSES[cell["process"]], cell["estimator"].partition(" ")
    axes = "process", "size", "replication"
    seed = cell.seed("cross-section" if method == "D" else "panel", *axes)
    table, own = _sample(process, cell["size"], 1 if method == "D" else TASKS_EACH, seed)
    options = METHODS[method] | {"draws": int(draws or DRAWS)}
    return process.fit(table, options, cell.seed("draws", *axes)) | own | {"data_seed": seed}


@lru_cache(maxsize=32)
def _sample(process: Process, size: int, each: int, seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """A simulated table, which several methods fit, and its own values of the quantities."""
    simulation = process.simulate(_design(size, each=each), seed)
    values = realised(simulation)
    return simulation.table, {
        f"realised:{label}": values[label] for label in values if label in process.quantities
    }


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    check = results["estimator"].str.contains(" ")
    main, everything = Recovery(results[~check]), Recovery(results).summary()
    summary, largest = main.summary(), results["size"].max()
    out = Appendix("Hess and Train (2011), rerun" + (" on a small grid" if quick else ""))
    out.text(
        f"{len(results):,} fits with R = K = {DRAWS} Halton draws. The 50-row design is ours, since the paper's is "
        "not published. Sizes count choices. An error is an estimate less the sample's own value, over the runs that "
        "converged. Monte Carlo errors are in brackets, and times are for one core. Tables keep the paper's numbers."
    )
    out.text(
        "A: panel. B: pooled. C and G: pooled with a respondent's draws reused. D: cross-sectional data. E: both "
        "levels integrated. F: one intra draw for each inter draw, from consecutive blocks of one Halton sequence. "
        "Fi: the same draws in a random order for each task."
    )
    out.table("findings", "The paper's findings", findings(results[~check]), headline=True)
    at_largest = summary.xs(largest, level="size")
    tables: dict[int, tuple[str, pd.DataFrame]] = {
        number: (f"case study {process.replace('-', ', version ')}", summary.loc[process])
        for process, number in _DETAILED.items()
    }
    for number, case, versions in (
        (3, 1, range(1, 4)),
        (6, 2, range(1, 10)),
        (7, 2, range(10, 19)),
        (10, 3, range(1, 10)),
    ):
        rows = at_largest[
            at_largest.index.isin([f"{case}-{version}" for version in versions], level="process")
        ]
        tables[number] = f"the versions of case study {case} at {largest:,} choices", rows
    tables[9] = "F and G with as many logit terms as E", _by_draws(everything.loc["3-5", largest])
    for number, (caption, rows) in sorted(tables.items()):
        out.table(f"table-{number:02}", f"Table {number}. Errors in {caption}", _layout(rows, _ERRORS))
        name, title = (
            ("table-12", "Table 12")
            if number == 11
            else (f"table-{number:02}-fit", f"Table {number}, continued")
        )
        out.table(name, f"{title}. Fit in {caption}", _layout(rows, _FIT))
    coverage = at_largest[at_largest.index.isin(_DETAILED, level="process")]
    out.table(
        "coverage",
        f"Coverage of 95% intervals at {largest:,} choices",
        _layout(coverage, {"coverage": "coverage"}),
    )
    if not quick:
        out.table(
            "published", "Ours beside the published figures, at 5,000 choices", beside_published(everything)
        )
    for process in _DETAILED:
        out.figure(f"errors-{process}", f"Error against sample size in {process}", main.plot_errors(process))
        out.figure(f"boxes-{process}", f"Errors over replications in {process}", main.plot_boxes(process))
    return out


def _by_draws(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.reset_index()
    parts = rows["estimator"].str.partition(" ")
    rows = rows.assign(estimator=parts[0], draws=parts[2].replace("", str(DRAWS)))
    return rows[rows["estimator"] != "E"].set_index(["draws", "estimator", "quantity"])


def _layout(rows: pd.DataFrame, statistics: dict[str, str]) -> pd.DataFrame:
    """A block of rows for each quantity, and a column for each statistic and method."""
    lead, by_quantity = rows.index.names[0], statistics is not _FIT
    cells: dict[tuple[Hashable, ...], dict[str, str]] = {}
    for name, title in statistics.items():
        for (place, method, quantity), row in rows.iterrows():
            text = f"{row[name]:.0f}" if name == "converged" else with_error(row[name], row[f"{name}_mcse"])
            cells.setdefault((quantity, place) if by_quantity else (place,), {})[f"{title} {method}"] = text
    order = list(rows.index.unique("quantity"))
    keys: Sequence[tuple[Hashable, ...]] = (
        sorted(cells, key=lambda key: order.index(key[0])) if by_quantity else list(cells)
    )
    index = pd.MultiIndex.from_tuples(keys, names=["quantity", lead][-len(keys[0]) :])
    return pd.DataFrame([cells[key] for key in keys], index if by_quantity else index.get_level_values(0))


def beside_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Each z takes the paper's Monte Carlo error from its own ME and RMSE over 10 runs, and its rounding."""
    keys = ["process", "estimator", "quantity"]
    with (files(__package__) / "published_2011.csv").open() as file:
        paper = pd.read_csv(file, comment="#", index_col=keys)
    ours = summary.xs(5000, level="size").reindex(paper.index)
    variance = (paper["rmse"] ** 2 - paper["mean_error"] ** 2).clip(lower=0)
    theirs = {"mean_error": variance / 9, "rmse": variance * (1 - variance / (2 * paper["rmse"] ** 2)) / 10}
    columns = {}
    for name, title in _ERRORS.items():
        z = (ours[name] - paper[name]) / np.sqrt(ours[f"{name}_mcse"] ** 2 + theirs[name] + 0.01**2 / 12)
        columns[title] = [with_error(*pair) for pair in zip(ours[name], ours[f"{name}_mcse"], strict=True)]
        columns |= {f"{title} paper": paper[name].map("{:.2f}".format), f"{title} z": z.map("{:.1f}".format)}
    return pd.DataFrame(columns, paper.index)
