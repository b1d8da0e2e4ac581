"""Priors, the posterior mode and NUTS, against posteriors that are added up on a grid."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from dynamic.applied import APPLIED
from dynamic.worlds import climbing, machines
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import log_softmax, softmax
from support.command import choicezoo
from support.shared import example

import choicezoo as cz
from choicezoo.inference.ccp.bayes.op import DynamicLikelihood
from choicezoo.inference.ccp.bayes.posterior import DynamicPosterior
from choicezoo.models.compiler.numpy_calls import compiled

pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample).*")
EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
PLAIN = {"unit": "id", "period": "t", "choice": "d"}


def rusts_log_likelihood(table):
    """A function of RC and theta_11, by Newton's method on dense matrices."""
    table = table.dropna()
    keep, renew = climbing(90, table["usage"].value_counts(normalize=True).sort_index())
    counts = pd.crosstab(table["state"], table["decision"]).reindex(range(90), fill_value=0).to_numpy()

    def log_likelihood(cost, wear):
        u, log_p = (
            np.column_stack([-0.001 * wear * np.arange(90), np.full(90, -cost)]),
            np.log(np.full((90, 2), 0.5)),
        )
        for _ in range(9):
            p = np.exp(log_p)
            chain = p[:, :1] * keep + p[:, 1:] * renew
            later = np.linalg.solve(np.eye(90) - 0.9999 * chain, (p * (u - log_p)).sum(axis=1))
            log_p = log_softmax(u + 0.9999 * np.column_stack([keep @ later, renew @ later]), axis=1)
        return (counts * log_p).sum()

    return log_likelihood


def test_nuts_on_rusts_buses_agrees_with_a_grid_posterior():
    file, data = example("rust_bus")
    model = replace(cz.read_model(file), priors={"RC": "Gamma(5, 0.5)", "theta_11": "Normal(0, 5)"})
    log_likelihood = rusts_log_likelihood(pd.read_csv(data))
    grid = np.reshape(np.meshgrid(np.linspace(5, 18, 30), np.linspace(0.2, 5.8, 30)), (2, -1)).T
    log_prior = stats.gamma.logpdf(grid[:, 0], 5, scale=2) + stats.norm.logpdf(grid[:, 1], 0, 5)
    weights = softmax(log_prior + [log_likelihood(*point) for point in grid])
    mean, covariance = weights @ grid, np.cov(grid.T, aweights=weights, ddof=0)
    result = cz.as_result(cz.sample(model, data, chains=2, draws=400, tune=100))
    summary, sd = result.summary(), np.sqrt(np.diag(covariance))
    assert (np.abs(summary["estimate"] - mean) < 4 * sd / np.sqrt(summary["ess_bulk"])).all()
    assert_allclose(summary["std_err"], sd, rtol=0.15)
    correlation = result.covariance.iloc[0, 1] / summary["std_err"].prod()
    assert correlation == pytest.approx(covariance[0, 1] / sd.prod(), abs=0.03)
    # The steps are sampled too, and the choices say next to nothing about them.
    shares = np.array([1682, 2555, 55]) / 4292
    assert_allclose(result.derived["std_err"], np.sqrt(shares * (1 - shares) / 4292), rtol=0.15)


def test_the_mode_maximises_the_likelihood_times_the_priors():
    file, data = example("rust_bus")
    model = replace(cz.read_model(file), priors={"RC": "Gamma(4, 1)", "theta_11": "Normal(3, 0.5)"})
    log_likelihood = rusts_log_likelihood(pd.read_csv(data))

    def loss(point):
        return -log_likelihood(*point) - stats.gamma.logpdf(point[0], 4) - stats.norm.logpdf(point[1], 3, 0.5)

    expected = optimize.minimize(loss, [10, 2.3], method="Nelder-Mead", options={"xatol": 1e-5}).x
    result = cz.fit(model, data, method="map")
    assert_allclose(result.estimates, expected, atol=1e-3)
    assert result.log_likelihood == pytest.approx(log_likelihood(*result.estimates), abs=1e-6)
    assert result.priors == model.priors
    assert "aic" not in result.statistics
    assert cz.fit(model, data).estimates["RC"] == pytest.approx(10.075, abs=1e-3)  # priors are for map alone


def test_a_prior_settles_a_discount_factor_that_the_data_do_not_and_stays_in_range():
    file, data = example("rust_bus")
    model = replace(cz.read_model(file), discount="estimate", priors={"discount": "Normal(0.9, 0.02)"})
    result = cz.fit(model, data, method="map")
    assert result.estimates["discount"] == pytest.approx(0.9, abs=0.01)
    assert_allclose(
        result.summary().loc["discount", ["std_err", "robust_std_err"]].astype(float), 0.02, rtol=0.05
    )
    assert result.priors["discount"].endswith("truncated to its range")


@pytest.mark.parametrize("name", ["exit", "entry", "retirement"])
def test_the_ops_gradient_is_that_of_its_value_in_payoffs_discount_and_transitions(name):
    world = APPLIED[name]
    posterior = DynamicPosterior(world.model(discount="estimate"), world.population(), 0)
    vector = pt.dvector()
    value = DynamicLikelihood(posterior.log_likelihood)(vector)[0]
    function, point = compiled([vector], [value, pytensor.grad(value, vector)]), posterior.mode * 0.8 + 0.05
    differences = [
        (function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(point))
    ]
    assert len(point) > len(world.truth) + 1
    assert_allclose(function(point)[1], differences, rtol=1e-5, atol=1e-6)
    point[len(world.truth)] = 1.5
    assert np.isfinite(function(point)[0]) == (world.periods is not None)


@pytest.fixture(scope="module")
def leavers():
    world = APPLIED["exit"]
    table = (
        world.model().solve(world.truth, transition=world.given).simulate(400, 6, initial={"x": [0, 1, 2]})
    )
    model = world.model(columns=PLAIN)
    return model, table, cz.sample(model, table, chains=2, draws=200, tune=80, predictive=True)


def test_a_posterior_has_the_error_of_the_transitions_as_a_fit_does(leavers):
    model, table, tree = leavers
    posterior, fit = cz.as_result(tree), cz.fit(model, table)
    assert_allclose(posterior.summary()["std_err"], fit.summary()["std_err"], rtol=0.2)
    values = [
        it.counterfactual({"slope": 1, "cost": 1}, outcome="values").loc["counterfactual"]
        for it in (posterior, fit)
    ]
    assert_allclose(values[0]["std_err"], values[1]["std_err"], rtol=0.25)  # which is the transitions' alone


def test_predictive_choices_have_the_observed_shares(leavers):
    _, table, tree = leavers
    assert float(tree["posterior_predictive"]["choice"].mean()) == pytest.approx(
        (table["d"] == "exit").mean(), abs=0.01
    )
    assert float(tree["prior"]["cost"].std()) == pytest.approx(14, rel=0.15)
    assert tree["log_likelihood"]["choices"].sizes["unit"] == 400


def test_a_posterior_survives_netcdf_and_json(leavers, tmp_path):
    tree = leavers[2]
    tree.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    cz.load(tmp_path / "draws.nc").save(tmp_path / "draws.json")
    first, again = cz.as_result(tree), cz.load(tmp_path / "draws.json")
    assert again.to_dict() == first.to_dict()
    pd.testing.assert_series_equal(again.solve({"cost": 0}).demand(), first.solve({"cost": 0}).demand())


def test_types_held_parameters_and_a_discount_factor_are_sampled():
    keys = {
        "utility": {"keep": "-wear*x", "renew": "-price - extra*s"},
        "coefficients": dict.fromkeys(["wear", "price", "extra"], "fixed"),
        "columns": PLAIN,
        "states": {"x": 4, "s": 2},
        "transition": {"renewal": "renew", "probabilities": [0.4, 0.6]},
        "types": {"variable": "s"},
    }
    model = machines().model(**keys, discount="estimate", hold={"price": 0.5})
    truth = {"wear": 0.8, "price": 0.5, "extra": 3.0, "discount": 0.8}
    table = model.solve(truth).simulate(200, 20)
    result = cz.as_result(cz.sample(model, table.drop(columns="s"), chains=1, draws=100, tune=60))
    summary = result.summary().drop("price")
    assert (np.abs(summary["estimate"] - [0.8, 3.0, 0.8, 0.0]) < 3 * summary["std_err"]).all()
    assert (
        (result.type_probabilities()[1] > 0.5).to_numpy() == table.groupby("id")["s"].first()
    ).mean() > 0.9


def test_the_command_samples_a_dynamic_model():
    flags = "--chains", 2, "--draws", 60, "--tune", 40, "--json"
    run = choicezoo("sample", EXAMPLES / "bus.toml", EXAMPLES / "bus.csv", *flags)
    price = json.loads(run.out)["parameters"]["price"]
    assert price["low"] < 5.407 < price["high"]  # the maximum likelihood estimate


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"priors": {"cost": "Normel(0, 1)"}}, {}, 'Did you mean "Normal"'),
        ({"hold": {"cost": 1, "slope": 1}}, {}, "every parameter is held"),
        ({}, {"formulation": "hierarchical"}, "Choose from: auto, marginal"),
    ],
)
def test_what_cannot_be_sampled_is_refused(changes, options, message):
    world = APPLIED["exit"]
    with pytest.raises(cz.InputError, match=message):
        cz.sample(world.model(**changes), world.population(), **options)
