"""The markets and the experiment of Sandor, section 5."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choices.layout import Columns
from choicezoo.models.demand.model import Demand
from choicezoo.models.specification.mixed import MixedLogit

_MEANS = (-6.0, -1.0, 1.0, 1.0, 1.0)


def market(table: int, seed: int) -> tuple[Demand, pd.DataFrame]:
    """One market of Table 1, 2 or 3, with its xi but no shares. The model's [start] is the truth."""
    random, count = np.random.default_rng(seed), 20 if table == 3 else 100
    products = pd.DataFrame(random.random((count, 5)), columns=["t", "x2", "x3", "x4", "x5"])
    products = products.assign(x1=1.0, xi=random.normal(0, 0.5, count))
    supports, shifts = {1: ((30, 3, 3, 3, 3), (1, 1, 2, 2, 2)), 2: ((2000,), (1,) * 5), 3: ((), ())}[table]
    demographics = {f"d{h}": {"values": random.normal(0, 2, size)} for h, size in enumerate(supports, 1)}
    coefficients, truth, extra = dict[str, Any](), dict[str, float](), dict[str, Any]()
    for k, mean in enumerate(_MEANS, 1):
        columns = [f"d{min(k, len(supports))}"] if supports else []
        coefficients[f"b{k}"] = {"distribution": "normal", "shifts": columns}
        truth |= {f"b{k}.mu": mean, f"b{k}.sigma": 1.0} | {f"b{k}.{name}": shifts[k - 1] for name in columns}
    if table == 3:
        coefficients["g"], truth = "normal", truth | {"g.mu": -1.5, "g.sigma": 1.0}
        extra = {"awareness": "g*t", "reference": {"g.mu": -1.0, "g.sigma": 1.5}}
    utility = " + ".join(f"b{k}*x{k}" for k in range(1, 6))
    model = Demand(utility, coefficients, {"share": "share"}, demographics=demographics, start=truth, **extra)
    return model, products


def experiment() -> tuple[MixedLogit, dict[str, Any]]:
    """The model and the plan of a 3^4/2/15 design. Coefficients whose sigma is 0 are fixed, so d is 12."""
    coefficients, truth = dict[str, str](), dict[str, float]()
    for name in "abcd":
        coefficients |= {f"b_{name}_1": "normal", f"b_{name}_2": "fixed"}
        truth |= {f"b_{name}_1.mu": -1.0, f"b_{name}_1.sigma": 1.0, f"b_{name}_2": 0.0}
    model = MixedLogit(
        " + ".join(f"{name}*{name.removeprefix('b_')}" for name in coefficients),
        coefficients,
        Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
        start=truth,
    )
    attributes = {name: {"levels": [1, 2, 3], "coding": "effects"} for name in "abcd"}
    return model, {"attributes": attributes, "tasks": 15, "alternatives": 2}
