from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dynamic.worlds import machines
from numpy.testing import assert_allclose
from scipy.special import expit

import choicezoo as cz
from choicezoo.inference.ccp.unobserved.limit import settle, slopes

TRUTH = {"wear": 0.9, "price": 0.3, "extra": 2.5, "s[1].constant": -0.5, "s[1].x": 0.4}
COLUMNS = {"unit": "id", "period": "t", "choice": "d", "weight": "w", "cluster": "g"}
X = np.arange(3)
WORLDS = [
    replace(machines(), payoffs=lambda t, s=s: np.column_stack([-0.9 * X, 0 * X - 0.3 - 2.5 * s]))
    for s in (0, 1)
]
TERMS = ["x", "x**2", "s", "s*x", "s*x**2"]


def typed(**changes):
    keys = {
        "utility": {"keep": "-wear*x", "renew": "-price - extra*s"},
        "coefficients": dict.fromkeys(["wear", "price", "extra"], "fixed"),
        "columns": COLUMNS,
        "states": {"x": 3, "s": 2},
        "transition": {"renewal": "renew", "probabilities": [0.4, 0.6]},
        "discount": 0.9,
        "types": {"variable": "s", "shifts": ["x"]},
    }
    return cz.DynamicLogit(**keys | changes)


@pytest.fixture(scope="module")
def population():
    """Every four-period history, weighted by the mixture of the types. `truth` is Bayes' rule for type 1."""
    first, second = (world.population(4) for world in WORLDS)
    prior = expit(-0.5 + 0.4 * first.groupby("id")["x"].transform("first"))
    weight = (1 - prior) * first["w"] + prior * second["w"]
    return first.assign(w=weight, truth=prior * second["w"] / weight)


@pytest.mark.parametrize("options", [{"estimator": "nfxp"}, {"estimator": "qml"}])
@pytest.mark.parametrize("transition", [{}, {"transition": "frequencies"}])
def test_a_population_gives_the_true_parameters_posteriors_and_errors(population, options, transition):
    model = typed(**transition)
    result = cz.fit(model, population, **options)
    assert result.converged, result.warnings
    assert result.estimates.to_dict() == pytest.approx(TRUTH, abs=1e-3)  # the logit's ridge is not quite 0
    expected = population.groupby("id")["truth"].first()
    assert_allclose(result.type_probabilities()[1], expected, atol=1e-3)

    near = replace(model, start=result.estimates)

    def refit(group, factor):
        nudged = population.assign(w=population["w"] * np.where(population["g"] == group, factor, 1))
        return cz.fit(near, nudged, **options).estimates.to_numpy()

    effects = np.array([(refit(group, 1.005) - refit(group, 0.995)) / 0.01 for group in range(7)])
    assert_allclose(np.diag(result.robust_covariance), (effects**2).sum(axis=0), rtol=0.01)


def test_em_uses_the_last_period_of_a_short_panel_without_bias():
    worlds = [replace(world, horizon=7) for world in WORLDS]
    first, second = (world.population(4) for world in worlds)
    table = first.assign(w=1000 * (first["w"] + second["w"]))
    terms = [f"{term}*(t == {t})" for term in ["1", *TERMS] for t in range(1, 5)]
    model = typed(horizon=7, types={"variable": "s"}, hold={"s[1].constant": 0.0})
    result = cz.fit(model, table, estimator="qml", first_stage=terms)
    assert result.converged, result.warnings
    assert_allclose(result.estimates, [0.9, 0.3, 2.5, 0.0], atol=0.01)


def test_a_negative_start_swaps_the_labels_of_the_types(population):
    result = cz.fit(typed(start={"extra": -1.0}), population)
    assert_allclose(result.estimates, [0.9, 2.8, -2.5, 0.5, -0.4], atol=1e-3)


def test_a_typed_result_survives_saving_and_solves_from_its_own_types(population, tmp_path):
    cz.fit(typed(), population).save(tmp_path / "fit.json")
    result = cz.load(tmp_path / "fit.json")
    assert isinstance(result.type_probabilities(), pd.DataFrame)
    share = result.solve().distribution().groupby("s").sum()[1]
    assert share == pytest.approx(expit(-0.5 + 0.4 * X).mean(), abs=1e-4)


def test_one_period_cannot_identify_the_types(population):
    result = cz.fit(typed(), population[population["t"] == 1])
    assert not result.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimator": "npl"}, "nfxp or qml"), ({"estimator": "qml", "first_stage": "frequencies"}, "logit")],
)
def test_what_cannot_handle_types_is_refused(population, options, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(typed(), population, **options)


def test_the_accelerated_limit_is_the_one_that_plain_rounds_approach():
    def step(point):  # 0 repels, and is the root that Newton's method would find
        return np.array([1e-4 * (point[0] - point[0] ** 3), 0.5 * (0.2 * point[0] - point[1])])

    start = np.array([0.05, 0.0])
    limit, reached = settle(step, start, slopes(step, start))
    assert reached
    assert_allclose(limit, [1.0, 0.2], atol=1e-5)
