"""Identities that every post-estimation quantity must satisfy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.cases import model, simulated

import choicezoo as cz

MODELS = {
    "logit": (model("a*x + b*y", {"a": "fixed", "b": "fixed"}), {"a": 1, "b": -1}),
    "mixed": (
        model("a*x - b*y", {"a": cz.Normal(intra=True, shifts=["income"]), "b": "lognormal"}),
        {"a.mu": 1, "b.mu": 0, "a.income": 0.5, "a.sigma": 1, "b.sigma": 0.5, "a.sigma_intra": 1},
    ),
    "nested": (
        model("a*x + b*y", {"a": "fixed", "b": "fixed"}, nests={"n": [0, 1]}),
        {"a": 1, "b": -1, "nest.n": 2},
    ),
    "classes": (
        model("a*x + b*y", {"a": "by-class", "b": "fixed"}, classes=2),
        {"a[1]": 2, "a[2]": -1, "b": -1, "share[1]": 0.7},
    ),
    "probit": (model("a*x + b*y", {"a": "fixed", "b": "fixed"}, cz.MixedProbit), {"a": 1, "b": -1}),
}
_FITS = {}


def fitted(name):
    if name not in _FITS:
        table = simulated(*MODELS[name], respondents=120).eval("y = y + 5")
        _FITS[name] = cz.fit(MODELS[name][0], table, starts=2), table
    return _FITS[name]


def raised(table, alt, factor=1.0, amount=0.0):
    return table.assign(y=table["y"].where(table["alt"] != alt, table["y"] * factor + amount))


def test_a_plain_logits_predictions_are_its_formula_with_the_delta_method():
    result, table = fitted("logit")
    new = table.drop(columns="chosen").query("alt != 1 or task > 2").sample(frac=1, random_state=0)
    x, task = new[["x", "y"]], [new["id"], new["task"]]
    odds = np.exp(x @ result.estimates.to_numpy())
    p = odds / odds.groupby(task).transform("sum")
    slopes = (x - x.mul(p, axis=0).groupby(task).transform("sum")).mul(p, axis=0).to_numpy()
    found = result.predict(new)
    pd.testing.assert_series_equal(found["probability"], p, check_names=False)
    np.testing.assert_allclose(
        found["std_err"] ** 2, ((slopes @ result.robust_covariance.to_numpy()) * slopes).sum(axis=1)
    )
    assert (found["respondent"] == new["id"]).all()
    assert ((found["low"] > 0) & (found["high"] < 1)).all()


@pytest.mark.parametrize("name", MODELS)
def test_predicted_shares_match_a_large_simulation(name):
    result, table = fitted(name)
    tasks = raised(table, 0, amount=1).query("alt != 1 or task > 0")
    many = pd.concat([tasks.assign(id=tasks["id"] + 1000 * copy) for copy in range(40)])
    chosen = (
        cz.simulate_choices(result.model, many, result)
        .table.query("chosen == 1")["alt"]
        .value_counts(normalize=True)
    )
    np.testing.assert_allclose(
        result.shares(tasks)["share"], chosen.sort_index(), atol=4 * 0.5 / np.sqrt(40 * 720)
    )
    np.testing.assert_allclose(
        result.predict(tasks).groupby(["respondent", "task"])["probability"].sum(), 1, atol=1e-7
    )


def test_a_scenario_may_lack_an_alternative():
    result, table = fitted("nested")
    found = result.shares({"base": table, "no 1": table.query("alt != 1")})
    assert found.loc[("no 1", "1"), "share"] == 0
    assert found.loc["no 1", "change"].sum() == pytest.approx(0, abs=1e-12)
    assert found.loc[("no 1", "0"), "change"] > found.loc[("no 1", "2"), "change"] > 0  # 0 is in its nest


@pytest.mark.parametrize("name", MODELS)
def test_elasticities_and_marginal_effects_equal_differences_of_predictions(name):
    result, table = fitted(name)

    def shares(changed):
        return result.predict(changed, draws=64).groupby("alternative")["probability"].mean()

    elasticities = np.log(shares(raised(table, 1, 1.0001)) / shares(raised(table, 1, 0.9999))) / 2e-4
    effects = (shares(raised(table, 1, amount=1e-4)) - shares(raised(table, 1, amount=-1e-4))) / 2e-4
    np.testing.assert_allclose(
        result.elasticities(table, "y", draws=64).loc["1", "estimate"], elasticities, rtol=1e-4
    )
    np.testing.assert_allclose(
        result.marginal_effects(table, "y", draws=64).loc["1", "estimate"], effects, rtol=1e-4
    )


def test_an_elasticitys_error_is_its_spread_over_the_estimates_distribution():
    result, table = fitted("logit")
    x, y = (table[name].to_numpy().reshape(-1, 3) for name in "xy")
    a, b = (
        np.random.default_rng(0)
        .multivariate_normal(result.estimates, result.robust_covariance, 2000)
        .T[..., None, None]
    )
    p = np.exp(a * x + b * y) / np.exp(a * x + b * y).sum(axis=2, keepdims=True)
    own = (b * y * p * (1 - p))[..., 0].sum(axis=1) / p[..., 0].sum(axis=1)
    assert result.elasticities(table, "y").loc[("0", "0"), "std_err"] == pytest.approx(own.std(), rel=0.07)


def test_wide_data_have_the_elasticities_of_long_data():
    result, table = fitted("logit")
    wide = table.pivot(index=["id", "task"], columns="alt", values=["x", "y"])
    wide = wide.set_axis([f"{name}{alt}" for name, alt in wide], axis=1).assign(
        choice=table.query("chosen == 1")["alt"].to_numpy()
    )
    other = cz.fit(
        cz.MixedLogit(
            "a*x{alt} + b*y{alt}",
            result.model.coefficients,
            {"respondent": "id", "choice": "choice"},
            alternatives=[0, 1, 2],
        ),
        wide,
    )
    pd.testing.assert_frame_equal(
        other.elasticities(wide, "y{alt}"), result.elasticities(table, "y"), rtol=1e-5
    )
    with pytest.raises(cz.InputError, match="does not use"):
        result.elasticities(table, "w")


@pytest.mark.parametrize("name", MODELS)
def test_the_change_in_surplus_is_the_area_under_the_demand_curve(name):
    result, table = fitted(name)
    shares = [result.shares(raised(table, 0, amount=step))["share"].iloc[0] for step in (0, 0.25, 0.5)]
    found = result.surplus_change(table, raised(table, 0, amount=0.5), "-b" if name == "mixed" else "b")
    assert found["estimate"].item() == pytest.approx(-0.5 * np.dot(shares, [1, 4, 1]) / 6, rel=3e-3)


def test_conditional_means_average_to_the_population_mean():
    """And at the maximum, their variance and their own add up to the population's."""
    specification = model("a*x + b*y", {"a": "normal", "b": "fixed"})
    table = simulated(specification, {"a.mu": 1, "b": -1, "a.sigma": 1})
    result = cz.fit(specification, table)
    found = result.conditional_tastes(table).xs("a", level="coefficient")
    assert found["mean"].mean() == pytest.approx(result.estimates["a.mu"], abs=1e-4)
    assert found["mean"].var(ddof=0) + (found["sd"] ** 2).mean() == pytest.approx(
        result.estimates["a.sigma"] ** 2, abs=1e-4
    )
    assert found["mean"].std() > found["sd"].mean()


def test_class_probabilities_average_to_the_shares():
    result, table = fitted("classes")
    found = result.class_probabilities(table)["probability"].unstack(sort=False)
    np.testing.assert_allclose(found.mean(), result.estimates[["share[1]", "share[2]"]], atol=1e-4)
    np.testing.assert_allclose(
        result.conditional_tastes(table)["mean"], found @ result.estimates[["a[1]", "a[2]"]].to_numpy()
    )


@pytest.mark.parametrize("name", ["mixed", "classes"])
def test_a_conditional_probability_is_a_ratio_of_likelihoods(name):
    result, table = fitted(name)
    held = model(
        result.model.utility,
        result.model.coefficients,
        classes=result.model.classes,
        hold=result.estimates.to_dict(),
    )
    whole, earlier = table.query("id < 15"), table.query("id < 15 and task < 5")
    found = result.predict(whole.query("task == 5"), given=earlier, draws=4096)["probability"][
        whole["chosen"] == 1
    ]
    expected = np.subtract(
        *(
            cz.fit(held, part, draws=4096, intra_draws=512, starts=1, simulation_error="none").log_likelihood
            for part in (whole, earlier)
        )
    )
    assert np.log(found).sum() == pytest.approx(expected, abs=0.05)
    with pytest.raises(cz.InputError, match="no earlier choices by the respondents 15"):
        result.predict(table, given=earlier)


def test_a_ratio_of_fixed_coefficients_has_the_textbook_error():
    result, _ = fitted("logit")
    (a, b), covariance = result.estimates, result.robust_covariance.to_numpy()
    slopes = np.array([-1 / b, a / b**2])
    for found in (result.willingness_to_pay("a", "b"), result.delta_method("-a / b")):
        assert list(found.iloc[0, :2]) == pytest.approx(
            [-a / b, np.sqrt(slopes @ covariance @ slopes)], rel=1e-6
        )


def test_a_ratio_of_lognormals_is_lognormal_and_one_of_normals_has_no_mean():
    specification = model("a*x - b*y + c*w", {"a": "lognormal", "b": "lognormal", "c": "normal"})
    result = cz.fit(specification, simulated(specification, {p.name: 0.6 for p in specification.parameters}))
    e, found = result.estimates, result.willingness_to_pay("a", "-b", quantiles=[0.5, 0.9])
    reference = stats.lognorm(np.hypot(e["a.sigma"], e["b.sigma"]), scale=np.exp(e["a.mu"] - e["b.mu"]))
    np.testing.assert_allclose(
        found["estimate"], [reference.mean(), reference.std(), *reference.ppf([0.5, 0.9])], rtol=0.01
    )
    assert found.loc["50%", "std_err"] == pytest.approx(
        result.delta_method("exp(a.mu - b.mu)")["std_err"].item(), rel=0.1
    )
    with pytest.warns(UserWarning, match="would rather pay more"):
        assert list(result.willingness_to_pay("a", "c", quantiles=[0.5]).index) == ["50%"]
    with pytest.raises(cz.InputError, match="does not exist"):
        result.surplus_change(*[simulated(specification, result)] * 2, "c")


def test_the_delta_method_reads_every_kind_of_name():
    result, _ = fitted("classes")
    found = result.delta_method({"mean": "share[1]*a[1] + share[2]*a[2]", "one": "share[1] + share[2]"})
    assert found.loc["mean", "estimate"] == pytest.approx(
        result.estimates[["share[1]", "share[2]"]].to_numpy() @ result.estimates[["a[1]", "a[2]"]]
    )
    assert found.loc["one", "std_err"] < 1e-6
    with pytest.raises(cz.InputError, match=r'"a.sd" is not a parameter'):
        fitted("mixed")[0].delta_method("a.sd / 2")


def test_the_test_of_a_sigma_halves_the_p_value():
    plain, table = fitted("logit")
    mixed = cz.fit(
        model("a*x + b*y", {"a": "fixed", "b": "normal"}),
        simulated(*MODELS["logit"], respondents=120).eval("y = y + 5"),
    )
    wider = cz.fit(model("a*x + b*y + c*w", dict.fromkeys("abc", "fixed")), table)
    for full, share in ((mixed, 0.5), (wider, 1)):
        found, statistic = full.likelihood_ratio(plain), 2 * (full.log_likelihood - plain.log_likelihood)
        assert found["p_value"] == pytest.approx(
            share * stats.chi2.sf(statistic, 1) if statistic > 1e-3 else 1
        )
    with pytest.raises(cz.InputError, match="special case"):
        plain.likelihood_ratio(wider)
    with pytest.raises(cz.InputError, match="different choices"):
        fitted("nested")[0].likelihood_ratio(plain)


def test_the_test_for_intra_variation_finds_it_with_the_boundary_correction():
    full, table = fitted("mixed")
    found = full.likelihood_ratio(
        cz.fit(model(full.model.utility, {"a": cz.Normal(shifts=["income"]), "b": "lognormal"}), table)
    )
    assert found["statistic"] > 2
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], 1) / 2)


def test_a_comparison_lines_up_a_fixed_coefficient_with_a_mean():
    found = cz.compare({"plain": fitted("logit")[0], "mixed": fitted("mixed")[0]})
    assert (found.loc["a.mu"] != "").all()
    assert found.loc["a.sigma", "plain"] == found.loc["b.mu", "plain"] == ""  # b.mu is the mean of a log
    assert found.loc["log-likelihood", "plain"] == f"{fitted('logit')[0].log_likelihood:.2f}"


def test_leaving_out_each_respondent_equals_fitting_without_them():
    result, table = fitted("logit")
    table, expected = table.query("id < 6"), 0.0
    for person in range(6):
        held = model(
            result.model.utility,
            result.model.coefficients,
            hold=cz.fit(result.model, table[table["id"] != person]).estimates.to_dict(),
        )
        expected += cz.fit(held, table[table["id"] == person]).log_likelihood
    assert result.cross_validate(table, folds=6).loc["all", "log_likelihood"] == pytest.approx(
        expected, abs=1e-3
    )


def test_the_bootstrap_agrees_with_the_sandwich_where_the_hessian_is_wrong():
    _, table = fitted("classes")
    result = cz.fit(MODELS["logit"][0], table)
    found, summary = result.bootstrap(table, 150), result.summary()
    assert summary.loc["a", "robust_std_err"] > 1.5 * summary.loc["a", "std_err"]
    np.testing.assert_allclose(found["std_err"], summary["robust_std_err"], rtol=3.5 / np.sqrt(2 * 150))


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_and_reloaded_result_predicts_the_same(name, tmp_path):
    result, table = fitted(name)
    result.save(tmp_path / "fit.json")
    loaded = cz.load(tmp_path / "fit.json")
    assert (loaded.to_dict(), loaded.model, repr(loaded)) == (result.to_dict(), result.model, repr(result))
    pd.testing.assert_frame_equal(
        loaded.predict(table, draws=32), result.predict(table, draws=32), check_exact=True
    )


def test_the_plots_show_the_results_numbers():
    result, table = fitted("mixed")
    np.testing.assert_allclose(result.plot_estimates().axes[0].lines[0].get_xdata()[::-1], result.estimates)
    bars = result.plot_shares({"a": table, "b": raised(table, 0, 1.2)}).axes[0].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars[:3]], result.shares(table)["share"])
    panel = result.plot_tastes(table).axes[0]
    assert [text.get_text() for text in panel.get_legend().get_texts()] == [
        "between respondents",
        "between tasks",
        "overall",
    ]
