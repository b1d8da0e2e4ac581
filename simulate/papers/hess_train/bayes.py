"""Simulated likelihood, the posterior mode and NUTS on the same data, for one version of each case study."""

import time
import warnings
from dataclasses import asdict
from typing import Any

import pandas as pd

from choicezoo.inference.families import fit
from choicezoo.simulate.papers.hess_train.processes import PROCESSES, design
from choicezoo.simulate.studies.appendix import Appendix, with_error
from choicezoo.simulate.studies.study import Cell, Study, grid
from choicezoo.simulate.studies.summary import Recovery, fit_row

_CASES = ("1-2", "2-14", "3-5", "4-1")
_METHODS = ("MSL", "MAP", "NUTS")
_CHAINS: dict[str, Any] = {"chains": 2, "draws": 300, "tune": 100}


def study(quick: bool) -> Study:
    cases, sizes, replications = (_CASES[2:3], (200, 500), 2) if quick else (_CASES, (200, 1000, 3000), 5)
    cells = grid(process=cases, size=sizes, estimator=_METHODS, replication=range(replications))
    settings = {"processes": {name: asdict(PROCESSES[name]) for name in cases}, "sizes": sizes}
    return Study("msl-vs-bayes", settings | {"replications": replications, **_CHAINS}, cells, compute)


def compute(cell: Cell) -> dict[str, Any]:
    from choicezoo.inference.bayes.posterior import as_result
    from choicezoo.inference.bayes.sample import sample

    process, axes = PROCESSES[cell["process"]], ("process", "size", "replication")
    table = process.simulate(design(cell["size"]), cell.seed("panel", *axes)).table
    seed = cell.seed("draws", *axes)
    started = time.process_time()
    if cell["estimator"] == "NUTS":
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row has them
            result = as_result(sample(process.model, table, seed=seed, threads=1, progress=False, **_CHAINS))
    else:
        result = fit(process.model, table, method=cell["estimator"].lower(), seed=seed, progress=False)
    row = fit_row(result, {name: name for name in process.truth}, process.truth)
    return row | {
        "seconds": time.process_time() - started,
        "seed": seed,
        "divergences": result.statistics.get("divergences"),
    }


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out = Appendix("Simulated likelihood against Bayes" + " on a small grid" * quick)
    found = Recovery(results)
    out.text(
        "The data are from Hess and Train's (2011) case studies, and sizes count choices, 10 to a respondent. "
        "MSL and MAP use the adaptive draws, and their intervals are the estimate plus and minus 1.96 standard "
        f"errors. NUTS runs {_CHAINS['chains']} chains of {_CHAINS['draws']} draws, and gives the posterior mean "
        "and the central interval. The priors are the defaults. A run fails if it does not converge, or if R-hat "
        "is over 1.05. Times are CPU seconds, and Monte Carlo errors are in brackets."
    )
    out.table(
        "overview", "All four cases, on the data sets where no method failed", overview(found), headline=True
    )
    summary = found.summary()
    for case in summary.index.unique("process"):
        rows = (
            summary.loc[case]
            .reorder_levels(["quantity", "size", "estimator"])
            .sort_index(level=[0, 1], sort_remaining=False)
        )
        columns = {
            title: [with_error(*pair, 3) for pair in zip(rows[name], rows[f"{name}_mcse"], strict=True)]
            for name, title in {
                "mean_error": "bias",
                "rmse": "RMSE",
                "coverage": "coverage",
                "width": "width",
            }.items()
        }
        out.table(
            f"case-{case}",
            f"Case {case}, over each method's converged runs",
            pd.DataFrame(columns, rows.index).assign(converged=rows["converged"]),
        )
        spreads = Recovery(
            results.drop(
                columns=[
                    name for name in results if ":" in name and "sigma" not in name and "corr" not in name
                ]
            )
        )
        out.figure(f"errors-{case}", f"Errors in the spreads of case {case}", spreads.plot_errors(case))
    return out


def overview(found: Recovery) -> pd.DataFrame:
    """Errors and widths are relative to the true value, so that parameters can be pooled within a data set."""
    results, data = found.results, found.dataset
    truth = (
        results.groupby("process")
        .first()
        .filter(like="truth:")
        .rename(columns=lambda name: name.partition(":")[2])
    )
    size = abs(truth.rename_axis(columns="quantity").stack().to_xarray())
    data = data.assign(error=data["error"] / size, width=data["width"] / size)
    frame = (
        data[["error", "covered", "width"]]
        .where((data["converged"] == 1).all("estimator"))
        .to_dataframe()
        .dropna(subset="error")
    )
    frame = frame.reset_index().assign(squared=lambda rows: rows["error"] ** 2)
    frame["parameters"] = frame["quantity"].str.contains("sigma|corr").map({True: "spreads", False: "means"})
    rows = {}
    for (kind, count, method), part in frame.groupby(["parameters", "size", "estimator"]):
        each = part.groupby(["process", "replication"])[["squared", "covered"]].mean()
        runs = results[(results["size"] == count) & (results["estimator"] == method)]
        rmse = each["squared"].mean() ** 0.5
        rows[kind, count, method] = {
            "relative RMSE": with_error(rmse, each["squared"].sem() / (2 * rmse)),
            "coverage": with_error(each["covered"].mean(), each["covered"].sem()),
            "median width": f"{part['width'].median():.2f}",
            "failed": f"{(~runs['converged']).sum()} of {len(runs)}",
            "seconds": f"{runs['seconds'].median():.2f}",
        }
    keys = sorted(rows, key=lambda key: (*key[:2], _METHODS.index(key[2])))
    return pd.DataFrame(
        [rows[key] for key in keys], pd.MultiIndex.from_tuples(keys, names=["parameters", "size", "method"])
    )
