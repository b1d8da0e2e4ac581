"""The Hessian from one pass, and the searches that use it."""

import numpy as np
import pytest
from support.cases import likelihood, model, ragged, simulated

import choicezoo as cz
from choicezoo.inference.msl import search
from choicezoo.models.integration.hessian import second_order

COEFFICIENTS = {"a": cz.Normal(intra=True), "b": "lognormal", "c": "fixed"}
TRUTH = {"a.mu": 0.8, "a.sigma": 0.7, "b.mu": -0.3, "b.sigma": 0.5, "c": 0.5}


@pytest.mark.parametrize("estimator", ["panel", "pooled", "pooled-shared", "single-draw"])
def test_the_hessian_equals_differences_of_the_scores(estimator):
    function = likelihood(model("a*x - b*y + c*w", COEFFICIENTS), ragged(1), estimator)
    random = np.random.default_rng(0)
    raw, weights = random.uniform(0.2, 0.9, 6), random.random(len(function.rule.respondents))
    found, (values, scores) = second_order(function, raw, weights), function(raw)
    changes = [weights @ (function(raw + x)[1] - function(raw - x)[1]) / 2e-5 for x in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(found.hessian, changes, atol=1e-7)
    np.testing.assert_allclose(found.values, values, atol=1e-12)
    np.testing.assert_allclose(found.scores, scores, atol=1e-12)


def test_differences_the_exact_hessian_and_newtons_steps_give_one_fit(monkeypatch):
    coefficients = COEFFICIENTS | {"a": "normal"}
    table = simulated(model("a*x - b*y + c*w", coefficients), TRUTH)
    held = model("a*x - b*y + c*w", coefficients, columns={"weight": "weight"}, hold={"b.mu": -0.3})
    fits = []
    for worth, many in ((np.inf, np.inf), (0, np.inf), (0, 0)):
        monkeypatch.setattr(search, "_WORTH_COMPILING", worth)
        monkeypatch.setattr(search, "_MANY_BLOCKS", many)
        fits.append(cz.fit(held, table.assign(weight=1 + table["id"] % 3), draws=50, simulation_error="none"))
    differenced, exact, newton = fits
    assert exact.estimates.equals(differenced.estimates)
    for other in (exact, newton):
        assert other.converged
        assert not other.covariance.equals(differenced.covariance)
        np.testing.assert_allclose(other.estimates, differenced.estimates, atol=2e-5)
        np.testing.assert_allclose(other.covariance, differenced.covariance, atol=1e-6)
        np.testing.assert_allclose(other.robust_covariance, differenced.robust_covariance, atol=1e-6)
