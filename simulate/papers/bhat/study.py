"""Bhat's grid, tables and figures, with our other point sets beside his."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.results.figures import panels
from choicezoo.models.integration.points.catalogue import points
from choicezoo.models.integration.points.halton import Halton
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.papers.bhat.experiment import COMPARED_DRAWS, DIMENSIONS, compute
from choicezoo.simulate.studies.study import Row, Study, grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_BHAT = {"random": (250, 500, 1000), "halton-shifted": (50, 100, 150), "halton-scrambled": (50, 100, 150)}
_OURS = {"mlhs": (50, 100, 150), "lattice": (50, 100, 150), "net": (81, 121), "sobol": (64, 128)}
# The total RMSE and MAPE of his Table 4, in the order of _BHAT.
_PUBLISHED = {
    "RMSE": (0.069, 0.046, 0.034, 0.101, 0.071, 0.060, 0.097, 0.052, 0.028),
    "MAPE": (8.231, 5.811, 4.477, 12.886, 8.164, 6.148, 11.743, 6.212, 3.811),
}
_TABLES: dict[str, Callable[[pd.DataFrame], Floats]] = {
    "the parameters": lambda rows: np.stack(rows["parameters"]),
    "the log-likelihood": lambda rows: rows[["log_likelihood"]].to_numpy(),
    "the individual likelihoods": lambda rows: np.exp(np.stack(rows["individual"])),
    "the individual log-likelihoods": lambda rows: np.stack(rows["individual"]),
}


def study(quick: bool, few: int = 1000) -> Study:
    """The quick grid has `few` people."""
    people, replications = (few, 2) if quick else (6000, 10)
    cells: list[Row] = [
        {"part": "probit", "people": people, "draw_type": "exact", "draws": 0, "replication": 0}
    ]
    for name, sizes in (_BHAT | _OURS).items():
        cells += grid(
            part=["probit"],
            people=[people],
            draw_type=[name],
            draws=sizes[: 1 if quick else 3],
            replication=range(replications),
        )
    dimensions = (1, 4) if quick else (1, 2, 3, 5, 8, 12, 16)
    cells += grid(
        part=["dimension"],
        people=[60 if quick else 200],
        dimensions=dimensions,
        randomisations=[replications],
    )
    return Study(
        "bhat-2003",
        {"people": people, "replications": replications, "dimensions": dimensions},
        cells,
        compute,
    )


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out = Appendix("Bhat (2003), rerun" + (" on a small grid" if quick else ""))
    probit = results[results["part"] == "probit"]
    exact, fits = probit[probit["draw_type"] == "exact"], probit[probit["draw_type"] != "exact"]
    out.text(
        f"The design is ours: {exact['people'].iloc[0]:,} people choose once among 3 alternatives, with {DIMENSIONS} "
        "independent N(1, 1) coefficients on attributes of sd 0.5. The yardstick is the exact probit's maximum "
        f"likelihood estimate. Each of {len(fits)} estimations uses its own randomisation, "
        f"and {fits['converged'].sum()} converged."
    )
    out.text(
        "Bias compares the mean over randomisations with the yardstick, simulation compares each with that mean, and "
        "total each with the yardstick. MAPE is in percent of the yardstick, and mcse is the total RMSE's Monte Carlo "
        "error. Both Haltons are randomised by a shift."
    )
    groups = fits[fits["converged"]].astype({"draws": int}).groupby(["draw_type", "draws"], sort=False)
    for number, (subject, extract) in enumerate(_TABLES.items(), start=1):
        table = pd.DataFrame({key: _measures(extract(rows), extract(exact)[0]) for key, rows in groups}).T
        table = table.rename_axis(["draw type", "draws"])
        out.table(
            f"table-{number}", f"Table {number}. Ability to recover {subject}", table, headline=number == 1
        )
    columns = pd.MultiIndex.from_tuples([(name, size) for name, sizes in _BHAT.items() for size in sizes])
    paper = pd.DataFrame(_PUBLISHED, columns).add_suffix(" paper")
    both = table[["RMSE total", "mcse", "MAPE total"]].join(paper.rename_axis(table.index.names), how="inner")
    out.table("published", "Table 4 beside the published one", both)

    errors = results[results["part"] == "dimension"].astype({"dimensions": int})
    by_dimension = errors.pivot_table("squared_error", "draw_type", "dimensions", sort=False) ** 0.5
    caption = (
        f"RMSE of a respondent's log-likelihood in a panel logit, by dimension, at {COMPARED_DRAWS} draws"
    )
    out.table("dimensions", caption, by_dimension.rename_axis("draw type"), digits=2, headline=True)
    out.figure(
        "figure-1", "Figure 1. 150 points of the standard and the scrambled Halton sequence", _scrambling()
    )
    out.figure("figure-2", "Figure 2. Shifting the standard Halton sequence", _shifting())
    return out


def _measures(values: Floats, exact: Floats) -> dict[str, float]:
    """`values` is (randomisation, quantity)."""
    mean = values.mean(axis=0)
    errors = {"bias": mean - exact, "simulation": values - mean, "total": values - exact}
    out = {f"RMSE {name}": float(np.sqrt((error**2).mean())) for name, error in errors.items()}
    out["mcse"] = pd.Series((errors["total"] ** 2).mean(axis=1)).sem() / (2 * out["RMSE total"])
    return out | {f"MAPE {name}": float(100 * np.abs(error / exact).mean()) for name, error in errors.items()}


def _scatter(sets: dict[str, Floats], labels: tuple[str, str]) -> "Figure":
    figure, axes = panels(len(sets), size=(3.8, 3.8))
    for panel, (title, cube) in zip(axes, sets.items(), strict=True):
        panel.scatter(cube[:, 0], cube[:, 1], s=9)
        panel.set(title=title, xlim=(0, 1), ylim=(0, 1), xlabel=labels[0], ylabel=labels[1], aspect="equal")
    return figure


def _scrambling() -> "Figure":
    sets = {
        title: points(150, 15, Halton(scrambled=title == "scrambled", start=1))[:, 13:]
        for title in ("standard", "scrambled")
    }
    return _scatter(sets, ("dimension 14 (base 43)", "dimension 15 (base 47)"))


def _shifting() -> "Figure":
    standard, shifted = (points(100, 2, Halton(shifted=flag, start=1)) for flag in (False, True))
    first, second = (shifted[0] - standard[0]) % 1
    figure = _scatter(
        {"standard": standard, f"shifted by ({first:.2f}, {second:.2f})": shifted},
        ("dimension 1", "dimension 2"),
    )
    figure.axes[1].axvline(first, color="0.6", linewidth=0.8)
    figure.axes[1].axhline(second, color="0.6", linewidth=0.8)
    return figure
