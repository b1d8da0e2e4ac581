"""Rust's fit beside econirl and beside successive approximation, and the large bus model against its limits."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from harness import SHARED, Ratio, timed
from scipy import optimize

import choicezoo as cz
from choicezoo.simulate.papers.arcidiacono_miller.design import COLUMNS, Design

STATES, DISCOUNT = 90, 0.9999
LIMITS = {"type observed, FIML": 5.0, "type observed, CCP": 1.0}


def keeping(table: pd.DataFrame) -> np.ndarray:
    """The transition matrix of a kept engine."""
    matrix, states = np.zeros((STATES, STATES)), np.arange(STATES)
    for step, share in table["usage"].value_counts(normalize=True).items():
        matrix[states, np.minimum(states + int(step), STATES - 1)] += share
    return matrix


def by_econirl(table: pd.DataFrame) -> list[float]:
    from econirl.datasets import rust_bus_reward_spec
    from econirl.estimators import NFXP

    keep = keeping(table)
    peer = NFXP(
        n_states=STATES, discount=DISCOUNT, utility=rust_bus_reward_spec(STATES), se_method="asymptotic"
    )
    transitions = np.array([keep, np.tile(keep[0], (STATES, 1))])
    peer.fit(table, state="state", action="decision", id="Bus_ID", transitions=transitions)
    return [peer.params_["replacement_cost"], 1000 * peer.params_["operating_cost"]]


def by_successive_approximation(table: pd.DataFrame) -> list[float]:
    """Each solution starts from the last, and stops once differences of values settle. It gives no errors."""
    keep, values = keeping(table), np.zeros(STATES)
    counts = pd.crosstab(table["decision"], table["state"]).reindex(columns=range(STATES), fill_value=0)

    def loss(point: np.ndarray) -> float:
        costs, change = 0.001 * point[1] * np.arange(STATES), np.inf
        while change > 1e-11:
            ahead = DISCOUNT * keep @ values
            updated = np.logaddexp(ahead - costs, ahead[0] - point[0])
            change, values[:] = np.ptp(updated - values), updated - updated[0]
        gap = ahead - costs - ahead[0] + point[0]
        return float((counts.to_numpy() * np.logaddexp(0, [-gap, gap])).sum())

    options = {"finite_diff_rel_step": 1e-4, "gtol": 1e-4}
    return list(optimize.minimize(loss, [1.0, 1.0], method="BFGS", jac="3-point", options=options).x)


def measure() -> Iterator[Ratio]:
    model, table = (
        cz.read_model(SHARED / "examples/rust_bus.toml"),
        pd.read_csv(SHARED / "data/rust_group4.csv"),
    )
    ours, result = timed(partial(cz.fit, model, table, progress=False))
    peers = {"econirl": by_econirl} if find_spec("econirl") else {}
    for place, (name, peer) in enumerate(
        {**peers, "successive approximation": by_successive_approximation}.items()
    ):
        seconds, estimates = timed(partial(peer, table.dropna()), repeats=1)
        np.testing.assert_allclose(estimates, result.estimates, atol=0.005)
        yield Ratio(f"Rust's group 4, against {name}", ours, seconds, "s", None if place else 10)

    design = Design()
    for label, limit in LIMITS.items():
        model, options = design.fitting(COLUMNS[label], seed=0)
        seconds, result = timed(
            partial(cz.fit, model, design.panel(COLUMNS[label], 0), progress=False, **options)
        )
        assert result.converged
        yield Ratio(f"40,602 states and 30 periods, {label}, against its limit", seconds, limit, "s", 1)
