import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator

COLUMNS = {"share": "share", "market": "city"}


def simulator_of(model, table, draws):
    markets = Markets.of(model, table)
    raw = markets.space.from_reported(model.start)
    return Simulator(markets, Sampling.of(markets, draws, None, 0), raw, markets.space.names), raw


@pytest.mark.parametrize(
    ("constant", "sigma", "awareness"),
    [
        (-25, 1, None),
        (9, 1, None),
        (0, 3, None),
        (0, 12, None),
        (6, 5, None),
        (-25, 1, "t"),
        (-4, 3, "t - 2"),
    ],
)
def test_inversion_returns_the_qualities_behind_tiny_shares_and_tiny_outside_goods(
    constant, sigma, awareness
):
    random = np.random.default_rng(2)
    table = pd.DataFrame(
        {"city": np.repeat(range(60), 25), "x": random.normal(size=1500), "t": random.random(1500)}
    )
    start, xi = {"c": constant, "b.mu": 1, "b.sigma": sigma}, random.normal(size=1500)
    model = cz.Demand("c + b*x", {"c": "fixed", "b": "normal"}, COLUMNS, awareness=awareness, start=start)
    simulator, raw = simulator_of(model, table.assign(share=model.shares(table, xi=xi, draws=100)), 100)
    found = simulator.invert(raw)
    assert not found.failed
    np.testing.assert_allclose(found.xi, xi, atol=1e-6)


@pytest.mark.parametrize("awareness", [None, "g*t + h + 0.1*b"])
def test_implicit_slopes_equal_differences_of_the_inversion(markets, awareness):
    coefficients = {"a": "lognormal", "b": cz.Triangular(shifts=["age"])}
    start = {"a.mu": -0.5, "a.sigma": 0.4, "b.mu": 0.3, "b.sigma": 1, "b.age": 0.4, "corr(a,b)": 0.3}
    if awareness:
        coefficients, start = (
            coefficients | {"g": "normal", "h": "fixed"},
            start | {"g.mu": 1, "g.sigma": 1, "h": 1},
        )
    keys = {
        "demographics": {"age": {"values": [-1, 2]}},
        "correlation": {"inter": ["a", "b"]},
        "start": start,
    }
    model = cz.Demand("-a*(t + b*x)", coefficients, COLUMNS, awareness=awareness, **keys)
    simulator, raw = simulator_of(model, markets, 45)
    raw = raw + 0.1  # away from the reference, so that the importance weights are not 1
    steps = 1e-5 * np.eye(len(raw))
    differences = [
        (simulator.invert(raw + step).xi - simulator.invert(raw - step).xi) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(simulator.invert(raw, slopes=True).slopes.T, differences, atol=1e-7)


def test_a_share_above_a_products_awareness_cannot_be_inverted(markets):
    model = cz.Demand("b*x", {"b": "fixed"}, COLUMNS, awareness="1 - 9*(city == 'b')", start={"b": 0})
    simulator, raw = simulator_of(model, markets, 64)
    found = simulator.invert(raw)
    assert found.failed
    assert "market b could not be inverted" in simulator.failure(found, "here")


@pytest.mark.parametrize(("products", "consumers"), [(1, 5), (7, 32), (32, 75), (33, 10)])
def test_slopes_in_small_and_large_markets_equal_differences_at_each_of_two_points(products, consumers):
    random = np.random.default_rng(3)
    table = pd.DataFrame(random.normal(size=(4 * products, 2)), columns=["x", "t"]).assign(
        city=np.repeat(range(4), products), share=random.uniform(0.1, 0.8, 4 * products) / products
    )
    start = {"a.mu": -0.5, "a.sigma": 0.4, "b.mu": 0.3, "b.sigma": 1}
    for kind in ("normal", "lognormal"):
        model = cz.Demand("a*t + b*x", {"a": kind, "b": "normal"}, COLUMNS, start=start)
        simulator, first = simulator_of(model, table, consumers)
        assert simulator.functions["utility"].linear_tastes == (kind == "normal")
        for raw in (first, first + 0.3):
            steps = 1e-5 * np.eye(len(raw))
            changes = [simulator.invert(raw + step).xi - simulator.invert(raw - step).xi for step in steps]
            np.testing.assert_allclose(
                simulator.invert(raw, slopes=True).slopes, np.transpose(changes) / 2e-5, atol=1e-6
            )
