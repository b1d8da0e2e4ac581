from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import choicezoo as cz
from choicezoo.models.integration.points.base import PseudoRandom
from choicezoo.models.integration.points.nets import Net
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.information import log_criterion
from choicezoo.simulate.designs.moves import neighbours, random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.papers.sandor.processes import experiment

COLUMNS = cz.Columns(respondent="id", task="task", alternative="alt", choice="chosen")
PLAN = {"attributes": {"p": [0, 1, 2], "q": [0, 1, 3]}, "tasks": 4, "alternatives": 3}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
TASKS = pd.DataFrame(
    {
        "task": np.repeat([1, 2, 3, 4], 3),
        "alt": [1, 2, 3] * 4,
        "p": [0, 1, 2, 0, 2, 2, 1, 0, 2, 1, 1, 0],
        "q": [0, 1, 3, 1, 3, 0, 3, 0, 1, 0, 3, 1],
    }
)


def by_brute_force(tastes, theta):
    """Every sequence's probability by quadrature, and its score by differences."""
    x, sequences = TASKS[["p", "q"]].to_numpy().reshape(4, 3, 2), np.array(list(product(range(3), repeat=4)))

    def chances(theta):
        beta = np.array(np.broadcast_arrays(*tastes(theta, NODES[:, None], NODES))).reshape(2, -1)
        return (
            softmax(x @ beta, axis=1)[np.arange(4), sequences].prod(axis=1)
            @ np.outer(WEIGHTS, WEIGHTS).ravel()
        )

    scores = np.array(
        [np.log(chances(theta + h) / chances(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    )
    return scores * chances(theta) @ scores.T


def parts(model, plan):
    profiles = Profiles(model, as_plan(plan))
    beliefs = Beliefs(profiles)
    return profiles, beliefs, random_design(profiles, np.random.default_rng(0))[0]


def test_the_covariance_and_criterion_agree_with_brute_force():
    start = {"a.mu": -0.2, "b.mu": 0.4, "a.sigma": 0.5, "b.sigma": 0.7, "corr(a,b)": 0.5}
    coefficients, correlation = {"a": "lognormal", "b": "normal"}, {"inter": ["a", "b"]}
    model = cz.MixedLogit("-a*p + b*q", coefficients, COLUMNS, correlation=correlation, start=start)

    def tastes(theta, z, w):
        return -np.exp(theta[0] + theta[2] * z), theta[1] + theta[3] * (
            theta[4] * z + (1 - theta[4] ** 2) ** 0.5 * w
        )

    expected = by_brute_force(tastes, np.array(list(start.values())))
    found = cz.design(model, PLAN, evaluate=TASKS, draws=2048)
    assert found.exact
    assert found.criterion == pytest.approx(np.linalg.det(expected) ** (1 / 5), rel=2e-3)
    np.testing.assert_allclose(
        found.summary(50)["std_err"], np.diag(np.linalg.inv(50 * expected)) ** 0.5, rtol=5e-3
    )


def test_the_logit_criterion_and_its_mean_over_a_prior_agree_with_brute_force():
    def log_d(a):
        matrix = by_brute_force(lambda theta, z, w: (theta[0] + 0 * z, theta[1] + 0 * w), np.array([a, 0.4]))
        return np.linalg.slogdet(matrix)[1] / 2

    model = cz.MixedLogit("a*p + b*q", {"a": "fixed", "b": "fixed"}, COLUMNS, start={"a": -1, "b": 0.4})
    normal, uniform = (cz.design(model, PLAN | {"prior": {"a": a}}, evaluate=TASKS) for a in (0.5, [-3, 0]))
    assert np.log(normal.criterion) == pytest.approx(log_d(-1), abs=1e-8)
    (z, by_z), (u, by_u) = np.polynomial.hermite_e.hermegauss(9), np.polynomial.legendre.leggauss(9)
    expected = [
        np.average([log_d(a) for a in x], weights=w) for x, w in ((z / 2 - 1, by_z), (1.5 * u - 1.5, by_u))
    ]
    assert np.log([normal.prior_criterion, uniform.prior_criterion]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("points", "size"), [(Sobol(), 2**14), (Net(25), 25**3), (PseudoRandom(), 30_000)])
def test_the_simulated_criterion_agrees_with_enumeration_of_all_32768_sequences(points, size):
    profiles, beliefs, levels = parts(*experiment())
    listed, drawn = (
        beliefs.panel(beliefs.drawn(0, 0), 15, (Sobol(), 1024, 0), outer)
        for outer in ((Sobol(), 2**15, 0), (points, size, 1))
    )
    assert listed.enumerates(15, 2)
    assert not drawn.enumerates(15, 2)
    exact, simulated = (log_criterion(information(profiles.x(levels))) for information in (listed, drawn))
    assert simulated == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("tasks", [[1], [0, 3]])
@pytest.mark.parametrize("second", ["normal", "fixed"])
def test_the_searchs_shortcut_equals_a_whole_evaluation_of_each_candidate(tasks, second):
    start = {"a": -1} | ({"b.mu": 0.4, "b.sigma": 0.7} if second == "normal" else {"b": 0.4})
    model = cz.MixedLogit("a*(p - b*q)", {"a": "fixed", "b": second}, COLUMNS, start=start)
    profiles, beliefs, levels = parts(model, PLAN | {"prior": {"a": 0.3}})
    information = beliefs.own(beliefs.drawn(3, 0), 4, Sobol(), 32, 81, 0)
    candidates = neighbours(profiles, levels, tasks, "exchange")
    shortcuts = information.varying(profiles.x(levels), tasks)(profiles.x(candidates))
    assert len(candidates) > 5
    for candidate, shortcut in zip(candidates, shortcuts, strict=True):
        levels[tasks] = candidate
        np.testing.assert_allclose(shortcut, information(profiles.x(levels)), rtol=1e-9, atol=1e-12)


def test_too_few_draws_for_the_score_draw_a_warning():
    model, plan = experiment()
    tasks = cz.design(model, plan, criterion="logit", starts=1, draws=16, sequences=64)
    assert "raise draws" in tasks.warnings[0]
