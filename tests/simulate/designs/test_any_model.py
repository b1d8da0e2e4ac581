"""Designs for the models whose information comes from the compiled likelihood."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import choicezoo as cz
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.moves import neighbours, random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import Profiles

ROLES = {"respondent": "id", "task": "task", "alternative": "alt"}
FIXED, START = {"a": "fixed", "b": "fixed"}, {"a": -0.8, "b": 0.5}
LOGIT = cz.MixedLogit("a*p + b*q", FIXED, cz.Columns(**ROLES, choice="chosen"), start=START)
PLAN = {"attributes": {"p": [0, 1, 2], "q": [0, 1, 3]}, "tasks": 4, "alternatives": 3}
QUICK = {"starts": 1, "draws": 64, "sequences": 256}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def logit(p, q, a, b):
    return softmax(a * p + b * q, axis=1)


def nested(p, q, a, b, scale):
    odds = np.exp(a * p + b * q)
    within = softmax(scale * np.log(odds[:, :2]), axis=1)
    nest = (odds[:, :2] ** scale).sum(axis=1, keepdims=True) ** (1 / scale)
    return np.hstack([within * nest, odds[:, 2:]]) / (nest + odds[:, 2:])


def ranked(p, q, a, b):
    odds = np.exp(a * p + b * q).T
    return np.transpose(
        [odds[i] / odds.sum(axis=0) * odds[j] / (odds[j] + odds[k]) for i, j, k in permutations(range(3))]
    )


def best_worst(p, q, a, b):
    odds = np.exp(a * p + b * q).T
    return np.transpose(
        [odds[i] / odds.sum(axis=0) * odds[k] / (odds[j] + odds[k]) for i, j, k in permutations(range(3))]
    )


def sequences(chances):
    """From (task, answer) to the probability of each sequence."""
    return np.prod(list(product(*chances)), axis=1)


def two_levels(p, q, mu, sigma, intra, b):
    tasks = [
        sum(w * logit(p, q, mu + sigma * z + intra * y, b) for y, w in zip(NODES, WEIGHTS, strict=True))
        for z in NODES
    ]
    return WEIGHTS @ [sequences(each) for each in tasks]


def classes(p, q, a1, a2, b, share):
    return share * sequences(logit(p, q, a1, b)) + (1 - share) * sequences(logit(p, q, a2, b))


def shifted(p, q, a, shift, b):
    return np.concatenate(
        [w * sequences(logit(p, q, a + shift * age, b)) for age, w in ((20, 2 / 3), (60, 1 / 3))]
    )


def with_coefficient(a, start, **keys):
    return replace(LOGIT, coefficients={"a": a, "b": "fixed"}, start=start | {"b": 0.5}, **keys)


# The model, further keys of its plan, its sequences' probabilities, and their arguments' names.
CASES = {
    "nests": (
        replace(LOGIT, nests={"n": [1, 2]}, alternatives=[1, 2, 3], start=START | {"nest.n": 1.6}),
        {},
        lambda *x: sequences(nested(*x)),
        ["a", "b", "nest.n"],
    ),
    "ranked": (
        cz.Ranked(utility="a*p + b*q", coefficients=FIXED, columns=ROLES | {"rank": "rank"}, start=START),
        {},
        lambda *x: sequences(ranked(*x)),
        ["a", "b"],
    ),
    "best-worst": (
        cz.BestWorst(
            utility="a*p + b*q",
            coefficients=FIXED,
            columns=ROLES | {"best": "up", "worst": "down"},
            start=START,
        ),
        {},
        lambda *x: sequences(best_worst(*x)),
        ["a", "b"],
    ),
    "intra": (
        with_coefficient(cz.Normal(intra=True), {"a.mu": -0.8, "a.sigma": 0.7, "a.sigma_intra": 0.6}),
        {},
        two_levels,
        ["a.mu", "a.sigma", "a.sigma_intra", "b"],
    ),
    "classes": (
        with_coefficient(
            cz.Fixed(by_class=True), {"a[1]": -1.5, "a[2]": 0.3, "share[1]": 0.6, "share[2]": 0.4}, classes=2
        ),
        {},
        classes,
        ["a[1]", "a[2]", "b", "share[1]"],
    ),
    "shifts": (
        with_coefficient(cz.Fixed(shifts=["age"]), {"a": -1.2, "a.age": 0.01}),
        {"respondents": {"age": [20, 20, 60]}},
        shifted,
        ["a", "a.age", "b"],
    ),
}


def by_hand(name, tasks, values):
    """The information matrix, from differences of the probabilities of all sequences."""
    probability = CASES[name][2]
    p, q = (tasks[column].to_numpy(float).reshape(-1, 3) for column in "pq")
    steps = 1e-6 * np.eye(len(values))
    slopes = (
        np.array([probability(p, q, *(values + h)) - probability(p, q, *(values - h)) for h in steps]) / 2e-6
    )
    return slopes / probability(p, q, *values) @ slopes.T


@pytest.mark.parametrize("name", CASES)
def test_the_errors_are_those_worked_out_by_hand_and_the_design_beats_random_ones(name):
    model, keys, _, names = CASES[name]
    design = cz.design(model, PLAN | keys, starts=1)
    values = design.assumed[names].to_numpy()
    expected = by_hand(name, design.tasks, values)
    tolerance = 0.02 if name == "intra" else 1e-4  # only that one is simulated
    np.testing.assert_allclose(
        design.summary(1)["std_err"][names], np.sqrt(np.diag(np.linalg.inv(expected))), tolerance
    )
    assert design.criterion == pytest.approx(np.linalg.det(expected) ** (1 / len(names)), rel=tolerance)
    random = np.random.default_rng(0)
    rivals = [
        design.tasks.assign(p=random.choice([0, 1, 2], 12), q=random.choice([0, 1, 3], 12)) for _ in range(8)
    ]
    assert np.linalg.det(expected) > max(np.linalg.det(by_hand(name, tasks, values)) for tasks in rivals)
    result = cz.fit(model, cz.simulate_choices(model, design.table(3000, shuffle=True)).table)
    assert (result.summary()["std_err"] / design.summary(3000)["std_err"]).median() == pytest.approx(
        1, abs=0.25
    )


def test_simulated_sequences_agree_with_the_closed_form_for_a_plain_model():
    model = with_coefficient("lognormal", {"a.mu": -0.5, "a.sigma": 0.6})
    plan = PLAN | {"tasks": 12, "prior": {"b": 0.2}}
    plain = cz.design(model, plan, criterion="logit", **QUICK)
    general = cz.design(model, plan | {"respondents": {"unused": [1]}}, evaluate=plain.tasks, **QUICK)
    assert not general.exact
    pd.testing.assert_frame_equal(general.covariance(), plain.covariance(), rtol=0.05, atol=1e-4)
    assert general.prior_criterion == pytest.approx(plain.prior_criterion, rel=0.02)


@pytest.mark.parametrize("name", ["nests", "classes", "intra", "shifts"])
def test_the_search_judges_a_changed_task_as_the_whole_sum_does(name):
    profiles = Profiles(CASES[name][0], as_plan(PLAN | CASES[name][1]))
    beliefs = Beliefs(profiles)
    information = beliefs.own(beliefs.drawn(0, 0), 4, Sobol(), 64, 256, 0)
    (levels,) = random_design(profiles, np.random.default_rng(1))
    candidates = neighbours(profiles, levels, [2], "exchange")[::5]
    for candidate, shortcut in zip(candidates, information.varying(levels, [2])(candidates), strict=True):
        levels[2] = candidate[0]
        np.testing.assert_allclose(shortcut, information(levels), rtol=1e-7, atol=1e-9)


def pairs_of(tasks):
    pairs = tasks.merge(tasks, on=["block", "task"], suffixes=("", "_other"))
    return pairs[pairs["alt"] != pairs["alt_other"]]


@pytest.mark.parametrize("name", ["logit", "ranked"])
def test_dominant_alternatives_are_ruled_out_and_are_reported_in_a_given_design(name):
    model, plan = LOGIT if name == "logit" else CASES[name][0], PLAN | {"tasks": 6, "alternatives": 2}
    free, bound = (cz.design(model, plan | {"dominant": allowed}, **QUICK).tasks for allowed in (True, False))
    dominant = "p <= p_other and q >= q_other"
    assert len(pairs_of(free).query(dominant)) > 0
    assert len(pairs_of(bound).query(dominant)) == 0
    (warning,) = cz.design(model, plan | {"dominant": False}, evaluate=free).warnings
    assert warning.startswith(f"{len(pairs_of(free).query(dominant))} task(s)")


def test_an_attribute_that_the_classes_disagree_about_gives_no_dominance():
    plan = PLAN | {"alternatives": 2, "tasks": 8, "dominant": False}
    pairs = pairs_of(cz.design(CASES["classes"][0], plan, **QUICK).tasks)
    assert (pairs["p"] != pairs["p_other"]).all()
    assert len(pairs.query("p < p_other and q >= q_other")) > 0


def test_forbidden_compares_alternatives():
    rules = ["p < p[other] and q > q[other]", "p[1] > p[3]", "alt == 2 and q in [3]"]
    tasks = cz.design(LOGIT, PLAN | {"tasks": 8, "forbidden": rules}, **QUICK).tasks
    free = cz.design(LOGIT, PLAN | {"tasks": 8}, **QUICK).tasks
    for broken in (
        "p < p_other and q > q_other",
        "alt == 1 and alt_other == 3 and p > p_other",
        "alt == 2 and q == 3",
    ):
        assert len(pairs_of(free).query(broken)) > 0
        assert len(pairs_of(tasks).query(broken)) == 0


def test_shuffling_changes_only_the_order_and_keeps_an_opt_out_last():
    model = replace(LOGIT, utility={"A": "a*p + b*q", "B": "a*p + b*q", "none": "0"})
    design = cz.design(model, PLAN | {"blocks": 2}, **QUICK)
    plain, table = design.table(400), design.table(400, shuffle=True, seed=1)
    restored = table.sort_values(["id", "task", "alt"], ignore_index=True)[plain.columns]
    pd.testing.assert_frame_equal(restored, plain)
    assert table.equals(table.sort_values(["id", "task_order", "position"]))
    assert set(table.query("alt == 'none'")["position"]) == {3}
    assert table.query("position == 1")["alt"].eq("A").mean() == pytest.approx(0.5, abs=0.05)
    assert (pd.crosstab(table["task"], table["task_order"]) / 1200).to_numpy() == pytest.approx(
        0.25, abs=0.08
    )
    assert design.table(9, "alternatives").eval("task == task_order").all()
    assert design.table(9, "tasks")["alt"].equals(design.table(9)["alt"])
    assert cz.design(model, PLAN | {"blocks": 2}, evaluate=table).criterion == pytest.approx(design.criterion)
    with pytest.raises(cz.InputError, match="shuffle"):
        design.table(9, "task")


def test_respondents_are_dealt_in_their_shares_within_each_block():
    model = with_coefficient(cz.Fixed(shifts=["area"]), {})
    options = QUICK | {"parameters": START | {"a.area_town": 0.4}}
    design = cz.design(
        model, PLAN | {"blocks": 2, "respondents": {"area": ["town", "farm", "town"]}}, **options
    )
    table = design.table(300)
    assert table["area"].eq("town").groupby(table["block"]).mean().to_numpy() == pytest.approx(
        2 / 3, abs=0.02
    )


@pytest.mark.parametrize("model", [LOGIT, CASES["ranked"][0]])
def test_values_that_make_choices_nearly_certain_give_a_warning(model):
    assert cz.design(model, PLAN, **QUICK).warnings == ()
    (warning,) = cz.design(model, PLAN, parameters={"a": -8, "b": 5}, **QUICK).warnings
    assert "seldom so certain" in warning


def test_the_units_of_an_attribute_do_not_matter():
    model, small = CASES["nests"][0], cz.design(CASES["nests"][0], PLAN, **QUICK)
    plan = PLAN | {"attributes": {"p": [0, 10**6, 2 * 10**6], "q": [0, 1, 3]}}
    tasks, values = small.tasks.assign(p=small.tasks["p"] * 10**6), {**model.start, "a": -0.8e-6}
    large = cz.design(model, plan, parameters=values, evaluate=tasks)
    np.testing.assert_allclose(large.summary()["z"], small.summary()["z"], rtol=1e-4)


def test_a_parameter_that_changes_nothing_is_named():
    with pytest.raises(cz.InputError, match="does not identify b"):
        cz.design(replace(CASES["ranked"][0], utility="a*p + b + 0*q"), PLAN, **QUICK)
