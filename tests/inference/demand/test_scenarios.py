"""Scenarios in a plain logit, whose equilibria are worked out here by root finding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import choicezoo as cz

COLUMNS = {"market": "city", "product": "brand", "share": "share", "price": "price", "firm": "firm"}
TRUTH = {"c": 2, "a": -2, "b": 1}
MODEL = cz.Demand("c + a*price + b*x", dict.fromkeys(TRUTH, "fixed"), COLUMNS, hold=TRUTH)
UNNAMED = replace(MODEL, columns=COLUMNS | {"product": None})


def solved(table, weights=lambda firms: firms[:, None] == firms):
    """The table with its equilibrium prices and shares."""
    table = table.assign(price=np.nan, share=np.nan)
    for _, market in table.groupby("city"):
        cost, base, owned = (
            market["cost"].to_numpy(),
            2 + (market["x"] + market["xi"]).to_numpy(),
            weights(market["firm"].to_numpy()),
        )

        def shares(prices, base=base):
            return np.exp(base - 2 * prices) / (1 + np.exp(base - 2 * prices).sum())

        def gaps(margins, cost=cost, owned=owned, shares=shares):
            return margins - 0.5 - owned @ (margins * shares(cost + margins))

        prices = cost + optimize.fsolve(gaps, np.ones(len(cost)), xtol=1e-12)
        table.loc[market.index, ["price", "share"]] = np.column_stack([prices, shares(prices)])
    return table


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"city": np.repeat([7, 8, 10], 4), "brand": [*"wxyz"] * 3, "firm": [*"aabc"] * 3})
    return solved(
        frame.assign(x=random.normal(size=12), xi=random.normal(size=12), cost=random.uniform(1, 2, 12))
    )


@pytest.fixture(scope="module")
def result(table):
    return cz.fit(MODEL, table)


def agree(found, expected):
    pd.testing.assert_frame_equal(found, expected[["price", "share"]], rtol=1e-9)


def with_entrant(table):
    return pd.concat(
        [table, pd.DataFrame([{"city": 8, "brand": "a", "firm": "d", "x": 0.3, "xi": 0.5, "cost": 1.1}])],
        ignore_index=True,
    )


SCENARIOS = {
    "merger": lambda t: t.replace({"firm": {"b": "a"}}),
    "monopoly": lambda t: t.assign(firm="all"),
    "divestiture": lambda t: t.assign(firm=t["brand"]),
    "better product": lambda t: t.assign(x=t["x"] + (t["brand"] == "y")),
    "exit": lambda t: t.drop(index=[1, 10]),
    "one market, shuffled": lambda t: t[t["city"] == 10].assign(firm=[*"aaac"])[::-1],
}


@pytest.mark.parametrize("model", [MODEL, UNNAMED], ids=["by id", "by index"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_has_the_equilibrium_that_root_finding_gives(table, model, name):
    scenario = SCENARIOS[name](table)
    agree(cz.fit(model, table).equilibrium(table, scenario), solved(scenario))


def test_rows_are_matched_by_id_whatever_the_index_the_spelling_or_the_format(table, result, tmp_path):
    scenario = table.drop(index=2).sample(frac=1, random_state=1).reset_index(drop=True)
    scenario.assign(city=scenario["city"].map("{:03}".format)).drop(columns="share").to_csv(
        tmp_path / "s.csv", index=False
    )
    agree(result.equilibrium(table, tmp_path / "s.csv"), solved(scenario))


def test_absorbed_product_effects_identify_the_rows(table):
    result = cz.fit(replace(UNNAMED, absorb=["brand"]), table)
    scenario = table.drop(index=2).reset_index(drop=True)
    agree(result.equilibrium(table, scenario), solved(scenario))


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.drop(index=2).reset_index(drop=True),
        lambda t: t.drop(index=11).drop(columns="share").reset_index(drop=True),
        lambda t: t.iloc[[1, 0, *range(2, 12)]].reset_index(drop=True),
        lambda t: pd.concat([t, t[:1]]),
    ],
)
def test_rows_that_only_a_product_column_could_match_are_refused(table, change):
    with pytest.raises(cz.InputError, match=r"Name product in \[columns\]"):
        cz.fit(UNNAMED, table).equilibrium(table, change(table))


def test_costs_may_be_a_column_a_series_an_array_or_a_function(table, result):
    scenario = table.drop(index=0).reset_index(drop=True)
    factor = 1 - 0.2 * (scenario["firm"] == "a")
    expected = solved(scenario.assign(cost=scenario["cost"] * factor))
    by_table = result.costs(table) * (1 - 0.2 * (table["firm"] == "a"))
    only_changed = expected["cost"].where(factor < 1)
    for costs in (
        "cheaper",
        by_table,
        only_changed.dropna(),
        expected["cost"].to_numpy(),
        lambda c: c * factor,
    ):
        agree(result.equilibrium(table, scenario.assign(cheaper=only_changed), costs=costs), expected)


def test_a_new_product_needs_its_quality_and_cost_and_no_price(table, result):
    scenario = with_entrant(table)
    with pytest.raises(
        cz.InputError, match=r"the scenario, row 12: this product is not in the table.* its xi"
    ):
        result.equilibrium(table, scenario)
    with pytest.raises(cz.InputError, match=r"says nothing of its cost\. Give costs="):
        result.equilibrium(table, scenario, xi="xi")
    agree(result.equilibrium(table, scenario, xi=lambda xi: xi.fillna(0.5), costs="cost"), solved(scenario))


def test_with_a_supply_side_costs_follow_the_characteristics_and_cover_a_new_product(table):
    keys = {
        "coefficients": MODEL.coefficients | {"k": "fixed", "h": "fixed"},
        "hold": TRUTH | {"k": 0.1, "h": 0.2},
    }
    result = cz.fit(replace(MODEL, supply={"log_cost": "k + h*x"}, **keys), table)
    scenario = with_entrant(table.assign(x=table["x"] + 0.5))
    expected = solved(scenario.assign(cost=[*table["cost"] * np.exp(0.1), np.exp(0.1 + 0.2 * 0.3)]))
    agree(result.equilibrium(table, scenario, xi="xi"), expected)


def test_costs_that_depend_on_shares_are_held_only_on_request(table):
    keys = {"coefficients": MODEL.coefficients | {"k": "fixed"}, "hold": TRUTH | {"k": 0.1}}
    result, merged = (
        cz.fit(replace(MODEL, supply={"cost": "k*log(share)"}, **keys), table),
        SCENARIOS["merger"](table),
    )
    with pytest.raises(cz.InputError, match="constant marginal costs"):
        result.equilibrium(table, merged)
    agree(result.equilibrium(table, merged, costs=lambda costs: costs), solved(merged))


def test_a_row_that_keep_drops_stays_out_of_the_scenario(table):
    kept = solved(table[table["brand"] != "z"]).reindex(table.index).fillna(table.assign(share=0))
    result, merged = cz.fit(replace(MODEL, keep="share > 0"), kept), SCENARIOS["merger"](kept)
    agree(result.equilibrium(kept, merged), solved(merged[merged["brand"] != "z"]).reindex(table.index))


def test_ownership_may_be_by_firm_by_function_or_by_array(table, result):
    def weights(firms):
        return (firms[:, None] == firms) + 0.4 * np.outer(firms == "a", firms == "b")

    shuffled = table.sample(frac=1, random_state=0)
    expected, stacked = solved(shuffled, weights), np.empty((12, 4))
    for rows in shuffled.groupby("city").indices.values():
        stacked[rows] = weights(shuffled["firm"].to_numpy()[rows])
    for given in (pd.DataFrame({"b": {"a": 0.4}}), lambda rows: weights(rows["firm"].to_numpy()), stacked):
        agree(result.equilibrium(shuffled, shuffled, new_ownership=given), expected)
        assert_allclose(result.costs(expected, ownership=given), expected["cost"])
    merged = expected.replace({"firm": {"b": "c"}})
    agree(result.equilibrium(expected, merged, ownership=pd.DataFrame({"b": {"a": 0.4}})), solved(merged))


def test_the_summary_counts_entry_and_exit_by_market_and_by_firm(table, result):
    scenario = with_entrant(table).drop(index=3)
    after, options = solved(scenario), {"xi": "xi", "costs": "cost"}
    before, after = (x.eval("profit = (price - cost) * share") for x in (table, after))
    overall, markets, firms = (
        result.counterfactual(table, scenario, by=by, **options)["estimate"]
        for by in (None, "market", "firm")
    )
    assert overall["price", "change"] == pytest.approx((after["price"] - before["price"]).mean())
    assert overall["price", "after"] == pytest.approx(after["price"].mean())
    assert overall["profit", "change"] == pytest.approx((after["profit"].sum() - before["profit"].sum()) / 3)
    old, new = (-np.log(1 - x.groupby("city")["share"].sum()) / 2 for x in (before, after))
    assert_allclose(
        markets["consumer surplus", "percent change"][["7", "8", "10"]], 100 * (new / old - 1), atol=1e-8
    )
    sales = after.groupby(["city", "firm"])["share"].sum() / after.groupby("city")["share"].sum()
    assert_allclose(markets["concentration", "after"], 1e4 * (sales**2).groupby("city").sum())
    gains = (
        after.groupby("firm")["profit"].sum().sub(before.groupby("firm")["profit"].sum(), fill_value=0) / 3
    )
    assert firms["profit", "change"].to_dict() == pytest.approx(gains.to_dict())


@pytest.mark.parametrize(
    "call",
    [
        lambda r, slipped, _: r.costs(slipped),
        lambda r, slipped, _: r.concentration(slipped),
        lambda r, slipped, table: r.equilibrium(table, slipped),
        lambda _, slipped, __: cz.blp_instruments(slipped, ["x"], market="city", firm="firm"),
    ],
)
def test_a_firm_that_is_spelled_in_two_ways_draws_a_warning(table, result, call):
    with pytest.warns(UserWarning, match='"A" and "a" in column "firm" are taken to be different'):
        call(result, table.assign(firm=table["firm"].mask(table.index == 0, "A")), table)


def test_negative_costs_are_named_and_kept(table, result):
    cheap = solved(table.assign(cost=table["cost"].mask(table.index == 5, -0.2)))
    with pytest.warns(
        UserWarning, match=r"negative for row 5 \(product x, market 8\) of the table"
    ) as caught:
        assert result.costs(cheap)[5] == pytest.approx(-0.2)
    assert caught[0].filename == __file__


def test_upward_sloping_demand_is_named_and_has_no_surplus(table):
    result = cz.fit(replace(MODEL, utility="c + a*price*(1 - 2*(city == 8)) + b*x"), table)
    with (
        pytest.warns(UserWarning, match=r"slopes upward for row 4 \(product w, market 8\)"),
        pytest.warns(UserWarning, match="Consumer surplus is NaN in market 8:"),
    ):
        assert result.consumer_surplus(table).isna().to_dict() == {"7": False, "8": True, "10": False}


def test_consumers_who_like_higher_prices_are_pointed_out(table):
    tastes, values = MODEL.coefficients | {"a": "normal"}, {"c": 2, "b": 1, "a.mu": -2, "a.sigma": 0.7}
    result = cz.fit(replace(MODEL, coefficients=tastes, hold=values), table, simulation_error="none")
    with pytest.warns(UserWarning, match="Some consumers in market 7, 8, 10 have upward-sloping demand"):
        result.costs(table)


def test_demand_that_falls_too_slowly_has_no_surplus(table):
    result = cz.fit(replace(MODEL, utility="c + a*log(price)*(1 - 0.6*(city == 8)) + b*x"), table)
    with pytest.warns(UserWarning, match="Consumer surplus is NaN in market 8:"):
        assert result.consumer_surplus(table).isna().to_dict() == {"7": False, "8": True, "10": False}


@pytest.mark.filterwarnings("ignore:Marginal cost is negative")
def test_a_market_with_no_equilibrium_is_named_and_left_out(table):
    # Where demand is a power of price with an elasticity under 1, every rise in price pays.
    model = replace(MODEL, utility="c + a*log(price)*steep + b*x")
    steep = table.assign(steep=2.0)
    result, flat = cz.fit(model, steep), steep.assign(steep=np.where(table["city"] == 8, 0.4, 2))
    with pytest.warns(UserWarning, match="No equilibrium was found in market 8,"):
        found = result.equilibrium(steep, flat)
    assert (found["price"].isna() == (table["city"] == 8)).all()
    with pytest.warns(UserWarning, match="No equilibrium was found in market 8,"):
        summary = result.counterfactual(steep, flat)["estimate"]
    assert summary["price", "before"] == pytest.approx(table["price"][table["city"] != 8].mean())
    assert summary["consumer surplus", "change"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda r, t: r.equilibrium(t, t.replace({"city": {8: 9}})),
            'market "9" is not among those of the table',
        ),
        (lambda r, t: r.equilibrium(t, pd.concat([t, t[:1]])), "already has this product"),
        (lambda r, t: r.equilibrium(t, t.drop(columns="firm")), '"firm" is not a column of the scenario'),
        (
            lambda r, t: r.equilibrium(t, t.assign(firm=t["firm"].mask(t.index == 3))),
            'row 3: column "firm" is empty',
        ),
        (lambda r, t: r.equilibrium(t, t, costs=0.9), "a finite number for each of its 12 rows"),
        (lambda r, t: r.equilibrium(t, t, costs="brand"), 'holds "w", which is not a number'),
        (lambda r, t: r.equilibrium(t, t, ownership=np.tile(np.eye(4), (3, 1))), "as new_ownership"),
        (lambda r, t: r.costs(t, ownership=np.eye(4)), "a row for each of the 12 rows"),
        (
            lambda r, t: r.costs(t, ownership=lambda rows: np.zeros((4, 4))),
            'market "7": the diagonal must be 1',
        ),
        (lambda r, t: r.costs(t, ownership=pd.DataFrame({"q": {"a": 1}})), '"q" is not a firm'),
        (lambda r, t: r.costs(t, ownership="firm"), "must be a data frame of numbers"),
        (lambda r, t: r.counterfactual(t, t, by="city"), "by:"),
        (lambda r, t: r.interval(lambda _: "text"), "must give numbers"),
        (lambda r, t: cz.fit(replace(MODEL, columns=COLUMNS | {"price": None}), t).costs(t), "Name price in"),
        (lambda r, t: cz.fit(replace(MODEL, columns=COLUMNS | {"firm": None}), t).costs(t), "Name firm in"),
        (
            lambda r, t: cz.fit(replace(MODEL, columns=COLUMNS | {"price": "cost"}), t).costs(t),
            'uses no column "cost"',
        ),
        (lambda r, t: cz.fit(replace(MODEL, columns=COLUMNS | {"firm": "form"}), t), 'Did you mean "firm"'),
    ],
)
def test_a_bad_scenario_or_ownership_is_refused(table, result, call, message):
    with pytest.raises(cz.InputError, match=message):
        call(result, table)
