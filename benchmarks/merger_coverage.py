"""Coverage of the intervals for a merger's effects, on simulated markets. It prints the table in docs/mergers.md.

    python benchmarks/merger_coverage.py [FILE]

Each finished replication is a line of FILE (build/merger_coverage.jsonl), so a run that is stopped goes on
where it was. Delete the file to start again.
"""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz

MARKETS, PRODUCTS, TABLES = 50, 6, 200
TRUE_DRAWS, FITTED_DRAWS = 1024, 128
TRUTH = {"c": 1, "a": -2, "b.mu": 1, "b.sigma": 1, "rho": 0.5}
COLUMNS = {"market": "city", "product": "brand", "share": "share", "price": "price", "firm": "firm"}
RANDOM = cz.Demand(
    "c + a*price + b*x",
    {"c": "fixed", "a": "fixed", "b": "normal"},
    COLUMNS,
    endogenous=["price"],
    instruments=["wage", "x**2", "quadratic_*", "blp_*"],
)
MODELS = {
    "A random coefficient": RANDOM,
    "with nests": replace(RANDOM, columns=COLUMNS | {"nest": "nest"}),
    "with a supply side": replace(
        RANDOM,
        coefficients=RANDOM.coefficients | {"k": "fixed", "h": "fixed"},
        supply={"cost": "k + h*wage", "instruments": ["x", "quadratic_*"]},
    ),
}


def replication(model: cz.Demand, seed: int) -> dict[str, Any]:
    """Three firms with two products each set prices, and then firms 0 and 1 merge."""
    random, count = np.random.default_rng(seed), MARKETS * PRODUCTS
    city, brand = np.indices((MARKETS, PRODUCTS)).reshape(2, -1)
    table = pd.DataFrame(
        {"city": city, "brand": brand, "firm": brand // 2, "nest": random.integers(2, size=count)}
    )
    table = table.assign(x=random.normal(size=count), wage=random.uniform(0, 1, count), price=2.0)
    xi, omega = random.multivariate_normal([0, 0], [[0.09, 0.015], [0.015, 0.01]], count).T
    table = table.join(
        cz.differentiation_instruments(table, ["x"], market="city", firm="firm", version="quadratic")
    )
    table = table.join(cz.blp_instruments(table, ["1", "wage"], market=["city", "nest"]))
    merged = table.replace({"firm": {1: 0}})
    truth = {p.name: TRUTH[p.name] for p in model.parameters if p.name in TRUTH}
    world = {"costs": 1 + table["wage"] + omega, "xi": xi, "draws": TRUE_DRAWS, "seed": TABLES + seed}
    before, after = (model.equilibrium(x, truth, **world) for x in (table, merged))
    table[["price", "share"]] = merged[["price", "share"]] = before
    result = cz.fit(model, table, draws=FITTED_DRAWS, seed=seed, simulation_error="none", progress=False)
    if not result.converged:
        return {}
    change = after["price"] - before["price"]
    found = result.counterfactual(table, merged).loc["price", "change"]
    prices = result.equilibrium(table, merged, intervals=True)["price"]
    return {
        "truth": change.mean(),
        "error": found["estimate"] - change.mean(),
        "std_err": found["std_err"],
        "covered": bool(found["low"] <= change.mean() <= found["high"]),
        "products": after["price"].between(prices["low"], prices["high"])[table["firm"] < 2].mean(),
    }


def main(file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    # A line that an interruption cut short does not end in a brace.
    lines = [line for line in file.read_text().splitlines() if line.endswith("}")] if file.exists() else []
    rows = [json.loads(line) for line in lines]
    done = {(row["model"], row["seed"]) for row in rows}
    for seed in range(TABLES):
        for name, model in MODELS.items():
            if (name, seed) not in done:
                rows.append({"model": name, "seed": seed, **replication(model, seed)})
                with file.open("a") as out:
                    out.write(f"\n{json.dumps(rows[-1])}")
    print(
        "| Model | Converged | Mean price rise | Bias | Sd | Mean std_err | Coverage | For each merging product |"
    )
    for name, own in pd.DataFrame(rows).dropna().groupby("model", sort=False):
        figures = own["truth"].mean(), own["error"].mean(), own["error"].std(), own["std_err"].mean()
        cells = [
            name,
            str(len(own)),
            *(f"{x:.4f}" for x in figures),
            *(f"{own[x].mean():.1%}" for x in ("covered", "products")),
        ]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Marginal cost is negative")
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/merger_coverage.jsonl"))
