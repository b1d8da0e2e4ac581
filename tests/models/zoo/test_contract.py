"""What every member of the zoo must do. The members are listed in tests/support/members.py."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax
from support.members import ALTERNATIVES, MEMBERS, tasks

import choicezoo as cz

each_member = pytest.mark.parametrize("name", MEMBERS)

# The others predict only a mean.
WITH_SHARES = [
    name for name, member in MEMBERS.items() if member.model().named_outcomes[0].outcome.figures != ("mean",)
]
BOTH_LEVELS = {"distribution": "normal", "intra": True}
TASTES = {"b.mu": -1.0, "b.sigma": 0.5, "b.sigma_intra": 0.7, "c": 0.6}


@cache
def fitted(name):
    """The truth, and a fit to answers that were simulated from it."""
    member = MEMBERS[name]
    model, truth = member.model(BOTH_LEVELS), TASTES | member.truth
    table = cz.simulate_choices(model, tasks(500, 10), truth, seed=1).table  # 0 would repeat the draws of x
    return truth, cz.fit(model, table, progress=False)


def predicted(result, table):
    """The first figure of a prediction, as (task, option)."""
    found = result.predict(table, draws=2048)
    return found.iloc[:, found.columns.get_loc("std_err") - 1].to_numpy().reshape(len(table), -1)


@each_member
def test_a_truth_with_inter_and_intra_variation_is_recovered(name):
    truth, result = fitted(name)
    errors = result.summary()["std_err"][list(truth)]
    assert result.converged
    assert (errors < 0.25 * np.maximum(pd.Series(truth).abs(), 1)).all()
    assert ((result.estimates[list(truth)] - pd.Series(truth)).abs() < 4 * errors).all()


@pytest.mark.parametrize(
    "name",
    WITH_SHARES,
)
def test_probabilities_or_shares_of_a_budget_sum_to_one(name):
    found = fitted(name)[1].predict(tasks(6, 1, seed=1))
    parts = found["share" if "share" in found else "probability"]
    assert (parts >= 0).all()
    np.testing.assert_allclose(parts.groupby(level=0).sum(), 1, atol=MEMBERS[name].accuracy)


@each_member
def test_simulated_frequencies_match_the_predictions(name):
    result, few, copies = fitted(name)[1], tasks(3, 1, seed=2), 20_000
    many = pd.concat([few] * copies, ignore_index=True).assign(id=range(3 * copies))
    answers = MEMBERS[name].observed(cz.simulate_choices(result.model, many, result).table)
    answers = answers.reshape(copies, 3, -1).astype(float)
    errors = np.maximum(answers.std(axis=0), 0.01) / copies**0.5
    assert (np.abs(answers.mean(axis=0) - predicted(result, few)) < 4.5 * errors).all()


@pytest.mark.parametrize("name", [name for name, member in MEMBERS.items() if member.logit is not None])
def test_the_special_case_equals_the_logit(name):
    member, table, random = MEMBERS[name], tasks(150, 2, seed=3), np.random.default_rng(3)
    x = np.stack([table[[f"{column}_{j}" for j in ALTERNATIVES]] for column in "xw"], axis=2)
    chosen = (x @ [-1.0, 0.6] + random.gumbel(size=x.shape[:2])).argmax(axis=1)
    simulated = cz.simulate_choices(member.model(), table, {"b": -1.0, "c": 0.6} | member.truth).table
    table = simulated.assign(choice=chosen + 1, other=np.where(chosen == 0, 2, 1))
    for j in ALTERNATIVES:
        table[f"chosen_{j}"], table[f"first_{j}"] = table["choice"] == j, np.where(chosen + 1 == j, 1, np.nan)
    if "keep" in member.logit:  # a binary case
        x, chosen = x[chosen < 2, :2], chosen[chosen < 2]

    def loss(values):
        return -log_softmax(x @ values, axis=1)[np.arange(len(x)), chosen].sum()

    best, result = minimize(loss, np.zeros(2), tol=1e-7), cz.fit(member.model(**member.logit), table)
    np.testing.assert_allclose(result.estimates[["b", "c"]], best.x, atol=1e-4)
    if "outcomes" not in member.keys:
        assert result.statistics["log_likelihood"] == pytest.approx(
            len(x) * member.logit_offset - best.fun, abs=1e-6
        )


@each_member
def test_a_saved_result_predicts_the_same(name, tmp_path):
    result, table = fitted(name)[1], tasks(3, 2, seed=4)
    result.save(tmp_path / "result.json")
    pd.testing.assert_frame_equal(cz.load(tmp_path / "result.json").predict(table), result.predict(table))


@each_member
def test_marginal_effects_are_the_slopes_of_the_shares(name):
    result, table, step = fitted(name)[1], tasks(5, 2, seed=5), 1e-4
    sides = {side: table.assign(x_1=table["x_1"] + side * step) for side in (-1, 1)}
    slopes = result.shares(sides).loc[1]["change"] / (2 * step)
    effects = result.marginal_effects(table, "x_1")["estimate"]
    assert effects.abs().max() > 0.01
    np.testing.assert_allclose(effects, slopes, atol=1e-3 * effects.abs().max())


@each_member
def test_the_posterior_and_its_mode_are_near_the_maximum(name):
    member = MEMBERS[name]
    model, truth = member.model("fixed"), {"b": -1.0, "c": 0.6} | member.truth
    table = cz.simulate_choices(model, tasks(300, 4), truth, seed=1).table
    best = cz.fit(model, table).summary()
    with warnings.catch_warnings(action="ignore"):  # of so short a chain
        posterior = cz.as_result(cz.sample(model, table, draws=60, tune=60, chains=1, progress=False))
    # The mean of a skewed posterior, such as a nest scale's, need not be near its mode.
    medians = np.median(posterior.state["reported_draws"], axis=0)
    for values in (cz.fit(model, table, method="map").estimates, medians):
        assert ((values - best["estimate"]) / best["std_err"]).abs().max() < 1
