"""The data and the reference values that several benchmarks use."""

import json
from typing import Any

import pandas as pd
from harness import SHARED

from choicezoo.simulate.papers.hess_train.processes import PROCESSES, design

DATA = {
    "camera": "camera.csv",
    "optima_hybrid": "optima.csv",
    "swissmetro_cross_nested": "swissmetro.dat",
    "electricity": "electricity.csv",
    "swissmetro_panel": "swissmetro.dat",
    "swiss_route_inter_intra": "swiss_route.csv",
    "swiss_route_wtp": "swiss_route.csv",
}


def example(name: str) -> tuple[Any, Any]:
    return SHARED / "examples" / f"{name}.toml", SHARED / "data" / DATA[name]


def reference(name: str) -> tuple[pd.DataFrame, float]:
    found = json.loads((SHARED / "data" / "expected.json").read_text())[name]
    return pd.DataFrame(found["parameters"]).T, found["log_likelihood"]


def worst_error(estimates: pd.Series, name: str) -> float:
    """In standard errors."""
    parameters = reference(name)[0]
    return float(((estimates - parameters["estimate"]) / parameters["std_err"]).abs().max(skipna=False))


def two_levels(seed: int = 0) -> tuple[Any, pd.DataFrame]:
    """Version 5 of Hess and Train's third case study, with 500 respondents who answer 10 tasks each."""
    process = PROCESSES["3-5"]
    return process, process.simulate(design(5000), seed).table
