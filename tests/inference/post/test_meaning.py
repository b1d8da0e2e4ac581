"""A test, ratio or comparison that would be meaningless is refused or comes with a warning."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.cases import balanced, model, simulated

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIXED = model("a*x + b*y", {"a": "fixed", "b": "fixed"})
TABLE = simulated(FIXED, {"a": 1, "b": -1}, respondents=60)


@pytest.fixture(scope="module")
def result():
    return cz.fit(FIXED, TABLE)


def with_cost_z(result, z):
    """The result with its covariances widened until the cost coefficient has this z."""
    factor = (result.summary().loc["b", "z"] / z) ** 2
    state = {key: factor * result.state[key] for key in ("covariance", "robust_covariance")}
    return replace(
        result, robust_covariance=factor * result.robust_covariance, state={**result.state, **state}
    )


def accepted_ratios(result, top):
    """The ends of the set of r for which a z test accepts top + r * b = 0."""
    estimates, covariance = result.estimates[[top, "b"]], result.robust_covariance.loc[[top, "b"], [top, "b"]]

    def excess(r):
        return (estimates @ [1, r]) ** 2 - stats.chi2.ppf(0.95, 1) * ([1, r] @ covariance.to_numpy() @ [1, r])

    centre = -estimates[top] / estimates["b"]
    return [optimize.brentq(excess, centre, far) for far in (-1e4, 1e4)]


@pytest.mark.parametrize("z", [2.1, 4, 8])
def test_a_ratio_has_fiellers_interval(result, z):
    weak = with_cost_z(result, z)
    for found in (weak.willingness_to_pay("a", "b"), weak.delta_method("-a / b")):
        assert list(found.iloc[0][["low", "high"]]) == pytest.approx(accepted_ratios(weak, "a"), rel=1e-5)


def test_so_has_the_mean_of_a_random_coefficient_over_a_fixed_one():
    mixed = model("a*x + b*y", {"a": "normal", "b": "fixed"})
    weak = with_cost_z(cz.fit(mixed, simulated(mixed, {"a.mu": 1, "a.sigma": 1, "b": -1}, 80)), 2.3)
    found = weak.willingness_to_pay("a", "b").loc["mean", ["low", "high"]]
    assert list(found) == pytest.approx(accepted_ratios(weak, "a.mu"), rel=2e-3)


def test_over_a_coefficient_that_may_be_0_there_is_no_interval(result):
    weak, dearer = with_cost_z(result, 1.9), TABLE.eval("y = y + (alt == 0)")
    for ask in (
        lambda: weak.willingness_to_pay("a", "b"),
        lambda: weak.willingness_to_pay("-60 * a / b"),
        lambda: weak.delta_method("1 - a / b"),
        lambda: weak.surplus_change(TABLE, dearer, "b"),
    ):
        with pytest.warns(UserWarning, match="cannot be told from 0") as caught:
            row = ask().iloc[0]
        assert (row["low"], row["high"], np.isnan(row["std_err"])) == (-np.inf, np.inf, True)
        assert caught[0].filename == __file__
    assert np.isfinite(weak.delta_method("a / exp(b)")).all(axis=None)


def test_a_posterior_that_reaches_0_gives_a_ratio_its_median(result):
    draws = np.random.default_rng(0).normal([1, -1], [0.1, 0.6], (4000, 2))
    posterior = replace(result, state={"draws": draws, "reported_draws": draws})
    for ask in (lambda: posterior.willingness_to_pay("a", "b"), lambda: posterior.delta_method("-a / b")):
        with pytest.warns(UserWarning, match="no mean or sd"):
            assert ask()["estimate"].item() == pytest.approx(np.median(-draws[:, 0] / draws[:, 1]))


def test_a_group_that_ignores_cost_leaves_the_mean_unbounded():
    shifted = model("a*x + b*y", {"a": "fixed", "b": cz.Fixed(shifts=["paid"])})
    tasks = balanced(60, 6).assign(paid=lambda t: t["id"] % 4 == 0)
    table = cz.simulate_choices(shifted, tasks.query("not paid"), {"a": 1, "b": -1, "b.paid": 0}).table
    # Each of those who do not pay has a twin who saw the opposite costs, and chose the same.
    paid = table.query("id < 20").assign(paid=True)
    table = pd.concat([table, paid.eval("id = id + 100"), paid.eval("id = id + 200").eval("y = -1.01 * y")])
    with pytest.warns(UserWarning, match="For some respondents|positive for") as caught:
        found = cz.fit(shifted, table).willingness_to_pay("a", "b", table=table)
    assert found.loc["mean", "high"] == np.inf
    assert "For some respondents" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("utility", "wrong"), [("a*x + b*y", "-b"), ("a*x - b*y", "b"), ("a*x - b*y", "2*b/2")]
)
def test_a_cost_of_the_wrong_sign_is_refused_with_advice_that_works(result, utility, wrong):
    other, dearer = cz.fit(replace(FIXED, utility=utility), TABLE), TABLE.eval("y = y + 1")
    for ask, right in (
        (lambda cost: other.willingness_to_pay("a", cost), -result.estimates["a"] / result.estimates["b"]),
        (lambda cost: other.surplus_change(TABLE, dearer, cost), -1),
    ):
        with pytest.raises(
            cz.InputError, match=r"paying more should lower utility\. Give it the sign"
        ) as error:
            ask(wrong)
        advised = re.search(r'cost="(.*)"\.$', str(error.value))[1]
        assert ask(advised)["estimate"].item() == pytest.approx(right, rel=1e-5)


def test_a_fit_in_which_people_like_to_pay_is_said_to_be_one(result):
    with pytest.raises(cz.InputError, match="respondents like to pay more"):
        result.willingness_to_pay("b", "a")


def test_an_attribute_that_the_utility_subtracts_gets_a_warning():
    other = cz.fit(replace(FIXED, utility="-a*x + b*y"), TABLE)
    with pytest.warns(UserWarning, match='one unit less.*"-a"'):
        other.willingness_to_pay("a", "b")
    assert other.willingness_to_pay("-a", "b")["estimate"].item() > 0


def pairs(count=400):
    random = np.random.default_rng(3)
    table = pd.DataFrame(random.integers(1, 11, (count, 4)), columns=["cost_a", "cost_b", "q_a", "q_b"])
    lead = table.eval("0.4 * (cost_b - cost_a) + 0.1 * (q_a - q_b)") + random.logistic(size=count)
    return table.assign(pick=np.where(lead > 0, "a", "b"), id=np.arange(count) // 4)


def binary(columns=(), utility="c*cost_{alt} + q*q_{alt}", **keys):
    coefficients = dict.fromkeys(re.findall(r"(\w)\*", utility), "fixed")
    return cz.MixedLogit(
        utility, coefficients, {"choice": "pick", **dict(columns)}, alternatives=["a", "b"], **keys
    )


@pytest.mark.parametrize("columns", [{}, {"respondent": "id"}])
def test_surplus_is_refused_between_other_people(result, columns):
    table = pairs()
    wide = cz.fit(binary(columns), table)
    for fitted, cost, before, after in (
        (result, "b", TABLE.query("id < 30"), TABLE.query("id >= 30")),
        (result, "b", TABLE.query("task < 3"), TABLE.query("task >= 3")),
        (wide, "c", table[:200], table[200:]),
    ):
        with pytest.raises(cz.InputError, match="same respondents and tasks, but after lacks"):
            fitted.surplus_change(before, after, cost)
    dearer = table.eval("cost_a = cost_a + 1").eval("cost_b = cost_b + 1")[50:]
    shuffled = dearer.sample(frac=1, random_state=0)
    for after in (dearer, dearer.reset_index(drop=True), shuffled, shuffled.reset_index(drop=True)):
        assert wide.surplus_change(table[50:], after, "c")["estimate"].item() == pytest.approx(-1)


@pytest.mark.parametrize("scale", [5000.0, 20.0, 1 / 4000])
@pytest.mark.parametrize("whole", [False, True])
def test_weights_that_are_not_scaled_to_the_sample_are_named_wherever_they_matter(scale, whole):
    weights = np.random.default_rng(0).uniform(0.3, 1.7, 400) * scale
    table = pairs().assign(w=np.ceil(weights) if whole and scale > 1 else weights)
    full, small = binary({"weight": "w"}), binary({"weight": "w"}, "c*cost_{alt}")
    fits = [cz.fit(full, table), cz.fit(small, table)]
    (warning,) = fits[0].warnings
    assert all(word in warning for word in ('"w"', "std_err", "BIC", "rho-squared"))
    with pytest.raises(cz.InputError, match=r"not chi-squared.*counts=True"):
        fits[0].likelihood_ratio(fits[1])
    assert fits[0].likelihood_ratio(fits[1], counts=True)["df"] == 1
    with pytest.warns(UserWarning, match="BIC"):
        assert "mean weight" in cz.compare(fits).index
    mean = float(re.search(r"divide the weights by (.*)\.$", warning)[1])
    scaled = cz.fit(full, table.assign(w=table["w"] / mean))
    assert scaled.warnings == ()
    np.testing.assert_allclose(scaled.summary()["std_err"], fits[0].summary()["robust_std_err"], rtol=0.2)


def test_a_table_of_counts_is_taken_for_one():
    table = pairs(3000).drop(columns="id").eval("q_a = q_a > 5").assign(q_b=0, cost_b=5)
    counted = table.value_counts().rename("n").reset_index().reset_index()
    full, small = (
        cz.fit(binary({"weight": "n"}, u), counted) for u in ("c*cost_{alt} + q*q_{alt}", "c*cost_{alt}")
    )
    expected = cz.fit(binary(), table).likelihood_ratio(cz.fit(binary(utility="c*cost_{alt}"), table))
    assert full.warnings == ()
    assert full.likelihood_ratio(small)["statistic"] == pytest.approx(expected["statistic"], rel=1e-5)


@pytest.mark.parametrize("columns", [{}, {"respondent": "id"}, {"task": "number"}])
def test_a_scenario_covers_the_tasks_of_its_base_whatever_keep_says(columns, tmp_path):
    table = pairs().assign(number=range(400))
    kept, dearer = table.query("cost_a <= 8"), table.eval("cost_a = cost_a + 5")
    expected = cz.fit(binary(columns), kept)
    expected = expected.shares({"base": kept, "dear": dearer.loc[kept.index]})
    result = cz.fit(binary(columns, keep="cost_a <= 8"), table)
    dearer.to_csv(tmp_path / "dear.csv", index=False)
    for scenario in (dearer, dearer.sample(frac=1, random_state=1), tmp_path / "dear.csv"):
        with pytest.warns(UserWarning, match="a scenario keeps the rows that its base keeps"):
            pd.testing.assert_frame_equal(
                result.shares({"base": table, "dear": scenario}), expected, atol=1e-6
            )
    with pytest.warns(UserWarning, match="a scenario keeps"):
        assert result.surplus_change(table, dearer.eval("cost_b = cost_b + 5"), "c")[
            "estimate"
        ].item() == pytest.approx(-5)


def test_a_long_scenario_keeps_its_bases_rows_and_may_add_an_alternative(result):
    filtered = replace(result, model=replace(FIXED, keep="y < 5 and task > 0"))
    scenario = pd.concat([TABLE.eval("y = y + 6 * (alt == 0)"), TABLE.query("alt == 1").assign(alt=9)])
    expected = result.shares({"base": TABLE.query("task > 0"), "new": scenario.query("task > 0")})
    with pytest.warns(UserWarning, match="a scenario keeps"):
        pd.testing.assert_frame_equal(filtered.shares({"base": TABLE, "new": scenario}), expected)


def test_a_change_in_shares_between_other_people_gets_a_warning(result):
    with pytest.warns(UserWarning, match='"later" lacks 180 of the base\'s tasks, and has 180 others'):
        result.shares({"base": TABLE.query("id < 30"), "later": TABLE.query("id >= 30")})


@pytest.mark.parametrize("keep", ["pick != 'skip' and q_a > 1", "q_a > 1 and PICK in ['a', 'b']"])
def test_keep_passes_over_its_conditions_on_choices_that_new_data_lack(keep):
    table = pairs()
    result = cz.fit(binary(keep=keep), table.assign(pick=table["pick"].mask(table.index < 5, "skip")))
    for new in (table.drop(columns="pick"), table.assign(pick=None)):
        assert result.predict(new).index.unique().equals(table.query("q_a > 1").index)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("min(cost_{alt}, 5)", "kink"),
        ("max(cost_{alt} - 5, 0)", "kink"),
        ("abs(cost_{alt} - 5)", "kink"),
        ("(cost_{alt} // 3)", "jumps"),
        ("(cost_{alt} % 3)", "jumps"),
        ("cost_{alt}*(cost_{alt} >= 5)", "jumps"),
    ],
)
def test_at_a_kink_or_a_jump_an_effect_is_the_slope_just_above(term, message):
    table = pairs()
    result = cz.fit(binary(utility=f"c*cost_{{alt}} + t*{term}"), table)
    near, far = (result.shares(table.eval(f"cost_a = cost_a + {step}"))["share"] for step in (1e-6, 2e-6))
    with pytest.warns(UserWarning, match=message):
        found = result.marginal_effects(table, "cost_a")["estimate"]
    np.testing.assert_allclose(found, (far - near) / 1e-6, rtol=1e-4)


def test_an_answer_that_is_no_choice_gets_the_warning_about_weights_too():
    table = pairs().assign(w=np.arange(400) + 3000)
    counts = cz.Custom(log_probability="q_a*b - exp(b)", coefficients={"b": "fixed"}, columns={"weight": "w"})
    assert ["look like sampling weights" in warning for warning in cz.fit(counts, table).warnings] == [True]
