"""The cases of ../shared/data/supply.md, whose figures are from pyblp 1.3.0. It asks for a relative 1e-4."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.command import choicezoo
from support.shared import example, shared

import choicezoo as cz
from choicezoo.inference.demand.moments import Moments
from choicezoo.inference.demand.search import objective_at
from choicezoo.inference.demand.start import start_values
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets

COSTS = {
    "const": "const",
    "log(hpwt)": "hpwt",
    "air": "air",
    "log(mpg)": "mpg",
    "log(space)": "space",
    "trend": "trend",
}
OUR_NAMES = {f"cost.{theirs}": f"c_{ours}" for theirs, ours in COSTS.items()}
pytestmark = pytest.mark.filterwarnings("ignore:Marginal cost is negative")


@pytest.fixture(scope="module")
def expected():
    return json.loads(shared("data/expected_supply.json").read_text())


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-4)


def same_estimates(summary, figures):
    figures = pd.DataFrame(figures).T.rename(OUR_NAMES)
    close(summary.loc[figures.index, ["estimate", "robust_std_err"]].astype(float), figures)


def test_nevos_costs_markups_surplus_and_concentration(nevo, nevo_fit, expected):
    (_, table, agents), figures = nevo, expected["a_nevo_bertrand"]
    with pytest.warns(
        UserWarning, match=r"Marginal cost is negative for (row \d+ \(market C\d\dQ\d\)(, )?){4} of"
    ):
        costs = nevo_fit.costs(table, agents=agents)
    markups = nevo_fit.markups(table, agents=agents)
    assert (costs < 0).sum() == figures["negative_costs"]
    close([costs.mean(), *costs[:3]], [figures["cost_mean"], *figures["cost_first_3"]])
    close([markups.mean(), *markups[:3]], [figures["lerner_mean"], *figures["lerner_first_3"]])
    surplus = nevo_fit.consumer_surplus(table, agents=agents)
    close(
        [surplus.mean(), surplus["C01Q1"]],
        [figures[f"consumer_surplus_{x}"] for x in ("mean", "first_market")],
    )
    close(nevo_fit.concentration(table).mean(), figures["hhi_mean"])
    close(nevo_fit.profits(table, agents=agents).sum() / 94, figures["profit_per_market_mean"])
    diversion = nevo_fit.diversion_ratios(table, "prices", agents=agents).xs("(outside)", level="to")
    close(diversion.mean(), figures["diversion_outside_mean"])


def test_nevos_merger(nevo, nevo_fit, expected):
    (_, table, agents), figures = nevo, expected["a_nevo_merger_1_2"]
    merged = table.replace({"firm_ids": {2: 1}})
    found = nevo_fit.equilibrium(table, merged, agents=agents)
    close(found[:3].T, [figures["new_price_first_3"], figures["new_share_first_3"]])
    change = found["price"] - table["prices"]
    close([change.min(), change.max()], [figures["price_change_min"], figures["price_change_max"]])
    summary = nevo_fit.counterfactual(table, merged, agents=agents)["estimate"]
    close(summary["price", "percent change"], figures["percent_change_mean"])
    names = {
        "price": "price_change",
        "consumer surplus": "consumer_surplus_change",
        "concentration": "hhi_change",
    }
    for ours, theirs in (names | {"profit": "profit_change_per_market"}).items():
        close(summary[ours, "change"], figures[f"{theirs}_mean"])


@pytest.mark.parametrize(("nest", "case"), [("one", "one_nest"), ("mushy", "nests_by_mushy")])
@pytest.mark.parametrize(("estimator", "step"), [("gmm", "1s"), ("two-step-gmm", "2s")])
def test_nevos_nested_logit(nevo, expected, nest, case, estimator, step):
    table, figures = nevo[1].assign(one=1), expected["b_nevo_nested_logit"][case][step]
    table["count"] = 1 + cz.blp_instruments(table, ["1"], market=["market_ids", nest])
    columns = {"market": "market_ids", "share": "shares", "nest": nest}
    keys = {"endogenous": ["prices"], "instruments": ["demand_instruments*", "count"]}
    result = cz.fit(
        cz.Demand("price*prices", {"price": "fixed"}, columns, **keys), table, estimator=estimator
    )
    same_estimates(
        result.summary(), {name: [figures[name], figures[f"{name}_robust_se"]] for name in ("rho", "price")}
    )
    close(
        [result.objective, result.derived["estimate"].item()],
        [figures["objective"], figures["mean_own_elasticity"]],
    )


def test_nevos_optimal_instruments(nevo, nevo_fit, expected):
    (model, table, agents), figures = nevo, expected["c_nevo_optimal_instruments"]
    optimal = nevo_fit.optimal_instruments(table, agents=agents)
    close(optimal["optimal_demand_b_price.mu"][:3], figures["expected_price_first_3"])
    result = cz.fit(
        replace(model, instruments=["optimal*"]), table.join(optimal), agents=agents, start=nevo_fit
    )
    same_estimates(result.summary(), figures["estimate_and_robust_se"])
    assert (result.statistics["n_moments"], result.objective) == (14, pytest.approx(0, abs=1e-12))
    close(result.derived["estimate"].item(), figures["mean_own_elasticity"])


def test_the_cars_demand_reaches_the_lower_of_its_two_minima(expected):
    result, figures = (
        cz.fit(*example("cars"), agents=shared("data/blp_agents.csv")),
        expected["cars_demand_only"],
    )
    same_estimates(result.summary(), figures["estimate_and_clustered_se"])
    assert (result.objective, result.warnings) == (pytest.approx(figures["objective"], rel=1e-8), ())


def test_the_cars_objectives_and_gradients_at_the_start(expected):
    model, table = example("cars_supply")
    markets = Markets.of(cz.read_model(model), table, shared("data/blp_agents.csv"))
    moments = Moments.of(markets, instrumented=True)
    start = start_values(markets, moments, markets.model.start)[0]
    first = objective_at(markets, Sampling.of(markets, None, None, 0), moments, start)
    point, names = start[first.searched], np.array(markets.space.names)[first.searched]
    for objective, key in (
        (first, "start_2sls_weights"),
        (first.reweighted(point, False), "start_updated_weights"),
    ):
        found, figures = objective(point), expected["d_cars_with_supply"][key]
        assert_allclose(-2 * found.value, figures["objective"], rtol=1e-9)
        assert_allclose(-2 * found.gradient, [figures["gradient"][name] for name in names], rtol=1e-7)


def test_the_command_fits_the_cars_with_supply(expected, tmp_path):
    (model, table), agents = example("cars_supply"), shared("data/blp_agents.csv")
    options = "--estimator", "two-step-gmm", "--initial-update", "--out", tmp_path / "cars.json"
    assert choicezoo("fit", model, table, "--agents", agents, *options).status == 0
    result, figures = cz.load(tmp_path / "cars.json"), expected["d_cars_with_supply"]["tutorial"]
    same_estimates(result.summary(), figures["estimate_and_clustered_se"])
    close(
        [result.objective, result.derived["estimate"].item()],
        [figures["objective"], figures["own_elasticity_mean_over_rows"]],
    )
    assert "b_air.sigma of the other sign" in result.warnings[0]
    with pytest.warns(UserWarning, match="In market 1973, 1974 .* not at a maximum"):
        close(result.markups(table, agents=agents).mean(), figures["lerner_mean"])
