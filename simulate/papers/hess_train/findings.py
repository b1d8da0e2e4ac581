"""The six findings of Hess and Train (2011) as figures, pooled over versions at the largest sample size."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from choicezoo.simulate.appendix.document import with_error
from choicezoo.simulate.studies.summary import Recovery


def findings(results: pd.DataFrame) -> pd.DataFrame:
    """Monte Carlo errors are by the jackknife over replications, so that they respect the pairing of methods."""
    data = Recovery(results[results["size"] == results["size"].max()]).dataset
    error = data["error"].squeeze("size", drop=True).to_series().dropna().unstack("estimator")
    quantity = error.index.get_level_values("quantity")
    inter, intra = error[quantity.isin(["cv time", "cv cost"])], error[quantity.str.endswith("intra")]

    def rms(values: pd.Series) -> float:
        return float(np.sqrt((values**2).mean()))

    def ratio(first: str, second: str) -> Callable[[pd.DataFrame], float]:
        return lambda rows: rms(rows[first]) / rms(rows[second])

    def mean(method: str) -> Callable[[pd.DataFrame], float]:
        return lambda rows: float(rows[method].mean())

    figures = {
        ("A is more efficient than B", "RMSE of cv, B over A"): (inter, ratio("B", "A")),
        ("C equals B", "RMSE of cv, C over B"): (inter, ratio("C", "B")),
        ("C equals B", "median gap between their cv"): (
            inter,
            lambda rows: float((rows["C"] - rows["B"]).abs().median()),
        ),
        ("D needs far more data", "RMSE of cv, D over A"): (inter, ratio("D", "A")),
        ("E recovers both levels", "ME of inter cv"): (inter, mean("E")),
        ("E recovers both levels", "ME of intra cv"): (intra, mean("E")),
        ("F loses the intra level", "ME of intra cv"): (intra, mean("F")),
        ("F loses the intra level", "ME of intra cv, Fi"): (intra, mean("Fi")),
        ("G cannot separate the levels", "RMSE of inter cv, G over E"): (inter, ratio("G", "E")),
        ("G cannot separate the levels", "RMSE of intra cv, G over E"): (intra, ratio("G", "E")),
    }
    values = [
        with_error(*_jackknife(rows.reindex(columns=data["estimator"].values), f), 3)
        for rows, f in figures.values()
    ]
    return pd.DataFrame({"value": values}, pd.MultiIndex.from_tuples(figures, names=["finding", "figure"]))


def _jackknife(rows: pd.DataFrame, figure: Callable[[pd.DataFrame], float]) -> tuple[float, float]:
    replication = rows.index.get_level_values("replication")
    without = np.array([figure(rows[replication != left_out]) for left_out in replication.unique()])
    return figure(rows), float(without.std() * np.sqrt(len(without) - 1))
