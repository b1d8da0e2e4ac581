from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz

COLUMNS = {"market": "city", "product": "brand", "share": "share"}
LOGIT = cz.Demand("c + a*log(cost) + b*(x > 0)", dict.fromkeys("cab", "fixed"), COLUMNS)
LIMITED = cz.Demand(
    "c + a*cost + b*x + 0.2*ad",
    {"c": "fixed", "a": "fixed", "b": "normal", "g": "fixed"},
    COLUMNS,
    awareness="g*ad",
)


@pytest.fixture
def logit(make_products):
    table = make_products(20, 4).drop(index=[1, 6])
    table["share"] = LOGIT.shares(table, {"c": -1, "a": -1.5, "b": 1}, xi=0.2 * table["e"])
    return cz.fit(LOGIT, table), table


@pytest.fixture
def limited(make_products):
    table = make_products(20, 5)
    truth = {"c": -1, "a": -1, "b.mu": 1, "b.sigma": 1, "g": 1}
    table["share"] = LIMITED.shares(table, truth, xi=0.1 * table["e"])
    return cz.fit(LIMITED, table, draws=128, draw_type="mlhs", antithetic=True, seed=3), table


def test_a_plain_logit_has_the_textbook_elasticities_and_diversion(logit):
    result, table = logit
    shares, a = table[table["city"] == 1]["share"].to_numpy(), result.estimates["a"]
    matrix = result.elasticities(table, "cost").loc["1"].unstack().sort_index().sort_index(axis=1)
    assert list(matrix.index) == list(matrix.columns) == ["0", "1", "3"]
    np.testing.assert_allclose(matrix, a * (np.eye(3) - shares), rtol=1e-8)
    diversion = result.diversion_ratios(table, "cost").loc["1"].loc["0"]
    expected = np.array([np.nan, *shares[1:], 1 - shares.sum()]) / (1 - shares[0])
    np.testing.assert_allclose(diversion[["0", "1", "3", "(outside)"]], expected, rtol=1e-8)


def test_the_mean_elasticity_of_a_plain_logit_has_its_closed_form_error(logit):
    model, table = replace(LOGIT, endogenous=["cost"], instruments=["z"]), logit[1].eval("z = cost + ad")
    result, factor = cz.fit(model, table), 1 - table["share"].mean()
    found = result.derived.loc["mean own elasticity to cost"]
    np.testing.assert_allclose(found, result.summary().loc["a", found.index] * factor, rtol=1e-6)


def test_an_elasticity_to_advertising_counts_its_effect_on_awareness(make_products):
    model, table = (
        replace(LIMITED, hold={"c": -1, "a": -1, "b.mu": 1, "b.sigma": 1, "g": 1}),
        make_products(1, 5),
    )
    table["share"] = model.shares(table, xi=table["e"], draws=2**17)
    result = cz.fit(model, table, draws=2**17, simulation_error="none")
    up, down = (table.assign(ad=table["ad"].mask(table["brand"] == 2, table["ad"] * f)) for f in (1.05, 0.95))
    change = (result.predict(table, up) - result.predict(table, down)) / table["share"] / 0.1
    found = result.elasticities(table, "ad").xs("2", level="changed")
    np.testing.assert_allclose(found, change, rtol=0.02, atol=2e-3)


def test_a_saved_result_reproduces_its_objective_and_the_observed_shares(limited, tmp_path):
    result, table = limited
    result.save(tmp_path / "fit.json")
    loaded = cz.load(tmp_path / "fit.json")
    assert (loaded.xi(table) ** 2).sum() == pytest.approx(result.objective, rel=1e-9)
    pd.testing.assert_series_equal(loaded.predict(table, table), table["share"], rtol=1e-11)


def test_what_has_no_answer_is_refused(logit):
    result, table = logit
    with pytest.raises(cz.InputError, match='compares "x"'):
        result.elasticities(table, "x")
    with pytest.raises(cz.InputError, match='no column "ad"'):
        result.diversion_ratios(table, "ad")
    with pytest.raises(cz.InputError, match="in the same order"):
        result.predict(table, table[::-1])
