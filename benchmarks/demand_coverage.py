"""Bias and coverage of the demand estimators on simulated markets. It prints the table in docs/demand.md."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

import choicezoo as cz

MARKETS, PRODUCTS, TABLES = 60, 10, 100
COEFFICIENTS = {"c": "fixed", "a": "fixed", "b": "normal"}
TRUTH = {"c": -2, "a": -1.5, "b.mu": 1, "b.sigma": 1, "a.income": 0.5, "g": 0.5, "h": 1}

RANDOM = cz.Demand("c + a*cost + b*x", COEFFICIENTS, {"market": "city", "product": "brand", "share": "share"})
INSTRUMENTED = replace(RANDOM, instruments=["gap", "x**2"])
DEMOGRAPHIC = replace(
    RANDOM,
    coefficients=COEFFICIENTS | {"a": cz.Fixed(shifts=["income"])},
    demographics={"income": {"values": [-1, 0, 2], "probabilities": [0.4, 0.4, 0.2]}},
)
LIMITED = replace(RANDOM, coefficients=COEFFICIENTS | {"g": "fixed", "h": "fixed"}, awareness="g + h*ad")
ROWS = [
    ("One random coefficient", RANDOM, "least-squares", 0.1),
    ("with a demographic", DEMOGRAPHIC, "least-squares", 0.1),
    ("with limited information", LIMITED, "least-squares", 0.1),
    ("One random coefficient", RANDOM, "least-squares", 0.5),
    ("", INSTRUMENTED, "gmm", 0.5),
    ("", INSTRUMENTED, "two-step-gmm", 0.5),
]


def simulated(model: cz.Demand, truth: pd.Series, sd: float, seed: int) -> pd.DataFrame:
    """`gap` is a product's mean distance in x from the market's products."""
    random, shape = np.random.default_rng(seed), (MARKETS, PRODUCTS)
    x = random.normal(size=shape) * random.uniform(0.3, 1.5, (MARKETS, 1))
    columns = dict(zip(("city", "brand"), np.indices(shape), strict=True)) | {
        "x": x,
        "cost": random.uniform(0, 2, shape) + random.uniform(0, 1, (MARKETS, 1)),
        "gap": np.abs(x[:, :, None] - x[:, None]).mean(axis=2),
        "ad": random.normal(size=shape),
        "xi": random.normal(0, sd, shape),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(share=model.shares(table, truth, xi="xi", draws=8192, seed=TABLES + seed))


def row(label: str, model: cz.Demand, estimator: str, sd: float) -> str:
    truth = pd.Series({parameter.name: TRUTH[parameter.name] for parameter in model.parameters}, dtype=float)
    fits = [
        cz.fit(model, simulated(model, truth, sd, seed), estimator=estimator, seed=seed, progress=False)
        for seed in range(TABLES)
    ]
    fits = [result for result in fits if result.converged]
    errors = pd.DataFrame([result.estimates - truth for result in fits])
    std_errs = pd.DataFrame([result.summary()["robust_std_err"] for result in fits]).set_axis(errors.index)
    covered = 100 * (errors.abs() < 1.96 * std_errs).mean()
    told = [
        float(x) for result in fits for x in re.findall(r"b.sigma by about (\S+)", " ".join(result.warnings))
    ]
    cells = [
        label,
        f"`{estimator}`",
        sd,
        len(fits),
        *errors["b.sigma"].agg(["mean", "std"]).map("{:.3f}".format),
    ]
    cells += [
        f"{covered.min():.0f}-{covered.max():.0f}%",
        f"{len(told)} ({np.mean(told):.3f})" if told else 0,
    ]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    print(
        "| Model | Estimator | Sd of xi | Converged | Bias of sigma | Its sd | Coverage | Warnings (their mean bias) |"
    )
    for settings in ROWS:
        print(row(*settings), flush=True)
