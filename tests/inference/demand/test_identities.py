"""What must hold in any model: identities of pricing and welfare, and derivatives that equal differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import choicezoo as cz
from choicezoo.inference.demand.structural import StructuralErrors
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator

COLUMNS = {"market": "city", "product": "brand", "share": "share", "price": "price", "firm": "firm"}
INCOMES = {"income": {"values": [2.6, 6, 12], "probabilities": [0.2, 0.5, 0.3]}}
TASTES = {"c": "fixed", "a": cz.Lognormal(shifts=["income"]), "b": "normal"}
VALUES = {"c": 1, "a.mu": 0.9, "a.income": -0.05, "a.sigma": 0.2, "b.mu": 0.5, "b.sigma": 0.8}
DRAWS = 48


def model_of(utility, more=None, nests=False, **keys):
    more = more or {}
    columns, values = (
        COLUMNS | ({"nest": "nest"} if nests else {}),
        VALUES | more | ({"rho": 0.6} if nests else {}),
    )
    return cz.Demand(
        utility, TASTES | dict.fromkeys(more, "fixed"), columns, demographics=INCOMES, hold=values, **keys
    )


MODELS = {
    "linear": model_of("c - a*price + b*x"),
    "nested": model_of("c - a*price + b*x", nests=True),
    "log price": model_of("c - 2*a*log(price) + b*x"),
    "price by product": model_of("c - a*price*(1 + ad**2/4) + b*x", nests=True),
    "income less price": model_of("c + 4*a*log(1 - price/income) + b*x"),
    "nested power": model_of("c - a*price**g + b*x", {"g": 1.2}, nests=True),
    "awareness": model_of("c - a*price + b*x", {"g": 1}, awareness="1 + g*ad - price/5"),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def world(name):
    """Three markets of unequal size in equilibrium, and a result that holds the true parameters."""
    random, model, sizes = np.random.default_rng(3), MODELS[name], [6, 5, 6]
    table = pd.DataFrame(
        {"city": np.repeat(["n", "s", "w"], sizes), "brand": [*"abcdef", *"abcdf", *"abcdef"]}
    )
    table["firm"] = table["brand"].map(dict(zip("abcdef", [1, 1, 2, 2, 3, 4], strict=True)))
    table["nest"] = table["brand"].map(dict(zip("abcdef", "uvuvuw", strict=True)))
    table = table.assign(**{column: random.normal(size=17) for column in ("x", "ad", "xi")})
    table = table.assign(cost=random.uniform(1, 2, 17), price=2.0).sample(frac=1, random_state=0)
    for _ in range(10 if model.awareness else 1):  # until choice sets are drawn at the equilibrium prices
        table[["price", "share"]] = model.equilibrium(table, costs="cost", xi="xi", draws=DRAWS)
    return table, cz.fit(model, table, draws=DRAWS, estimator="gmm", simulation_error="none")


def profit(result, table, scenario, costs, firm):
    own = scenario["firm"] == firm
    return ((scenario["price"] - costs) * result.predict(table, scenario))[own].groupby(table["city"]).sum()


@each_model
def test_costs_are_those_that_gave_the_prices_and_no_change_gives_the_prices_back(name):
    table, result = world(name)
    assert_allclose(result.costs(table), table["cost"], rtol=1e-9)
    assert_allclose(result.equilibrium(table, table.assign(price=9.0)), table[["price", "share"]], rtol=1e-10)


@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_no_firm_gains_from_moving_a_price_after_a_merger(name):
    table, result = world(name)
    merged = table.replace({"firm": {2: 1}})
    merged["price"] = result.equilibrium(table, merged)["price"]
    assert (merged["price"] > table["price"])[merged["firm"] == 1].all()
    for brand, firm in ("a", 1), ("d", 1), ("f", 4):
        step = 1e-4 * (merged["brand"] == brand)
        up, here, down = (
            profit(result, table, merged.assign(price=merged["price"] + x), table["cost"], firm)
            for x in (step, 0, -step)
        )
        assert_allclose((up - down) / 2e-4 / here, 0, atol=1e-6)
        assert (up + down < 2 * here).all()


@each_model
def test_pass_through_is_the_change_in_equilibrium_prices_with_a_cost(name):
    table, result = world(name)
    step = 1e-5 * (table["brand"] == "c")
    up, down = (result.equilibrium(table, table, costs=lambda c, x=x: c + x)["price"] for x in (step, -step))
    found = result.pass_through(table).xs("c", level="changed")
    assert_allclose(
        found[list(zip(table["city"], table["brand"], strict=True))], (up - down) / 2e-5, atol=3e-6
    )


@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_elasticities_are_the_changes_in_predicted_shares(name):
    table, result = world(name)
    step = 1e-6 * table["price"] * (table["brand"] == "a")
    up, down = (result.predict(table, table.assign(price=table["price"] + x)) for x in (step, -step))
    found = result.elasticities(table, "price").xs("a", level="changed")
    expected = (up - down) / 2e-6 / table["share"]
    assert_allclose(found[list(zip(table["city"], table["brand"], strict=True))], expected, atol=1e-7)


@pytest.mark.parametrize("name", ["nested", "log price", "income less price", "nested power"])
def test_consumer_surplus_is_the_area_under_demand_as_all_prices_rise(name):
    table, result = world(name)
    north = table[table["city"] == "n"]

    def bought(rise):
        return MODELS[name].shares(north.assign(price=north["price"] + rise), xi="xi", draws=DRAWS).sum()

    end = {"log price": np.inf, "income less price": 12}.get(name, 25)
    assert result.consumer_surplus(table)["n"] == pytest.approx(
        integrate.quad(bought, 0, end, epsrel=1e-6, epsabs=0)[0], rel=1e-5
    )


@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_the_slopes_of_xi_omega_and_micro_moments_equal_differences(name):
    moments = [
        {"mean": "income", "given": "x > 0 and inside", "value": 7},
        {"mean": "price > income/3", "value": 0.5},
        {"covariance": ["income", "second(x)"], "given": "second(inside)", "value": 0},
        {"mean": "nest == second(nest)", "given": "brand != 'a'", "value": 0.5},
    ]
    model = replace(
        MODELS[name],
        coefficients=MODELS[name].coefficients | {"k": "fixed", "h": "fixed"},
        supply={"log_cost": "k + exp(h*ad)"},
        micro={"survey": {"observations": 100, "outside": True, "markets": ["n", "s"], "moments": moments}},
        hold={},
    )
    markets = Markets.of(model, world(name)[0])
    raw = markets.space.from_reported(MODELS[name].hold | {"k": 0.1, "h": 0.2})
    errors = StructuralErrors(
        Simulator(markets, Sampling.of(markets, DRAWS, None, 0), raw, markets.space.names)
    )
    differences = [
        (errors.at(raw + x).values - errors.at(raw - x).values) / 2e-6 for x in 1e-6 * np.eye(len(raw))
    ]
    assert_allclose(errors.at(raw).slopes.T, differences, atol=2e-6)


def test_a_plain_logit_has_the_textbook_markups_surplus_and_intervals(make_products):
    table = make_products(30, 4).eval("firm = brand // 2").eval("price = 1 + cost + 0.2*e")
    model = cz.Demand(
        "c + a*price", {"c": "fixed", "a": "fixed"}, COLUMNS, endogenous=["price"], instruments=["cost"]
    )
    table["share"] = model.shares(table, {"c": 2, "a": -2}, xi=0.4 * table["e"])
    result = cz.fit(model, table)
    a, error = result.summary().loc["a", ["estimate", "robust_std_err"]]
    margins = -1 / a / (1 - table.groupby(["city", "firm"])["share"].transform("sum"))
    costs = result.costs(table, intervals=True)
    assert_allclose(costs["estimate"], table["price"] - margins)
    assert_allclose(costs["std_err"], margins * error / -a, rtol=1e-4)
    assert_allclose(costs["high"] - costs["low"], 2 * 1.959964 * costs["std_err"], rtol=1e-6)
    surplus = np.log(1 - table.groupby("city")["share"].sum()) / a
    assert_allclose(
        result.consumer_surplus(table, intervals=True)[["estimate", "std_err"]].T,
        [surplus, surplus * error / -a],
        1e-4,
    )
    own = result.interval(lambda r: (table["price"] - r.costs(table)).mean())
    assert_allclose(own[["estimate", "std_err"]].T, [[margins.mean()], [margins.mean() * error / -a]], 1e-4)


def test_an_interval_of_a_parameter_is_its_own_even_for_a_correlation(make_products):
    tastes = {"c": "fixed", "a": "normal", "b": "normal"}
    model = cz.Demand(
        "c + a*ad + b*x", tastes, {"market": "city", "share": "share"}, correlation={"inter": ["a", "b"]}
    )
    truth, table = (
        {"c": -2, "a.mu": 1, "a.sigma": 1, "b.mu": 0, "b.sigma": 1, "corr(a,b)": 0.5},
        make_products(20),
    )
    table["share"] = model.shares(table, truth, xi=0.1 * table["e"], draws=64)
    result = cz.fit(model, table, draws=64, simulation_error="none")
    assert_allclose(
        result.interval(lambda r: r.estimates)["std_err"], result.summary()["robust_std_err"], 1e-4
    )
