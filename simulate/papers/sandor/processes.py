"""The markets and the experiment of Sandor, section 5."""

import numpy as np
import pandas as pd

from choicezoo.data.choices.layout import Columns
from choicezoo.models.choice_models import MixedLogit
from choicezoo.models.demand.model import Demand

_MEANS = (-6.0, -1.0, 1.0, 1.0, 1.0)


# By table: the number of values of each demographic, and for each coefficient its (demographic, shift) if any.
# The paper's "Gamma = 1" does not say which coefficients the one demographic of Table 2 moves. 2 takes it for all
# five, 2b for the constant and 2c for the first slope. 3b draws choice sets at the truth, as `fit` tries to.
_DEMOGRAPHICS: dict[str, tuple[tuple[int, ...], dict[int, tuple[int, float]]]] = {
    "1": ((30, 3, 3, 3, 3), {1: (1, 1), 2: (2, 1), 3: (3, 2), 4: (4, 2), 5: (5, 2)}),
    "2": ((2000,), dict.fromkeys(range(1, 6), (1, 1))),
    "2b": ((2000,), {1: (1, 1)}),
    "2c": ((2000,), {2: (1, 1)}),
}


def market(table: str, seed: int) -> tuple[Demand, pd.DataFrame]:
    """One market of Table 1, 2 or 3, with its xi but no shares. The model's [start] is the truth."""
    (supports, shifts), random = _DEMOGRAPHICS.get(table, ((), {})), np.random.default_rng(seed)
    count = 100 if supports else 20
    products = pd.DataFrame(random.random((count, 5)), columns=["t", "x2", "x3", "x4", "x5"])
    products = products.assign(x1=1.0, xi=random.normal(0, 0.5, count))
    demographics = {f"d{h}": {"values": random.normal(0, 2, size)} for h, size in enumerate(supports, 1)}
    coefficients, truth = dict[str, object](), dict[str, float]()
    awareness, reference = None, {}
    for k, mean in enumerate(_MEANS, 1):
        own = {f"d{shifts[k][0]}": shifts[k][1]} if k in shifts else {}
        coefficients[f"b{k}"] = {"distribution": "normal", "shifts": list(own)}
        truth |= {f"b{k}.mu": mean, f"b{k}.sigma": 1.0} | {f"b{k}.{name}": x for name, x in own.items()}
    if not supports:
        coefficients["g"], truth = "normal", truth | {"g.mu": -1.5, "g.sigma": 1.0}
        awareness, reference = "g*t", {"g.mu": -1.0, "g.sigma": 1.5} if table == "3" else {}
    utility = " + ".join(f"b{k}*x{k}" for k in range(1, 6))
    model = Demand(
        utility,
        coefficients,
        {"share": "share"},
        demographics=demographics,
        start=truth,
        awareness=awareness,
        reference=reference,
    )
    return model, products


def experiment() -> tuple[MixedLogit, dict[str, object]]:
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
