"""The compiled Op against PyTensor's own operations, finite differences and extreme inputs."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.gradient import verify_grad
from scipy.special import log_expit, logsumexp
from support.cases import balanced, likelihood, model, ragged, value_at

import choicezoo as cz
from choicezoo.models.integration import likelihood as module

BOTH = {"inter": ["a", "b", "c"], "intra": ["a", "b"]}
MODELS = {
    "plain logit": model("a*x + b*y + w", {"a": "fixed", "b": cz.Fixed(shifts=["income"])}),
    "linear intra": model(
        "a*x + b*y + c*w",
        {"a": cz.Normal(intra=True), "b": cz.Normal(intra=True), "c": "uniform"},
        correlation=BOTH,
    ),
    "held correlation": model(
        "a*x + b*y + c*w",
        dict.fromkeys("abc", "normal"),
        correlation={"inter": list("abc")},
        hold={"corr(b,c)": 0.3},
    ),
    "willingness to pay": model(
        "-a * (x + b*y + c*w)",
        {"a": cz.Lognormal(intra=True), "b": cz.Triangular(intra=True), "c": "johnson-sb"},
    ),
    "every operation": model(
        "sqrt(a)*x/exp(c) + log(a)*min(b, 0.3, c)*y + abs(b)**3*w + max(b, c)/a*x",
        {"a": cz.Lognormal(), "b": cz.Normal(inter=False, intra=True), "c": "fixed"},
    ),
    "censored": model("sqrt(a)*x + b*y", {"a": "censored-normal", "b": "fixed"}),
    "box-cox": model("a*boxcox(exp(x), c) + b*y", {"a": cz.Normal(intra=True), "b": "normal", "c": "normal"}),
    "nests": model("a*x + b*y", {"a": cz.Normal(intra=True), "b": "fixed"}, nests={"low": [0, 1]}),
    "probit": model("a*x + b*y", {"a": cz.Normal(intra=True), "b": "lognormal"}, kind=cz.MixedProbit),
}


def point(function, seed=0):
    return np.random.default_rng(seed).uniform(0.2, 0.6, len(function.structure.parameters))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("estimator", ["panel", "panel-fresh", "pooled-shared"])
def test_the_op_equals_pytensors_own_evaluation(name, estimator):
    compiled, plain = (likelihood(MODELS[name], ragged(5), estimator, plain=plain) for plain in (False, True))
    assert not compiled.kernels.obstacle
    for ours, reference in zip(compiled(point(compiled)), plain(point(compiled)), strict=True):
        np.testing.assert_allclose(ours, reference, atol=1e-7 if name == "probit" else 1e-11, rtol=0)


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_passes_verify_grad(name):
    function = likelihood(MODELS[name], ragged(6, respondents=3), draws=9, intra_draws=3)

    def graph(raw):
        return function.op(function.blocks[0])(raw)[0]

    mode = Mode(linker="py", optimizer=None)
    verify_grad(
        graph,
        [point(function)],
        n_tests=1,
        rng=np.random.default_rng(0),
        mode=mode,
        abs_tol=1e-5,
        rel_tol=1e-5,
    )


@pytest.mark.parametrize("name", ["plain logit", "linear intra", "willingness to pay", "nests"])
@pytest.mark.parametrize("plain", [False, True])
def test_pytensor_can_differentiate_the_op_twice(name, plain):
    function = likelihood(MODELS[name], ragged(5), draws=9, intra_draws=3, plain=plain)
    raw, at = pt.dvector(), point(function)
    weights = np.arange(1.0, len(function.rule.respondents) + 1)
    slope = pytensor.grad(function.op(function.blocks[0])(raw)[0] @ weights, raw)
    rows = [pytensor.grad(slope[index], raw) for index in range(len(at))]
    hessian = pytensor.function([raw], rows, mode=Mode(linker="py", optimizer=None))(at)
    differences = [
        weights @ (function(at + step)[1] - function(at - step)[1]) for step in 1e-5 * np.eye(len(at))
    ]
    np.testing.assert_allclose(hessian, np.array(differences) / 2e-5, atol=1e-6)


@pytest.mark.parametrize(
    "coefficient", ["fixed", cz.Normal(), cz.Normal(intra=True), cz.Lognormal(intra=True)]
)
@pytest.mark.parametrize("kind", [cz.MixedLogit, cz.MixedProbit])
def test_ragged_sets_of_up_to_300_alternatives_equal_pytensors_own_evaluation(coefficient, kind):
    table = balanced(2, 2, options=300 if kind is cz.MixedLogit else 11).eval("chosen = (alt == 1) * 1")
    table = table[table["alt"] < 2 + 400 * table["id"] + 7 * table["task"]]
    specification = model("a*x + b*y", {"a": coefficient, "b": "fixed"}, kind=kind)
    compiled, plain = (
        likelihood(specification, table, draws=9, intra_draws=3, plain=p) for p in (False, True)
    )
    assert not compiled.structure.forms[0].options
    for ours, reference in zip(compiled(point(compiled)), plain(point(compiled)), strict=True):
        np.testing.assert_allclose(ours, reference, atol=1e-10)
    op, at = compiled.op(compiled.blocks[0]), point(compiled)
    direction = np.linspace(-1, 1, len(at))
    product = op.kernels.hessian_times(op.with_inputs(at), np.tile(direction[:, None], op.units))
    difference = compiled(at + 1e-5 * direction)[1] - compiled(at - 1e-5 * direction)[1]
    np.testing.assert_allclose(product.T, difference / 2e-5, atol=1e-5)


def test_a_respondents_score_is_the_gradient_of_their_own_likelihood():
    function = likelihood(MODELS["linear intra"], ragged(7), intra_draws=101)
    raw = point(function)
    differences = [function(raw + step)[0] - function(raw - step)[0] for step in 1e-6 * np.eye(len(raw))]
    np.testing.assert_allclose(function(raw)[1], np.transpose(differences) / 2e-6, atol=1e-8)


@pytest.mark.parametrize("name", ["linear intra", "willingness to pay", "probit"])
@pytest.mark.parametrize("size", [60, 1e4])
def test_huge_utilities_neither_overflow_nor_lose_digits(name, size):
    table = ragged(8).eval(f"x = x * {size}")
    compiled, plain = (likelihood(MODELS[name], table, plain=plain) for plain in (False, True))
    (values, scores), (expected, expected_scores) = compiled(point(compiled)), plain(point(compiled))
    np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(scores, expected_scores, rtol=1e-4, atol=1e-6 * size)
    assert np.isfinite(scores).all()


def test_a_respondent_with_2000_tasks_does_not_underflow():
    table = balanced(1, 2000, options=2).assign(chosen=lambda frame: frame["alt"])
    draws = np.random.default_rng(0).normal(size=(50, 1))
    lead = table.query("alt == 1")["x"].to_numpy() - table.query("alt == 0")["x"].to_numpy()
    expected = logsumexp(log_expit((1 + 0.5 * draws) * lead).sum(axis=1)) - np.log(50)
    function = likelihood(model("b*x", {"b": "normal"}), table, draws=draws)
    assert expected < -1000
    assert value_at(function, {"b.mu": 1, "b.sigma": 0.5}) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("estimator", ["panel", "pooled", "single-draw"])
def test_blocks_and_the_cache_do_not_change_a_digit(monkeypatch, plain, estimator):
    whole = likelihood(MODELS["linear intra"], ragged(9), estimator, plain=plain)
    monkeypatch.setattr(module, "BLOCK_SIZE", 200)
    monkeypatch.setattr(type(whole.rule), "cache_size", 0)
    streamed = likelihood(MODELS["linear intra"], ragged(9), estimator, plain=plain)
    assert len(whole.blocks) == 1 < len(streamed.blocks)
    for ours, reference in zip(streamed(point(whole)), whole(point(whole)), strict=True):
        np.testing.assert_allclose(ours, reference, rtol=0, atol=1e-14 if plain else 0)


def test_one_structure_is_compiled_once_for_any_data_and_draws():
    likelihood(MODELS["censored"], ragged(1))(np.ones(3))
    before = module.compilations()
    likelihood(MODELS["censored"], ragged(2, respondents=9), draws=100, draw_type="halton")(np.ones(3))
    assert module.compilations() == before


def test_draws_beyond_the_memory_limit_are_recompiled_before_any_is_made():
    with pytest.raises(cz.InputError, match=r"would take .* GB, above the limit"):
        likelihood(MODELS["linear intra"], ragged(1), "panel-fresh", 100_000, 100_000)
