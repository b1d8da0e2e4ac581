"""Nests, utilities that do not separate, a supply side and micro moments, fitted from their own start values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import choicezoo as cz
from choicezoo.models.files import model_from_keys

COLUMNS = {"market": "city", "product": "brand", "share": "share", "price": "price", "firm": "firm"}
INCOMES = {"income": {"values": [2.5, 5, 10], "probabilities": [0.3, 0.4, 0.3]}}
BASE = cz.Demand(
    "c + a*price + b*x",
    {"c": "fixed", "a": "fixed", "b": "normal"},
    COLUMNS,
    endogenous=["price"],
    instruments=["cost", "cost**2", "blp_*", "local_*", "x**2"],
)
TRUTH = {"c": 1, "a": -2, "b.mu": 1, "b.sigma": 0.7}
NESTED = replace(BASE, columns=COLUMNS | {"nest": "nest"})
COSTS = BASE.coefficients | {"k": "fixed", "h": "fixed"}
SURVEY = {"observations": 400, "moments": [{"mean": "income", "value": 6}]}
SHIFTED = replace(
    BASE, coefficients=BASE.coefficients | {"a": cz.Fixed(shifts=["income"])}, demographics=INCOMES
)
CASES = {
    "nests": (NESTED, {"rho": 0.6}),
    "income less price": (
        replace(BASE, utility="c + a*log(1 - price/income) + b*x", demographics=INCOMES),
        {"a": 8},
    ),
    "power of price": (
        replace(BASE, utility="c + a*price**g + b*x", coefficients=BASE.coefficients | {"g": "fixed"}),
        {"g": 1.3},
    ),
    "log cost": (
        replace(BASE, coefficients=COSTS, supply={"log_cost": "k + h*cost", "instruments": ["x", "gap"]}),
        {"k": 0.1, "h": 0.3},
    ),
    "cost that is not linear": (
        replace(
            NESTED, coefficients=COSTS, supply={"cost": "exp(k + h*cost)", "instruments": ["x", "cost**2"]}
        ),
        {"k": 0.1, "h": 0.3, "rho": 0.4},
    ),
}
DRAWS = {"draws": 64, "seed": 1}


@pytest.fixture
def simulate(make_products):
    def simulated(model, truth):
        table = make_products(150, 8).eval("firm = brand // 2").eval("nest = brand % 3").assign(price=2.0)
        table = table.drop(index=table.sample(frac=0.2, random_state=0).index)
        table = table.join(cz.blp_instruments(table, ["1", "x", "cost"], market=["city", "nest"]))
        table = table.join(cz.differentiation_instruments(table, ["x"], market="city", firm="firm"))
        costs = np.exp(0.1 + 0.3 * table["cost"]) + 0.03 * table["ad"]
        table[["price", "share"]] = model.equilibrium(
            table, truth, costs=costs, xi=0.15 * table["e"], **DRAWS
        )
        return table

    return simulated


@pytest.mark.parametrize("name", CASES)
def test_the_truth_is_recovered(simulate, name):
    model, truth = CASES[name][0], TRUTH | CASES[name][1]
    result = cz.fit(model, simulate(model, truth), estimator="two-step-gmm", randomisations=2, **DRAWS)
    summary = result.summary().loc[list(truth)]
    assert result.converged
    assert ((summary["estimate"] - pd.Series(truth)).abs() < 3 * summary["robust_std_err"]).all()
    assert (3 * summary["robust_std_err"] < pd.Series(truth).abs()).all()  # so that 0 would not pass
    assert summary["simulation_err"].notna().all()
    assert any("not defined for" in text for text in result.warnings) == (name == "income less price")


def test_a_utility_gives_the_same_fit_whether_or_not_it_is_written_so_that_it_separates(simulate):
    table = simulate(BASE, TRUTH)
    first, second = (
        cz.fit(replace(BASE, utility=u), table, **DRAWS)
        for u in (BASE.utility, "c + log(exp(a*price + b*x))")
    )
    pd.testing.assert_frame_equal(first.summary(), second.summary(), rtol=1e-5)
    assert_allclose(first.costs(table), second.costs(table), rtol=1e-6)


def test_nested_shares_follow_the_formula_and_rho_of_0_is_the_logit():
    table = pd.DataFrame({"x": [0.2, -1, 0.5, 1], "nest": [*"uuvw"]})
    model = cz.Demand("b*x", {"b": "fixed"}, {"share": "share", "nest": "nest"})
    odds = np.exp(table["x"] / 0.3)
    sums = odds.groupby(table["nest"]).transform("sum")
    expected = odds * sums**-0.7 / (1 + (odds.groupby(table["nest"]).sum() ** 0.3).sum())
    assert_allclose(model.shares(table, {"b": 1, "rho": 0.7}), expected)
    assert_allclose(
        model.shares(table, {"b": 1, "rho": 0}), np.exp(table["x"]) / (1 + np.exp(table["x"]).sum())
    )


@pytest.mark.parametrize(("rho", "message"), [(1.2, "rho has run to its limit"), (-0.5, "rho is negative")])
def test_a_rho_that_no_utilities_give_is_pointed_out(make_products, rho, message):
    table = make_products(30, 6).eval("nest = brand % 2")
    within = np.exp(table["x"]) / np.exp(table["x"]).groupby([table["city"], table["nest"]]).transform("sum")
    table["share"] = 0.3 * within
    table["y"] = np.log(table["share"] / 0.4) - rho * np.log(within) + 0.01 * table["e"]
    table["y"] += table["ad"]
    columns = {"market": "city", "share": "share", "nest": "nest"}
    result = cz.fit(
        cz.Demand("y + b*ad", {"b": "fixed"}, columns, hold={"b": -1}, endogenous=["y"], instruments=["x"]),
        table,
    )
    assert result.converged == (rho < 1)
    assert any(message in text for text in result.warnings)


def test_a_micro_moment_pins_down_a_shift_that_the_shares_hardly_show(simulate):
    truth = TRUTH | {"a": -2.6, "a.income": 0.1}
    table, (incomes, chances) = simulate(SHIFTED, truth), INCOMES["income"].values()
    bought = [
        chance
        * replace(SHIFTED, demographics={"income": {"values": [income]}})
        .shares(table, truth, xi=0.15 * table["e"])
        .sum()
        for income, chance in zip(incomes, chances, strict=True)
    ]
    survey = {
        "observations": 20_000,
        "moments": [{"mean": "income", "value": np.average(incomes, weights=bought)}],
    }
    without, found = (
        cz.fit(m, table, **DRAWS).summary().loc["a.income"]
        for m in (SHIFTED, replace(SHIFTED, micro={"s": survey}))
    )
    assert found["estimate"] == pytest.approx(0.1, abs=0.003)
    assert found["robust_std_err"] < without["robust_std_err"] / 10


def test_a_model_with_every_part_survives_being_written_as_keys():
    survey = SURVEY | {"markets": [1, "b"], "sampled": "second(inside)", "outside": True}
    survey["moments"] = [*survey["moments"], {"covariance": ["x", "second(x)"], "given": "x > 0", "value": 0}]
    model = replace(
        CASES["cost that is not linear"][0], micro={"s": survey}, agents={"weight": "w", "rescale": False}
    )
    assert model_from_keys(model.to_dict()) == model


def moment(**keys):
    return {"micro": {"s": SURVEY | {"moments": [{"value": 1} | keys]}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": NESTED.columns, "hold": {"rho": 1}}, "rho must be less than 1"),
        ({"columns": NESTED.columns, "coefficients": {"rho": "fixed"}}, "rho is the nests' parameter"),
        ({"columns": NESTED.columns, "awareness": "x"}, "awareness cannot also have nest"),
        ({"agents": {"rescale": "no"}}, "true or false"),
        ({"supply": {"instruments": ["x"]}}, "needs one of cost and log_cost"),
        ({"supply": {"cost": "1"}, "columns": COLUMNS | {"firm": None}}, r"Name firm in \[columns\]"),
        ({"supply": {"cost": "b*x"}}, 'so "b" must be "fixed"'),
        ({"supply": {"cost": "c*price"}}, "cannot depend on the price"),
        ({"supply": {"cost": "c*costs"}}, r'\[supply\] cost: "costs" .* Did you mean "cost"'),
        ({"supply": {"cost": "1", "instruments": ["price**2"]}}, 'uses "price", which is endogenous'),
        (moment(), "moment 1: it needs one of mean and covariance"),
        (moment(covariance=["x"]), "two expressions"),
        (moment(mean="incomes"), 'Did you mean "income"'),
        (moment(mean="second(second(x))"), "no third choices"),
        (moment(mean="income > second(price)"), "with second.., each expression must be a sum"),
        (moment(mean="log(second(price))"), "not finite for some consumer or choice"),
        (
            moment(mean="income", given="x > 99"),
            'nobody who is sampled counts in the "mean of income given x > 99"',
        ),
        (moment(mean="inside"), "a moment cannot vary"),
        ({"micro": {"s": SURVEY | {"markets": [99]}}}, 'there is no market "99"'),
        ({"micro": {"s": SURVEY | {"observations": 0}}}, "size of the sample"),
    ],
)
def test_a_bad_model_is_refused(make_products, keys, message):
    table = (
        make_products(8, 4).eval("firm = brand // 2").eval("nest = brand % 2").eval("price = 2 + cost + e/9")
    )
    with pytest.raises(cz.InputError, match=message):
        cz.fit(
            replace(SHIFTED, instruments=["cost", "gap", "x**2"], **keys),
            table.assign(share=0.1 / table["price"]),
            draws=16,
        )


def test_least_squares_is_refused_for_what_needs_moments():
    with pytest.raises(cz.InputError, match=r"\[micro\] needs the estimator gmm"):
        cz.fit(replace(SHIFTED, micro={"s": SURVEY}), {}, estimator="least-squares")
