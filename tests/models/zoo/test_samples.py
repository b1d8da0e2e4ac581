"""Samples of alternatives, and samples of respondents by their choice."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import choicezoo as cz

LONG = {"task": "task", "alternative": "zone", "choice": "chosen"}


def destinations(size=3000, zones=30):
    """All zones of each task, and a sample that favours near ones."""
    random = np.random.default_rng(0)
    distance = random.uniform(0, 4, (size, zones))
    chosen = (-distance + random.gumbel(size=distance.shape)).argmax(axis=1)[:, None] == np.arange(zones)
    task, zone = np.indices(distance.shape).reshape(2, -1)
    table = pd.DataFrame(
        {"task": task, "zone": zone, "distance": distance.ravel(), "chosen": 1 * chosen.ravel()}
    )
    chance = 0.6 * np.exp(-0.7 * table["distance"])
    return table, table.assign(q=chance)[(random.random(len(table)) < chance) | (table["chosen"] == 1)]


def zones_model(**keys):
    return cz.MixedLogit("b*distance", {"b": "fixed"}, LONG, **keys)


def test_the_correction_for_sampled_alternatives_removes_their_bias():
    whole, sample = destinations()
    result = cz.fit(zones_model(sampling_probability="q"), sample)
    assert abs(result.estimates["b"] + 1) < 3 * result.summary()["std_err"]["b"] < 0.1
    naive = cz.fit(
        zones_model(), sample
    )  # the chances are a logit term, so they shift it by exactly their slope
    assert naive.estimates["b"] - 0.7 == pytest.approx(result.estimates["b"], abs=1e-5)
    first = whole[whole["task"] == 0]
    expected = softmax(result.estimates["b"] * first["distance"])
    np.testing.assert_allclose(result.predict(first)["probability"], expected)


def test_a_chance_of_zero_is_refused_with_its_row():
    table = pd.DataFrame(
        {"task": 1, "zone": [1, 2, 3], "distance": [1, 2, 3], "chosen": [0, 1, 0], "q": [1, 1, 0]}
    )
    with pytest.raises(cz.InputError, match=r'2.*: the sampling_probability of "3" is 0'):
        cz.fit(zones_model(sampling_probability="q"), table)


def test_sampled_alternatives_are_refused_where_the_correction_fails():
    with pytest.raises(cz.InputError, match="for a logit without nests"):
        zones_model(sampling_probability="q", nests={"near": [1, 2]})


TRUTH = {"asc_bus": -2.5, "b": -1.0}


def modes_model(bus_share, **keys):
    return cz.MixedLogit(
        {"car": "0", "bus": "asc_bus + b*x"},
        {"asc_bus": "fixed", "b": "fixed"},
        {"choice": "mode", **keys},
        population_shares={"car": 1 - bus_share, "bus": bus_share},
    )


def population(size):
    random = np.random.default_rng(1)
    x = random.normal(size=size)
    bus = TRUTH["asc_bus"] + TRUTH["b"] * x + random.logistic(size=size) > 0
    return pd.DataFrame({"x": x, "mode": np.where(bus, "bus", "car")})


def test_a_choice_based_sample_has_the_spread_that_its_errors_say():
    everyone = population(400_000)
    share = (everyone["mode"] == "bus").mean()
    groups = [group for _, group in everyone.groupby("mode")]
    samples = [
        pd.concat([g.iloc[300 * k : 300 * (k + 1)] for g in groups], ignore_index=True) for k in range(120)
    ]
    fits = [cz.fit(modes_model(share), sample, progress=False) for sample in samples]
    estimates = pd.DataFrame([fit.estimates for fit in fits])
    errors = pd.DataFrame([fit.summary()["std_err"] for fit in fits])
    np.testing.assert_allclose(estimates.mean(), list(TRUTH.values()), atol=0.04)
    np.testing.assert_allclose(errors.mean(), estimates.std(), rtol=0.2)
    assert fits[0].shares(samples[0]).loc["bus", "share"] == pytest.approx(share, abs=1e-5)
    assert fits[0].shares(everyone[["x"]].head(5000)).loc["bus", "share"] == pytest.approx(share, abs=0.01)


def test_shares_that_do_not_fit_the_sample_are_refused():
    table = population(200)
    with pytest.raises(cz.InputError, match="no one chose"):
        cz.fit(modes_model(0.1), table.assign(mode="car"))
    with pytest.raises(cz.InputError, match="second task"):
        cz.fit(modes_model(0.1, respondent="id"), table.assign(id=np.arange(200) // 2))
    with pytest.raises(cz.InputError, match="add up to 1"):
        modes_model(1.2)
