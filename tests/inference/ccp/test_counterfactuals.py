from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dynamic.applied import APPLIED
from dynamic.jackknife import by_reweighting
from numpy.testing import assert_allclose

import choicezoo as cz
from choicezoo.inference.ccp import joint_errors


@pytest.fixture(scope="module")
def entry():
    world = APPLIED["entry"]
    return cz.fit(world.model(), world.population())


@pytest.mark.parametrize(
    ("name", "changes", "options", "scenario"),
    [
        ("exit", {}, {}, {"changes": {"cost": "cost / 2"}}),
        ("exit", {"transition": "frequencies"}, {"estimator": "qml"}, {"utility": {"exit": "1"}}),
        ("entry", {}, {}, {"transition": {"z": {"sd": 1.5}}}),
        ("retirement", {}, {}, {"available": {"retire": "t >= 61"}}),
    ],
)
def test_an_interval_has_each_clusters_effect_through_payoffs_and_transitions(
    name, changes, options, scenario
):
    model, table = APPLIED[name].model(**changes), APPLIED[name].population()
    options = options | ({"first_stage": "frequencies"} if options else {})
    start = {variable: grid[0] for variable, grid in APPLIED[name].grids.items()}

    def shares(result):
        before, after = (np.ravel(result.solve(**it).demand(start)) for it in ({}, scenario))
        return np.concatenate([before, after, after - before])

    result = cz.fit(model, table, **options)
    found = result.counterfactual(**scenario, initial=start)
    assert_allclose(found["estimate"], shares(result), atol=1e-12)
    expected = np.sqrt(np.diag(by_reweighting(model, table, shares, **options)))
    assert_allclose(found["std_err"], expected, rtol=2e-3, atol=1e-7)


def test_transitions_alone_give_an_interval_when_the_payoffs_are_held():
    world = APPLIED["exit"]
    result = cz.fit(world.model(hold=world.truth), world.population())
    assert (result.counterfactual(outcome="values").loc["baseline", "std_err"] > 0.01).all()


def test_random_directions_stand_in_for_many_transition_parameters(monkeypatch):
    world = APPLIED["exit"]
    table = (
        world.model().solve(world.truth, transition=world.given).simulate(2000, 5, initial={"x": [0, 1, 2]})
    )
    model = world.model(columns={"unit": "id", "period": "t", "choice": "d"}, hold=world.truth)
    exact = cz.fit(model, table).counterfactual(outcome="values").loc["baseline", "std_err"]
    monkeypatch.setattr(joint_errors, "_MOST_EXACT", 0)
    sketched = cz.fit(model, table).counterfactual(outcome="values").loc["baseline", "std_err"]
    assert not np.allclose(sketched, exact, rtol=1e-4)
    assert_allclose(sketched, exact, rtol=0.15)  # 200 directions give a standard error to 5%


def test_a_saved_result_gives_the_same_intervals(entry, tmp_path):
    entry.save(tmp_path / "fit.json")
    tables = [it.counterfactual({"entry": 0}, periods=3) for it in (entry, cz.load(tmp_path / "fit.json"))]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].index.names == ["scenario", "t", "d"]


def test_the_outcome_can_be_any_function_of_a_solution(entry):
    found = entry.counterfactual({"entry": 0}, outcome=lambda solution: 100 * solution.demand()["in"])
    assert_allclose(found, 100 * entry.counterfactual({"entry": 0}).xs("in", level="d"), rtol=1e-6)


def test_intervals_from_draws_follow_an_outcome_that_curves():
    world = APPLIED["exit"]
    table = (
        world.model().solve(world.truth, transition=world.given).simulate(5000, 4, initial={"x": [0, 1, 2]})
    )
    result = cz.fit(world.model(columns={"unit": "id", "period": "t", "choice": "d"}), table)
    line = result.counterfactual(outcome=lambda it: it.values[0]).loc["baseline"].iloc[0]

    def curved(solution):
        return np.exp((solution.values[0] - line["estimate"]) / line["std_err"])

    found = result.counterfactual(outcome=curved, draws=400).loc["baseline"].iloc[0]
    assert found["estimate"] == pytest.approx(1)
    # The percentile of 400 draws has a standard error of about 0.13.
    assert_allclose(np.log(found[["low", "high"]]), [-1.96, 1.96], atol=0.4)


def test_a_result_of_release_1_solves_but_says_why_it_has_no_intervals():
    result = cz.load(Path(__file__).parents[2] / "promises" / "format-1" / "dynamic.json")
    assert result.solve({"price": "2 * price"}).demand()["replace"] < result.solve().demand()["replace"]
    with pytest.raises(cz.InputError, match="Fit the model again"):
        result.counterfactual({"price": 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": {"entyr": 1}}, 'Did you mean "entry"'),
        ({"changes": {"entry": "half * entry"}}, '"half" is not a parameter'),
        ({"outcome": "profit"}, "Choose from: demand"),
        ({"outcome": "values", "periods": 3}, "initial and periods are for"),
        ({"transition": {"z": "ar1"}}, "are to be estimated"),
    ],
)
def test_a_bad_counterfactual_is_refused(entry, arguments, message):
    with pytest.raises(cz.InputError, match=message):
        entry.counterfactual(**arguments)


def test_a_fit_that_failed_has_no_counterfactual(entry):
    with pytest.raises(cz.InputError, match="did not converge"):
        replace(entry, converged=False).counterfactual()
