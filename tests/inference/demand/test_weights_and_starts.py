"""Agents' weights, the signs of sigmas, and start values. Shares are worked out here, with no noise."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import choicezoo as cz

TRUTH = {"c": -2, "b.mu": 0.3, "b.sigma": 0.8}
KEYS = {"weight": "w", "draws": {"b": "z"}}
MODEL = cz.Demand("c + b*x", {"c": "fixed", "b": "normal"}, {"market": "city", "share": "share"}, agents=KEYS)
X = np.random.default_rng(0).normal(size=(20, 3))
SKEWED = pd.DataFrame({"z": np.random.default_rng(1).normal(size=20), "w": 0.05})


def markets(agents, sigma=0.8):
    odds = np.exp(-2 + X[:, :, None] * (0.3 + sigma * agents["z"].to_numpy()))
    shares = odds / (1 + odds.sum(axis=1, keepdims=True)) @ agents["w"].to_numpy()
    return pd.DataFrame({"city": np.repeat(range(20), 3), "x": X.ravel(), "share": shares.ravel()})


def recovered(result, truth=TRUTH):
    return result.converged and result.estimates.to_dict() == pytest.approx(truth, abs=1e-6)


def test_importance_weights_are_used_as_they_are_only_on_request():
    agents = SKEWED.assign(w=np.linspace(0.01, 0.03, 20))
    table, kept = markets(agents), replace(MODEL, agents=KEYS | {"rescale": False})
    assert recovered(cz.fit(kept, table, agents=agents))
    assert_allclose(kept.shares(table, TRUTH, agents=agents), table["share"])
    default, asked = (
        cz.fit(replace(MODEL, agents=KEYS | x), table, agents=agents) for x in ({}, {"rescale": True})
    )
    assert default.estimates.equals(asked.estimates)
    assert default.estimates["c"] < -2.5
    assert any("sums to 0.4" in text and "estimates depend on that" in text for text in default.warnings)
    assert not any("rescale" in text for text in asked.warnings)


def test_sampled_rows_keep_the_sum_of_their_weights():
    agents, tastes = (
        pd.DataFrame({"age": [0, 1], "w": [0.1, 0.3]}),
        {"c": "fixed", "b": cz.Normal(shifts=["age"])},
    )
    model, values = replace(MODEL, coefficients=tastes, agents={"weight": "w"}), TRUTH | {"b.age": 1}
    whole, part = (replace(model, agents={"weight": "w", "rescale": x}) for x in (True, False))
    assert_allclose(
        *(k * m.shares(markets(SKEWED), values, agents=agents) for k, m in ((1, part), (0.4, whole)))
    )


def test_weights_that_cannot_hold_the_shares_are_refused_and_counts_draw_a_warning():
    kept = replace(MODEL, agents=KEYS | {"rescale": False})
    with pytest.raises(cz.InputError, match="so few consumers cannot buy"):
        cz.fit(kept, markets(SKEWED), agents=SKEWED.assign(w=0.001))
    assert any(
        "If they are counts" in text
        for text in cz.fit(kept, markets(SKEWED), agents=SKEWED.assign(w=3)).warnings
    )


def test_a_sparse_grids_negative_weights_are_accepted():
    # Smolyak's rule of level 2 in five dimensions, of which the model uses the first.
    agents = pd.DataFrame({"z": [0, *np.sqrt(3) * np.array([1, -1]), *[0] * 8], "w": [-2 / 3, *[1 / 6] * 10]})
    assert recovered(cz.fit(MODEL, markets(agents), agents=agents))
    sampled = replace(
        MODEL, coefficients={"c": "fixed", "b": cz.Normal(shifts=["z"])}, agents={"weight": "w"}
    )
    with pytest.raises(cz.InputError, match=r"row 0: .* negative, .* name their columns in \[agents\] draws"):
        cz.fit(sampled, markets(agents), agents=agents)


@pytest.mark.parametrize("sigma", [0.8, -0.8])
def test_the_default_finds_a_sigma_of_either_sign_and_takes_it_back(sigma):
    table, truth = markets(SKEWED, sigma), TRUTH | {"b.sigma": sigma}
    assert recovered(cz.fit(MODEL, table, agents=SKEWED), truth)
    for keys in ({"start": truth}, {"hold": {"b.sigma": sigma}}):
        assert recovered(cz.fit(replace(MODEL, **keys), table, agents=SKEWED), truth)
    assert_allclose(MODEL.shares(table, truth, agents=SKEWED), table["share"])


@pytest.mark.parametrize("sigmas", [(0.8, -0.5), (-0.8, -0.5)])
def test_a_correlation_is_that_of_the_coefficients_whatever_the_sigmas_signs(sigmas):
    agents = SKEWED.assign(y=np.random.default_rng(2).normal(size=20))
    keys = {"agents": {"draws": {"c": "y", "b": "z"}}, "correlation": {"inter": ["c", "b"]}}
    model = replace(MODEL, coefficients={"c": "normal", "b": "normal"}, **keys)
    truth = {"c.mu": -2, "b.mu": 0.3, "c.sigma": sigmas[0], "b.sigma": sigmas[1], "corr(c,b)": 0.6}
    y, z = agents["y"].to_numpy(), agents["z"].to_numpy()
    spread = -0.5 * (
        0.8 * z - 0.6 * np.sign(sigmas[0]) * y
    )  # which moves with c, as a positive correlation says
    odds = np.exp(-2 + sigmas[0] * y + X[:, :, None] * (0.3 + spread))
    table = markets(SKEWED).assign(share=(odds / (1 + odds.sum(axis=1, keepdims=True))).mean(axis=2).ravel())
    assert_allclose(model.shares(table, truth, agents=agents), table["share"])
    assert recovered(cz.fit(model, table, agents=agents, start=truth, max_iterations=1), truth)


def test_a_negative_sigma_is_still_refused_when_the_draws_are_ours():
    with pytest.raises(cz.InputError, match=r"b\.sigma must be at least 0"):
        replace(MODEL, agents=None, start={"b.sigma": -1})


def test_start_takes_an_earlier_result_even_of_another_model_or_values(tmp_path):
    table, truth = markets(SKEWED, -0.8), TRUTH | {"b.sigma": -0.8}
    cz.fit(MODEL, table, agents=SKEWED).save(tmp_path / "first.json")
    first, far = cz.load(tmp_path / "first.json"), replace(MODEL, start={"b.sigma": 9})
    assert not cz.fit(far, table, agents=SKEWED, max_iterations=1).converged
    assert recovered(cz.fit(far, table, agents=SKEWED, max_iterations=1, start=first), truth)
    assert recovered(cz.fit(far, table, agents=SKEWED, max_iterations=1, start={"b": {"sigma": -0.8}}), truth)
    assert cz.fit(replace(MODEL, agents=None), table, start=first, draws=64).converged
    assert cz.fit(
        replace(MODEL, agents=None, coefficients={"c": "fixed", "b": "fixed"}), table, start=first
    ).converged
    with pytest.raises(cz.InputError, match=r'start: "b\.sd" is not a parameter'):
        cz.fit(MODEL, table, agents=SKEWED, start={"b.sd": 1})
