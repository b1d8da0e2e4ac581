import numpy as np
import pytest
from scipy import integrate, stats
from support.cases import gaps, likelihood, model, ragged, simulated, value_at

import choicezoo as cz

PROBIT = model(
    "a*x + b*y + c*w",
    {"a": "normal", "b": "normal", "c": "fixed"},
    cz.MixedProbit,
    correlation={"inter": ["a", "b"]},
)
VALUES = {"a.mu": 0.8, "b.mu": -0.5, "c": 0.4, "a.sigma": 1.5, "b.sigma": 0.7, "corr(a,b)": 0.6}


def exact(table):
    return likelihood(PROBIT, table, "exact", None, None, None)


def test_the_exact_probit_agrees_with_scipys_normal_cdf():
    table = ragged(1, respondents=14, tasks=(1, 1))
    covariance = np.array([[1.5**2, 0.6 * 1.5 * 0.7], [0.6 * 1.5 * 0.7, 0.7**2]])
    expected = []
    for _, task in table.groupby("id"):
        x = (
            task.query("chosen == 0")[["x", "y", "w"]].to_numpy()
            - task.query("chosen == 1")[["x", "y", "w"]].to_numpy()
        )
        omega = x[:, :2] @ covariance @ x[:, :2].T + np.eye(len(x)) + 1
        options = {"abseps": 1e-7, "releps": 0, "rng": 0}
        expected.append(
            stats.multivariate_normal.cdf(-x @ [0.8, -0.5, 0.4], cov=omega, **options) if len(x) else 1
        )
    raw = np.array([*list(VALUES.values())[:5], np.arcsin(0.6)])
    assert set(table.groupby("id").size()) == {1, 2, 3, 4}
    np.testing.assert_allclose(np.exp(exact(table)(raw)[0]), expected, atol=1e-6)


def test_the_exact_probits_scores_are_its_derivatives():
    function, raw = exact(ragged(2, respondents=10, tasks=(1, 1))), np.linspace(0.3, 0.8, 6)
    differences = [function(raw + step)[0] - function(raw - step)[0] for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(function(raw)[1], np.transpose(differences) / 2e-6, atol=1e-7)


def test_the_mixed_probit_tends_to_the_exact_one_as_draws_grow():
    table = ragged(3, respondents=40, tasks=(1, 1))
    target = value_at(exact(table), VALUES)
    errors = [
        np.sqrt(
            np.mean(
                [
                    (value_at(likelihood(PROBIT, table, draws=draws, seed=s), VALUES) - target) ** 2
                    for s in range(3)
                ]
            )
        )
        for draws in (32, 512, 8192)
    ]
    assert errors[0] > 4 * errors[1] > 16 * errors[2]
    assert errors[2] < 0.01


@pytest.mark.parametrize("leads", [(0.3, -1, 0.5), (8, 9, -4), (25, 0, 24)])
def test_the_inner_integral_is_accurate_far_into_the_tail(leads):
    table = ragged(1, 1, (1, 1), (4, 4)).assign(chosen=[1, 0, 0, 0], x=[0, *leads])

    def log_integrand(error):
        return stats.norm.logpdf(error) + stats.norm.logcdf(error - np.array(leads)).sum()

    peak = max(map(log_integrand, np.arange(-5, 30)))
    expected = peak + np.log(
        integrate.quad(lambda e: np.exp(log_integrand(e) - peak), -10, 35, points=range(0, 25, 3))[0]
    )
    assert value_at(
        likelihood(model("b*x", {"b": "fixed"}, cz.MixedProbit), table), {"b": 1}
    ) == pytest.approx(expected, abs=1e-7)


def test_the_default_fit_and_the_exact_one_agree():
    specification = model("a*x + c*w", {"a": "normal", "c": "fixed"}, cz.MixedProbit)
    table = simulated(specification, {"a.mu": 1, "c": -1, "a.sigma": 1}, respondents=800, tasks=1)
    simulated_fit, exact_fit = cz.fit(specification, table), cz.fit(specification, table, estimator="exact")
    assert gaps(simulated_fit, exact_fit.estimates.to_dict()).max() < 0.02
    np.testing.assert_allclose(simulated_fit.covariance, exact_fit.covariance, rtol=0.02)


def test_a_panel_probit_with_both_levels_recovers_its_parameters():
    specification = model("a*x + c*w", {"a": cz.Normal(intra=True), "c": "fixed"}, cz.MixedProbit)
    truth = {"a.mu": 1, "c": -1, "a.sigma": 0.8, "a.sigma_intra": 0.8}
    assert gaps(cz.fit(specification, simulated(specification, truth, 300, 8, options=2)), truth).max() < 3.5


@pytest.mark.parametrize(
    ("specification", "need"),
    [
        (PROBIT, "one task for each respondent"),
        (model("a*x", {"a": "lognormal"}, cz.MixedProbit), "normal coefficients"),
        (model("a*x", {"a": "normal"}), "probit"),
    ],
)
def test_the_exact_estimator_says_what_it_needs(specification, need):
    with pytest.raises(cz.InputError, match=need):
        cz.fit(specification, ragged(1), estimator="exact")
