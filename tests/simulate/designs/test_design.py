import io
import json
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo

import choicezoo as cz
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.information import log_criterion
from choicezoo.simulate.designs.moves import neighbours, random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.papers.sandor.processes import experiment

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
FILES = EXAMPLES / "design_model.toml", EXAMPLES / "design_plan.toml"
COLUMNS = cz.Columns(respondent="id", task="task", alternative="alt", choice="chosen")
LOGIT = cz.MixedLogit("a*p + b*q", {"a": "fixed", "b": "fixed"}, COLUMNS, start={"a": -1, "b": 0.7})
PLAN = {"attributes": {"p": [0, 1, 2], "q": [0, 1, 3]}, "tasks": 3, "alternatives": 2}
QUICK = {"starts": 1, "draws": 64, "sequences": 256}


@pytest.fixture(scope="module")
def example():
    return cz.design(*FILES, **QUICK)


def test_exchange_finds_the_optimum_that_listing_every_design_finds():
    pairs = np.array([np.subtract(*pair) for pair in combinations(product([0, 1, 2], [0, 1, 3]), 2)])
    p = 1 / (1 + np.exp(pairs @ [-1, 0.7]))
    each = (p * (1 - p))[:, None, None] * pairs[:, :, None] * pairs[:, None]
    best = np.linalg.det(each[list(combinations(range(len(pairs)), 3))].sum(axis=1)).max() ** 0.5
    assert cz.design(LOGIT, PLAN, starts=20).criterion == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("search", ["exchange", "swap-cycle"])
def test_a_panel_design_beats_random_ones_and_the_best_for_a_plain_logit(search):
    model, plan = experiment()
    plan, random = plan | {"tasks": 10}, np.random.default_rng(1)
    found = cz.design(model, plan, search=search, **QUICK)
    profiles = Profiles(model, as_plan(plan))
    beliefs = Beliefs(profiles)
    fresh = beliefs.own(beliefs.drawn(0, 0), 10, cz.Lattice(), 256, 1024, 9)
    rivals = [log_criterion(fresh(profiles.x(random_design(profiles, random))[0])) for _ in range(50)]
    assert np.log(found.criterion) > max(rivals)
    plain = cz.design(model, plan, criterion="logit", search=search, **QUICK)
    assert found.criterion > plain.criterion
    assert found.logit_criterion < plain.logit_criterion


def test_swapping_and_cycling_reach_the_papers_neighbours():
    profiles = Profiles(LOGIT, as_plan(PLAN | {"tasks": 1, "attributes": {"p": [0, 1, 2, 3], "q": [0, 1]}}))
    found = neighbours(profiles, np.array([[[0, 0], [1, 1]]]), [0], "swap-cycle")[:, 0]
    cycled = [(0, 1), (1, 2), (2, 3), (3, 0)]
    expected = {(pair[::step], (0, 1)) for pair in cycled for step in (1, -1)} | {((0, 1), (1, 0))}
    assert {tuple(map(tuple, task.T.tolist())) for task in found} == expected


def test_a_design_for_a_wide_prior_does_better_over_it_than_one_for_its_centre():
    plan = PLAN | {"attributes": {"p": list(range(7)), "q": list(range(7))}, "tasks": 6}
    wide = plan | {"prior": {"a": 0.7, "b": [-0.5, 2]}}
    local, robust = cz.design(LOGIT, wide, evaluate=cz.design(LOGIT, plan).tasks), cz.design(LOGIT, wide)
    assert robust.prior_criterion > 1.2 * local.prior_criterion
    assert robust.criterion < local.criterion


def test_balance_forbidden_combinations_and_blocks_hold(example):
    tasks = example.tasks
    assert tasks.groupby(["block", "task"]).size().tolist() == [2] * 12
    assert tasks.query("price == 10 and data == 50").empty
    for name, each in {"price": 4, "data": 4, "speed": 6, "locked": 6}.items():
        assert set(tasks.groupby("block")[name].value_counts()) == {each}
    assert not tasks.drop(columns="alt").duplicated().any()
    assert example.table(5).groupby("id")["block"].first().tolist() == [1, 2, 1, 2, 1]


def test_levels_that_do_not_divide_a_block_are_balanced_to_within_one():
    plan = PLAN | {
        "attributes": {"p": [0, 1, 2], "q": [0, 1, 2, 3, 4]},
        "tasks": 4,
        "blocks": 9,
        "balance": True,
    }
    tasks = cz.design(LOGIT, plan, starts=1).tasks
    for name in "pq":
        assert np.ptp(pd.crosstab(tasks["block"], tasks[name]).to_numpy(), axis=1).tolist() == [1] * 9


def test_no_task_is_repeated_unless_the_plan_allows_it():
    def distinct(plan):
        tasks = cz.design(LOGIT, PLAN | {"tasks": 8} | plan).tasks
        return len({frozenset(zip(task["p"], task["q"], strict=True)) for _, task in tasks.groupby("task")})

    assert distinct({"repeats": True}) < distinct({}) == 8


def test_codings_give_the_usual_columns():
    attributes = {"p": {"levels": [1, 2, 3], "coding": "effects"}, "q": ["x", "y", "z"]}
    values = dict.fromkeys("abcd", 0.1)
    model = cz.MixedLogit(
        "a*p_1 + b*p_2 + c*q_y + d*q_z", dict.fromkeys(values, "fixed"), COLUMNS, start=values
    )
    tasks = cz.design(model, PLAN | {"attributes": attributes, "tasks": 6}).tasks
    assert tasks.groupby("p")[["p_1", "p_2"]].mean().values.tolist() == [[1, 0], [0, 1], [-1, -1]]
    assert tasks.groupby("q")[["q_y", "q_z"]].mean().values.tolist() == [[0, 0], [1, 0], [0, 1]]


def test_a_coded_coefficient_gives_the_design_of_the_coded_columns():
    plan = PLAN | {"attributes": {"p": [0, 1, 2], "q": ["x", "y", "z"]}, "tasks": 5}
    values = {"a": -1, "b_y": 0.3, "b_z": 0.8}
    columns = cz.MixedLogit("a*p + b_y*q_y + b_z*q_z", dict.fromkeys(values, "fixed"), COLUMNS, start=values)
    coded = replace(
        columns, utility="a*p + b(q)", coefficients={"a": "fixed", "b": cz.Fixed(dummy=list("xyz"))}
    )
    assert cz.design(coded, plan).to_dict() == cz.design(columns, plan).to_dict()
    with pytest.raises(cz.InputError, match='a level that the coefficient "b" lacks'):
        cz.design(coded, plan | {"attributes": {"p": [0, 1], "q": list("wxyz")}})


def test_labelled_alternatives_show_only_their_own_attributes_and_the_fit_has_the_promised_errors():
    utility = {"car": "a*p", "bus": "c + a*p + b*q", "none": "d"}
    values = {"a": -1, "b": 0.7, "c": -0.5, "d": -1}
    model = cz.MixedLogit(utility, dict.fromkeys(values, "fixed"), COLUMNS, start=values)
    found = cz.design(
        model, {"attributes": PLAN["attributes"], "tasks": 5, "blocks": 2, "forbidden": "p + q == 5"}
    )
    assert found.tasks.groupby("alt")[["p", "q"]].count().values.tolist() == [[10, 10], [10, 0], [0, 0]]
    result = cz.fit(model, cz.simulate_choices(model, found.table(4000)).table)
    np.testing.assert_allclose(result.summary()["std_err"], found.summary(4000)["std_err"], rtol=0.05)


def test_a_fit_of_simulated_answers_has_the_promised_standard_errors(example):
    answers = cz.simulate_choices(FILES[0], example.table(6000)).table
    result = cz.fit(FILES[0], answers, draws=128, simulation_error="none")
    np.testing.assert_allclose(result.summary()["std_err"], example.summary(6000)["std_err"], rtol=0.1)
    pilot = cz.design(*FILES, parameters=result, evaluate=answers, **QUICK)
    pd.testing.assert_series_equal(pilot.assumed, result.estimates)
    pd.testing.assert_frame_equal(pilot.tasks, example.tasks)


def test_sigmas_of_zero_and_held_parameters_are_left_out_of_the_criterion():
    start = {"a.mu": -1, "a.sigma": 0, "b.sigma": 1}
    model = cz.MixedLogit(
        "a*p + b*q", {"a": "normal", "b": "normal"}, COLUMNS, start=start, hold={"b.mu": 0.5}
    )
    found = cz.design(model, PLAN, **QUICK)
    assert list(found.assumed.index) == ["a.mu", "b.sigma"]
    assert "a.sigma" in found.warnings[0]


def test_the_same_seed_gives_the_same_design_on_any_number_of_threads():
    first, second = (
        cz.design(*FILES, **QUICK | {"starts": 2, "draws": 16}, threads=count) for count in (1, 2)
    )
    assert first.to_dict() == second.to_dict()


def test_the_command_writes_tasks_that_it_can_judge_again(tmp_path):
    options = "--criterion", "logit", "--starts", 1, "--respondents", 7
    run = choicezoo("design", *FILES, *options)
    assert run.status == 0
    assert len(pd.read_csv(io.StringIO(run.out))) == 7 * 6 * 2
    assert "To expect from 7 respondents" in run.err
    made = json.loads(choicezoo("design", *FILES, *options, "--out", tmp_path / "tasks.csv", "--json").out)
    judged = json.loads(
        choicezoo("design", *FILES, *options, "--evaluate", tmp_path / "tasks.csv", "--json").out
    )
    assert (tmp_path / "tasks.csv").read_text() == run.out
    assert (made["tasks"], made["parameters"]) == (judged["tasks"], judged["parameters"])


@pytest.mark.parametrize(
    ("model", "plan", "message"),
    [
        ({}, {"task": 3}, 'no key "task". Did you mean "tasks"'),
        ({}, {"alternatives": None}, "needs alternatives"),
        ({}, {"attributes": {"p": [1], "q": [0, 1]}}, "p: it needs at least two levels"),
        (
            {},
            {"attributes": {"p": {"levels": ["x", "y"], "coding": "numeric"}}},
            "needs levels that are numbers",
        ),
        ({}, {"attributes": {"p": [0, 1]}}, '"q" is not a column of the design'),
        ({}, {"attributes": {"p": [0, 1], "q": [0, 1], "r": [0, 1]}}, "does not use r"),
        ({}, {"attributes": {"p": [0, 1], "task": [0, 1]}}, "already in use"),
        ({}, {"tasks": 1}, "does not identify a, b"),
        ({}, {"forbidden": ["p >= 0"]}, "found no 3 tasks"),
        ({}, {"forbidden": ["p == 'high'"]}, 'no level of "p" is "high"'),
        ({}, {"prior": {"a": [2, 1]}}, "standard deviation or a range"),
        ({"utility": "a*log(p) + b*q"}, {}, "not finite at p = 0"),
        ({"utility": "a*p + b + 0*q"}, {}, "does not identify b"),
        ({"start": {"a": 1}}, {}, "no value for b"),
        ({"coefficients": {"a": cz.Fixed(shifts=["age"]), "b": "fixed"}}, {}, "Add age = .* to .respondents"),
        ({"coefficients": {"a": cz.Normal(intra=True), "b": "fixed"}, "start": {}}, {}, "no value for a.mu"),
        ({}, {"respondents": {"age": 30}}, "must be a list"),
        ({}, {"respondents": {"p": [1, 2]}}, "already in use"),
        ({}, {"forbidden": ["p[3] > p"]}, 'no alternative "3"'),
        ({}, {"forbidden": ["r[other] > p"]}, '"r" is not a column'),
        ({"available": "p > 0"}, {}, "cannot allow for available"),
    ],
)
def test_a_bad_plan_or_model_is_refused(model, plan, message):
    with pytest.raises(cz.InputError, match=message):
        cz.design(replace(LOGIT, **model), PLAN | plan, starts=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tasks: tasks[2:], "has 2 tasks"),
        (lambda tasks: tasks[1:], "row 1: this task lacks one"),
        (lambda tasks: tasks.assign(p=7), '"7" in column "p" is not in the plan'),
        (lambda tasks: pd.concat([tasks, tasks.assign(p=(tasks["p"] + 1) % 3)]), "with other levels"),
    ],
)
def test_a_table_that_is_not_a_design_of_the_plan_is_refused(change, message):
    with pytest.raises(cz.InputError, match=message):
        cz.design(LOGIT, PLAN, evaluate=change(cz.design(LOGIT, PLAN, starts=1).tasks))
