import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo

import choicezoo as cz
from choicezoo.data.tables.write import write_table

COLUMNS = {"market": "city", "product": "brand", "share": "share"}
COEFFICIENTS = {"c": "fixed", "a": "fixed", "b": "normal"}
TRUTH = {"c": -2, "a": -1.5, "b.mu": 1, "b.sigma": 1}
RANDOM = cz.Demand("c + a*cost + b*x", COEFFICIENTS, COLUMNS, start={})
DEMOGRAPHIC = replace(
    RANDOM,
    coefficients=COEFFICIENTS | {"a": cz.Fixed(shifts=["income"])},
    demographics={"income": {"values": [-1, 0, 2], "probabilities": [0.4, 0.4, 0.2]}},
)
LIMITED = replace(RANDOM, coefficients=COEFFICIENTS | {"g": "fixed", "h": "fixed"}, awareness="g + h*ad")
CASES = [(DEMOGRAPHIC, TRUTH | {"a.income": 0.5}), (LIMITED, TRUTH | {"g": 0.5, "h": 1})]


def with_shares(model, products, truth, sd, draws=4096):
    return products.assign(share=model.shares(products, truth, xi=sd * products["e"], draws=draws, seed=1))


def distances(result, truth):
    """From the truth, in robust standard errors."""
    assert result.converged
    return ((result.estimates - pd.Series(truth)) / result.summary()["robust_std_err"]).abs()


@pytest.mark.parametrize(("model", "truth"), CASES, ids=["demographics", "limited information"])
def test_least_squares_recovers_the_truth(make_products, model, truth):
    result = cz.fit(model, with_shares(model, make_products(), truth, 0.1), simulation_error="none")
    assert distances(result, truth).max() < 3
    assert result.summary()["robust_std_err"].max() < 0.1


@pytest.mark.parametrize(("model", "truth"), CASES, ids=["demographics", "limited information"])
def test_least_squares_is_exact_in_one_market_with_no_noise(make_products, model, truth):
    model = replace(
        model, columns={"share": "share"}, reference={"g": 0, "h": 0.5} if model.awareness else {}
    )
    table = with_shares(model, make_products(1, 40), truth, 0, draws=128)
    result = cz.fit(model, table, draws=128, seed=1, simulation_error="none")
    assert result.converged
    assert result.estimates.to_dict() == pytest.approx(truth, abs=1e-6)


def test_awareness_starts_high_enough_for_a_product_that_most_consumers_buy(make_products):
    truth = CASES[1][1] | {"c": 1, "g": 1.5}
    table = with_shares(LIMITED, make_products(40, 3), truth, 0.1)
    assert table["share"].max() > 0.5
    assert distances(cz.fit(LIMITED, table, draws=512, simulation_error="none"), truth).max() < 3


def test_least_squares_warns_of_the_bias_that_it_has_when_xi_is_large(make_products):
    result = cz.fit(
        RANDOM, with_shares(RANDOM, make_products(3000, 6), TRUTH, 0.5, 256), draws=64, randomisations=2
    )
    (warning,) = (text for text in result.warnings if "variance of xi" in text)
    told, actual = float(re.search(r"b.sigma by about (\S+)", warning)[1]), result.estimates["b.sigma"] - 1
    assert distances(result, TRUTH)["b.sigma"] > 4
    assert told == pytest.approx(actual, rel=0.5)


@pytest.mark.parametrize("estimator", ["gmm", "two-step-gmm"])
def test_gmm_recovers_the_truth_where_an_endogenous_price_misleads_least_squares(make_products, estimator):
    model = replace(
        RANDOM, utility="c + a*price + b*x", endogenous=["price"], instruments=["cost", "gap", "x**2"]
    )
    products = make_products(200).eval("price = cost + 0.5*e")
    table = with_shares(model, products, TRUTH, 0.5, 1024)
    assert distances(cz.fit(model, table, estimator=estimator, draws=128), TRUTH).max() < 3
    naive = cz.fit(model, table, estimator="least-squares", draws=128)
    assert distances(naive, TRUTH)["a"] > 10
    assert any("treats price as exogenous" in warning for warning in naive.warnings)


def test_weak_instruments_draw_a_warning_with_the_first_stage_f(make_products):
    model = cz.Demand(
        "c + a*cost", {"c": "fixed", "a": "fixed"}, COLUMNS, endogenous=["cost"], instruments=["ad"]
    )
    table = with_shares(model, make_products(), {"c": -2, "a": -1}, 0.2)
    r = table["cost"].corr(table["ad"])
    assert (
        f"weak for cost: the first-stage F is {598 * r**2 / (1 - r**2):.2g}."
        in cz.fit(model, table).warnings[0]
    )


def test_willingness_to_pay_space_gives_the_ratio_of_the_linear_coefficients(make_products):
    linear = replace(RANDOM, coefficients=dict.fromkeys("cab", "fixed"))
    table = with_shares(linear, make_products(), {"c": -2, "a": -1.5, "b": 1}, 0.3)
    first, second = cz.fit(linear, table), cz.fit(replace(linear, utility="c + a*(cost - b*x)"), table)
    assert second.estimates["b"] == pytest.approx(-first.estimates["b"] / first.estimates["a"], rel=1e-8)


def test_absorbing_effects_equals_estimating_their_dummies(make_products):
    table = with_shares(RANDOM, make_products(40, 3), TRUTH, 0.2)
    absorbed = replace(RANDOM, absorb=["brand"], hold={"c": 0})
    utility = "c + a*cost + b*x + d*(brand == 1) + f*(brand == 2)"
    dummies = replace(RANDOM, utility=utility, coefficients=COEFFICIENTS | {"d": "fixed", "f": "fixed"})
    first, second = (
        cz.fit(m, table, draws=32).summary().loc[["a", "b.mu", "b.sigma"]] for m in (absorbed, dummies)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_row_order_units_and_threads_leave_the_estimates_unchanged(make_products):
    model, truth = CASES[1]
    table, options = (
        with_shares(model, make_products(), truth, 0.1),
        {"draws": 512, "simulation_error": "none"},
    )
    first = cz.fit(model, table, threads=1, **options).estimates
    assert cz.fit(model, table.sample(frac=1, random_state=0), threads=2, **options).estimates.equals(first)
    scaled = cz.fit(model, table.assign(cost=table["cost"] * 1e6, x=table["x"] / 1e4), **options).estimates
    np.testing.assert_allclose(scaled * [1, 1e6, 1e-4, 1, 1, 1e-4], first, rtol=1e-6)


def test_the_simulation_error_is_the_spread_over_seeds(make_products):
    table, options = with_shares(RANDOM, make_products(30), TRUTH, 0.2), {"draws": 256, "draw_type": "random"}
    refits = [
        cz.fit(RANDOM, table, seed=seed, simulation_error="none", **options).estimates for seed in range(40)
    ]
    told = cz.fit(RANDOM, table, randomisations=100, **options).simulation_err
    np.testing.assert_allclose(told, np.std(refits, axis=0, ddof=1), rtol=0.4)


def test_a_sigma_at_zero_is_flagged_and_has_no_standard_error(make_products):
    # Tastes that vary only raise the shares of products with extreme x, and here those are lowered.
    table = make_products().eval("e = 0.2*e - 0.1*x**2")
    result = cz.fit(RANDOM, with_shares(RANDOM, table, TRUTH | {"b.sigma": 0}, 1), draws=128)
    assert result.converged
    assert "b.sigma is at its boundary" in result.warnings[0]
    assert result.summary()["robust_std_err"].isna().to_dict() == dict.fromkeys(TRUTH, False) | {
        "b.sigma": True
    }


def test_a_positive_coefficient_with_the_wrong_sign_is_pointed_out(make_products):
    model = replace(RANDOM, coefficients=COEFFICIENTS | {"a": "lognormal"})
    result = cz.fit(model, with_shares(RANDOM, make_products(20), TRUTH, 0.1), draws=32)
    assert not result.converged
    assert any("Check its sign" in warning for warning in result.warnings)


def test_a_shift_whose_sign_the_shares_cannot_show_draws_a_warning(make_products):
    model = replace(DEMOGRAPHIC, demographics={"income": {"values": [-1, 1]}})
    result = cz.fit(model, with_shares(model, make_products(), CASES[0][1], 0.05), draws=128)
    assert abs(result.estimates["a.income"]) == pytest.approx(0.5, abs=0.05)
    assert "Another minimum fits about as well, with a.income" in result.warnings[0]


def test_more_starts_escape_the_minimum_that_a_poor_start_leads_to(make_products):
    model, truth = replace(DEMOGRAPHIC, start={"a.income": -0.7}), CASES[0][1]
    table = with_shares(model, make_products(), truth, 0.05)
    assert cz.fit(model, table, draws=256).estimates["a.income"] < 0
    assert cz.fit(model, table, draws=256, starts=3).estimates["a.income"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"absorb": ["brand"]}, ("c",)),
        ({"utility": "c + a*x + b*x"}, ("a", "b.mu")),
        (
            {"coefficients": DEMOGRAPHIC.coefficients, "demographics": {"income": {"values": [2]}}},
            ("a", "a.income"),
        ),
    ],
)
def test_parameters_that_the_shares_leave_open_are_named(make_products, keys, names):
    result = cz.fit(replace(RANDOM, **keys), with_shares(RANDOM, make_products(), TRUTH, 0.2), draws=32)
    assert (result.converged, result.unidentified) == (False, names)
    assert result.summary().loc[list(names), "std_err"].isna().all()
    assert "column that absorb explains" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"endogenous": ["cost"]}, "4 parameters need as many moments, and there are 2"),
        (
            {"endogenous": ["cost"], "instruments": ["gap", "2*gap"]},
            r"Add 1 .* nothing to the others: 2\*gap",
        ),
        ({"endogenous": ["cost"], "instruments": ["gap", "cost**2"]}, 'uses "cost", which is endogenous'),
        ({"endogenous": ["costs"], "instruments": ["gap"]}, 'Did you mean "cost"'),
        ({"instruments": ["iv*"]}, 'starts with "iv"'),
        ({"keep": "city == 0 and brand < 4"}, "4 products, too few for 4 parameters"),
    ],
)
def test_too_little_to_estimate_from_is_refused(make_products, keys, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(replace(RANDOM, **keys), make_products(5).assign(share=0.01))


def test_a_second_step_with_fewer_clusters_than_moments_is_refused(make_products):
    model = replace(RANDOM, columns=COLUMNS | {"cluster": "city"}, instruments=["gap", "x**2"])
    with pytest.raises(cz.InputError, match="moments is singular"):
        cz.fit(
            model, with_shares(model, make_products(4, 30), TRUTH, 0.1), estimator="two-step-gmm", draws=32
        )


def test_a_search_that_is_cut_short_is_not_shown_as_estimates(make_products):
    table = with_shares(RANDOM, make_products(), TRUTH, 0.1)
    result = cz.fit(replace(RANDOM, start={"b.sigma": 6}), table, draws=32, max_iterations=1)
    assert not result.converged
    assert "NOT CONVERGED" in repr(result)
    assert result.summary()["std_err"].isna().all()
    with pytest.raises(cz.InputError, match="did not converge"):
        result.elasticities(table, "cost")


def test_the_command_exits_with_3_and_names_the_markets_when_the_inversion_fails(make_products, tmp_path):
    write_table(make_products(3).assign(share=0.05), tmp_path / "markets.csv")
    (tmp_path / "model.toml").write_text(
        'kind = "demand"\nutility = "b*x"\nawareness = "g"\ncolumns = {market = "city", share = "share"}\n'
        'coefficients = {b = "fixed", g = "fixed"}\nstart = {g = -5}\n'
    )
    run = choicezoo("fit", tmp_path / "model.toml", tmp_path / "markets.csv")
    assert run.status == 3
    assert "NOT CONVERGED" in run.out
    assert "last value" in run.out
    assert "market 0, 1, 2 could not be inverted at the start values" in run.err
