import numpy as np
import pytest
from scipy.special import expit
from support.cases import balanced, likelihood, model, ragged, simulated, value_at

import choicezoo as cz
from choicezoo.inference.msl.options import choose_rule
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space


def at(specification, table, values, draws=None, centred=()):
    raw, rule = Space(specification).from_reported(values), choose_rule(Setup.of(specification, table))
    rule = adapted(rule, raw, rounds=2)
    return Likelihood((rule.with_draws(draws) if draws else rule).at(raw, centred)), raw


def test_the_inner_quadrature_has_four_digits_however_steep_the_logit():
    sds, means = (grid.ravel() for grid in np.meshgrid(np.geomspace(0.05, 40, 60), [-2, -0.7, 0.3, 1.5]))
    means, table = (
        means * np.maximum(sds, 1),
        balanced(len(sds), 1, 2).assign(chosen=lambda rows: rows["alt"]),
    )
    table = table.assign(x=table["alt"] * sds.repeat(2), y=table["alt"] * means.repeat(2))
    specification = model(
        "a*x + b*y + 0*c", {"a": cz.Normal(inter=False, intra=True), "b": "fixed", "c": "normal"}
    )
    function, raw = at(specification, table, {"a.mu": 0, "b": 1, "c.mu": 0, "c.sigma": 1, "a.sigma_intra": 1})
    grid = np.linspace(-9, 9, 6001)
    expected = (
        expit(means[:, None] + sds[:, None] * grid) @ np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    )
    assert function.rule.quadrature is not None
    np.testing.assert_allclose(np.exp(function(raw)[0]), expected, atol=5e-5, rtol=0)


@pytest.mark.parametrize("options", [(2, 2), (1, 3)])
def test_linear_intra_terms_collapse_to_the_utility_differences(options):
    coefficients = dict.fromkeys("abc", cz.Normal(inter=False, intra=True)) | {"a": cz.Normal(intra=True)}
    specification, table = (
        model("a*x + b*y + c*w", coefficients, correlation={"intra": ["a", "c"]}),
        ragged(1, options=options),
    )
    values = {parameter.name: 0.6 for parameter in specification.parameters}
    function, raw = at(specification, table, values)
    assert function.rule.plan.collapsed == options[1] - 1
    assert function(raw)[0].sum() == pytest.approx(
        value_at(likelihood(specification, table, draws=2048, intra_draws=8192), values), abs=3e-3
    )
    differences = [function(raw + step)[0] - function(raw - step)[0] for step in 1e-6 * np.eye(len(raw))]
    np.testing.assert_allclose(function(raw)[1], np.transpose(differences) / 2e-6, atol=1e-7)


MIXED = model(
    "a*x - b*y + c*w",
    {"a": cz.Normal(shifts=["income"]), "b": "lognormal", "c": "normal"},
    correlation={"inter": ["a", "b", "c"]},
)
VALUES = {parameter.name: 0.3 if parameter.kind == "correlation" else 0.8 for parameter in MIXED.parameters}


@pytest.mark.parametrize("centred", [(), ("b",), ("a", "b", "c")])
@pytest.mark.parametrize("draws", [1024, 4096], ids=["proposal alone", "defensive"])
def test_frozen_draws_integrate_the_likelihood_at_other_parameters(centred, draws):
    table = simulated(MIXED, VALUES, respondents=10)
    function, raw = at(MIXED, table, VALUES, draws, centred)
    expected = likelihood(MIXED, table, draws=2**17)(raw + 0.05)
    for _ in range(
        4
    ):  # from the third call on, a likelihood that no parameter changes is folded into the weights
        values, scores = function(raw + 0.05)
        np.testing.assert_allclose(values, expected[0], atol=0.02)
        np.testing.assert_allclose(scores, expected[1], atol=0.1)
    assert function.kernels.integrand.density_only == (len(centred) == 3)


@pytest.mark.parametrize(
    ("coefficients", "options"),
    [
        ({"a": cz.Lognormal(intra=True), "b": "fixed"}, {}),
        ({"a": cz.Normal(inter=False, intra=True), "b": cz.Uniform(inter=False, intra=True)}, {}),
        ({"a": "normal", "b": "normal"}, {"estimator": "pooled"}),
        ({"a": "normal", "b": "normal"}, {"draw_type": "net"}),
    ],
)
def test_the_default_fit_agrees_with_many_plain_draws(coefficients, options):
    specification = model("a*x + b*y", coefficients)
    table = simulated(
        specification, {parameter.name: 1 for parameter in specification.parameters}, 120, 8, options=2
    )
    found = cz.fit(specification, table, **options)
    plain = cz.fit(specification, table, draws=1024, simulation_error="none", start=found, **options)
    assert found.settings["draws"] == "adaptive"
    assert ((found.estimates - plain.estimates).abs() < 0.15 * plain.summary()["std_err"]).all()
    assert found.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.5)
