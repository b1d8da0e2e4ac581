"""The default fit of one or two tastes, when one respondent's attribute is on a far larger scale than the others'.

That respondent's posterior is a narrow peak or has a steep edge, which a grid on a box can miss at every shift.
"""

import numpy as np
import pytest
from support.cases import balanced, model

import choicezoo as cz
from choicezoo.inference.msl.options import choose_rule
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

ONE = model("a*x + b*y", {"a": "normal", "b": "fixed"})


def with_outlier(specification, scale, shape):
    """A "peak" if the first respondent's choices ignore their large attribute, and an "edge" if they follow it."""
    truth = {
        parameter.name: 2.5 if parameter.name == "a.sigma" else 1 for parameter in specification.parameters
    }
    tasks = balanced(100, 8)
    large = tasks["x"].where(tasks["id"] > 0, scale * np.random.default_rng(0).normal(size=len(tasks)))
    shown = tasks.assign(x=large) if shape == "edge" else tasks
    return cz.simulate_choices(specification, shown, truth).table.assign(x=large)


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_follows_a_narrow_posterior_that_has_left_its_box(seed):
    table, space = with_outlier(ONE, 100, "peak"), Space(ONE)
    before, after = (space.from_reported({"a.mu": mu, "a.sigma": 2, "b": 1}) for mu in (1.0, 1.08))
    rule = adapted(adapted(choose_rule(Setup.of(ONE, table), seed=seed), before, rounds=3), after)
    own, z = table[table["id"] == 0], np.linspace(-0.7, -0.4, 30_001)
    utilities = (own["x"].to_numpy() * (1.08 + 2 * z[:, None]) + own["y"].to_numpy()).reshape(len(z), 8, 3)
    logs = (
        utilities[:, own["chosen"].to_numpy().reshape(8, 3) == 1] - np.logaddexp.reduce(utilities, 2)
    ).sum(1)
    expected = np.log(np.trapezoid(np.exp(logs - z**2 / 2), z) / np.sqrt(2 * np.pi))
    assert Likelihood(rule)(after)[0][0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("coefficients", "scale", "shape"),
    [
        ({"a": "normal", "b": "fixed"}, 100, "peak"),
        ({"a": "normal", "b": "fixed"}, 300, "edge"),
        ({"a": "normal", "b": "normal"}, 30, "peak"),
        ({"a": "triangular", "b": "fixed"}, 100, "peak"),
    ],
)
def test_the_reported_simulation_error_is_the_spread_over_seeds(coefficients, scale, shape):
    specification = model("a*x + b*y", coefficients)
    table = with_outlier(specification, scale, shape)
    results = [cz.fit(specification, table, seed=seed) for seed in range(30)]
    assert all(result.converged for result in results)
    plain = cz.fit(specification, table, draws=2**15, start=results[0], simulation_error="none").summary()
    gaps = np.array([(result.estimates - plain["estimate"]) / plain["std_err"] for result in results])
    reported = np.sqrt(np.mean([(result.simulation_err / plain["std_err"]) ** 2 for result in results]))
    assert np.abs(gaps.mean(axis=0)).max() < 0.05
    assert np.abs(np.log(np.sqrt(gaps.var(axis=0, ddof=1).mean()) / reported)) < np.log(1.5)
