"""The default search for three or more tastes, against plain quasi-random draws in float64."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from support.cases import balanced, likelihood, model

import choicezoo as cz
from choicezoo.inference.msl import fit as module
from choicezoo.inference.msl.estimate import estimate as general_estimate
from choicezoo.inference.msl.newton.expansion import Expansion
from choicezoo.inference.msl.newton.population import Population
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.models.integration.stein.rule import SteinRule
from choicezoo.models.integration.stein.sites import Sites
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

UTILITY = "a*x + b*y - c*w + d*(alt == 0)"
COEFFICIENTS = {"a": cz.Normal(shifts=["income"]), "b": "normal", "c": "lognormal", "d": "fixed"}
TRUTH = {
    "a.mu": 1,
    "a.income": 0.5,
    "b.mu": -1,
    "c.mu": 0,
    "d": 0.4,
    "a.sigma": 1.2,
    "b.sigma": 0.9,
    "c.sigma": 0.6,
}
CORRELATED = model(UTILITY, COEFFICIENTS, correlation={"inter": ["a", "c"]})


def simulated(specification=CORRELATED, respondents=150, **truth):
    values = {p.name: (TRUTH | {"corr(a,c)": 0.5} | truth).get(p.name, 0) for p in specification.parameters}
    table = cz.simulate_choices(specification, balanced(respondents, 8), values).table
    return table.assign(weight=1 + table["id"] % 3), values


@pytest.fixture
def only_newton(monkeypatch):
    monkeypatch.setattr(module, "estimate", lambda *_: pytest.fail("the general search took over"))


def test_one_pass_gives_the_value_gradient_and_hessian_of_many_plain_draws():
    specification = model(
        UTILITY, COEFFICIENTS, columns={"weight": "weight"}, correlation={"inter": list("abc")}
    )
    table, values = simulated(respondents=12)
    setup, space = Setup.of(specification, table), Space(specification)
    raw = space.from_reported(values | {"corr(a,b)": -0.3, "corr(b,c)": 0.1})
    population, sites = Population(setup, space, np.ones(len(raw))), Sites.of_population(12, 3, 1)
    for number, size in enumerate((256, 256, 2**15)):
        objective = LogLikelihood(SteinRule(setup, np.full(12, size), 4, 0, number), space)
        expansion = Expansion.at(objective, population, population.frame(raw), sites)
        sites = expansion.moments.sites
    plain = LogLikelihood(likelihood(specification, table, draws=2**17).rule, space)
    hessian = np.array(
        [plain(raw + step).gradient - plain(raw - step).gradient for step in 1e-5 * np.eye(len(raw))]
    )
    found, scale = expansion.near(raw), np.sqrt(np.diag(plain(raw).curvature))
    assert found.value == pytest.approx(plain(raw).value, abs=0.02)
    np.testing.assert_allclose(found.gradient / scale, plain(raw).gradient / scale, atol=0.005)
    np.testing.assert_allclose(
        *(x / np.outer(scale, scale) for x in (found.information, -hessian / 2e-5)), atol=0.02
    )


@pytest.mark.usefixtures("only_newton")
@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        ({"correlation": {"inter": ["a", "c"]}, "columns": {"weight": "weight"}}, {}),
        ({"correlation": {"inter": ["a", "c"]}, "hold": {"corr(a,c)": 0.5, "b.mu": -1}}, {}),
        ({"correlation": {"inter": ["a", "c"]}, "kind": cz.MixedProbit}, {}),
        ({}, {"method": "map"}),
    ],
)
def test_the_default_fit_is_the_maximum_under_many_plain_draws(keys, options):
    specification, table = model(UTILITY, COEFFICIENTS, **keys), simulated(respondents=100)[0]
    table = (
        table.query("alt < 2").groupby(["id", "task"]).filter(lambda task: task["chosen"].any())
        if "kind" in keys
        else table
    )
    result = cz.fit(specification, table, **options)
    ours, space = result.summary().drop(index=list(specification.hold)), Space(specification)
    prior = module.prepare(Setup.of(specification, table), space, "panel", {}, "method" in options).prior
    plain = LogLikelihood(likelihood(specification, table, draws=2**13).rule, space, prior)
    here, covariance = plain(np.array(result.state["raw"])[space.free]), np.array(result.state["covariance"])
    step = covariance * plain.scale @ here.gradient / np.sqrt(np.diag(covariance) * plain.scale)
    assert result.converged
    assert np.abs(step).max() < 0.15
    assert (ours["simulation_err"] / ours["std_err"]).max() < 0.05 * plain.scale**0.5
    value = result.statistics["log_likelihood"] + result.statistics.get("log_prior", 0)
    assert value == pytest.approx(here.value * plain.scale, abs=0.4 * plain.scale)


@pytest.mark.usefixtures("only_newton")
def test_the_reported_simulation_error_is_the_spread_over_seeds():
    table = simulated(respondents=80)[0]
    results = [cz.fit(CORRELATED, table, seed=seed) for seed in range(30)]
    spread = np.std([result.estimates for result in results], axis=0, ddof=1)
    reported = np.sqrt(np.mean([result.simulation_err**2 for result in results], axis=0))
    assert np.abs(np.log(spread / reported)).max() < np.log(1.5)


@pytest.mark.usefixtures("only_newton")
def test_a_taste_that_does_not_vary_is_found_and_named():
    specification = model(UTILITY, COEFFICIENTS | {"c": "normal"}, hold={"b.mu": 0})
    # Each respondent's tasks come twice, once with y mirrored, so the data show less variation in b than none would.
    table = simulated(specification, 100, **{"b.sigma": 0, "b.mu": 0})[0]
    mirrored = table.assign(y=-table["y"], task=table["task"] + 100)
    result = cz.fit(specification, pd.concat([table, mirrored], ignore_index=True))
    assert result.converged
    assert result.estimates["b.sigma"] < 0.01
    assert any("b.sigma is at its boundary" in warning for warning in result.warnings)


def test_threads_do_not_change_a_digit():
    table = simulated(respondents=400)[0]
    one, two = (cz.fit(CORRELATED, table, threads=threads) for threads in (1, 2))
    assert one.estimates.tolist() == two.estimates.tolist()


@pytest.mark.usefixtures("only_newton")
def test_respondents_in_many_blocks_give_what_they_give_in_one(monkeypatch):
    table = simulated()[0]
    one = cz.fit(CORRELATED, table).summary()
    monkeypatch.setattr("choicezoo.models.integration.likelihood.BLOCK_SIZE", 2**10)
    monkeypatch.setattr("choicezoo.inference.msl.newton.accuracy._RESPONDENTS_AT_ONCE", 20)
    pd.testing.assert_frame_equal(cz.fit(CORRELATED, table, threads=1).summary(), one, rtol=1e-3)


def test_collinear_tastes_are_left_to_the_general_search_which_names_them():
    specification = model(f"{UTILITY} + e*2*y", COEFFICIENTS | {"e": "fixed"})
    result = cz.fit(specification, simulated(respondents=60)[0])
    assert not result.converged
    assert set(result.unidentified) == {"b.mu", "e"}


def test_a_likelihood_that_jumps_in_a_taste_does_not_use_steins_identity(monkeypatch):
    specification = model("a*x + (b + 2*(b > -1))*y - c*w + d*(alt == 0)", COEFFICIENTS)
    monkeypatch.setattr(module, "estimate", mock.Mock(side_effect=LookupError))
    with pytest.raises(LookupError):
        cz.fit(specification, simulated(specification, 100)[0], max_draws=4096)


@pytest.mark.usefixtures("only_newton")
def test_several_starts_reach_the_same_estimate():
    table = simulated()[0]
    one, several = cz.fit(CORRELATED, table), cz.fit(CORRELATED, table, starts=3)
    assert several.statistics["starts_at_best"] == 3
    assert ((one.estimates - several.estimates) / one.summary()["std_err"]).abs().max() < 0.1


def test_a_fit_on_a_cluster_has_the_local_digits():
    table = simulated()[0]
    with LocalCluster(n_workers=2, processes=False, dashboard_address=None) as cluster:
        remote = cz.fit(CORRELATED, table, scheduler=cluster.scheduler_address)
    assert remote.estimates.tolist() == cz.fit(CORRELATED, table).estimates.tolist()


def test_five_tastes_with_an_intra_level_agree_with_many_plain_draws(only_newton):
    coefficients = dict.fromkeys("abcde", "normal") | {"a": cz.Normal(intra=True)}
    specification = model("a*x + b*y + c*w + d*(alt == 0) + e*(alt == 1)", coefficients)
    truth = {p.name: 0.9 for p in specification.parameters}
    table = cz.simulate_choices(specification, balanced(150, 8), truth, seed=1).table
    found = cz.fit(specification, table)
    with mock.patch.object(module, "estimate", general_estimate):
        plain = cz.fit(specification, table, draws=4096, intra_draws=32, start=found, simulation_error="none")
    errors = plain.summary()["std_err"]
    assert ((found.estimates - plain.estimates) / errors).abs().max() < 0.2
    np.testing.assert_allclose(found.summary()["std_err"], errors, rtol=0.1)
