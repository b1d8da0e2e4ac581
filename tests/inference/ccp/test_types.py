from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dynamic.jackknife import by_reweighting
from dynamic.worlds import climbing, machines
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

    expected = by_reweighting(model, population, step=0.005, start=result, **options)
    assert_allclose(np.diag(result.robust_covariance), np.diag(expected), rtol=0.01)


def test_em_uses_the_last_period_of_a_short_panel_without_bias():
    worlds = [replace(world, horizon=7) for world in WORLDS]
    first, second = (world.population(4) for world in worlds)
    table = first.assign(w=1000 * (first["w"] + second["w"]))
    terms = [f"{term}*(t == {t})" for term in ["1", *TERMS] for t in range(1, 5)]
    model = typed(horizon=7, types={"variable": "s"}, hold={"s[1].constant": 0.0})
    result = cz.fit(model, table, estimator="qml", first_stage=terms)
    assert result.converged, result.warnings
    assert_allclose(result.estimates, [0.9, 0.3, 2.5, 0.0], atol=0.01)


def hurried(size=4, horizon=None, length=4):
    """A population in which type 1 also wears faster. It is 40% of the units, which all start new."""
    x, tables = np.arange(size), []
    for s, chances in enumerate([(0.7, 0.3), (0.2, 0.8)]):
        world = replace(
            machines(horizon),
            payoffs=lambda t, s=s: np.column_stack([-0.9 * x, 0 * x - 0.3 - 2.5 * s]),
            matrices=climbing(size, chances),
        )
        tables.append(world.population(length))
    return tables[0].assign(w=0.6 * tables[0]["w"] + 0.4 * tables[1]["w"])


def by_type(steps):
    law = {"law": "counter", "reset": "renew", "given": "s", "steps": steps}
    return typed(states={"x": 4, "s": 2}, transition={"x": law}, types={"variable": "s"})


HURRIED_TRUTH = [0.9, 0.3, 2.5, np.log(0.4 / 0.6)]


@pytest.mark.parametrize("estimator", ["nfxp", "qml"])
def test_known_transitions_that_differ_by_type_are_evidence_of_it(estimator):
    options = (
        {"first_stage": [f"(x == {x})*(s == {s})" for x in range(4) for s in (0, 1)]}
        if estimator == "qml"
        else {}
    )
    result = cz.fit(by_type([[0.7, 0.3], [0.2, 0.8]]), hurried(), estimator=estimator, starts=1, **options)
    assert_allclose(result.estimates, HURRIED_TRUTH, atol=1e-3)


@pytest.mark.parametrize("estimator", ["nfxp", "qml"])
def test_transitions_that_differ_by_type_are_estimated_with_their_errors(estimator):
    options = (
        {"first_stage": [f"(x == {x})*(s == {s})" for x in range(4) for s in (0, 1)]}
        if estimator == "qml"
        else {}
    )
    model, table = by_type("estimate"), hurried()
    result = cz.fit(model, table, estimator=estimator, starts=1, **options)
    # Each type's steps have a prior of half an observation, beside about 2,000.
    assert_allclose(result.estimates, HURRIED_TRUTH, atol=5e-3)
    assert_allclose(result.derived["estimate"], [0.7, 0.3, 0.2, 0.8], atol=2e-3)

    def everything(refit):
        return np.concatenate(
            [refit.estimates, refit.derived["estimate"], refit.solve({"price": 1}).demand()]
        )

    spread = np.sqrt(
        np.diag(by_reweighting(model, table, everything, 0.005, estimator=estimator, starts=1, **options))
    )
    errors = pd.concat([result.summary(), result.derived])["robust_std_err"]
    assert_allclose(errors, spread[:8], rtol=0.02)


def test_types_that_differ_only_in_an_autoregression_are_found():
    law = {"law": "ar1", "persistence": 0.5, "sd": 0.6, "given": "s"}
    model = typed(
        utility={"out": "0", "in": "slope*x - cost"},
        coefficients={"slope": "fixed", "cost": "fixed"},
        columns={"unit": "id", "period": "t", "choice": "d"},
        states={"x": {"low": -3, "high": 3, "points": 9}, "s": 2},
        transition={"x": law},
        types={"variable": "s"},
    )
    solution = model.solve({"slope": 1, "cost": 0.5}, transition={"x": {"constant": [-0.4, 0.4]}})
    table = solution.simulate(500, 10, initial={"x": [0, 0], "s": [0, 1]})
    result = cz.fit(model, table.drop(columns="s"))
    found = pd.concat([result.summary(), result.derived])
    assert (np.abs(found["estimate"] - [1, 0.5, 0, -0.4, 0.4]) < 3 * found["std_err"]).all()
    guessed = result.type_probabilities()[1] > 0.5
    assert (guessed.to_numpy() == table.groupby("id")["s"].first()).mean() > 0.9


def test_several_starts_leave_a_lower_maximum():
    """Two types are fitted to three groups, and can split them in two ways."""
    random, rows = np.random.default_rng(0), []
    for taste, count in ((-3.0, 110), (0.0, 100), (3.0, 90)):
        rows += [random.random(30) < expit(taste) for _ in range(count)]
    chosen = np.where(np.ravel(rows), "renew", "keep")
    table = pd.DataFrame(
        {"id": np.arange(300).repeat(30), "t": np.tile(np.arange(30), 300), "x": 0, "d": chosen}
    )
    model = typed(
        utility={"keep": "0", "renew": "base + extra*s"},
        coefficients={"base": "fixed", "extra": "fixed"},
        columns={"unit": "id", "period": "t", "choice": "d"},
        states={"x": 1, "s": 2},
        transition={"x": "fixed"},
        types={"variable": "s"},
    )
    splits = [{"base": -3.0, "extra": 4.0}, {"base": -1.0, "extra": 4.0}]
    heights = [cz.fit(model, table, start=it).log_likelihood for it in splits]
    assert abs(heights[0] - heights[1]) > 10
    result = cz.fit(replace(model, start=splits[np.argmin(heights)]), table)
    assert result.log_likelihood == pytest.approx(max(heights))
    assert result.statistics["n_starts"] == 5


def test_the_anchored_estimator_takes_types():
    worlds = [replace(world, horizon=7) for world in WORLDS]
    first, second = (world.population(4) for world in worlds)
    utility = {"keep": "-wear*x + 3*x*(t > 4)", "renew": "-price - extra*s"}
    model = typed(utility=utility, horizon=7, types={"variable": "s"}, hold={"s[1].constant": 0.0})
    terms = [f"{term}*(t == {t})" for term in ["1", *TERMS] for t in range(1, 5)]
    table = first.assign(w=first["w"] + second["w"])
    result = cz.fit(model, table, estimator="anchored", first_stage=terms, starts=1)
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
