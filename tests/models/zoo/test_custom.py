"""Likelihoods of the user's own, written as a user would, against quadrature in NumPy and SciPy."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats
from support.cases import likelihood
from support.shared import example

import choicezoo as cz

PEOPLE, VISITS = 120, 4
COLUMNS = {"respondent": "id", "response": "y"}
GRID = np.linspace(-8, 8, 161)


def poisson(row, b):
    return pm.Poisson.dist(pt.exp(b["base"] + b["age"] * row["age"]))


def tobit(row, b):
    return pm.Censored.dist(
        pm.Normal.dist(b["base"] + b["age"] * row["age"], pt.exp(b["extra"])), lower=0, upper=None
    )


def zero_inflated(row, b):
    return pm.ZeroInflatedPoisson.dist(pt.sigmoid(b["extra"]), pt.exp(b["base"] + b["age"] * row["age"]))


def zero_inflated_density(y, index, extra):
    return special.expit(-extra) * (y == 0) + special.expit(extra) * stats.poisson.pmf(y, np.exp(index))


def tobit_density(y, index, extra):
    return np.where(y == 0, stats.norm.cdf(0, index, np.exp(extra)), stats.norm.pdf(y, index, np.exp(extra)))


CASES = {
    "poisson": (poisson, lambda y, index, _: stats.poisson.pmf(y, np.exp(index))),
    "tobit": (tobit, tobit_density),
    "zero-inflated": (zero_inflated, zero_inflated_density),
}
TRUTH = {"base.mu": 0.5, "age": 0.4, "base.sigma": 0.7, "extra": 0.3}


def rows(people=PEOPLE):
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(people), VISITS),
            "age": np.random.default_rng(0).normal(size=people * VISITS),
        }
    )


def model_and_table(name, people=PEOPLE, **keys):
    coefficients = {"base": cz.Normal(), "age": cz.Fixed()} | (
        {} if name == "poisson" else {"extra": "fixed"}
    )
    model = cz.Custom(distribution=CASES[name][0], coefficients=coefficients, columns=COLUMNS, **keys)
    truth = {p.name: TRUTH[p.name] for p in model.parameters}
    return model, cz.simulate_choices(model, rows(people), truth, seed=1).table


def by_quadrature(name, table, base, age, sigma, extra=0.0):
    y, x = (table[column].to_numpy(float).reshape(-1, VISITS, 1) for column in ("y", "age"))
    density = CASES[name][1](y, base + sigma * GRID + age * x, extra)
    return np.log(density.prod(axis=1) @ stats.norm.pdf(GRID) * (GRID[1] - GRID[0])).sum()


@pytest.mark.parametrize("name", CASES)
def test_a_pymc_distribution_matches_independent_quadrature(name):
    model, table = model_and_table(name)
    result = cz.fit(model, table)
    names = [key for key in TRUTH if key in result.estimates]
    best = optimize.minimize(
        lambda x: -by_quadrature(name, table, *x), [TRUTH[key] for key in names], tol=1e-6
    )
    errors = result.summary()["std_err"][names].to_numpy()

    def second_difference(a, b):
        corners = ((1, a + b), (1, -a - b), (-1, a - b), (-1, b - a))
        return sum(sign * by_quadrature(name, table, *(best.x + step)) for sign, step in corners) / 4e-6

    steps = 1e-3 * np.eye(len(names))
    hessian = np.array([[second_difference(a, b) for a in steps] for b in steps])
    assert result.converged
    assert not result.warnings
    assert result.statistics["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    assert np.abs((result.estimates[names] - best.x) / errors).max() < 0.01
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.01)
    # The table was simulated from the same distribution, so this checks the simulation too.
    assert np.abs((best.x - [TRUTH[key] for key in names]) / errors).max() < 3.5


@pytest.mark.parametrize(
    ("distribution", "density"),
    [
        (
            lambda x: pm.NegativeBinomial.dist(mu=pt.exp(x), alpha=2.0),
            lambda y, x: stats.nbinom.pmf(y, 2, 2 / (2 + np.exp(x))),
        ),
        (lambda x: pm.Binomial.dist(5, logit_p=x), lambda y, x: stats.binom.pmf(y, 5, special.expit(x))),
        (lambda x: pm.StudentT.dist(nu=4, mu=x, sigma=2), lambda y, x: stats.t.pdf(y, 4, x, 2)),
        (
            lambda x: pm.Weibull.dist(1.5, pt.exp(x)),
            lambda y, x: stats.weibull_min.pdf(y, 1.5, scale=np.exp(x)),
        ),
        (lambda x: pm.Beta.dist(pt.exp(x), 3), lambda y, x: stats.beta.pdf(y, np.exp(x), 3)),
        (
            lambda x: pm.Categorical.dist(logit_p=pt.stack([0, x, -x])),
            lambda y, x: np.choose(y.astype(int), special.softmax([0 * x, x, -x], axis=0)),
        ),
        (
            lambda x: pm.OrderedLogistic.dist(x, np.array([-1.0, 1.0])),
            lambda y, x: (
                special.expit(np.array([-1, 1, 99])[y.astype(int)] - x)
                - special.expit(np.array([-99, -1, 1])[y.astype(int)] - x)
            ),
        ),
    ],
)
def test_other_distributions_are_simulated_and_compiled(distribution, density):
    model = cz.Custom(
        distribution=lambda row, b: distribution(b["b"] * row["age"]),
        coefficients={"b": "fixed"},
        columns=COLUMNS,
    )
    table = cz.simulate_choices(model, rows(), {"b": 0.6}).table
    result = cz.fit(model, table)
    estimate = result.summary().loc["b"]
    expected = np.log(
        density(table["y"].to_numpy(float), estimate["estimate"] * table["age"].to_numpy())
    ).sum()
    assert not result.warnings
    assert result.statistics["log_likelihood"] == pytest.approx(expected, abs=1e-8)
    assert abs(estimate["estimate"] - 0.6) < 3.5 * estimate["std_err"]


def test_an_expression_a_function_and_a_distribution_give_one_likelihood_at_every_level():
    table = model_and_table("poisson", 6)[1].assign(day=lambda frame: frame.index // 2)
    keys = {
        "coefficients": {"base": cz.Normal(intra=True, by_class=True), "b_age": cz.Lognormal(occasion=True)},
        "columns": COLUMNS | {"occasion": "day"},
        "correlation": {"inter": ["base", "b_age"]},
        "classes": 2,
        "define": {"index": "base + b_age*age/4"},
    }
    models = [
        cz.Custom(log_probability="y*index - exp(index) - lgamma(y + 1)", **keys),
        cz.Custom(
            log_probability=lambda row, b: (
                row["y"] * b["index"] - pt.exp(b["index"]) - pt.gammaln(row["y"] + 1)
            ),
            **keys,
        ),
        cz.Custom(distribution=lambda row, b: pm.Poisson.dist(pt.exp(b["index"])), **keys),
    ]
    raw = np.random.default_rng(0).uniform(0.1, 0.4, len(models[0].parameters))
    expected = likelihood(models[0], table, occasion_draws=3, plain=True)(raw)
    for model in models:
        for ours, reference in zip(likelihood(model, table, occasion_draws=3)(raw), expected, strict=True):
            np.testing.assert_allclose(ours, reference, atol=1e-10)


def test_the_custom_swiss_routes_agree_with_the_same_model_as_a_logit():
    custom, table = example("swiss_route_custom")
    logit = cz.MixedLogit(
        "b_tt*tt{alt} + b_tc*tc{alt} + b_hw*hw{alt} + b_ch*ch{alt}",
        dict.fromkeys(["b_tt", "b_tc", "b_hw", "b_ch"], "normal"),
        cz.Columns(respondent="ID", choice="choice"),
        alternatives=[1, 2],
    )
    given = [cz.fit(model, table, draws=256, simulation_error="none") for model in (custom, logit)]
    np.testing.assert_allclose(given[0].estimates, given[1].estimates, atol=1e-5)
    assert given[0].statistics["log_likelihood"] == pytest.approx(
        given[1].statistics["log_likelihood"], abs=1e-6
    )
    first, second = (cz.fit(model, table).summary() for model in (custom, logit))
    assert ((first["estimate"] - second["estimate"]) / second["std_err"]).abs().max() < 0.2


def test_the_mode_and_the_posterior_are_near_the_maximum():
    model, table = model_and_table("poisson")
    best = cz.fit(model, table).summary()
    tree = cz.sample(model, table, draws=200, tune=150, chains=1, progress=False)
    for result in (cz.fit(model, table, method="map"), cz.as_result(tree)):
        assert ((result.estimates - best["estimate"]) / best["std_err"]).abs().max() < 0.6


def test_a_graph_that_cannot_be_compiled_runs_through_pytensor_with_a_warning():
    def censored_at_3(row, b):
        rate = pt.exp(b["base"] + b["age"] * row["age"])
        return pt.where(
            row["y"] >= 3,
            pt.log(pt.gammainc(3.0, rate)),
            row["y"] * pt.log(rate) - rate - pt.gammaln(row["y"] + 1),
        )

    table = model_and_table("poisson", 40)[1]
    model = cz.Custom(
        log_probability=censored_at_3, coefficients={"base": "normal", "age": "fixed"}, columns=COLUMNS
    )
    with pytest.warns(UserWarning, match="does not cover Gammainc"):
        result = cz.fit(model, table)
    y, x = (table[column].to_numpy(float).reshape(-1, VISITS, 1) for column in ("y", "age"))
    base, age, sigma = result.estimates
    rate = np.exp(base + sigma * GRID + age * x)
    density = np.where(y >= 3, stats.poisson.sf(2, rate), stats.poisson.pmf(y, rate)).prod(axis=1)
    assert result.converged
    assert "Gammainc" in result.warnings[0]
    assert result.statistics["log_likelihood"] == pytest.approx(
        np.log(density @ stats.norm.pdf(GRID) * 0.1).sum(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"log_probability": lambda row, b: pt.stack([b["b"], row["y"]])}, r"for row 1.* the shape \(2,\)"),
        ({"distribution": lambda row, b: pm.Normal.dist(b["b"], shape=3)}, r"for row 1.* the shape \(3,\)"),
        ({"log_probability": lambda row, b: 1.0}, "returned float"),
        ({"log_probability": lambda row, b: pm.Normal.dist(b["b"])}, "holds a random variable"),
        ({"log_probability": lambda row, b: b["b"] + pt.dscalar("stray")}, "stray, which comes from neither"),
        ({"log_probability": lambda row, b: b["b"] + b["c"]}, r'b\["c"\] is not in \[coefficients\]'),
        ({"log_probability": lambda row, b: -((b["b"] - row["agee"]) ** 2)}, 'Did you mean "age"'),
        ({"distribution": lambda row, b: b["b"] * 2}, "not a PyMC distribution"),
        ({"distribution": "pm.Poisson.dist(b)"}, "must be a Python function"),
        ({}, "needs log_probability or distribution"),
        ({"log_probability": "-(log(y - 2) - b)**2"}, "row 3: .*not finite"),
        (
            {"log_probability": lambda row, b: -((pt.log(row["y"] - 2) - b["b"]) ** 2)},
            "row 3: .* is NaN at the start",
        ),
        (
            {"distribution": lambda row, b: pm.Poisson.dist(pt.exp(b["b"]))},
            "row 4: .*2.5, but .*whole numbers",
        ),
        (
            {"distribution": lambda row, b: pm.Uniform.dist(2 + 0 * b["b"], 9)},
            "row 3: .* is -inf at the start",
        ),
    ],
)
def test_a_faulty_likelihood_is_refused_with_its_row(keys, message):
    table = pd.DataFrame({"id": [1, 1, 2, 2], "age": 1.0, "y": [3, 4, 1, 2.5]}, index=[1, 2, 3, 4])
    with pytest.raises(cz.InputError, match=message):
        cz.fit(cz.Custom(coefficients={"b": "fixed"}, columns=COLUMNS, **keys), table)


def test_a_stored_result_holds_no_code_and_takes_its_model_again(tmp_path):
    model, table = model_and_table("poisson")
    result = cz.fit(model, table)
    result.save(tmp_path / "fit.json")
    stored = json.loads((tmp_path / "fit.json").read_text())["model"]
    assert stored["distribution"] == {"python": "poisson", "uses": ["base", "age"]}
    bare = cz.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(bare.summary(), result.summary())
    with pytest.raises(cz.InputError, match=r"cz\.load\(path, model=model\)"):
        bare.conditional_tastes(table)
    whole = cz.load(tmp_path / "fit.json", model=model)
    pd.testing.assert_frame_equal(whole.conditional_tastes(table), result.conditional_tastes(table))
    with pytest.raises(cz.InputError, match="another model: it differs in coefficients"):
        cz.load(tmp_path / "fit.json", model=model_and_table("tobit")[0])


def test_a_model_that_has_been_used_can_be_pickled():
    model = cz.Custom(log_probability="-(y - b)**2/2", coefficients={"b": "normal"}, columns=COLUMNS)
    table = model_and_table("poisson", 5)[1]
    function = likelihood(model, table)
    expected = function(np.ones(2))[0]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(function.op(function.blocks[0]))).evaluate(np.ones(2))[0], expected
    )


def test_a_processor_with_no_wide_vectors_gives_the_same_fit():
    script = "import choicezoo as cz;"
    script += "r = cz.fit('examples/commute.toml', 'examples/commute.csv', draws=20, intra_draws=7);"
    script += "print(r.estimates.tolist())"
    generic = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"CHOICEZOO_PROCESSOR": "generic"}
    )
    own = cz.fit("examples/commute.toml", "examples/commute.csv", draws=20, intra_draws=7)
    np.testing.assert_allclose(json.loads(generic), own.estimates, rtol=1e-6)
