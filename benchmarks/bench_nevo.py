"""Nevo's cereal demand and a merger, against pyblp: the same start, the same tolerances, one thread each."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from harness import SHARED, Ratio, timed
from threadpoolctl import threadpool_limits

import choicezoo as cz
from choicezoo.models.demand.contraction import TOLERANCE

GRADIENT_TOLERANCE = 1e-5
DEMOGRAPHICS = ("income", "income_squared", "age", "child")


def _peer(model: Any, products: pd.DataFrame, agents: pd.DataFrame) -> Any:
    import pyblp

    pyblp.options.verbose = False
    formulas = (
        pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
        pyblp.Formulation("1 + prices + sugar + mushy"),
    )
    problem = pyblp.Problem(formulas, products, pyblp.Formulation(f"0 + {' + '.join(DEMOGRAPHICS)}"), agents)
    return problem.solve(
        np.diag([model.start[f"{name}.sigma"] for name in model.coefficients]),
        [[model.start.get(f"{name}.{column}", 0) for column in DEMOGRAPHICS] for name in model.coefficients],
        method="1s",
        optimization=pyblp.Optimization("bfgs", {"gtol": GRADIENT_TOLERANCE}),
        iteration=pyblp.Iteration("squarem", {"atol": TOLERANCE}),
    )


def measure() -> Iterator[Ratio]:
    model = cz.read_model(SHARED / "examples/nevo.toml")
    model = replace(model, columns=replace(model.columns, price="prices", firm="firm_ids"))
    products, agents = (pd.read_csv(SHARED / f"data/nevo_{name}.csv") for name in ("products", "agents"))
    merged = products.replace({"firm_ids": {2: 1}})
    with threadpool_limits(1), warnings.catch_warnings():
        import pyblp  # noqa: F401  (so that its import is not timed)

        warnings.filterwarnings("ignore", "Marginal cost is negative")
        ours, result = timed(lambda: cz.fit(model, products, agents=agents, threads=1, progress=False))
        theirs, peer = timed(lambda: _peer(model, products, agents), repeats=1, warm=False)
        our_merger, found = timed(lambda: result.equilibrium(products, merged, agents=agents))
        their_merger, prices = timed(
            lambda: peer.compute_prices(merged["firm_ids"], costs=peer.compute_costs())
        )
    assert result.converged
    assert result.statistics["largest_gradient"] <= GRADIENT_TOLERANCE
    assert abs(result.objective - peer.objective.item()) < 1e-7
    assert abs(result.estimates["b_price.mu"] - peer.beta.item()) < 1e-3
    assert np.allclose(found["price"], prices[:, 0], rtol=1e-6, atol=0)
    yield Ratio("Nevo, one-step GMM with standard errors, against pyblp", ours, theirs, "s", target=20)
    yield Ratio("Nevo's merger, from the tables", ours + our_merger, theirs + their_merger, "s", target=20)
    yield Ratio("Its costs and prices alone, from the fit", our_merger, their_merger, "s")
