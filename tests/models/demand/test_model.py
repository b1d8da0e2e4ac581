import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.models.files import model_from_keys

KEYS = {
    "utility": "c + b*x",
    "coefficients": {"c": "fixed", "b": "normal"},
    "columns": {"share": "share", "market": "city", "product": "brand"},
}
SHIFTED = {"coefficients": {"c": "fixed", "b": cz.Normal(shifts=["age"])}}
AGENTS = pd.DataFrame({"city": list("aabbcc"), "age": [1, 2, 3, 4, 5, 6], "w": 0.5, "z": [-1, 1] * 3})


def test_a_model_survives_being_written_as_keys():
    model = cz.Demand(
        **KEYS | {"coefficients": {"c": "fixed", "b": cz.Normal(shifts=["age"]), "g": "fixed"}},
        awareness="g*t",
        reference={"g": 1},
        demographics={"age": {"values": [1, 2], "probabilities": [0.25, 0.75]}},
        agents={"weight": "w", "draws": {"b": "z"}},
        instruments=["z*"],
        hold={"b": {"mu": 0}},
    )
    assert model_from_keys(model.to_dict()) == model


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"market": "city"}}, 'needs the key "share"'),
        ({"coefficients": {"c": "fixed", "b": cz.Normal(intra=True)}}, "no repeated choices"),
        ({"coefficients": {"c": "fixed", "b": cz.Fixed(dummy=["u", "v"])}}, "has no dummy"),
        ({"awareness": "1 +"}, "awareness: cannot read"),
        ({"reference": {"b.mu": 1}}, "b.mu is not a parameter of awareness"),
        ({"agents": {"draws": {"c": "z"}}}, '"c" is no random coefficient'),
        ({"demographics": {"age": {"values": [1, 2], "probabilities": [1]}}}, "2 values and 1 probabilities"),
        ({"demographics": {"age": {"values": [1, 2], "probabilities": [40, 60]}}}, "These sum to 100"),
        ({"demographics": {"age": {"values": [[1, 2]]}}}, "joint distribution names its columns"),
        ({"demographics": {"age": {"values": ["young"]}}}, "finite numbers"),
        ({"demographics": {"age": {"values": [1, 2]}}}, "does not use age"),
        ({"utility": "c + b*xx"}, 'Did you mean "x"'),
        (SHIFTED, "needs the consumers' age"),
    ],
)
def test_a_bad_model_is_refused(markets, keys, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(cz.Demand(**KEYS | keys), markets)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("share", 0, "row 5: the share is 0"),
        ("share", -0.1, "row 5: the share is -0.1"),
        ("share", None, 'row 5: column "share" has a missing value'),
        ("share", 0.99, 'row 4: the shares of market "b" sum to 1.*potential buyers'),
        ("share", 12, "not percentages"),
        ("brand", "w", "row 5: this market already has this product, in row 4"),
        ("city", None, 'row 5: column "city" is empty'),
    ],
)
def test_a_bad_cell_is_refused_by_its_row(markets, column, value, message):
    markets.loc[5, column] = value
    with pytest.raises(cz.InputError, match=message):
        cz.fit(cz.Demand(**KEYS), markets)


def test_a_market_that_is_spelled_in_two_ways_draws_a_warning(markets):
    markets.loc[0, "city"] = "A"
    result = cz.fit(cz.Demand(**KEYS | {"coefficients": {"c": "fixed", "b": "fixed"}}), markets)
    assert '"A" and "a" in column "city"' in result.warnings[0]


def test_a_slip_in_a_markets_number_draws_a_warning():
    table = pd.DataFrame(
        {"city": [*"112233445566", "6a"], "x": np.arange(13.0), "share": np.linspace(0.1, 0.3, 13)}
    )
    model = cz.Demand("c + b*x", {"c": "fixed", "b": "fixed"}, {"market": "city", "share": "share"})
    assert '"6a" in column "city" was read as an id of its own' in cz.fit(model, table).warnings[0]


def test_shares_of_total_sales_are_refused_and_rounded_ones_draw_a_warning(markets):
    inside = markets["share"] / markets.groupby("city")["share"].transform("sum")
    model = cz.Demand(**KEYS | {"coefficients": {"c": "fixed", "b": "fixed"}})
    with pytest.raises(cz.InputError, match="nothing for the outside good"):
        cz.fit(model, markets.assign(share=inside))
    assert "omit the outside good" in cz.fit(model, markets.assign(share=inside - 1e-5)).warnings[0]


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        (AGENTS[:4], 'no consumers where "city" is c'),
        (AGENTS.assign(age=[1, 2, "old", 4, 5, 6]), 'row 2: column "age" holds "old"'),
        (AGENTS.assign(w=[1, -1, 1, 1, 1, 1]), "row 1: .* negative"),
        (AGENTS.assign(w=[1, 1, 0, 0, 1, 1]), 'every weight in market "b" is 0'),
        (AGENTS.assign(x=1), '"x" is a column of the table and also a column of the consumers'),
        (pd.concat([AGENTS] * 5).assign(z=0.3), "Give standard normal draws"),
    ],
)
def test_a_bad_agents_table_is_refused(markets, agents, message):
    model = cz.Demand(**KEYS | SHIFTED, agents={"weight": "w", "draws": {"b": "z"}})
    with pytest.raises(cz.InputError, match=message):
        cz.fit(model, markets, agents=agents)


def test_an_agents_table_or_a_number_of_draws_that_would_be_ignored_is_refused(markets):
    with pytest.raises(cz.InputError, match="uses no column of the agents table"):
        cz.fit(cz.Demand(**KEYS), markets, agents=AGENTS)
    with pytest.raises(cz.InputError, match="leave out draws"):
        cz.fit(cz.Demand(**KEYS, agents={"draws": {"b": "z"}}), markets, agents=AGENTS, draws=50)
