"""Berry, Levinsohn and Pakes's cars against pyblp, with and without supply: the same start, one thread each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from harness import SHARED, Ratio, timed
from threadpoolctl import threadpool_limits

import choicezoo as cz

TASTES = ("b_const", "b_hpwt", "b_air", "b_mpd", "b_space")


def _peer(model: Any, products: pd.DataFrame, agents: pd.DataFrame) -> Any:
    """With supply, the settings of pyblp's tutorial. Without it, an unbounded search."""
    import pyblp

    pyblp.options.verbose = False
    texts = ["1 + hpwt + air + mpd + space", "1 + prices + hpwt + air + mpd + space"]
    sigma = np.diag(np.insert([model.start[f"{name}.sigma"] for name in TASTES], 1, 0))
    options = {"method": "1s", "optimization": pyblp.Optimization("bfgs", {"gtol": 1e-5})}
    if model.supply:
        texts.append("1 + log(hpwt) + air + log(mpg) + log(space) + trend")
        options = {"costs_bounds": (0.001, None), "W_type": "clustered", "initial_update": True}
    formulas = [pyblp.Formulation(text) for text in texts]
    problem = pyblp.Problem(
        formulas, products, pyblp.Formulation("0 + I(1 / income)"), agents, costs_type="log"
    )
    return problem.solve(sigma, np.c_[[0, model.start["alpha"], 0, 0, 0, 0]], se_type="clustered", **options)


def _compared(name: str, example: str, target: float | None, **options: Any) -> Ratio:
    model = cz.read_model(SHARED / f"examples/{example}.toml")
    products, agents = (pd.read_csv(SHARED / f"data/blp_{table}.csv") for table in ("products", "agents"))
    with threadpool_limits(1):
        import pyblp  # noqa: F401  (so that its import is not timed)

        ours, result = timed(
            lambda: cz.fit(model, products, agents=agents, threads=1, progress=False, **options), 3
        )
        theirs, peer = timed(lambda: _peer(model, products, agents), repeats=1, warm=False)
    assert result.converged
    assert result.objective < peer.objective.item() * (1 + 1e-6)
    return Ratio(
        f"{name} (objectives {result.objective:.3f} and {peer.objective.item():.3f})",
        ours,
        theirs,
        "s",
        target,
    )


def measure() -> Iterator[Ratio]:
    yield _compared("The cars' demand, against pyblp", "cars", None)
    yield _compared("The cars with supply", "cars_supply", 20, estimator="two-step-gmm", initial_update=True)
