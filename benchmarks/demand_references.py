"""Run pyblp on the cases that tests/inference/demand/test_pyblp.py compares with, and store its figures.

    python benchmarks/demand_references.py [CASE ...]

It uses nothing of choicezoo. Cases that are not named keep their stored figures.
"""

import json
import sys
import warnings
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from harness import SHARED

STORED = Path(__file__).resolve().parents[1] / "tests/inference/demand/pyblp.json"
SEARCH = pyblp.Optimization("bfgs", {"gtol": 1e-7})
F = pyblp.Formulation


def read(name: str, quarter: int | None = None) -> pd.DataFrame:
    table = pd.read_csv(SHARED / f"data/{name}.csv")
    return table if quarter is None else table[table["quarter"] == quarter].reset_index(drop=True)


def checksums(values: Any) -> list[Any]:
    """For each column, the mean and a mean that is weighted by the row's number."""
    values = np.asarray(values, dtype=float)
    return [
        values.mean(axis=0).tolist(),
        np.average(values, axis=0, weights=range(1, len(values) + 1)).tolist(),
    ]


def mergers() -> dict[str, Any]:
    """Nevo's demand at the estimates in expected_supply.json."""
    recorded = json.loads((SHARED / "data/expected_supply.json").read_text())["nevo_fit"][
        "estimate_and_robust_se"
    ]
    products, tastes = read("nevo_products"), ("b_const", "b_price", "b_sugar", "b_mushy")
    shifts = ("income", "income_squared", "age", "child")
    formulas = F("0 + prices", absorb="C(product_ids)"), F("1 + prices + sugar + mushy")
    fit = pyblp.Problem(formulas, products, F(f"0 + {' + '.join(shifts)}"), read("nevo_agents")).solve(
        np.diag([recorded[f"{name}.sigma"][0] for name in tastes]),
        [[recorded.get(f"{name}.{shift}", [0])[0] for shift in shifts] for name in tastes],
        method="1s",
        optimization=pyblp.Optimization("return"),
        check_optimality="gradient",
    )
    costs, firms, found = fit.compute_costs(), products["firm_ids"], {}
    for merged in [*combinations((1, 2, 3, 4, 6), 2), (1, 2, 4), (1, 2, 3, 4, 6)]:
        prices = fit.compute_prices(firm_ids=firms.mask(firms.isin(merged), merged[0]), costs=costs)
        found[" ".join(map(str, merged))] = checksums(prices[:, 0] - products["prices"])
    stakes = pyblp.build_ownership(
        products, lambda f, g: {(1, 2): 0.4, (4, 1): 0.2}.get((f, g), float(f == g))
    )
    return {
        "price changes": found,
        "costs under stakes": checksums(fit.compute_costs(ownership=stakes)[:, 0]),
        "price changes under stakes": checksums(
            fit.compute_prices(ownership=stakes, costs=costs)[:, 0] - products["prices"]
        ),
        "pass-through in C01Q1": fit.compute_passthrough(market_id="C01Q1")[:3, [0, 1, 2, 12]].tolist(),
    }


def car_mergers() -> dict[str, Any]:
    """The first five years, at the estimates with supply. In two of them the prices are no maximum of profit."""
    recorded = json.loads((SHARED / "data/expected_supply.json").read_text())["d_cars_with_supply"][
        "tutorial"
    ]
    values = {name: figures[0] for name, figures in recorded["estimate_and_clustered_se"].items()}
    products, agents = (read(name).query("market_ids <= 1975") for name in ("blp_products", "blp_agents"))
    formulas = F("1 + hpwt + air + mpd + space"), F("1 + prices + hpwt + air + mpd + space")
    sigmas = [values[f"b_{name}.sigma"] for name in ("const", "hpwt", "air", "mpd", "space")]
    fit = pyblp.Problem(formulas, products, F("0 + I(1 / income)"), agents).solve(
        np.diag(np.insert(sigmas, 1, 0)),
        np.c_[[0, values["alpha"], 0, 0, 0, 0]],
        method="1s",
        optimization=pyblp.Optimization("return"),
        check_optimality="gradient",
    )
    costs, firms = fit.compute_costs(), products["firm_ids"]
    return {
        f"{a} {b}": checksums(fit.compute_prices(firms.replace(b, a), costs=costs)[:, 0] - products["prices"])
        for a, b in ((19, 18), (19, 1), (3, 1))
    }


def small_problem(nested: bool, supply: bool = False) -> Any:
    """Nevo's first quarter, with a random constant that income shifts, and a price coefficient that children shift."""
    products, formulas = read("nevo_products", 1), [F("1 + prices + sugar + mushy"), F("1 + prices")]
    if nested:
        products["nesting_ids"] = products["mushy"] + 2 * (products["sugar"] > 10)
    if supply:
        formulas.append(F("1 + sugar + mushy"))
        products = products.assign(
            **{f"supply_instruments{k}": products[f"demand_instruments{k}"] for k in range(4)}
        )
    return pyblp.Problem(formulas, products, F("0 + income + child"), read("nevo_agents", 1))


def solved(problem: Any, **options: Any) -> tuple[Any, dict[str, Any]]:
    options |= {"rho": 0.3} if problem.H else {}
    options |= {"beta": [None, -25, None, None]} if problem.K3 else {}
    fit = problem.solve(
        np.diag([0.5, 0]), [[0.5, 0], [0, 2]], optimization=SEARCH, check_optimality="gradient", **options
    )
    pairs = {"b_const.sigma": ("sigma", 0, 0), "b_const.income": ("pi", 0, 0), "b_price.child": ("pi", 1, 1)}
    pairs |= {name: ("beta", k, 0) for k, name in enumerate(["b_const.mu", "b_price", "b_sugar", "b_mushy"])}
    pairs |= {"rho": ("rho", 0, 0)} if problem.H else {}
    pairs |= {name: ("gamma", k, 0) for k, name in enumerate(["c_const", "c_sugar", "c_mushy"][: problem.K3])}
    figures = {
        "objective": fit.objective.item(),
        "largest gradient": fit.projected_gradient_norm.item(),
        "estimates and errors": {
            name: [getattr(fit, part + suffix)[row, column] for suffix in ("", "_se")]
            for name, (part, row, column) in pairs.items()
        },
    }
    return fit, figures


def nested() -> dict[str, Any]:
    fit, figures = solved(small_problem(nested=True), method="2s")
    costs, firms = fit.compute_costs(), fit.problem.products.firm_ids
    prices = fit.compute_prices(firm_ids=np.where(firms == 2, 1, firms), costs=costs)
    return figures | {
        "elasticities in C01Q1": fit.compute_elasticities(market_id="C01Q1")[:3, [0, 1, 2, 12]].tolist(),
        "costs": checksums(costs[:, 0]),
        "surplus": fit.compute_consumer_surpluses().mean(),
        "merged prices": checksums(prices[:, 0]),
    }


def nested_supply() -> dict[str, Any]:
    fit, figures = solved(small_problem(nested=True, supply=True), method="2s")
    optimal = fit.compute_optimal_instruments()
    # The columns are sigma, the two shifts, rho and the price coefficient.
    return figures | {
        "optimal demand": checksums(optimal.demand_instruments),
        "optimal supply": checksums(optimal.supply_instruments),
    }


def micro_moments() -> list[Any]:
    """The two surveys in the tests. The agents' columns are income and child, and X1's are 1, prices, sugar, mushy."""

    def padded(values: Any) -> Any:
        return np.append(0, values)

    everyone = pyblp.MicroDataset("everyone", 2000, lambda t, p, a: np.ones((a.size, 1 + p.size)))
    buyers = pyblp.MicroDataset(
        "buyers",
        500,
        lambda t, p, a: np.ones((a.size, p.size, 1 + p.size)),
        market_ids=["C01Q1", "C03Q1", "C04Q1"],
    )

    def first(name: str, consumer: Any, product: Any) -> Any:
        return pyblp.MicroPart(name, everyone, lambda t, p, a: np.outer(consumer(a), padded(product(p))))

    def second(name: str, pair: Any) -> Any:
        return pyblp.MicroPart(name, buyers, lambda t, p, a: np.tile(pair(p), (a.size, 1, 1)).astype(float))

    def anyone(a: Any) -> Any:
        return np.ones(a.size)

    def income(a: Any) -> Any:
        return a.demographics[:, 0]

    def inside(p: Any) -> Any:
        return np.ones(p.size)

    def covariance(v: Any) -> float:
        return v[3] / v[0] - v[1] * v[2] / v[0] ** 2

    def covariance_slopes(v: Any) -> list[float]:
        return [
            2 * v[1] * v[2] / v[0] ** 3 - v[3] / v[0] ** 2,
            -v[2] / v[0] ** 2,
            -v[1] / v[0] ** 2,
            1 / v[0],
        ]

    mushy = [
        first("mushy", anyone, lambda p: p.X1[:, 3]),
        first("child, mushy", lambda a: a.demographics[:, 1], lambda p: p.X1[:, 3]),
    ]
    prices = [first("inside", anyone, inside), first("income", income, inside)]
    prices += [
        first("price", anyone, lambda p: p.X1[:, 1]),
        first("income, price", income, lambda p: p.X1[:, 1]),
    ]
    sugar = [
        second("both", lambda p: np.outer(inside(p), padded(inside(p)))),
        second("first sugar", lambda p: np.outer(p.X1[:, 2], padded(inside(p)))),
        second("second sugar", lambda p: np.outer(inside(p), padded(p.X1[:, 2]))),
        second("both sugars", lambda p: np.outer(p.X1[:, 2], padded(p.X1[:, 2]))),
    ]
    return [
        pyblp.MicroMoment(
            "child", 0.02, mushy, lambda v: v[1] / v[0], lambda v: [-v[1] / v[0] ** 2, 1 / v[0]]
        ),
        pyblp.MicroMoment("income and price", 0.001, prices, covariance, covariance_slopes),
        pyblp.MicroMoment("second inside", 0.6, sugar[0]),
        pyblp.MicroMoment("same firm", 0.22, second("same firm", lambda p: p.firm_ids == padded(p.firm_ids))),
        pyblp.MicroMoment("sugars", 6.0, sugar, covariance, covariance_slopes),
    ]


def micro(nested: bool) -> dict[str, Any]:
    fit, figures = solved(small_problem(nested), method="2s", micro_moments=micro_moments())
    return figures | {"moments": fit.micro_values[:, 0].tolist()}


def instruments() -> dict[str, Any]:
    cars, formula = read("blp_products"), F("0 + hpwt + air + log(space)")
    found = {"blp": checksums(pyblp.build_blp_instruments(F("1 + hpwt + air + log(space)"), cars))}
    for version in ("local", "quadratic"):
        for interact in (False, True):
            built = pyblp.build_differentiation_instruments(formula, cars, version, interact)
            found[version + " interacted" * interact] = checksums(built)
    return found


CASES = {
    "instruments": instruments,
    "mergers": mergers,
    "car-mergers": car_mergers,
    "nested": nested,
    "nested-supply": nested_supply,
    "micro": lambda: micro(nested=False),
    "nested-micro": lambda: micro(nested=True),
}

if __name__ == "__main__":
    pyblp.options.verbose = False
    warnings.simplefilter("ignore")
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    for case in sys.argv[1:] or CASES:
        stored |= {"pyblp": pyblp.__version__, case: CASES[case]()}
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
        STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(case, flush=True)
