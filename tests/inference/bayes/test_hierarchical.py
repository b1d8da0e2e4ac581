"""The hierarchical sampler's likelihood, with a respondent in each lane, and the default prior on correlations."""

import threading
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support.cases import balanced, model, ragged, simulated

import choicezoo as cz
from choicezoo.inference.bayes.chain import Chain, ChainSettings
from choicezoo.inference.bayes.gibbs_kernels import DIVERGING
from choicezoo.inference.bayes.hierarchy import Hierarchy
from choicezoo.models.bayes.conditional import Conditional
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.priors import Priors, with_priors_used
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.start_values import pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged|decides).*")

SHIFTED = {"a": cz.Normal(shifts=["income"]), "b": "triangular", "c": "fixed"}
MODELS = {
    "shifts and a fixed coefficient": model("a*x + b*y + c*w", SHIFTED),
    "quadrature": model("a*x + b*y", {"a": cz.Normal(intra=True), "b": "lognormal"}),
    "classes and nests": model(
        "a*x + b*y", {"a": "by-class", "b": "normal"}, classes=2, membership=["income"], nests={"n": [0, 1]}
    ),
    "inner draws": model("a*x + b*y", {"a": cz.Lognormal(intra=True), "b": "normal"}),
}


def begun(specification, table, draws=1):
    """A chain after a little tuning, with the parts that it shares."""
    setup = Setup.of(specification, table)
    first = pilot(setup)
    coordinates = Coordinates(Priors(Space(setup.model), first), setup.choices.n_respondents)
    hierarchy = Hierarchy(AdaptiveRule.initial(setup, False, None, {}, 0).at(first.start), coordinates)
    chain = Chain(hierarchy, ChainSettings(draws, 5, 0.8, True), [0], threading.Event())
    chain.begin(coordinates.of(first.start))
    return hierarchy, chain


@pytest.mark.parametrize("name", MODELS)
def test_each_lane_has_its_own_respondents_likelihood(name):
    """Panels and choice sets differ in size, and the last group is not full. PyTensor is the check."""
    hierarchy, chain = begun(MODELS[name], ragged(3, respondents=37, tasks=(2, 5), options=(2, 4)))
    assert hierarchy.likelihood.has_single == (name != "inner draws")
    state, rule = chain.state, hierarchy.rule
    places, raw = np.argsort(state.order), state.outputs[1 : 1 + len(hierarchy.space.names)]
    if rule.quadrature is not None:  # the tasks in a slot all get the finest of their rules
        groups, grades = hierarchy.likelihood._groups, rule.quadrature.grades.copy()
        for tasks, counted in zip(groups.tasks, groups.counted, strict=True):
            grades[tasks[counted]] = rule.quadrature.grades[tasks].max()
        assert np.ptp(grades) > 0
        rule = replace(rule, quadrature=replace(rule.quadrature, grades=grades))
    plain = Likelihood(Conditional(rule.setup, rule, hierarchy.centred), compile_graph=False)
    values, slopes = plain.op((0, 37)).evaluate(raw, state.latent[:, places])
    slopes = slopes[[*range(len(raw), len(slopes)), *hierarchy.active]]
    np.testing.assert_allclose(state.values[places], values, atol=1e-9)
    np.testing.assert_allclose(state.slopes[:, places], slopes, atol=1e-9)
    assert not state.values[37:].any()
    assert chain.rounding() < 1e-4


def test_float32_is_refused_where_it_would_change_the_posterior():
    """A constant that is added to every alternative changes nothing, but leaves float32 no digits."""
    specification = model("a*x", {"a": "normal"}, priors={"a.mu": "Normal(0, 2)", "a.sigma": "HalfNormal(2)"})
    table = simulated(specification, {"a.mu": 1, "a.sigma": 0.5}, respondents=60)
    moved = table.eval("x = x + 1e8")
    assert begun(specification, moved)[1].rounding() > 1
    first, second = (cz.as_result(cz.sample(specification, x, chains=2)).summary() for x in (table, moved))
    np.testing.assert_allclose(second["estimate"], first["estimate"], atol=0.25 * first["std_err"].min())


def test_tastes_are_stored_for_the_right_respondents():
    """The lanes take the respondents in another order. Each one always takes the most of x, or always the least."""
    table = balanced(40, 12).query("task < 6 + id % 7")
    signs = np.where(np.arange(40) % 3, 1, -1)
    liked = table["x"] * signs[table["id"]]
    table = table.assign(chosen=(liked == liked.groupby([table["id"], table["task"]]).transform("max")) * 1)
    tree = cz.sample(model("a*x", {"a": "normal"}), table, draws=50, tune=30, chains=1)
    np.testing.assert_array_equal(np.sign(tree["tastes"]["a"].mean(["chain", "draw"])), signs)


@pytest.mark.parametrize("draws", [6, 7])
def test_running_as_long_again_keeps_evenly_spaced_draws_and_every_divergence(draws):
    table = ragged(3, respondents=37, tasks=(2, 5), options=(2, 4))
    doubled, whole = (begun(MODELS["quadrature"], table, count)[1] for count in (draws, 3 * draws))
    for chain in (doubled, whole):
        chain.settle(single=False)
        chain.draw(5)
    doubled.statistics[-2, DIVERGING] = 1
    doubled.run_as_long_again()
    expected = slice(1 + draws % 2, 1 + draws % 2 + 2 * draws, 2)
    np.testing.assert_allclose(doubled.points, whole.points[expected], atol=1e-6)
    np.testing.assert_allclose(doubled.tastes, whole.tastes[expected], atol=1e-6)
    assert doubled.statistics[draws // 2 - 1, DIVERGING] == 1


def test_a_slow_parameter_gets_draws_that_are_further_apart():
    """With three choices each, a small sigma needs tens of sweeps for an effective draw."""
    specification = model("a*x + b*y", {"a": "normal", "b": "normal"})
    truth = {"a.mu": 1, "a.sigma": 0.3, "b.mu": 1, "b.sigma": 1}
    table = simulated(specification, truth, respondents=1500, tasks=3, options=2)
    summary = cz.as_result(cz.sample(specification, table, chains=2, by_respondent=False)).summary()
    assert summary["ess_bulk"].min() > 350


def correlated(names, **keys):
    terms = zip(names, ("x", "y", "w", "x*y"), strict=False)
    utility = " + ".join(f"{name}*{column}" for name, column in terms)
    return model(utility, dict.fromkeys(names, "normal"), correlation={"inter": list(names)}, **keys)


def priors_of(specification):
    setup = Setup.of(specification, ragged(1, respondents=30))
    return Priors(Space(setup.model), pilot(setup))


def test_the_default_prior_draws_the_correlations_of_an_inverse_wishart():
    pairs = list(zip(*np.triu_indices(4, 1), strict=True))
    with correlated("abcd").to_pymc(ragged(1, respondents=30), formulation="marginal", draws=32) as built:
        variables = [built[f"corr({'abcd'[i]},{'abcd'[j]})"] for i, j in pairs]
        ours = np.array(pm.draw(variables, 1500, random_seed=0, mode="FAST_COMPILE"))
    matrices = stats.invwishart(7, np.eye(4)).rvs(20_000, random_state=0)
    theirs = np.array([matrices[:, i, j] / np.sqrt(matrices[:, i, i] * matrices[:, j, j]) for i, j in pairs])
    for row in ours:
        assert stats.kstest(row, stats.beta(2, 2, -1, 2).cdf).pvalue > 1e-3
    for triple in ([0, 1, 3], [3, 4, 5], [0, 2, 4]):  # the product round a triangle shows the dependence
        assert stats.ks_2samp(ours[triple].prod(axis=0), theirs[triple].prod(axis=0)).pvalue > 1e-3


def test_the_default_priors_density_is_an_inverse_wisharts_with_the_sds_integrated_out():
    coordinates = Coordinates(priors_of(correlated("abc")), 30)
    points = np.random.default_rng(0).normal(size=(3, len(coordinates.inputs)))
    _, reported, terms = coordinates.values(points)
    sds = np.exp(np.stack(np.meshgrid(*[np.linspace(-2.5, 5, 26)] * 3), axis=-1)).reshape(-1, 3)
    expected = []
    for ab, ac, bc in reported[:, -3:]:
        matrices = sds[:, :, None] * np.array([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]]) * sds[:, None, :]
        logs = stats.invwishart(6, np.eye(3)).logpdf(matrices.transpose(1, 2, 0))
        expected.append(special.logsumexp(logs + 4 * np.log(sds).sum(axis=1)))  # the Jacobian, for log sds
    np.testing.assert_allclose(np.diff(terms[:, -3:].sum(axis=1)), np.diff(expected), atol=1e-3)


@pytest.mark.parametrize(
    ("specification", "expected"),
    [
        (correlated("abc"), "that of an InverseWishart(nu=6)"),
        (correlated("ab"), "LKJ(eta=2)"),
        (correlated("abc", priors={"default": "wide"}), "LKJ(eta=2)"),
        (correlated("abc", hold={"corr(b,c)": 0.2}), "LKJ(eta=2)"),
    ],
)
def test_a_result_says_which_prior_the_correlations_had(specification, expected):
    assert priors_of(specification).descriptions()["corr(a,b)"] == expected


def test_a_stored_result_keeps_lkj_when_it_was_the_only_default():
    given = {f"{name}.{kind}": "HalfNormal(1)" for name in "abc" for kind in ("mu", "sigma")}
    specification = correlated("abc", priors=given)
    stored = priors_of(correlated("abc", priors=given | {"default": "wide"})).descriptions()
    assert priors_of(with_priors_used(specification, stored)).descriptions() == stored
    assert with_priors_used(specification, priors_of(specification).descriptions()) is specification


@pytest.fixture(scope="module")
def strongly_correlated():
    specification = correlated("abc")
    truth = {f"{name}.{kind}": 1 for name in "abc" for kind in ("mu", "sigma")}
    truth |= {f"corr({pair})": 0.8 for pair in ("a,b", "a,c", "b,c")}
    return specification, simulated(specification, truth, respondents=60, tasks=8)


def test_the_mode_takes_lkj_and_so_stays_off_the_matrices_of_low_rank(strongly_correlated):
    result = cz.fit(*strongly_correlated, method="map")
    assert result.converged
    assert result.estimates.filter(like="corr").abs().max() < 0.95
    assert result.priors["corr(a,b)"] == "LKJ(eta=2)"
    assert with_priors_used(result.model, result.priors, mode=True) is result.model


def test_the_formulations_agree_on_three_correlated_tastes(strongly_correlated):
    first, second = (
        cz.sample(*strongly_correlated, formulation=name, chains=2, by_respondent=False)["posterior"]
        for name in ("hierarchical", "marginal")
    )
    for name in first.data_vars:
        error = np.hypot(az.mcse(first[name]), az.mcse(second[name]))
        assert abs(first[name].mean() - second[name].mean()) < 4 * error
