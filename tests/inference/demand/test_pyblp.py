"""The expected values are pyblp's, which benchmarks/demand_references.py stores in pyblp.json."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.shared import shared

import choicezoo as cz

PYBLP = json.loads((Path(__file__).parent / "pyblp.json").read_text())
PLAIN = cz.Demand(
    "b_const + b_price*prices + b_sugar*sugar + b_mushy*mushy",
    {"b_const": cz.Normal(shifts=["income"]), "b_price": cz.Fixed(shifts=["child"])}
    | dict.fromkeys(["b_sugar", "b_mushy"], "fixed"),
    {"market": "market_ids", "share": "shares", "price": "prices", "firm": "firm_ids"},
    endogenous=["prices"],
    instruments=["demand_instruments*"],
    agents={"weight": "weights", "draws": {"b_const": "nodes0"}},
    start={"b_const.sigma": 0.5, "b_const.income": 0.5, "b_price.child": 2},
)
NESTED = replace(PLAIN, columns=replace(PLAIN.columns, nest="nest"), start=PLAIN.start | {"rho": 0.3})
WITH_SUPPLY = replace(
    NESTED,
    coefficients=NESTED.coefficients | dict.fromkeys(["c_const", "c_sugar", "c_mushy"], "fixed"),
    supply={
        "cost": "c_const + c_sugar*sugar + c_mushy*mushy",
        "instruments": [f"demand_instruments{k}" for k in range(4)],
    },
    start=NESTED.start | {"b_price": -25},
)
SURVEYS = {
    "everyone": {
        "observations": 2000,
        "outside": True,
        "moments": [
            {"mean": "child", "given": "mushy", "value": 0.02},
            {"covariance": ["income", "prices"], "given": "inside", "value": 0.001},
        ],
    },
    "buyers": {
        "observations": 500,
        "markets": ["C01Q1", "C03Q1", "C04Q1"],
        "moments": [
            {"mean": "second(inside)", "value": 0.6},
            {"mean": "firm_ids == second(firm_ids)", "value": 0.22},
            {"covariance": ["sugar", "second(sugar)"], "given": "second(inside)", "value": 6},
        ],
    },
}
pytestmark = pytest.mark.filterwarnings("ignore:Marginal cost is negative")


def checksums(values):
    values = np.asarray(values, dtype=float)
    return [values.mean(axis=0), np.average(values, axis=0, weights=range(1, len(values) + 1))]


def corner(pairs):
    return pairs.loc["C01Q1"].unstack().loc[[1, 2, 3], [1, 2, 3, 13]]


@pytest.fixture(scope="module")
def quarter():
    products, agents = (
        pd.read_csv(shared(f"data/nevo_{x}.csv")).query("quarter == 1") for x in ("products", "agents")
    )
    return products.eval("nest = mushy + 2*(sugar > 10)"), agents


def agreeing_fit(model, quarter, case):
    result, expected = cz.fit(model, quarter[0], agents=quarter[1], estimator="two-step-gmm"), PYBLP[case]
    figures = pd.DataFrame(expected["estimates and errors"], ["estimate", "error"]).T
    found = result.summary().loc[figures.index]
    assert (result.converged, len(figures)) == (True, len(result.estimates))
    assert result.objective == pytest.approx(expected["objective"], rel=1e-6)
    assert_allclose((found["estimate"] - figures["estimate"]) / figures["error"], 0, atol=1e-5)
    assert_allclose(found["robust_std_err"], figures["error"], rtol=1e-5)
    return result


def test_a_random_coefficient_nested_logit_and_its_merger_agree(quarter):
    result, (table, agents), expected = agreeing_fit(NESTED, quarter, "nested"), quarter, PYBLP["nested"]
    assert_allclose(
        corner(result.elasticities(table, "prices", agents=agents)), expected["elasticities in C01Q1"], 1e-6
    )
    assert_allclose(checksums(result.costs(table, agents=agents)), expected["costs"], 1e-6)
    assert result.consumer_surplus(table, agents=agents).mean() == pytest.approx(
        expected["surplus"], rel=1e-6
    )
    merged = result.equilibrium(table, table.replace({"firm_ids": {2: 1}}), agents=agents)
    assert_allclose(checksums(merged["price"]), expected["merged prices"], 1e-6)


def test_nests_with_a_supply_side_and_their_optimal_instruments_agree(quarter):
    result = agreeing_fit(WITH_SUPPLY, quarter, "nested-supply")
    found = result.optimal_instruments(quarter[0], agents=quarter[1])
    for side in ("demand", "supply"):
        order = ["b_const.sigma", "b_const.income", "b_price.child", "rho", "b_price"]
        ours = -found[[f"optimal_{side}_{name}" for name in order]]
        assert_allclose(checksums(ours), PYBLP["nested-supply"][f"optimal {side}"], 1e-4)


@pytest.mark.parametrize(("model", "case"), [(PLAIN, "micro"), (NESTED, "nested-micro")])
def test_micro_moments_agree(quarter, model, case):
    result = agreeing_fit(replace(model, micro=SURVEYS), quarter, case)
    assert_allclose(result.derived["estimate"].iloc[1:], PYBLP[case]["moments"], 1e-5)


@pytest.mark.parametrize("merged", PYBLP["mergers"]["price changes"])
def test_every_merger_of_nevos_firms_agrees(nevo, nevo_fit, merged):
    (_, table, agents), firms = nevo, [int(firm) for firm in merged.split()]
    found = nevo_fit.equilibrium(
        table, table.replace({"firm_ids": dict.fromkeys(firms, firms[0])}), agents=agents
    )
    assert_allclose(
        checksums(found["price"] - table["prices"]), PYBLP["mergers"]["price changes"][merged], 1e-5
    )


@pytest.mark.parametrize("merged", PYBLP["car-mergers"])
def test_mergers_of_car_makers_agree_even_where_the_observed_prices_are_a_saddle(merged):
    recorded = json.loads(shared("data/expected_supply.json").read_text())["d_cars_with_supply"]["tutorial"]
    values = {name: x[0] for name, x in recorded["estimate_and_clustered_se"].items() if "cost" not in name}
    model, (buyer, bought) = cz.read_model(shared("examples/cars.toml")), map(int, merged.split())
    model = replace(
        model, columns=replace(model.columns, price="prices", firm="firm_ids"), hold=values, start={}
    )
    table, agents = (
        pd.read_csv(shared(f"data/blp_{x}.csv")).query("market_ids <= 1975") for x in ("products", "agents")
    )
    result = cz.fit(model, table, agents=agents)
    with pytest.warns(UserWarning, match="In market 1973, 1974 of the table, .* not at a maximum"):
        found = result.equilibrium(table, table.replace({"firm_ids": {bought: buyer}}), agents=agents)
    assert_allclose(checksums(found["price"] - table["prices"]), PYBLP["car-mergers"][merged], 1e-6)


def test_partial_ownership_and_pass_through_agree(nevo, nevo_fit):
    (_, table, agents), expected = nevo, PYBLP["mergers"]
    stakes = pd.DataFrame({2: {1: 0.4}, 1: {4: 0.2}})
    assert_allclose(
        checksums(nevo_fit.costs(table, agents=agents, ownership=stakes)),
        expected["costs under stakes"],
        1e-6,
    )
    found = nevo_fit.equilibrium(table, table, agents=agents, new_ownership=stakes)
    assert_allclose(checksums(found["price"] - table["prices"]), expected["price changes under stakes"], 1e-5)
    assert_allclose(
        corner(nevo_fit.pass_through(table, agents=agents)), expected["pass-through in C01Q1"], 1e-5
    )


@pytest.mark.parametrize("case", PYBLP["instruments"])
def test_the_instrument_builders_agree(case):
    cars, columns = shared("data/blp_products.csv"), {"market": "market_ids", "firm": "firm_ids"}
    characteristics, (version, *interacted) = ["hpwt", "air", "log(space)"], case.split()
    if case == "blp":
        found = cz.blp_instruments(cars, ["1", *characteristics], **columns)
    else:
        found = cz.differentiation_instruments(
            cars, characteristics, version=version, interact=bool(interacted), **columns
        )
    assert_allclose(checksums(found), PYBLP["instruments"][case], rtol=1e-9, atol=1e-11)
