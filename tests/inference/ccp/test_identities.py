"""On a whole population, or with the true probabilities, every estimator must return the truth."""

import numpy as np
import pytest
from dynamic.worlds import WEIGHTED, careers, machines
from numpy.testing import assert_allclose

import choicezoo as cz

WORLDS = {
    "careers": careers(),
    "short careers": careers(3),
    "machines": machines(),
    "short machines": machines(3),
}
POPULATIONS = {name: world.population() for name, world in WORLDS.items()}
TRUE_CCPS = {name: np.concatenate(world.probabilities()) for name, world in WORLDS.items()}
each_world = pytest.mark.parametrize("name", WORLDS)


def fit_truth(name, estimator, changes=None, **options):
    world = WORLDS[name]
    model, given = world.model(columns=WEIGHTED, **changes or {}), TRUE_CCPS[name]
    stage = {} if estimator == "nfxp" else {"first_stage": given}
    result = cz.fit(model, POPULATIONS[name], estimator=estimator, **stage | options)
    assert result.converged, result.warnings
    return result


@each_world
@pytest.mark.parametrize("estimator", ["qml", "minimum-distance", "nfxp", "npl"])
def test_true_probabilities_give_the_true_payoffs(name, estimator):
    result = fit_truth(name, estimator)
    assert_allclose(result.estimates, list(WORLDS[name].truth.values()), rtol=0, atol=1e-8)
    if estimator == "qml":
        assert result.settings["future"] == ("kappa recursion" if "careers" in name else "renewal shortcut")


@pytest.mark.parametrize(("name", "reference"), [("careers", "school"), ("short machines", "keep")])
def test_any_reference_choice_gives_the_true_payoffs(name, reference):
    result = fit_truth(name, "qml", reference=reference)
    assert_allclose(result.estimates, list(WORLDS[name].truth.values()), rtol=0, atol=1e-8)


@each_world
@pytest.mark.parametrize("estimator", ["qml", "minimum-distance", "nfxp"])
def test_an_estimated_discount_factor_and_transitions_are_recovered(name, estimator):
    options = {} if estimator == "nfxp" else {"first_stage": "frequencies"}
    result = fit_truth(name, estimator, {"discount": "estimate", "transition": "frequencies"}, **options)
    assert_allclose(result.estimates, [*WORLDS[name].truth.values(), 0.9], rtol=0, atol=1e-8)


@pytest.mark.parametrize("estimator", ["qml", "minimum-distance", "nfxp"])
def test_a_nonlinear_utility_is_recovered(estimator):
    utility = {
        "keep": "1 - (exp(wear*x))**0.5*exp(wear*x/2) + exp(0.6*x) - 1 - 0.6*x",
        "renew": "-exp(price) - 0.1*x",
    }
    result = fit_truth("machines", estimator, {"utility": utility})
    assert_allclose(result.estimates, [0.6, np.log(1.5)], rtol=0, atol=1e-8)


@each_world
def test_the_unrestricted_estimator_returns_every_true_payoff(name):
    world, reference = WORLDS[name], 0 if "careers" in name else 1
    result = fit_truth(name, "unrestricted", {"hold": {"price": 1.5}} if reference else None)
    expected = {
        f"u[{label}]({f't={t}, ' * bool(world.horizon)}x={x})": world.payoffs(t)[x, d]
        for d, label in enumerate(world.utility)
        for t in range(1, (world.horizon or 1) + 1)
        for x in range(3)
        if d != reference
    }
    assert result.estimates.to_dict() == pytest.approx(expected, abs=1e-8)


def test_the_unrestricted_estimator_is_the_sum_over_kappa_for_any_probabilities():
    world, p = WORLDS["short careers"], np.random.default_rng(1).dirichlet([3, 3, 3], (3, 3))
    result = fit_truth("short careers", "unrestricted", first_stage=np.concatenate(p))
    psi, home, work = np.euler_gamma - np.log(p), *world.matrices[:2]
    expected = psi[0, :, 0] - psi[0, :, 1]
    for lag in (1, 2):
        expected += 0.9**lag * (home - work) @ np.linalg.matrix_power(home, lag - 1) @ psi[lag, :, 0]
    assert_allclose(result.estimates.iloc[:3], expected, atol=1e-12)


@each_world
@pytest.mark.parametrize("discount", [0.9, "estimate"])
def test_simulated_moments_is_within_its_simulation_error_of_the_truth(name, discount):
    result = fit_truth(name, "simulated-moments", {"discount": discount}, draws=20_000)
    truth = [*WORLDS[name].truth.values(), 0.9][: len(result.estimates)]
    assert (np.abs(result.estimates - truth) < 4 * result.simulation_err).all()
    assert result.simulation_err.max() < (0.01 if discount == 0.9 else 0.1)


def test_the_simulation_error_is_the_spread_over_seeds():
    fits = [fit_truth("careers", "simulated-moments", draws=53, seed=seed) for seed in range(100)]
    spread = np.std([result.estimates for result in fits], axis=0, ddof=1)
    stated = np.sqrt(np.mean([result.simulation_err**2 for result in fits], axis=0))
    assert_allclose(stated, spread, rtol=0.25)  # an sd of 100 has a standard error of 7%


def test_data_that_end_before_the_horizon_still_give_the_truth():
    world = machines(6)
    model, table = world.model(columns=WEIGHTED), world.population(3)
    shortcut = cz.fit(model, table, estimator="qml", first_stage="frequencies")
    assert shortcut.statistics["n_first_stage_only"] == len(table) // 3
    for result in (shortcut, cz.fit(model, table), cz.fit(model, table, estimator="npl")):
        assert_allclose(result.estimates, [0.6, 1.5], rtol=0, atol=1e-7)
    with pytest.raises(cz.InputError, match="the data end in period 3"):
        cz.fit(model, table, estimator="qml", reference="keep")
