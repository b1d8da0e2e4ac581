"""The buses of the study, and the columns of its Table I."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from choicezoo.inference.fit_options import DynamicOptions
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.dynamic.states import Grid

HORIZON = 30
TRUTH = {"theta_0": 2.0, "theta_1": -0.15, "theta_2": 1.0, "discount": 0.9}
# The paper does not say how its time effects were drawn. Ours are independent normals around theta_0.
EFFECTS_SD = 0.5


@dataclass(frozen=True)
class Column:
    """`bus_type` is "observed", "ignored" or "unobserved". `published` has a mean and an sd for each parameter.

    `first_stage` is the "paper"'s logit, the same with "no trends" in the period, the default "spline", or the
    "true" probabilities.
    """

    bus_type: str
    estimator: str
    time_effects: bool
    published: tuple[tuple[float, float] | None, ...]
    minutes: float
    type_share: float = 0.5
    first_stage: str = "paper"


COLUMNS = {
    "type observed, FIML": Column(
        "observed", "nfxp", False, ((2.0100, 0.0405), (-0.1488, 0.0074), (0.9945, 0.0611), (0.9102, 0.0411)), 130.29
    ),
    "type observed, CCP": Column(
        "observed", "qml", False, ((1.9911, 0.0399), (-0.1441, 0.0098), (0.9726, 0.0668), (0.9099, 0.0554)), 0.078
    ),
    "type ignored, CCP": Column(
        "ignored", "qml", False, ((2.4330, 0.0363), (-0.1339, 0.0102), None, (0.9115, 0.0591)), 0.033
    ),
    "type unobserved, FIML": Column(
        "unobserved", "nfxp", False, ((2.0186, 0.1185), (-0.1504, 0.0091), (1.0073, 0.0919), (0.9004, 0.0473)), 275.01
    ),
    "type unobserved, CCP": Column(
        "unobserved", "qml", False, ((2.0280, 0.1374), (-0.1484, 0.0111), (0.9953, 0.0985), (0.8979, 0.0585)), 6.59
    ),
    "time effects, type observed, CCP": Column(
        "observed", "qml", True, (None, (-0.1440, 0.0121), (0.9683, 0.0636), (0.9172, 0.0639)), 0.079
    ),
    "time effects, type unobserved, CCP": Column(
        "unobserved", "qml", True, (None, (-0.1514, 0.0136), (1.0067, 0.1417), (0.8870, 0.0752)), 11.31
    ),
}  # fmt: skip
# The slides weight the types equally. Wayne Taylor's R port of the authors' code gives 60% of buses type 1,
# which matters only to an estimator that ignores the type.
COLUMNS["type ignored, CCP, 60% of type 1"] = replace(COLUMNS["type ignored, CCP"], type_share=0.6)
# With no first stage, which shows how much of the bias under time effects is that stage's, and with a richer one.
_SEEN, _UNSEEN = (COLUMNS[f"time effects, type {kind}, CCP"] for kind in ("observed", "unobserved"))
COLUMNS["time effects, type observed, true CCPs"] = replace(_SEEN, first_stage="true")
COLUMNS["time effects, type observed, CCP, spline"] = replace(_SEEN, first_stage="spline")
# The paper's first stage in the last period alone, and the model's own probabilities before it.
COLUMNS["time effects, type observed, anchored"] = replace(_SEEN, estimator="anchored")
COLUMNS["time effects, type unobserved, anchored"] = replace(_UNSEEN, estimator="anchored")
# A trend is at its noisiest in the last period, which is the only one that the anchored estimator uses.
COLUMNS["time effects, type unobserved, anchored, no trends"] = replace(
    _UNSEEN, estimator="anchored", first_stage="no trends"
)
# Maximum likelihood that is told the time effects after the data end. It has no first stage to blame.
COLUMNS["time effects, type unobserved, FIML, future known"] = replace(_UNSEEN, estimator="nfxp")


@dataclass(frozen=True)
class Design:
    """The paper's, by default. The time effects have twice the buses, for half the periods."""

    buses: int = 1000
    mileage_step: float = 0.125
    routes: int = 101

    def model(self, bus_type: str, intercept: str, coefficients: list[str]) -> DynamicLogit:
        typed = bus_type != "ignored"
        states: dict[str, Grid] = {
            "mileage": np.linspace(0, 25, round(25 / self.mileage_step) + 1),
            "route": np.linspace(0.25, 1.25, self.routes).round(10),
        }
        keys = {
            "utility": {
                "replace": "0",
                "keep": f"{intercept} + theta_1*mileage" + (" + theta_2*type" if typed else ""),
            },
            "coefficients": dict.fromkeys(
                [*coefficients, "theta_1", *(["theta_2"] if typed else [])], "fixed"
            ),
            "columns": {"unit": "bus", "period": "period", "choice": "decision"},
            "states": states | ({"type": 2} if typed else {}),
            "transition": {"renewal": "replace", "rate": f"{self.mileage_step} * route"},
            "discount": "estimate",
            "horizon": HORIZON,
            "types": {"variable": "type", "shifts": ["mileage", "route"]}
            if bus_type == "unobserved"
            else None,
        }
        model = DynamicLogit.from_dict(keys)
        assert isinstance(model, DynamicLogit)
        return model

    def world(self, column: Column, seed: int) -> Solution:
        if not column.time_effects:
            return self.model("observed", "theta_0", ["theta_0"]).solve(TRUTH)
        truth = {name: value for name, value in TRUTH.items() if name != "theta_0"}
        return self.model("observed", _true_effects(seed), []).solve(truth)

    def panel(self, column: Column, seed: int) -> pd.DataFrame:
        """New buses of evenly drawn routes, seen from period 11 on."""
        buses, periods = (2 * self.buses, 20) if column.time_effects else (self.buses, HORIZON)
        grids = self.model("observed", "0", []).space.grids
        types = np.arange(10) < round(10 * column.type_share)
        new = pd.DataFrame(product([0], grids["route"], types * 1), columns=list(grids))
        table = self.world(column, seed).simulate(buses, periods, initial=new, seed=seed)
        return table[table["period"] > 10]

    def fitting(self, column: Column, seed: int) -> tuple[DynamicLogit, DynamicOptions]:
        """The column's model, and the options of its fit."""
        model = self.model(column.bus_type, "theta_0", ["theta_0"])
        if column.time_effects:  # for a CCP estimator, period 20 serves only for the probabilities
            told = column.estimator == "nfxp"
            effects = {f"theta_0_{t}": t for t in range(11, 21 if told else 20)}
            intercept = " + ".join(f"{name}*(period == {t})" for name, t in effects.items())
            if told:
                intercept += f" + {_true_effects(seed, after=20)}"
            model = self.model(column.bus_type, intercept, list(effects))
        options: DynamicOptions = {"estimator": column.estimator}
        if column.estimator != "nfxp":
            options["first_stage"] = "spline" if column.first_stage == "spline" else _terms(column)
        if column.bus_type == "unobserved":
            options["starts"] = 1
        return model, options


def _true_effects(seed: int, after: int = 0) -> str:
    effects = np.random.default_rng([seed, 1]).normal(TRUTH["theta_0"], EFFECTS_SD, HORIZON)
    return " + ".join(f"{x:.17g}*(period == {t})" for t, x in enumerate(effects, start=1) if t > after)


def _terms(column: Column) -> list[str]:
    """The 36 terms of the paper's logit, or 18 with no type. Time effects add a constant for each period."""
    state = ["1", "mileage", "route", "mileage*route", "mileage**2", "route**2"]
    types = ["1"] if column.bus_type == "ignored" else ["1", "type"]
    trends = ["1"] if column.first_stage == "no trends" else ["1", "period", "period**2"]
    terms = ["*".join(parts) for parts in product(state, types, trends)]
    return terms + [f"period == {t}" for t in range(11, 21) if column.time_effects]
