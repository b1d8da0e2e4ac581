"""A search under given draws takes its steps in float32, and must still end where float64 would."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import likelihood, model, ragged, simulated
from support.members import MEMBERS, tasks

import choicezoo as cz
from choicezoo.inference.msl import search
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import maximise

BOTH_LEVELS = {"a": cz.Normal(intra=True), "b": "lognormal", "c": "fixed"}
ESTIMATORS = ["panel", "pooled", "pooled-shared", "single-draw", "panel-fresh"]


def in_both_precisions(monkeypatch, *arguments, **options):
    fits = []
    for worth in (0, np.inf):
        monkeypatch.setattr(search, "_WORTH_FLOAT32", worth)
        fits.append(cz.fit(*arguments, simulation_error="none", progress=False, **options))
    return fits


def assert_the_same(rough, exact):
    assert rough.converged
    assert exact.converged
    errors = exact.summary()["std_err"]
    assert ((rough.estimates - exact.estimates).abs() / errors).max() < 1e-3
    np.testing.assert_allclose(rough.summary()["std_err"], errors, rtol=1e-3)
    assert rough.statistics["log_likelihood"] == pytest.approx(exact.statistics["log_likelihood"], abs=1e-6)


@pytest.mark.parametrize("sigma_intra", [0.4, 4.0, 40.0])  # too large to factor in float32, and in float64
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_float32_kernel_has_the_values_and_scores_of_pytensor(estimator, sigma_intra):
    function = likelihood(model("a*x - b*y + c*w", BOTH_LEVELS), ragged(1), estimator)
    given = {
        "a.mu": 0.8,
        "a.sigma": 0.7,
        "a.sigma_intra": sigma_intra,
        "b.mu": -0.3,
        "b.sigma": 0.5,
        "c": 0.5,
    }
    raw = np.array([given[parameter.name] for parameter in function.setup.model.parameters])
    (block,) = function.blocks
    values, scores = function.kernels.in_float32.value_and_gradient(function.op(block).with_inputs(raw))
    expected = type(function)(function.rule, compile_graph=False)(raw)
    np.testing.assert_allclose(values, expected[0], atol=1e-4)
    np.testing.assert_allclose(scores.T, expected[1], atol=1e-4)


@pytest.mark.parametrize("name", MEMBERS)
def test_each_member_has_the_same_fit(name, monkeypatch):
    member = MEMBERS[name]
    mixed, truth = member.model("normal"), {"b.mu": -1.0, "b.sigma": 0.5, "c": 0.6} | member.truth
    table = cz.simulate_choices(mixed, tasks(300, 8), truth, seed=1).table
    assert_the_same(*in_both_precisions(monkeypatch, mixed, table, draws=20, intra_draws=4))


def test_a_pooled_density_that_underflows_in_float32_has_the_same_fit(monkeypatch):
    custom = cz.Custom(
        log_probability="-200 - (y - a*x)**2/2",
        coefficients={"a": "normal"},
        columns=cz.Columns(respondent="id"),
    )
    random = np.random.default_rng(0)
    x = random.normal(size=500)
    table = {"id": np.arange(500) // 5, "x": x, "y": random.normal(1, 0.7, 500) * x + random.normal(size=500)}
    assert_the_same(*in_both_precisions(monkeypatch, custom, table, estimator="pooled", draws=50))


def test_columns_beyond_the_range_of_float32_have_the_same_fit(monkeypatch):
    mixed = model("a*x - b*y + c*w", BOTH_LEVELS | {"a": "normal"})
    table = simulated(mixed, {"a.mu": 0.8, "a.sigma": 0.7, "b.mu": -0.3, "b.sigma": 0.5, "c": 0.5})
    assert_the_same(*in_both_precisions(monkeypatch, mixed, table.assign(x=table["x"] * 1e40), draws=50))


def parabola(top):
    return lambda x: Evaluation(-float((x - top) @ (x - top)) / 2, top - x, np.eye(2))


@pytest.mark.parametrize(
    "rough",
    [
        parabola(np.array([1.005, 2.0])),
        lambda x: replace(parabola(np.array([1.0, 2.0]))(x), value=0.0),
        lambda x: Evaluation(np.nan, np.full(2, np.nan), np.eye(2)),
    ],
    ids=["a little off", "no values", "not finite"],
)
def test_a_rough_objective_that_misleads_is_found_out(rough):
    optimum = maximise(parabola(np.array([1.0, 2.0])), np.zeros(2), np.ones(2), rough=rough)
    assert not optimum.problem
    np.testing.assert_allclose(optimum.point, [1, 2], atol=1e-6)
