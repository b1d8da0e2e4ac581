"""Sandor's tables from the study's rows, beside the published ones."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.results.figures import panels
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.papers.sandor import published

if TYPE_CHECKING:
    from matplotlib.figure import Figure


TITLES = {
    "1": "five demographics",
    "2": "one demographic, on all tastes",
    "2b": "on the constant",
    "2c": "on one slope",
    "3": "limited information",
    "3b": "sets drawn at the truth",
    "4": "design criterion",
}
_RESAMPLES = 1000


def errors(results: pd.DataFrame, column: str = "value") -> pd.DataFrame:
    """Bias, sd and RMSE over the replications, by (table, data set, sample), and the RMSE over MCr's."""
    error = results[column] - results["truth"]
    groups = results.assign(e=error, square=error**2).groupby(["table", "data_set", "sample"], sort=False)
    frame = pd.DataFrame({"size": groups["size"].first().astype(int), "truth": groups["truth"].first()})
    frame = frame.assign(
        bias=groups["e"].mean(), sd=groups["e"].std(ddof=0), rmse=groups["square"].mean() ** 0.5
    )
    larger = frame["rmse"].xs("MCr", level="sample").reindex(frame.index.droplevel("sample"))
    return frame.assign(ratio=frame["rmse"] / larger.to_numpy())


def saving[T: (float, Floats)](ratio: T, size: int, larger: int) -> T:
    """The per cent of pseudo-random draws that a sample saves at equal RMSE, if theirs falls as 1 / sqrt(size)."""
    return 100 * (1 - size / larger * ratio**2)


def _percent(value: float) -> str:
    return f"{value:.{int(value > 99)}f}"


def _cases(table: int, found: pd.DataFrame) -> pd.DataFrame:
    ranked = found["ratio"].xs("Net", level="sample").sort_values().index
    rows = {}
    for place, data_set in enumerate((ranked[0], ranked[len(ranked) // 2], ranked[-1])):
        for sample, row in found.loc[data_set].iterrows():
            theirs = published.ERRORS[table].get(sample)
            paper = (published.TRUTHS[table][place], *theirs[place]) if theirs else (np.nan,) * 4
            rows[published.CASES[place], sample] = [
                int(row["size"]),
                *row[["truth", "bias", "sd", "rmse"]],
                *paper,
            ]
    measures = ["true value", "bias", "SD", "RMSE"]
    index = pd.MultiIndex.from_tuples(list(rows), names=["case", "sample"])
    return pd.DataFrame(
        list(rows.values()), index, ["size", *measures, *(f"paper {name}" for name in measures)]
    )


def _median_interval(rows: pd.DataFrame, sample: str) -> Floats:
    """A 90% bootstrap interval for the median ratio, over data sets and over the seeds that they share."""
    random, rmse = np.random.default_rng(0), []
    squares = rows.assign(square=(rows["value"] - rows["truth"]) ** 2)
    for name in (sample, "MCr"):
        cells = squares[squares["sample"] == name].pivot(
            index="data_set", columns="replication", values="square"
        )
        picks = random.integers(cells.shape[1], size=(_RESAMPLES, cells.shape[1]))
        rmse.append(np.nanmean(cells.to_numpy()[:, picks], axis=2) ** 0.5)
    ratios = rmse[0] / rmse[1]
    ratios = np.take_along_axis(ratios, random.integers(len(ratios), size=ratios.shape), axis=0)
    return np.quantile(np.median(ratios, axis=0), [0.05, 0.95])


def _savings(results: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    precise, rows = errors(results, "precise_value")["ratio"].groupby(["table", "sample"]).median(), {}
    for (table, sample), own in found.groupby(["table", "sample"]):
        if sample.startswith("MC"):
            continue
        sizes = own["size"].iloc[0], found.loc[table, "size"].xs("MCr", level="sample").iloc[0]
        low, high = _median_interval(results[results["table"] == table], sample)
        theirs = published.RATIOS.get((int(table[0]), sample))
        rows[table, sample] = {
            "median ratio": own["ratio"].median(),
            "paper": np.median(theirs) if theirs else np.nan,
            "beats MCr": f"{(own['ratio'] < 1).sum()} of {len(own)}",
            "in paper": f"{sum(ratio < 1 for ratio in theirs)} of {len(theirs)}" if theirs else "",
            "saving %": _percent(saving(own["ratio"].median(), *sizes)),
            "90% interval": f"{_percent(saving(high, *sizes))} to {_percent(saving(low, *sizes))}",
            "claimed %": str(published.SAVINGS[int(table[0])]) if sample == "Net" else "",
            "ratio, precise shares": precise[table, sample],
        }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["table", "sample"]))


def _figure(found: pd.DataFrame) -> "Figure":
    figure, axes = panels(len(TITLES), 4, (2.9, 2.7), sharey=True)
    for axis, (table, title) in zip(axes, TITLES.items(), strict=True):
        ratios = found.loc[table, "ratio"].unstack().drop(columns=["MC", "MCr"])
        for place, sample in enumerate(ratios):
            theirs = published.RATIOS.get((int(table[0]), sample), ())
            ours = axis.plot([place - 0.12] * len(ratios), ratios[sample], "o", color="C0", alpha=0.6)
            paper = axis.plot([place + 0.12] * len(theirs), theirs, "x", color="C1")
        axis.axhline(1, color="grey", linewidth=0.8)
        axis.set(title=f"{table}: {title}", xlim=(-0.5, ratios.shape[1] - 0.5), yscale="log")
        axis.title.set_fontsize(10)
        axis.set_xticks(range(ratios.shape[1]), [name.replace(" ", "\n") for name in ratios])
    axes[0].yaxis.set_major_formatter("{x:g}")
    figure.supylabel("RMSE over that of MCr", fontsize=10)
    axes[-1].legend([*ours, *paper], ["this run", "paper"], frameon=False)
    return figure


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    if (broken := results["error"] != "").any():
        raise InputError(
            f"{broken.sum()} cell(s) of the study failed. The first: {results['error'][broken].iloc[0]}"
        )
    out = Appendix("Sandor: simulation of large sums" + (" (quick run)" if quick else ""))
    found = errors(results)
    out.text(
        f"Each figure rests on {results['replication'].nunique()} replications. MC and MCr are the smaller and "
        "the larger pseudo-random sample, Lat is a lattice, and Net a (0, m, s)-net. "
        "They take a demographic's values in the order generated. Net sorted and Sobol, which are not in the "
        "paper, take them in increasing order. "
        f"The inversion failed in {results['value'].isna().sum()} replications, which are left out."
        + (" A quick run shows the code at work, and is too small for conclusions." if quick else "")
    )
    out.text(
        "A ratio is a sample's RMSE over MCr's. A saving is the part of the pseudo-random draws that the sample "
        "does without at equal RMSE, from the median ratio. Precise shares come from many Sobol draws, in place of "
        "the paper's 10,000 pseudo-random ones. The data sets are drawn anew, so only patterns can match the paper."
    )
    out.text(
        "The paper does not say which coefficients the demographic of Table 2 moves, so 2, 2b and 2c are three "
        "readings. 3b is Table 3 with choice sets drawn at the true parameters, so that no weights are needed."
    )
    out.table("savings", "Ratios and savings", _savings(results, found), headline=True)
    out.figure("ratios", "The ratio in each data set", _figure(found))
    for table, title in TITLES.items():
        caption = f"Table {table}: {title}, in the data sets with the least, median and greatest ratio of Net"
        out.table(f"table-{table}", caption, _cases(int(table[0]), found.loc[table]))
    designs = results[results["table"] == "4"].groupby("data_set")[["truth", "precise_truth"]].first()
    designs = designs.set_axis(["64-point net", "many Sobol draws"], axis=1).rename_axis("design")
    out.table("designs", "Each design's D-criterion, by the rule for the score's integrals", designs, 4, True)
    return out
