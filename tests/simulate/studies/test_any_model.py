"""One call for every family, method and kind of truth."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support.cases import balanced, model
from support.command import choicezoo

import choicezoo as cz

EXAMPLES = Path(__file__).parents[3] / "examples"
LOGIT = model("a*x + b*y", {"a": "fixed", "b": "fixed"})
HYBRID = cz.Joint(
    columns={"respondent": "id", "task": "task"},
    coefficients={"a": "fixed", "pull": "fixed", "loading": "fixed", "care": "normal"},
    hold={"care.mu": 0, "care.sigma": 1},
    start={"loading": 1},
    outcomes={
        "choice": {"utility": "a*x + pull*care*y", "columns": {"alternative": "alt", "choice": "chosen"}},
        "score": {
            "kind": "normal",
            "per": "respondent",
            "mean": "loading*care",
            "columns": {"response": "score"},
        },
    },
)
COUNTS = cz.Custom(
    distribution=lambda row, b: pm.Poisson.dist(pt.exp(b["base"] + b["slope"] * row["x"])),
    coefficients={"base": "normal", "slope": "fixed"},
    columns={"respondent": "id", "response": "trips"},
)
DEMAND_TRUTH = {"b_const": 2, "b_price": -2, "b_price.income": 0.5, "b_size.mu": 1, "b_size.sigma": 1}
CASES = {
    "logit": (LOGIT, balanced(100, 5), {"a": 1, "b": -0.5}, {}),
    "hybrid": (HYBRID, balanced(300, 5), {"a": 1, "pull": 0.8, "loading": 1.2, "score.sd": 0.7}, {}),
    "custom": (COUNTS, balanced(150, 4, 1), {"base.mu": 0.5, "base.sigma": 0.5, "slope": 0.3}, {}),
    "demand": (
        EXAMPLES / "demand.toml",
        EXAMPLES / "demand.csv",
        DEMAND_TRUTH,
        {"agents": EXAMPLES / "demand_agents.csv", "xi_sd": 0.2, "endogeneity": 0.5},
    ),
    "dynamic": (EXAMPLES / "bus.toml", EXAMPLES / "bus.csv", {"wear": 0.06, "price": 5}, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_same_call_recovers_every_family(name, tmp_path):
    specification, table, truth, simulation = CASES[name]
    study = cz.recovery(
        specification, table, truth, replications=12, simulation=simulation, workers=1, out=tmp_path
    )
    summary = study.summary().droplevel(["process", "size", "estimator"])
    assert set(summary.index) == set(truth)
    assert (summary["converged"] >= 11).all()
    # A t statistic with 11 degrees of freedom passes 5 once in 2,500.
    assert (summary["mean_error"].abs() < 5 * summary["mean_error_mcse"]).all()
    assert 0.5 < (summary["rmse"] / (summary["width"] / 3.92)).median() < 1.7
    assert "<math" in (tmp_path / "appendix.html").read_text()


def test_a_demand_model_that_ignores_endogeneity_is_seen_to_be_biased():
    right = cz.read_model(EXAMPLES / "demand.toml")
    _, table, truth, simulation = CASES["demand"]
    estimators = {"iv": {}, "naive": {"model": replace(right, endogenous=())}}
    options = {"simulation": simulation | {"xi_sd": 0.5}, "replications": 6, "workers": 1, "respondents": 90}
    study = cz.recovery(right, table, truth, estimators=estimators, **options)
    gap = study.differences().loc["truth", 90, "naive", "b_price"]
    assert gap["mean_error"] > 4 * gap["mean_error_mcse"]


def test_a_result_is_a_truth_and_brings_its_transitions():
    result = cz.fit(EXAMPLES / "bus.toml", EXAMPLES / "bus.csv")
    study = cz.recovery(
        result.model, EXAMPLES / "bus.csv", result, replications=2, workers=1, respondents=150
    )
    assert study.results["truth:wear"].tolist() == [result.estimates["wear"]] * 2
    assert study.about["simulation"]["transition"]["probabilities"] == pytest.approx(
        [0.3, 0.5, 0.2], abs=0.03
    )


def test_a_prior_as_the_truth_calibrates_the_sampler_and_shows_up_a_wrong_prior():
    believed = replace(LOGIT, priors={"a": "Normal(1, 0.5)", "b": "Normal(0, 0.5)"})
    wrong = replace(believed, priors={"a": "Normal(0, 0.2)", "b": "Normal(0, 0.5)"})
    chain = {"method": "sample", "chains": 1, "draws": 200, "tune": 60}
    estimators = {"right": chain, "wrong": chain | {"model": wrong}}
    study = cz.recovery(believed, balanced(4, 4), "prior", replications=30, estimators=estimators, workers=1)
    rows = study.results.set_index("estimator")
    assert stats.kstest(rows.loc["right", "truth:a"], stats.norm(1, 0.5).cdf).pvalue > 0.001
    assert stats.kstest(rows.loc["right", "pit:a"], "uniform").pvalue > 0.001
    assert stats.kstest(rows.loc["wrong", "pit:a"], "uniform").pvalue < 1e-6
    draws = study.tree["posterior"]["draws"].sel({"method": "right", "parameter": "a"}).squeeze()
    assert draws.sizes == {"replication": 30, "draw": 99}
    below = (draws < rows.loc["right", "truth:a"].to_numpy()[:, None]).sum("draw")
    np.testing.assert_array_equal(below, np.floor(100 * rows.loc["right", "pit:a"]))


def test_a_study_that_is_killed_and_resumed_equals_an_unbroken_one(tmp_path):
    arguments = ["recover", EXAMPLES / "commute_wtp.toml", EXAMPLES / "commute.csv", "--workers", 1]
    truth = {
        "asc_train": 0.4,
        "asc_car": 0.8,
        "b_cost": 0.5,
        "value_of_time.mu": -1.6,
        "value_of_time.sigma": 0.6,
    }
    arguments += [part for name, value in truth.items() for part in ("--set", f"{name}={value}")]
    arguments += ["--respondents", 40, "--replications", 6, "--estimator", "msl", "--estimator", "sample"]
    command = [sys.executable, "-m", "choicezoo", *map(str, arguments), "--out", str(tmp_path / "broken")]
    with subprocess.Popen(command) as run:
        while len(list(tmp_path.glob("broken/cells/[!.]*"))) < 3 and run.poll() is None:
            time.sleep(0.01)
        os.kill(run.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    assert 3 <= len(list(tmp_path.glob("broken/cells/[!.]*"))) < 12
    with pytest.raises(cz.InputError, match="not finished"):
        cz.load_study(tmp_path / "broken")
    for folder in ("broken", "whole"):
        finished = choicezoo(*arguments, "--out", tmp_path / folder)
        assert finished.status == 0, finished.err
    broken, whole = (cz.load_study(tmp_path / folder) for folder in ("broken", "whole"))
    times = ["seconds", "cpu_seconds"]
    pd.testing.assert_frame_equal(*(x.results.drop(columns=times) for x in (broken, whole)), check_exact=True)
    assert broken.tree["posterior"].identical(whole.tree["posterior"])


def test_the_command_simulates_shares_and_panels(tmp_path):
    values = [part for name, value in DEMAND_TRUTH.items() for part in ("--set", f"{name}={value}")]
    demand = [EXAMPLES / "demand.toml", EXAMPLES / "demand.csv", "--agents", EXAMPLES / "demand_agents.csv"]
    run = choicezoo("simulate", *demand, *values, "--simulation", "xi_sd=0", "--out", tmp_path / "shares.csv")
    assert run.status == 0, run.err
    table, people = pd.read_csv(tmp_path / "shares.csv"), pd.read_csv(EXAMPLES / "demand_agents.csv")
    city, nodes = table[table["city"] == table["city"][0]], np.polynomial.hermite_e.hermegauss(30)
    own = people[people["city"] == table["city"][0]]
    prices = np.outer(-2 + 0.5 * own["income"], city["price"])[:, None]
    odds = np.exp(2 + prices + np.outer(1 + nodes[0], city["size"]))
    chances = odds / (1 + odds.sum(axis=2, keepdims=True))
    expected = np.einsum("a,z,azj->j", own["fraction"], nodes[1] / nodes[1].sum(), chances)
    np.testing.assert_allclose(city["share"], expected, rtol=0.02)

    bus = [EXAMPLES / "bus.toml", EXAMPLES / "bus.csv", "--set", "wear=0.1", "--set", "price=4"]
    assert (
        choicezoo("simulate", *bus, "--simulation", "periods=90", "--out", tmp_path / "panel.csv").status == 0
    )
    assert set(pd.read_csv(tmp_path / "panel.csv").groupby("bus").size()) == {90}
    found = cz.fit(EXAMPLES / "bus.toml", tmp_path / "panel.csv").summary()
    assert (abs(found["estimate"] - pd.Series({"wear": 0.1, "price": 4})) < 4 * found["std_err"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": "prior"}, "it has none"),
        ({"truth": {"a": "Normal(0, 1)"}}, "b has no prior"),
        ({"simulation": {"periods": 3}}, "has no option periods"),
        ({"estimators": {"mine": {"method": "sample", "drawz": 3}}}, 'no option drawz. Did you mean "draws"'),
        ({"estimators": []}, "estimators is empty"),
    ],
)
def test_bad_settings_are_refused_before_any_work(options, message, tmp_path):
    with pytest.raises(cz.InputError, match=message):
        cz.recovery(LOGIT, balanced(5, 3), **{"truth": {"a": 1, "b": 1}, **options}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
