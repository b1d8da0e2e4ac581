"""Fits that other packages get wrong without saying so."""

import numpy as np
import pandas as pd
import pytest
from support.cases import balanced, gaps, model, ragged, simulated

import choicezoo as cz

PLAIN = model("a*x + b*y", {"a": "fixed", "b": "fixed"})
TABLE = simulated(PLAIN, {"a": 1, "b": -1})


def fixed(utility, names):
    return model(utility, dict.fromkeys(names, "fixed"))


@pytest.mark.parametrize(
    ("utility", "names", "open_ended"),
    [
        ("a*x + b*y + c*income", "abc", "c"),
        ("a*x + b*y + c*(alt == 0) + d*(alt == 1) + e*(alt == 2)", "abcde", "cde"),
        ("a*x + b*y + c*w + d*(1000*w)", "abcd", "cd"),
        ("a*x + b*y + c*w + d*v + e*(w/3 + v/7)", "abcde", "cde"),
    ],
)
def test_parameters_that_are_not_identified_are_named_and_get_no_errors(utility, names, open_ended):
    result = cz.fit(fixed(utility, names), TABLE.eval("v = w * w"))
    summary, reference = result.summary(), cz.fit(PLAIN, TABLE).summary()
    assert (result.converged, result.unidentified) == (False, tuple(open_ended))
    assert summary.loc[list(open_ended), ["std_err", "robust_std_err"]].isna().all(axis=None)
    np.testing.assert_allclose(summary.loc[["a", "b"], "std_err"], reference["std_err"], rtol=0.02)
    assert "NOT IDENTIFIED" in repr(result)
    with pytest.raises(cz.InputError, match="did not converge or is not identified"):
        result.predict(TABLE)


def test_a_constant_attribute_is_not_identified_in_a_mixed_model_either():
    result = cz.fit(model("a*x + b*y + c*income", {"a": "normal", "b": "fixed", "c": "normal"}), TABLE)
    assert (result.converged, result.unidentified) == (False, ("c.mu", "c.sigma"))


def test_a_scale_that_multiplies_every_coefficient_is_not_identified():
    assert cz.fit(fixed("s * (a*x + b*y)", "sab"), TABLE).unidentified == ("s", "a", "b")


@pytest.mark.parametrize("separating", ["chosen * (id < 3)", "chosen + 0.01*w", "(1 - chosen) * (id == 7)"])
def test_perfect_separation_is_not_an_estimate(separating):
    result = cz.fit(fixed("a*x + b*y + c*z", "abc"), TABLE.eval(f"z = {separating}"))
    assert not result.converged
    assert "c" in result.unidentified
    assert np.isnan(result.summary().loc["c", "std_err"])


def test_a_lognormal_with_the_wrong_sign_is_pointed_out():
    result = cz.fit(model("a*x + b*y", {"a": "fixed", "b": "lognormal"}), TABLE)
    assert not result.converged
    assert any("wrong sign in the utility: write -b" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("utility", "coefficients", "truth"),
    [
        ("a*x - b*price", {"a": "fixed", "b": "lognormal"}, {"a": 1, "b.mu": -9, "b.sigma": 0.6}),
        ("b * (a*x - price)", {"a": "fixed", "b": "fixed"}, {"a": 9000, "b": 1e-4}),
        (
            "b * (a*x - price)",
            {"a": "normal", "b": "lognormal"},
            {"a.mu": 9000, "b.mu": -9, "a.sigma": 6000, "b.sigma": 0.6},
        ),
    ],
)
def test_prices_in_the_tens_of_thousands_converge_from_the_default_start(utility, coefficients, truth):
    specification, tasks = model(utility, coefficients), balanced(300, 8).eval("price = 40_000 + 10_000*y")
    result = cz.fit(specification, cz.simulate_choices(specification, tasks, truth).table)
    assert result.converged
    assert gaps(result, truth).max() < 3.5


def test_a_utility_that_does_not_separate_is_fitted_on_the_plain_graph():
    specification = model("a*x - b*(z**p - 1)/p", {"a": "normal", "b": "fixed", "p": "fixed"})
    truth, tasks = {"a.mu": 1, "b": 1, "p": 0.4, "a.sigma": 0.8}, balanced(150, 6).eval("z = exp(1.5*y)")
    assert (
        gaps(cz.fit(specification, cz.simulate_choices(specification, tasks, truth).table), truth).max() < 3.5
    )


@pytest.mark.parametrize("name", ["censored-normal", "johnson-sb", "uniform", "triangular"])
def test_each_distribution_recovers_its_parameters(name):
    specification, truth = (
        model("3*a*x + b*y", {"a": name, "b": "fixed"}),
        {"a.mu": 0.3, "b": -1, "a.sigma": 0.9},
    )
    result = cz.fit(specification, simulated(specification, truth, 300, 8))
    assert result.converged
    assert gaps(result, truth).max() < 3.5


def test_clustered_errors_with_unequal_panels_and_weights_are_the_sandwich():
    table = ragged(1, respondents=120, tasks=(1, 9)).eval("weight = 0.5 + id % 4").eval("town = id // 3")
    result = cz.fit(
        model(PLAIN.utility, PLAIN.coefficients, columns={"weight": "weight", "cluster": "town"}), table
    )
    x, task = table[["x", "y"]], [table["id"], table["task"]]
    odds = np.exp(x @ result.estimates.to_numpy())
    p = odds / odds.groupby(task).transform("sum")
    centred = x - x.mul(p, axis=0).groupby(task).transform("sum")
    inverse = np.linalg.inv(centred.T @ centred.mul(p * table["weight"], axis=0))
    scores = centred.mul(table["chosen"] * table["weight"], axis=0).groupby(table["town"]).sum()
    np.testing.assert_allclose(result.covariance, inverse, rtol=1e-4)
    np.testing.assert_allclose(
        result.robust_covariance, inverse @ (scores.T @ scores).to_numpy() @ inverse, rtol=1e-4
    )
    assert result.log_likelihood == pytest.approx((np.log(p) * table["chosen"] * table["weight"]).sum())


def test_integer_weights_give_the_estimates_of_repeated_respondents():
    specification = model("a*x + b*y", {"a": "normal", "b": "fixed"})
    table = simulated(specification, {"a.mu": 1, "b": -1, "a.sigma": 1}).eval("copies = id % 3")
    weighted = cz.fit(
        model(specification.utility, specification.coefficients, columns={"weight": "copies"}), table
    )
    repeated = cz.fit(
        specification,
        pd.concat([table.query("copies > 0"), table.query("copies == 2").eval("id = id + 1000")]),
    )
    np.testing.assert_allclose(
        weighted.summary()[["estimate", "std_err"]], repeated.summary()[["estimate", "std_err"]], rtol=1e-3
    )
    assert weighted.log_likelihood == pytest.approx(repeated.log_likelihood, abs=1e-3)


def test_a_sigma_at_0_is_reported_as_a_boundary():
    # Everyone answers the same tasks in the same way, which is less variation than any sigma gives.
    table = pd.concat(
        [TABLE.query("id < 4").eval("task = task + 6*id").assign(id=copy) for copy in range(30)]
    )
    result = cz.fit(model("a*x + b*y", {"a": "normal", "b": "fixed"}), table)
    assert result.estimates["a.sigma"] < 1e-3
    assert any("a.sigma is at its boundary of 0" in warning for warning in result.warnings)


def test_a_correlation_at_1_is_reported_as_a_boundary():
    # Each respondent answers twice, with x and y swapped, so their two tastes look more alike than chance allows.
    half = simulated(model("a*(x + y)", {"a": "normal"}), {"a.mu": 1, "a.sigma": 1})
    table = pd.concat([half, half.assign(x=half["y"], y=half["x"], task=half["task"] + 6)])
    result = cz.fit(
        model("a*x + b*y", {"a": "normal", "b": "normal"}, correlation={"inter": ["a", "b"]}), table
    )
    assert result.converged
    assert result.estimates["corr(a,b)"] == pytest.approx(1, abs=1e-3)
    assert np.isnan(result.summary().loc["corr(a,b)", "std_err"])
    assert any("corr(a,b) is at its boundary" in warning for warning in result.warnings)


def test_intra_variation_needs_more_than_one_task():
    with pytest.raises(cz.InputError, match=r"cannot be told apart .* only one task"):
        cz.fit(model("a*x", {"a": cz.Normal(intra=True)}), TABLE.query("task == 0"))


def test_a_task_with_one_alternative_changes_nothing():
    lone = TABLE.query("chosen == 1 and task == 0").assign(task=99)
    found, expected = cz.fit(PLAIN, pd.concat([TABLE, lone])), cz.fit(PLAIN, TABLE)
    np.testing.assert_allclose(found.summary().iloc[:, :3], expected.summary().iloc[:, :3], rtol=1e-6)


def test_respondents_with_1_task_and_with_2000_fit_together():
    specification, truth = (
        model("a*x + b*y", {"a": "normal", "b": "normal"}),
        {"a.mu": 1, "b.mu": -1, "a.sigma": 1, "b.sigma": 0.7},
    )
    tasks = pd.concat(
        [
            balanced(60, 6),
            balanced(20, 1, seed=1).eval("id = id + 100"),
            balanced(1, 2000, seed=2).assign(id=200),
        ]
    )
    table = cz.simulate_choices(specification, tasks, truth).table
    result = cz.fit(specification, table)
    grid, value = np.linspace(-5, 5, 501), 0.0
    a, b = (result.estimates[f"{n}.mu"] + result.estimates[f"{n}.sigma"] * grid for n in "ab")
    for _, person in table.groupby("id"):
        step, logs = 1 if len(person) > 100 else 10, 0.0
        x, y, chosen = (person[name].to_numpy().reshape(-1, 3) for name in ("x", "y", "chosen"))
        by_a, by_b = (
            np.exp(np.multiply.outer(z - (z * chosen).sum(axis=1, keepdims=True), c[::step]))
            for z, c in ((x, a), (y, b))
        )
        for first, second in zip(by_a, by_b, strict=True):
            logs = logs - np.log(first.T @ second)
        weights = np.exp(-0.5 * grid[::step] ** 2) / np.exp(-0.5 * grid[::step] ** 2).sum()
        value += logs.max() + np.log(weights @ np.exp(logs - logs.max()) @ weights)
    assert result.converged
    assert result.log_likelihood == pytest.approx(value, abs=0.02)


def test_a_fit_that_is_stopped_early_does_not_look_converged():
    specification = model("a*x + b*y", {"a": "normal", "b": "normal"}, start={"a.mu": 8, "b.mu": 8})
    for options in ({}, {"draws": 64}):
        result = cz.fit(specification, TABLE, max_iterations=1, **options)
        assert not result.converged
        assert all(entry["std_err"] is None for entry in result.to_dict()["parameters"].values())
        assert "NOT CONVERGED" in repr(result)
        assert "NOT CONVERGED" in result._repr_html_()


def test_a_tolerance_beyond_the_budget_is_reported():
    specification = model("a*x + b*y + c*w", dict.fromkeys("abc", "normal"))
    table = simulated(specification, {p.name: 1 for p in specification.parameters}, 100)
    tight, loose = (
        cz.fit(specification, table, tolerance=1e-4, max_draws=1024),
        cz.fit(specification, table, tolerance=0.01),
    )
    assert any(
        "could not be brought under 0.0001 standard errors within the budget of 1,024" in w
        for w in tight.warnings
    )
    assert (loose.simulation_err < 0.01 * loose.summary()["std_err"]).all()


def test_held_parameters_stay_and_count_for_nothing():
    specification = model(
        "a*x + b*y",
        {"a": "normal", "b": "normal"},
        correlation={"inter": ["a", "b"]},
        hold={"b.mu": -1, "corr(a,b)": 0.5},
    )
    result = cz.fit(specification, simulated(specification, {"a.mu": 1, "a.sigma": 1, "b.sigma": 1}))
    assert result.to_dict()["parameters"]["corr(a,b)"] == {
        "estimate": 0.5,
        "std_err": None,
        "robust_std_err": None,
        "simulation_err": None,
        "held": True,
    }
    assert result.statistics["aic"] == pytest.approx(6 - 2 * result.log_likelihood)
    assert result.statistics["null_log_likelihood"] == pytest.approx(-1200 * np.log(3))
    everything = cz.fit(model(PLAIN.utility, PLAIN.coefficients, hold={"a": 0, "b": 0}), TABLE)
    assert everything.log_likelihood == pytest.approx(-1200 * np.log(3))


def test_own_draws_keep_the_sign_of_sigma():
    specification, draws = (
        model("a*x + b*y", {"a": "normal", "b": "fixed"}),
        np.random.default_rng(0).normal(size=(200, 40, 1)),
    )
    table = simulated(specification, {"a.mu": 1, "b": -1, "a.sigma": 1})
    result = cz.fit(specification, table, draws=draws)
    tastes = (result.estimates["a.mu"] + result.estimates["a.sigma"] * draws)[..., None]
    x, y, chosen = (table[name].to_numpy().reshape(200, 1, 6, 3) for name in ("x", "y", "chosen"))
    odds = np.exp(tastes * x + result.estimates["b"] * y)
    assert result.log_likelihood == pytest.approx(
        np.log(((odds * chosen).sum(3) / odds.sum(3)).prod(2).mean(1)).sum()
    )
    assert result.summary()["simulation_err"].isna().all()
    with pytest.raises(cz.InputError, match=r"It needs \(200, any, 1\)"):
        cz.fit(specification, table, draws=draws[:5])


def test_an_interrupted_fit_leaves_a_start(monkeypatch):
    specification, calls = model("a*x + b*y", {"a": "normal", "b": "fixed"}), iter(range(4))
    table = simulated(specification, {"a.mu": 1, "b": -1, "a.sigma": 1})

    def interrupt(text):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("choicezoo.inference.msl.objective.report", interrupt)
        with pytest.raises(cz.Interrupted, match="start=") as stop:
            cz.fit(specification, table)
    resumed = cz.fit(specification, table, start=stop.value.result)
    assert not stop.value.result.converged
    assert gaps(resumed, cz.fit(specification, table).estimates.to_dict()).max() < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "at least 1"),
        ({"draws": 10**9}, "above the limit"),
        ({"draw_type": "sobel"}, 'Did you mean "sobol"'),
        ({"estimator": "nfxp"}, "not known"),
        ({"intradraws": 5}, 'Did you mean "intra_draws"'),
        ({"agents": "agents.csv"}, "no option agents"),
        ({"threads": 0}, "at least 1"),
        ({"draws": 50, "tolerance": 0.1}, "adaptive"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(model("a*x", {"a": "normal"}), TABLE, **options)


@pytest.mark.parametrize(("scale", "warned"), [(1, False), (12, True)])
def test_intra_variation_that_replaces_the_error_is_named(scale, warned):
    """The intra term gives a difference in utility a variance of about scale**2, beside the error's 3.3."""
    truth = {"a.mu": scale, "a.sigma_intra": scale}
    specification = model("a*x", {"a": cz.Normal(inter=False, intra=True)}, hold={"a.sigma_intra": scale})
    result = cz.fit(specification, simulated(specification, truth, respondents=60, options=2))
    assert any("replacing the logit error" in warning for warning in result.warnings) == warned
