"""Nests, classes and occasions against direct formulas, and against the models that they contain."""

import numpy as np
import pytest
from support.cases import balanced, gaps, likelihood, model, ragged, simulated, value_at

import choicezoo as cz

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
NESTS = {"low": [0, 1], "high": [2, 3]}


def logit(task, b):
    odds = np.exp(np.multiply.outer(b, task["x"].to_numpy()))
    return odds @ task["chosen"].to_numpy() / odds.sum(axis=-1)


def test_the_nested_logit_equals_its_formula():
    table, expected = ragged(1, respondents=12), 0.0
    for _, task in table.groupby(["id", "task"]):
        nest = task["alt"].map({0: "n", 1: "n", 2: "two", 3: "three"})
        scale = nest.map({"n": 2.5, "two": 1, "three": 1})
        odds = np.exp(scale * 0.8 * task["x"])
        sums = odds.groupby(nest).transform("sum")
        upper = sums ** (1 / scale)
        expected += np.log((odds / sums * upper / upper.groupby(nest).first().sum()) @ task["chosen"])
    function = likelihood(model("b*x", {"b": "fixed"}, nests={"n": [0, 1]}), table)
    assert value_at(function, {"b": 0.8, "nest.n": 2.5}) == pytest.approx(expected, abs=1e-11)


def test_latent_classes_equal_their_formula():
    table, expected = ragged(2, respondents=8), 0.0
    for _, person in table.groupby("id"):
        second = 1 / (1 + np.exp(-np.log(0.3 / 0.7) - 0.9 * person["income"].iloc[0]))
        expected += np.log(
            np.prod([logit(task, np.array([1.0, -2.0])) for _, task in person.groupby("task")], axis=0)
            @ [1 - second, second]
        )
    function = likelihood(model("b*x", {"b": "by-class"}, classes=2, membership=["income"]), table)
    values = {"b[1]": 1, "b[2]": -2, "share[1]": 0.7, "share[2].income": 0.9}
    assert value_at(function, values) == pytest.approx(expected, abs=1e-11)


def with_occasions(table):
    return table.assign(day=table["task"] // 2)


@pytest.mark.parametrize("sigmas", [(0.9, 0.7, 0.8), (0.9, 0.7, 0), (0, 0.7, 0.8), (0, 0.7, 0)])
@pytest.mark.parametrize("draws", [None, 256])
def test_occasions_equal_the_triple_integral(sigmas, draws):
    table, expected = with_occasions(ragged(3, respondents=4, tasks=(3, 5))), 0.0
    b = 0.5 + sum(sigma * grid for sigma, grid in zip(sigmas, np.ix_(NODES, NODES, NODES), strict=True))
    for _, person in table.groupby("id"):
        days = [
            np.prod([logit(task, b) @ WEIGHTS for _, task in day.groupby("task")], axis=0)
            for _, day in person.groupby("day")
        ]
        expected += np.log(np.prod([day @ WEIGHTS for day in days], axis=0) @ WEIGHTS)
    coefficient = cz.Normal(inter=sigmas[0] > 0, occasion=True, intra=sigmas[2] > 0)
    values = {"b.mu": 0.5} | {
        f"b.sigma{end}": s for end, s in zip(("", "_occasion", "_intra"), sigmas, strict=True) if s
    }
    specification = model("b*x", {"b": coefficient}, columns={"occasion": "day"})
    function = likelihood(
        specification, table, draws=draws, intra_draws=draws, occasion_draws=draws, draw_type=None
    )
    assert value_at(function, values) == pytest.approx(expected, abs=0.03 if draws else 1e-4)


RICH = {
    "nests": model("a*x + b*y", {"a": cz.Normal(intra=True), "b": "lognormal"}, nests=NESTS),
    "classes": model(
        "a*x + b*y",
        {"a": cz.Normal(by_class=True, intra=True), "b": "normal"},
        classes=3,
        membership=["income"],
        nests={"n": [1, 2]},
    ),
    "occasions": model(
        "a*x + b*y",
        {"a": cz.Normal(occasion=True, intra=True), "b": cz.Lognormal(occasion=True)},
        columns={"occasion": "day"},
    ),
}


@pytest.mark.parametrize("name", RICH)
def test_the_float32_kernel_equals_the_plain_graph(name):
    fused, plain = (
        likelihood(RICH[name], with_occasions(ragged(4)), draws=37, occasion_draws=21, plain=flag)
        for flag in (False, True)
    )
    raw = np.random.default_rng(0).uniform(0.3, 0.9, len(RICH[name].parameters))
    values, scores = fused.kernels.in_float32.value_and_gradient(fused.op(*fused.blocks).with_inputs(raw))
    for ours, reference in zip((values, scores.T), plain(raw), strict=True):
        np.testing.assert_allclose(ours, reference, atol=1e-4)


@pytest.mark.parametrize("name", RICH)
def test_the_op_equals_the_plain_graph_and_its_own_differences(name):
    fused, plain = (
        likelihood(RICH[name], with_occasions(ragged(4)), draws=7, occasion_draws=5, plain=flag)
        for flag in (False, True)
    )
    raw = np.random.default_rng(0).uniform(0.3, 0.9, len(RICH[name].parameters))
    for ours, reference in zip(fused(raw), plain(raw), strict=True):
        np.testing.assert_allclose(ours, reference, atol=1e-11)
    differences = [fused(raw + step)[0] - fused(raw - step)[0] for step in 1e-6 * np.eye(len(raw))]
    np.testing.assert_allclose(fused(raw)[1], np.transpose(differences) / 2e-6, atol=1e-7)


def test_one_class_and_unit_nest_scales_give_the_plain_logit():
    plain = model("a*x + b*y", {"a": "fixed", "b": "fixed"})
    table = simulated(plain, {"a": 1, "b": -1}, options=4)
    expected = cz.fit(plain, table)
    one_class = model("a*x + b*y", {"a": "by-class", "b": "by-class"}, classes=1)
    unit_scales = model(
        "a*x + b*y", {"a": "fixed", "b": "fixed"}, nests=NESTS, hold={"nest.low": 1, "nest.high": 1}
    )
    for other in (one_class, unit_scales):
        found = cz.fit(other, table)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
        np.testing.assert_allclose(found.summary().iloc[:2, :3], expected.summary().iloc[:, :3], rtol=1e-4)


def test_three_sigmas_are_recovered():
    specification = model(
        "a*x + b*y", {"a": cz.Normal(occasion=True, intra=True), "b": "fixed"}, columns={"occasion": "day"}
    )
    truth = {"a.mu": 1, "b": -1.5, "a.sigma": 1.2, "a.sigma_occasion": 0.9, "a.sigma_intra": 0.7}
    tasks = balanced(400, 12, options=2).eval("day = task // 4").eval("x = 2 * x")
    result = cz.fit(specification, cz.simulate_choices(specification, tasks, truth).table)
    assert result.converged
    assert gaps(result, truth).max() < 3.5
    assert result.summary()["std_err"].max() < 0.17


def test_a_mixed_nested_logit_recovers_its_parameters():
    specification = model("a*x + b*y", {"a": "normal", "b": "fixed"}, nests={"n": [0, 1]})
    truth = {"a.mu": 1, "b": -1, "a.sigma": 0.8, "nest.n": 2.5}
    result = cz.fit(specification, simulated(specification, truth, 300, 8))
    assert gaps(result, truth).max() < 3.5
    assert result.summary().loc["nest.n", "std_err"] < 0.3


def test_classes_with_random_coefficients_and_membership_come_largest_first():
    specification = model("a*x + b*y", {"a": "by-class", "b": "normal"}, classes=2, membership=["income"])
    small_first = {
        "a[1]": -1.5,
        "a[2]": 1.5,
        "b.mu": 1,
        "b.sigma": 0.8,
        "share[1]": 0.3,
        "share[2].income": 1,
    }
    result = cz.fit(specification, simulated(specification, small_first, 400, 8), starts=3)
    truth = {"a[1]": 1.5, "a[2]": -1.5, "b.mu": 1, "b.sigma": 0.8, "share[1]": 0.7, "share[2].income": -1}
    assert gaps(result, truth).max() < 3.5
    assert result.statistics["starts"] == 3
