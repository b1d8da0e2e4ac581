"""Every expected value here is from a run of pyblp 1.3.0 on the same model."""

import json
from dataclasses import replace

import pytest
from support.command import choicezoo
from support.shared import example, shared

import choicezoo as cz

ESTIMATES = {
    "b_price.mu": -62.7299,
    "b_const.sigma": 0.5581,
    "b_price.sigma": 3.3125,
    "b_sugar.sigma": -0.0058,
    "b_mushy.sigma": 0.0934,
    "b_const.income": 2.2920,
    "b_const.age": 1.2844,
    "b_price.child": 11.0546,
    "b_sugar.income": -0.3850,
    "b_sugar.age": 0.0522,
    "b_mushy.income": 0.7484,
    "b_mushy.age": -1.3534,
}


def test_the_command_gives_pyblps_figures():
    run = choicezoo("fit", *example("nevo"), "--agents", shared("data/nevo_agents.csv"), "--json")
    found = json.loads(run.out)
    estimates = {name: entry["estimate"] for name, entry in found["parameters"].items()}
    assert (run.status, found["warnings"]) == (0, [])
    assert found["objective"] == pytest.approx(4.561514, abs=5e-7)
    assert {name: estimates[name] for name in ESTIMATES} == pytest.approx(ESTIMATES, abs=5e-5)
    assert estimates["b_price.income"] == pytest.approx(588.325, abs=5e-4)
    assert estimates["b_price.income_squared"] == pytest.approx(-30.192, abs=5e-4)
    assert found["parameters"]["b_price.mu"]["robust_std_err"] == pytest.approx(14.8032, abs=5e-5)
    assert found["parameters"]["b_price.mu"]["std_err"] == pytest.approx(12.5072, abs=5e-5)
    assert found["parameters"]["b_price.sigma"]["robust_std_err"] == pytest.approx(1.34018, abs=5e-6)
    assert found["derived"]["mean own elasticity to prices"]["estimate"] == pytest.approx(-3.6181, abs=5e-5)


def test_our_own_start_values_reach_an_objective_as_low(nevo):
    found = cz.fit(replace(nevo[0], start={}), nevo[1], agents=nevo[2])
    assert found.converged
    assert found.objective < 4.561515


def test_two_step_gmm_agrees(nevo):
    found = cz.fit(*nevo[:2], agents=nevo[2], estimator="two-step-gmm")
    assert found.objective == pytest.approx(6.1280797, abs=1e-6)
    price = found.summary().loc["b_price.mu"]
    assert (price["estimate"], price["robust_std_err"]) == pytest.approx((-60.3440, 13.7485), abs=2e-4)


def test_clustered_errors_agree(nevo):
    model = replace(nevo[0], columns=replace(nevo[0].columns, cluster="city_ids"))
    found = cz.fit(model, nevo[1], agents=nevo[2]).summary()
    assert found.loc["b_price.mu", "robust_std_err"] == pytest.approx(20.47473, abs=5e-5)


def test_a_logit_with_two_absorbed_effects_in_an_unbalanced_panel_agrees(nevo):
    keys = {"absorb": ["product_ids", "market_ids"], "endogenous": ["prices"], "keep": "shares > 0.001"}
    model = cz.Demand(
        "b*prices", {"b": "fixed"}, nevo[0].columns, instruments=["demand_instruments*"], **keys
    )
    found = cz.fit(model, nevo[1])
    row = found.summary().loc["b"]
    expected = 68.604388457, -28.7540708, 0.88728621
    assert (found.objective, row["estimate"], row["robust_std_err"]) == pytest.approx(expected, rel=1e-7)


def test_elasticities_diversion_and_a_price_rise_agree(nevo, nevo_fit):
    (_, products, agents), result = nevo, nevo_fit
    elasticities = result.elasticities(products, "prices", agents=agents).loc["C01Q1"]
    found = [elasticities[pair] for pair in ((1, 1), (1, 2), (2, 1))]
    assert found == pytest.approx([-2.34519586, 0.00811584, 0.00814740], rel=1e-5)
    diversion = result.diversion_ratios(products, "prices", agents=agents).loc["C01Q1"]
    found = [diversion[pair] for pair in ((1, "(outside)"), (1, 2), (2, 1))]
    assert found == pytest.approx([0.39902051, 0.00218491, 0.00276701], rel=1e-5)
    dearer = products.assign(prices=products["prices"].mask(products.index == 0, products["prices"] * 1.5))
    assert list(result.predict(products, dearer, agents=agents)[:2]) == pytest.approx(
        [0.00390344, 0.00782878], 1e-5
    )
