"""Nevo's cereal demand by one-step GMM, against pyblp: the same start, the same tolerances, one thread each."""

from collections.abc import Iterator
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
    products, agents = (pd.read_csv(SHARED / f"data/nevo_{name}.csv") for name in ("products", "agents"))
    with threadpool_limits(1):
        import pyblp  # noqa: F401  (so that its import is not timed)

        ours, result = timed(lambda: cz.fit(model, products, agents=agents, threads=1, progress=False))
        theirs, peer = timed(lambda: _peer(model, products, agents), repeats=3, warm=False)
    assert result.converged
    assert result.statistics["largest_gradient"] <= GRADIENT_TOLERANCE
    assert abs(result.objective - peer.objective.item()) < 1e-7
    assert abs(result.estimates["b_price.mu"] - peer.beta.item()) < 1e-3
    yield Ratio("Nevo, one-step GMM with standard errors, against pyblp", ours, theirs, "s", target=20)
