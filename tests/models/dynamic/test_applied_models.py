"""Terminal choices, availability, ages, and a law for each state variable."""

import json

import numpy as np
import pandas as pd
import pytest
from dynamic.applied import APPLIED, CHAIN, COLUMNS
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import choicezoo as cz
from choicezoo.models.files import model_from_keys

each_model = pytest.mark.parametrize("world", APPLIED.values(), ids=APPLIED)


def solved(world):
    return world.model().solve(world.truth, transition=world.given)


@each_model
def test_probabilities_and_values_match_plain_iteration(world):
    solution = solved(world)
    assert_allclose(solution.probabilities, np.concatenate(world.probabilities), atol=1e-11)
    assert_allclose(solution.values, (logsumexp(world.values, axis=2) + np.euler_gamma).ravel(), atol=1e-10)


@each_model
def test_a_model_survives_json(world):
    assert model_from_keys(json.loads(json.dumps(world.model().to_dict()))) == world.model()


@each_model
def test_demand_and_simulated_panels_match_enumeration(world):
    population, starts = world.population(3), pd.DataFrame(world.states, columns=list(world.grids))
    expected = population.pivot_table("w", "t", "d", "sum", 0.0)[world.labels] / len(starts)
    solution, units = solved(world), 40_000
    assert_allclose(solution.demand(starts, periods=3), expected, atol=1e-12)
    assert list(solution.demand(starts, periods=3).index) == list(expected.index)
    table = solution.simulate(units, 3, initial=starts)
    counts = pd.crosstab(table["t"], table["d"]).reindex(columns=world.labels, fill_value=0)
    assert (np.abs(counts - units * expected) <= 4 * np.sqrt(units * expected)).all(axis=None)


def test_in_the_long_run_a_new_unit_replaces_each_that_leaves():
    world = APPLIED["exit"]
    p = world.probabilities[0]
    chain = p[:, :1] * CHAIN + p[:, 1:] * [1, 0, 0]
    stationary = np.linalg.matrix_power(chain, 500)[0]
    assert_allclose(solved(world).demand({"x": 0}), stationary @ p, atol=1e-7)


def test_matrices_for_each_period_give_the_solution_of_the_law_that_made_them():
    world = APPLIED["adoption"]
    matrices = {"wait": np.array([world.matrices(t)[0] for t in (1, 2, 3)])}
    model = world.model(transition={"matrices": matrices})
    assert_allclose(model.solve(world.truth).probabilities, np.concatenate(world.probabilities), atol=1e-12)
    assert model_from_keys(json.loads(json.dumps(model.to_dict()))) == model


def test_a_rate_may_change_with_the_period():
    def steps(t):
        passed = np.exp(-0.3 * t * np.arange(4))
        return np.append(-np.diff(passed), passed[-1]).tolist()

    keys = {
        "utility": {"keep": "-wear*x", "renew": "-2"},
        "coefficients": {"wear": "fixed"},
        "columns": COLUMNS,
    }
    keys |= {"states": {"x": 4}, "discount": 0.9, "horizon": 3}
    law = {"law": "counter", "reset": "renew", "given": "period", "steps": [steps(t) for t in (1, 2, 3)]}
    by_rate = cz.DynamicLogit(**keys, transition={"renewal": "renew", "rate": "0.3*period"}).solve(
        {"wear": 1}
    )
    by_steps = cz.DynamicLogit(**keys, transition={"x": law}).solve({"wear": 1})
    assert_allclose(by_rate.probabilities, by_steps.probabilities, atol=1e-12)


def test_a_rule_that_compares_the_choice_with_its_label_is_a_counter():
    world = APPLIED["labour"]
    rules = {"x": "x + (choice == 'work')", "e": "e + (d == 'study')"}
    model = world.model(transition={name: {"law": "rule", "next": text} for name, text in rules.items()})
    assert_allclose(model.solve(world.truth).probabilities, np.concatenate(world.probabilities), atol=1e-12)


def test_a_counterfactual_can_take_a_choice_away():
    world = APPLIED["labour"]
    shares = world.model().solve(world.truth, available={"study": "0"}).demand()
    assert (shares["study"] == 0).all()
    assert_allclose(shares.sum(axis=1), 1)


def test_an_even_grid_holds_the_numbers_that_one_would_write():
    grid = {"z": {"low": -0.3, "high": 0.3, "points": 7}, "was": 2}
    assert APPLIED["entry"].model(states=grid).states["z"] == (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)


def law(**keys):
    return {"transition": {"x": keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terminal": "exti"}, 'Did you mean "exit"'),
        ({"terminal": ["stay", "exit"]}, "lists every choice"),
        ({"available": {"stay": "x > 0", "exit": "x > 1"}}, "leaves no choice at x=0"),
        ({"available": {"sell": "1"}}, '"sell" is not known'),
        ({"available": {"stay": "cost > 0"}}, '"cost" is not a state variable'),
        ({"horizon": [18]}, "the first and the last"),
        ({"horizon": [65, 18]}, "at least 65"),
        ({"transition": {"y": "ar1"}}, '"y" is not known'),
        ({"transition": {"x": "ar2"}}, 'Did you mean "ar1"'),
        ({"transition": {"matrices": {"stay": CHAIN, "exit": CHAIN}}}, "each choice that is not terminal"),
        ({"transition": {"matrices": {"stay": [CHAIN, CHAIN]}}}, "A list needs a finite horizon"),
        (law(choices="stay"), 'needs the key "law"'),
        (law(law="counter", choice="stay"), 'Did you mean "choices"'),
        (law(law="counter", choices="sty"), 'Did you mean "stay"'),
        (law(law="counter", steps=[0.5, 0.4]), "must sum to 1, not 0.9"),
        (law(law="counter", steps=[[0.5, 0.5]] * 3, given="x > 0"), r"has the shape \(3, 2\)"),
        (law(law="counter", given="period"), "needs a finite horizon"),
        (law(law="frequencies", matrix=np.eye(2)), r"needs \(3, 3\)"),
        (law(law="frequencies", matrix=[[1], [0, 1]]), "must be a list of probabilities"),
        (law(law="ar1", sd=0), "sd must be above 0"),
        (law(law="ar1", sd="spread"), '"spread" is not a state variable'),
        (law(law="last-choice", choices="stay"), r"needs 2 values in \[states\]"),
        (law(law="rule", next="x/2"), "next is 0.5 .* between two of its values"),
        (law(law="rule", next="choice == 'sty'"), 'Did you mean "stay"'),
        ({"states": {"x": 10_000}}, "needs 100,000,000 probabilities"),
        ({"states": {"x": {"low": 1, "high": 0, "points": 3}}}, "low must be below high"),
        ({"priors": {"cost": "open('x')"}}, "must be a PyMC distribution"),
        ({"priors": {"cost": "Normal(0, 1)"}, "hold": {"cost": 1}}, r"both \[hold\] and \[priors\]"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(changes, message):
    with pytest.raises(cz.InputError, match=message):
        APPLIED["exit"].model(**changes)
