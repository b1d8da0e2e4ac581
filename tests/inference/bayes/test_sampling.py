import itertools
import json
import warnings
from dataclasses import replace
from types import SimpleNamespace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support.cases import likelihood, model, ragged, simulated, value_at
from support.command import choicezoo

import choicezoo as cz
from choicezoo.inference.bayes import chain
from choicezoo.inference.bayes.nuts import Density
from choicezoo.models.specification.space import Space

pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged|decides).*")

MODEL = model("a*x", {"a": "normal"}, priors={"a.mu": "Normal(0.5, 1)", "a.sigma": "Normal(1, sigma=0.7)"})
TABLE = simulated(MODEL, {"a.mu": 1, "a.sigma": 1}, respondents=25, options=2)
MU, SIGMA = np.meshgrid(np.linspace(-1, 3.5, 181), np.linspace(0.005, 4, 200), indexing="ij")


@pytest.fixture(scope="module")
def exact():
    """The posterior on a grid, and each respondent's likelihood there."""
    tastes = np.linspace(-12, 15, 1351)
    lead = (TABLE["x"] * (2 * TABLE["chosen"] - 1)).to_numpy().reshape(25, 6, 2).sum(axis=2)
    own = (1 / (1 + np.exp(-lead[..., None] * tastes))).prod(axis=1)
    marginal = np.array(
        [
            (density := stats.norm.pdf(tastes, mu[:, None], sigma[:, None]))
            @ own.T
            / density.sum(axis=1)[:, None]
            for mu, sigma in zip(MU, SIGMA, strict=True)
        ]
    )
    posterior = marginal.prod(axis=2) * stats.norm.pdf(MU, 0.5, 1) * stats.norm.pdf(SIGMA, 1, 0.7)
    return posterior / posterior.sum(), marginal


@pytest.fixture(scope="module")
def tree():
    return cz.sample(MODEL, TABLE, draws=400, chains=2, formulation="marginal", predictive=True)


def agrees(posterior, exact):
    for name, grid in (("a.mu", MU), ("a.sigma", SIGMA)):
        mean, draws = (exact[0] * grid).sum(), posterior[name]
        assert abs(draws.mean() - mean) < 4 * az.mcse(draws)
        assert abs(draws.std() - np.sqrt((exact[0] * (grid - mean) ** 2).sum())) < 4 * az.mcse(
            draws, method="sd"
        )


def test_the_marginal_posterior_is_the_one_on_a_grid(tree, exact):
    agrees(tree["posterior"], exact)
    assert set(tree["posterior"].data_vars) == {"a.mu", "a.sigma"}


def test_the_hierarchical_posterior_is_the_same(exact):
    agrees(
        cz.sample(MODEL, TABLE, formulation="hierarchical", draws=400, tune=200, chains=2)["posterior"], exact
    )


def test_a_users_own_pymc_sampler_and_extension_work(exact):
    with MODEL.to_pymc(TABLE) as built:
        pm.Deterministic("cv", built["a.sigma"] / built["a.mu"])
        posterior = pm.sample(
            500, tune=400, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False
        )["posterior"]
    agrees(posterior, exact)
    assert posterior["tastes"].dims == ("chain", "draw", "respondent", "coefficient")
    np.testing.assert_allclose(posterior["cv"], posterior["a.sigma"] / posterior["a.mu"])


def test_the_mode_and_its_laplace_errors_are_the_grids(exact):
    result = cz.fit(MODEL, TABLE, method="map")
    i, j = np.unravel_index(exact[0].argmax(), MU.shape)
    assert list(result.estimates) == pytest.approx([MU[i, j], SIGMA[i, j]], abs=0.02)
    hessian = np.array(
        [
            np.gradient(slope, MU[:, 0], SIGMA[0])
            for slope in np.gradient(np.log(exact[0] + 1e-300), MU[:, 0], SIGMA[0])
        ]
    )
    np.testing.assert_allclose(result.covariance, np.linalg.inv(-hessian[..., i, j]), rtol=0.06)
    assert result.log_likelihood == pytest.approx(np.log(exact[1][i, j]).sum(), abs=0.05)
    assert "Normal(1, sigma=0.7), truncated" in repr(result)


def test_loo_uses_each_respondents_marginal_likelihood(tree, exact):
    expected = -np.log((exact[0][..., None] / exact[1]).sum(axis=(0, 1))).sum()
    plain = cz.sample(model("a*x", {"a": "fixed"}), TABLE, draws=200, chains=2)
    assert az.loo(tree).elpd == pytest.approx(expected, abs=0.4)
    assert set(az.compare({"plain": plain, "mixed": tree}).index) == {"mixed", "plain"}


def test_the_tree_has_tastes_and_predictive_draws(tree):
    result = cz.as_result(tree)
    expected = result.conditional_tastes(TABLE).xs("a", level="coefficient")
    tastes = tree["tastes"]["a"].stack(sample=("chain", "draw"))
    assert (abs(tastes.mean("sample") - expected["mean"]) < 0.25 * expected["sd"]).all()
    np.testing.assert_allclose(tastes.std("sample"), expected["sd"], rtol=0.2)
    assert (
        stats.kstest(
            tree["prior"]["a.sigma"].values.ravel(), stats.truncnorm(-1 / 0.7, np.inf, 1, 0.7).cdf
        ).pvalue
        > 1e-3
    )
    second = result.predict(TABLE).query("alternative == '1'")["probability"]
    np.testing.assert_allclose(
        tree["posterior_predictive"]["choice"].mean(("chain", "draw")), second, atol=0.08
    )
    assert list(tree["observed_data"]["choice"]) == list(TABLE.query("chosen == 1")["alt"])


def test_post_estimation_takes_its_intervals_from_the_draws(tree):
    cv = (tree["posterior"]["a.sigma"] / tree["posterior"]["a.mu"]).values.ravel()
    found = cz.as_result(tree).delta_method("a.sigma / a.mu").iloc[0]
    assert [found["low"], found["high"]] == pytest.approx(np.quantile(cv, [0.025, 0.975]))
    assert cz.as_result(tree).elasticities(TABLE, "x", draws=32)["std_err"].gt(0).all()


@pytest.mark.parametrize("formulation", ["marginal", "hierarchical"])
def test_the_same_seed_gives_the_same_draws_on_any_number_of_threads(formulation):
    first, second = (
        cz.sample(MODEL, TABLE, draws=10, tune=10, chains=2, threads=threads, formulation=formulation)
        for threads in (1, 2)
    )
    assert first["posterior"].equals(second["posterior"])
    assert first["tastes"].equals(second["tastes"])


def test_the_draws_do_not_depend_on_how_the_clock_cuts_a_chain_into_pieces(monkeypatch):
    correlated = model("a*x + b*y", {"a": "normal", "b": "normal"}, correlation={"inter": ["a", "b"]})
    table, found = simulated(MODEL, {"a.mu": 1, "a.sigma": 1}, respondents=60), []
    for tick in (1e-9, 1.0):  # the longest pieces, and those of one draw
        clock = SimpleNamespace(perf_counter=itertools.count(0, tick).__next__)
        monkeypatch.setattr(chain, "time", clock)
        found.append(cz.sample(correlated, table, draws=40, tune=40, chains=2)["posterior"])
    assert found[0].equals(found[1])


EVERYTHING = {
    "correlated": model(
        "a*x - b*y + c*w",
        {"a": cz.Normal(intra=True, shifts=["income"]), "b": "lognormal", "c": "triangular"},
        correlation={"inter": list("abc")},
    ),
    "classes and nests": model(
        "a*x + b*y", {"a": "by-class", "b": "normal"}, classes=2, membership=["income"], nests={"n": [0, 1]}
    ),
    "probit": model(
        "a*x + b*y", {"a": cz.Normal(inter=False, intra=True), "b": "fixed"}, cz.MixedProbit, hold={"b": 0.5}
    ),
    "not separable": model("exp(a*x/3) + b*y", {"a": "normal", "b": "fixed"}),
    "occasions": model("a*x", {"a": cz.Normal(occasion=True)}, columns={"occasion": "day"}),
}


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_pymc_model_has_the_likelihood_of_the_fit(name):
    specification, table = EVERYTHING[name], ragged(1).eval("day = task // 2")
    space = Space(specification)
    values = dict(zip(space.names, space.reported(space.raw(0.4)), strict=True))
    built = specification.to_pymc(table, formulation="marginal", around=values)
    initial = values | {f"{key}.partial": (1 + np.sin(0.4)) / 2 for key in values}
    if name == "correlated":  # each one given the other tastes up to the later of the pair
        ab, ac, bc = (values[f"corr({pair})"] for pair in ("a,b", "a,c", "b,c"))
        for pair, own, other in (("a,c", ac, bc), ("b,c", bc, ac)):
            partial = (own - ab * other) / np.sqrt((1 - ab**2) * (1 - other**2))
            initial[f"corr({pair}).partial"] = (1 + partial) / 2
    initial["shares"] = np.array([x for key, x in values.items() if key in ("share[1]", "share[2]")])
    for variable in built.free_RVs:
        built.set_initval(variable, initial.get(variable.name, 1.0))
    density = Density(built)
    found = dict(zip(density.names, density.variables(density.start), strict=True))
    assert {key: found[key] for key in values if key in found} == pytest.approx(
        {key: x for key, x in values.items() if key not in specification.hold}
    )
    assert found["likelihood"] == pytest.approx(
        value_at(
            likelihood(
                specification,
                table,
                draws=4096,
                intra_draws=256 if "correlated" in name else 4096,
                occasion_draws=64,
            ),
            values,
        ),
        abs=0.03,
    )
    hierarchical = Density(specification.to_pymc(table))
    point, step = (
        hierarchical.start + 0.1,
        1e-6 * np.random.default_rng(0).normal(size=len(hierarchical.start)),
    )
    assert hierarchical.logp(point + step)[0] - hierarchical.logp(point - step)[0] == pytest.approx(
        2 * hierarchical.logp(point)[1] @ step, rel=1e-5
    )


def test_classes_and_nests_sample():
    specification = model("a*x + b*y", {"a": "by-class", "b": "fixed"}, classes=2, nests={"n": [0, 1]})
    table = simulated(
        specification, {"a[1]": 1.5, "a[2]": -1, "b": -1, "share[1]": 0.7, "nest.n": 2}, respondents=100
    )
    found, expected = (
        cz.as_result(cz.sample(specification, table, draws=150, tune=80, chains=1)),
        cz.fit(specification, table, starts=3),
    )
    assert ((found.estimates - expected.estimates).abs() < 0.5 * expected.summary()["std_err"]).all()
    np.testing.assert_allclose(
        found.class_probabilities(table)["probability"],
        expected.class_probabilities(table)["probability"],
        atol=0.08,
    )


def test_the_wide_prior_on_correlations_is_lkj():
    wide = replace(EVERYTHING["correlated"], priors={"default": "wide"})
    with wide.to_pymc(ragged(1), formulation="marginal", draws=32) as built:
        draws = pm.draw(
            [built[f"corr({pair})"] for pair in ("a,b", "a,c", "b,c")],
            1500,
            random_seed=0,
            mode="FAST_COMPILE",
        )
    # Every margin of LKJ(2) in 3 dimensions is Beta(2.5, 2.5) on (-1, 1).
    assert min(stats.kstest(column, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue for column in draws) > 1e-3


def test_default_priors_follow_the_units_of_the_data():
    specification = model("a*x - b*y", {"a": "normal", "b": "lognormal"})
    table = simulated(specification, {"a.mu": 1, "b.mu": 0, "a.sigma": 1, "b.sigma": 0.7}, 60)
    first, second = (
        cz.fit(specification, data, method="map")
        for data in (table, table.eval("x = 1000*x").eval("y = y/1000"))
    )
    np.testing.assert_allclose(
        second.estimates * [1000, 1, 1000, 1] - [0, np.log(1000), 0, 0], first.estimates, atol=2e-3
    )


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("Norml(0, 1)", 'Did you mean "Normal"'),
        ("Normal(0, -1)", "not a valid"),
        ("Normal(sd=1)", "not a valid"),
        ("Poisson(1)", "not known"),
    ],
)
def test_a_bad_prior_is_named(prior, message):
    with pytest.raises(cz.InputError, match=rf"\[priors\] a.mu.*{message}"):
        cz.fit(model("a*x", {"a": "normal"}, priors={"a.mu": prior}), TABLE, method="map")


def test_a_prior_that_rules_out_the_start_is_obeyed():
    result = cz.fit(model("a*x", {"a": "fixed"}, priors={"a": "Normal(-3, 0.001)"}), TABLE, method="map")
    bounded = cz.sample(
        model("a*x", {"a": "fixed"}, priors={"a": "Uniform(2, 3)"}), TABLE, draws=50, tune=50, chains=1
    )["posterior"]["a"]
    assert result.estimates["a"] == pytest.approx(-3, abs=1e-3)
    assert 2 < bounded.min() < bounded.mean() < 2.2


def test_the_command_writes_netcdf_and_flags_chains_that_have_not_mixed(tmp_path):
    (file := tmp_path / "model.toml").write_text(
        'utility = "a*x"\ncoefficients.a = "normal"\n'
        'columns = { respondent = "id", task = "task", alternative = "alt", choice = "chosen" }'
    )
    TABLE.to_csv(data := tmp_path / "data.csv")
    with warnings.catch_warnings(action="error", category=UserWarning):
        run = choicezoo(
            "sample", file, data, "--draws", 8, "--tune", 2, "--json", "--out", tmp_path / "draws.nc"
        )
    found, stored = json.loads(run.out), az.from_netcdf(tmp_path / "draws.nc")["posterior"]
    assert max(entry["r_hat"] for entry in found["parameters"].values()) > 1.05
    assert (run.status, found["converged"], type(found["divergences"])) == (3, False, int)
    assert "Raise draws" in run.err
    assert found["parameters"]["a.mu"]["estimate"] == pytest.approx(stored["a.mu"].mean().item())
    assert found["parameters"]["a.mu"]["ess_bulk"] == pytest.approx(az.ess(stored["a.mu"]).item())
    assert cz.load(tmp_path / "draws.nc").to_dict() == found


@pytest.mark.parametrize("method", ["bootstrap", "cross_validate"])
def test_a_posterior_is_not_fitted_again(tree, method):
    with pytest.raises(cz.InputError, match="needs a result of fit"):
        getattr(cz.as_result(tree), method)(TABLE, 2)


@pytest.mark.parametrize("formulation", ["marginal", "hierarchical"])
def test_names_that_pymc_or_arviz_use_for_themselves_are_sampled(formulation, tmp_path):
    names = ["z", "draw", "chain", "likelihood", "tastes", "coefficient"]
    table = simulated(MODEL, {"a.mu": 1, "a.sigma": 1}, respondents=40)
    table[[f"x{at}" for at in range(6)]] = np.random.default_rng(0).normal(size=(len(table), 6))

    def posterior(names, random, nest):
        utility = " + ".join([f"{random}*x", *(f"{name}*x{at}" for at, name in enumerate(names))])
        coefficients = dict.fromkeys(names, "fixed") | {random: "normal"}
        specification = model(utility, coefficients, nests={nest: [0, 1]})
        tree = cz.sample(
            specification, table, draws=10, tune=10, chains=1, formulation=formulation, predictive=True
        )
        tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
        return cz.load(tmp_path / "tree.nc")

    found = posterior(names, "respondent", "bus/rail")
    assert list(found.estimates.index) == [*names, "respondent.mu", "respondent.sigma", "nest.bus/rail"]
    assert found.details["r_hat"].notna().all()
    plain = posterior([f"b{at}" for at in range(6)], "r", "n")
    np.testing.assert_allclose(found.estimates, plain.estimates, atol=1e-3)


def test_a_mode_warns_when_the_default_prior_has_moved_it():
    """With large coefficients the choices hardly bound their size. With small ones they do."""
    model = cz.MixedLogit(
        "a*x_{alt}", {"a": "normal"}, {"respondent": "id", "choice": "y"}, alternatives=[1, 2]
    )
    x = np.random.default_rng(0).normal(size=(2, 3000))
    tasks = {"id": np.arange(3000) // 6, "x_1": x[0], "x_2": x[1]}

    def pulled(size, rows):
        table = cz.simulate_choices(model, tasks, {"a.mu": size, "a.sigma": size}, seed=1).table[:rows]
        mode, best = cz.fit(model, table, method="map"), cz.fit(model, table)
        gap = ((best.estimates - mode.estimates) / mode.summary()["std_err"]).abs().max()
        return gap > 0.5, any("prior pulls" in warning for warning in mode.warnings)

    assert pulled(1, 3000) == (False, False)
    assert pulled(10, 180) == (True, True)
