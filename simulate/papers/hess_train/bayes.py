"""Simulated likelihood, the posterior mode and the posterior mean on the same data sets."""

from itertools import combinations

import numpy as np
import pandas as pd

from choicezoo.data.choices.layout import Columns
from choicezoo.models.choice_models import MixedLogit
from choicezoo.simulate.appendix.document import Appendix, with_error, with_errors
from choicezoo.simulate.papers.hess_train.processes import PROCESSES, TASKS_EACH, design
from choicezoo.simulate.processes.process import Process, source_of
from choicezoo.simulate.studies.recovery import recovery_study
from choicezoo.simulate.studies.replication import SAMPLING
from choicezoo.simulate.studies.study import Study
from choicezoo.simulate.studies.summary import Recovery

_CASES = ("1-2", "2-14", "3-5", "4-1")
_METHODS: dict[str, dict[str, object]] = {"MSL": {}, "MAP": {"method": "map"}, "Bayes": {"method": "sample"}}
_FACTORS = {"": 1.0, " x1/4": 0.25, " x4": 4.0}
_TEN = "ten correlated"


def study(quick: bool) -> Study:
    processes, sizes = {}, dict[str, tuple[int, ...]]()
    for case in _CASES[2:3] if quick else _CASES:
        source = source_of(PROCESSES[case].model, design(50), {})
        for suffix, factor in list(_FACTORS.items())[: 1 if quick else None]:
            truth = {name: x if "corr" in name else x * factor for name, x in PROCESSES[case].truth.items()}
            processes[case + suffix] = Process.of(source, truth)
            sizes[case + suffix] = (20, 50) if quick else (100,) if suffix else (20, 100)
    if not quick:
        processes[_TEN], sizes[_TEN] = _ten_correlated(), (200,)
    replications = 3 if quick else 100
    settings = {"truths": {label: one.given for label, one in processes.items()}, "sampling": SAMPLING}
    return recovery_study("msl-vs-bayes", settings, processes, sizes, _METHODS, replications)


def _ten_correlated() -> Process:
    """Each of 200 respondents has 12 tasks of their own, with 3 alternatives and standard normal attributes."""
    names = [f"b{k}" for k in range(1, 11)]
    model = MixedLogit(
        utility=" + ".join(f"{name}*x{name[1:]}_{{alt}}" for name in names),
        coefficients=dict.fromkeys(names, "normal"),
        columns=Columns(respondent="id", choice="choice"),
        alternatives=[1, 2, 3],
        correlation={"inter": names},
    )
    columns = [f"x{name[1:]}_{alternative}" for name in names for alternative in (1, 2, 3)]
    tasks = pd.DataFrame(np.random.default_rng(0).standard_normal((2400, 30)), columns=columns)
    truth = {f"{name}.mu": (-1) ** k * (0.4 + 0.06 * k) for k, name in enumerate(names)}
    truth |= {f"{name}.sigma": 0.8 - 0.03 * k for k, name in enumerate(names)}
    truth |= {f"corr({a},{b})": 0.5 ** (j - i) for (i, a), (j, b) in combinations(enumerate(names), 2)}
    return Process.of(source_of(model, tasks.assign(id=np.arange(2400) // 12), {}), truth)


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out, found = (
        Appendix("Simulated likelihood against Bayes" + (" on a small grid" if quick else "")),
        Recovery(results),
    )
    out.text(
        f"There are {results['replication'].nunique()} data sets for each case and number of respondents. The cases "
        f"are versions of Hess and Train's (2011) four case studies, with {TASKS_EACH} tasks to a respondent, and "
        "again with all means and sigmas a quarter and four times as large. The last has ten correlated normal "
        "coefficients and 12 tasks. The intervals of MSL and MAP are the estimate plus and minus 1.96 standard "
        f"errors. Bayes is the posterior mean and the central interval, from {SAMPLING['chains']} chains of "
        f"{SAMPLING['draws']} draws. The priors are the defaults. A run fails if it does not converge, or if R-hat is "
        "over 1.05. Monte Carlo errors are in brackets."
    )
    out.text(
        "Spreads are sigmas and correlations. An error is divided by the true value, unless it is a correlation's. "
        "RMSE is over the data sets on which no method failed, and coverage over all of a method's runs that converged."
    )
    groups = {label: "four cases" + label[len(label.split()[0]) :] for label in results["process"].unique()}
    out.table("overview", "The cases together", overview(found, groups | {_TEN: _TEN}), headline=True)
    out.table("by-case", "Each case", overview(found, {label: label for label in groups}))
    summary = found.summary()
    for number, case in enumerate(groups, start=1):
        rows = summary.loc[case].reorder_levels(["quantity", "size", "estimator"])
        rows = rows.sort_index(level=[0, 1], sort_remaining=False)
        shown = with_errors(rows, ["mean_error", "rmse", "coverage", "width"]).join(rows["converged"])
        out.table(f"case-{number}", f"Case {case}, over each method's converged runs", shown)
        if case in _CASES:
            out.figure(
                f"forest-{number}", f"Errors in case {case}, with 20 respondents", found.plot_forest(case, 20)
            )
            out.figure(f"cost-{number}", f"RMSE against CPU time in case {case}", found.plot_cost(case))
    return out


def overview(found: Recovery, groups: dict[str, str]) -> pd.DataFrame:
    """A row for each group of processes, size and method. A data set is the unit of each Monte Carlo error."""
    data = found.dataset
    is_correlation = data["quantity"].str.startswith("corr")
    relative = data["error"] / abs(data["truth"]).where(~is_correlation, 1.0)
    squared = (relative**2).where((data["converged"] == 1).all("estimator"))
    is_spread = is_correlation | data["quantity"].str.contains("sigma")
    each = data[["converged", "cpu_seconds"]]
    for kind, chosen in (("means", ~is_spread), ("spreads", is_spread)):
        each[f"RMSE: {kind}"] = squared.where(chosen).mean("quantity")
        each[f"coverage: {kind}"] = data["covered"].where(chosen).mean("quantity")
    frame = each.to_dataframe().dropna(subset="converged").reset_index()
    rows = {}
    for keys, part in frame.groupby([frame["process"].map(groups), "size", "estimator"], sort=False):
        row = {}
        for name in ("RMSE: means", "RMSE: spreads"):
            rmse = part[name].mean() ** 0.5
            row[name] = with_error(rmse, part[name].sem() / (2 * rmse), 3 if rmse < 0.2 else 2)
        row |= {
            name: with_error(part[name].mean(), part[name].sem(), 3) for name in part if "coverage" in name
        }
        row["failed"] = f"{(part['converged'] == 0).sum()} of {len(part)}"
        rows[keys] = row | {"CPU seconds": f"{part['cpu_seconds'].median():.2f}"}
    return pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["case", "size", "method"])
    )
