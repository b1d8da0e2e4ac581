import numpy as np
import pytest
from dynamic.worlds import COLUMNS, STEPS, careers, choice_values, machines
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import logsumexp, softmax

from choicezoo.models.dynamic.bellman import log_shares, stages
from choicezoo.models.dynamic.model import DynamicLogit

ROUTES = [0.25, 0.7, 1.25]


def fleet(horizon, levels):
    """The exponential step as a rate, and as dense matrices written from its probabilities."""
    miles = 0.125 * np.arange(levels)
    model = DynamicLogit(
        {"replace": "0", "keep": "2 - wear*miles"},
        {"wear": "fixed"},
        {"unit": "id", "period": "t", "choice": "d"},
        states={"miles": miles, "route": ROUTES},
        transition={"renewal": "replace", "rate": "0.125*route"},
        discount=0.9,
        horizon=horizon,
    )
    keep, replace = np.zeros((2, levels, 3, levels, 3))
    gaps = miles - miles[:, None]
    for block, route in enumerate(ROUTES):
        chances = np.where(gaps >= 0, np.exp(-route * gaps) - np.exp(-route * (gaps + 0.125)), 0.0)
        chances[:, -1] = 1 - chances[:, :-1].sum(axis=1)
        keep[:, block, :, block], replace[:, block, :, block] = chances, chances[0]
    payoffs = np.column_stack([np.zeros(3 * levels), 2 - 0.4 * miles.repeat(3)])
    return model.solve({"wear": 0.4}), payoffs, [it.reshape(3 * levels, -1) for it in (replace, keep)]


@pytest.mark.parametrize("world", [careers(), careers(4), machines(), machines(5), machines(size=230)])
def test_probabilities_and_values_match_plain_iteration(world):
    solution = world.model().solve(world.truth)
    assert_allclose(solution.probabilities, np.concatenate(world.probabilities()), atol=1e-11)
    assert_allclose(solution.values, (logsumexp(world.values(), axis=2) + np.euler_gamma).ravel(), atol=1e-10)


@pytest.mark.parametrize(("horizon", "levels"), [(None, 20), (None, 80), (6, 20)])
def test_the_exponential_step_matches_its_dense_matrices(horizon, levels):
    solution, payoffs, matrices = fleet(horizon, levels)
    p = softmax(choice_values(lambda t: payoffs, matrices, 0.9, horizon), axis=2)
    assert_allclose(solution.probabilities, np.concatenate(p), atol=1e-11)
    mass, masses = np.append(np.full(3, 1 / 3), np.zeros(3 * levels - 3)), []
    for period in range(horizon or 400):
        masses.append(mass)
        mass = sum((mass * p[period % len(p), :, d]) @ matrices[d] for d in (0, 1))
    assert_allclose(solution.distribution(), np.ravel(masses if horizon else mass), atol=1e-7)


def test_step_probabilities_give_the_same_solution_as_their_matrices():
    world = machines(size=6, chances=(0.2, 0.0, 0.8))
    model = world.model(transition=STEPS)
    solution = model.solve(world.truth, transition={"probabilities": [0.2, 0, 0.8]})
    assert_allclose(solution.probabilities, world.probabilities()[0], atol=1e-12)


def test_long_run_demand_is_that_of_the_stationary_distribution():
    world = careers(size=6)
    p = world.probabilities()[0]
    chain = sum(p[:, [d]] * world.matrices[d] for d in range(3))
    stationary = linalg.null_space(chain.T - np.eye(6))[:, 0]
    assert_allclose(world.model().solve(world.truth).demand(), stationary @ p / stationary.sum(), atol=1e-9)


def test_a_discount_factor_near_one_satisfies_the_renewal_identity():
    world = machines(size=30)
    p = world.model(discount=1 - 1e-9).solve(world.truth).probabilities.to_numpy()
    u, (keep, renew) = world.payoffs(1), world.matrices
    future = (1 - 1e-9) * (keep - renew) @ (u[:, 1] - np.log(p[:, 1]))
    assert_allclose(np.log(p[:, 0] / p[:, 1]), u[:, 0] - u[:, 1] + future, atol=1e-9)


def test_huge_payoffs_do_not_overflow():
    p = machines(size=8).model().solve({"wear": 1e4, "price": 1e4}).probabilities
    assert_allclose(p.sum(axis=1), 1)
    assert p["renew"].iloc[-1] == 1


def test_a_changed_utility_is_solved_like_a_model_that_has_it():
    world = machines(size=6)
    changed = world.model().solve(world.truth, utility={"renew": "-0.5*price"})
    world.payoffs = lambda t: np.column_stack([-0.6 * np.arange(6), np.full(6, -0.75)])
    assert_allclose(changed.probabilities, world.probabilities()[0], atol=1e-12)


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize(
    "work", ["a + b*x*T", "a*exp(b) + min(x, T)/b", "a*(x + T)**b - abs(b*x - 1) + max(a*x, 0.5)"]
)
def test_slopes_match_differences_of_plain_iteration(horizon, work):
    world, x = careers(horizon), np.arange(3.0)
    utility = {"home": "0", "work": work.replace("T", "t" if horizon else "1"), "school": "-a*x"}
    model = world.model(utility=utility, coefficients={"a": "fixed", "b": "fixed"}, discount="estimate")

    def log_p(a, b, discount):
        def payoffs(t):
            t = t if horizon else 1
            forms = {
                "a +": a + b * x * t,
                "a*e": a * np.exp(b) + np.minimum(x, t) / b,
                "a*(": a * (x + t) ** b - np.abs(b * x - 1) + np.maximum(a * x, 0.5),
            }
            return np.column_stack([0 * x, forms[work[:3]], -a * x])

        return np.log(softmax(choice_values(payoffs, world.matrices, discount, horizon)[0], axis=1)).T

    point = np.array([0.4, 0.7, 0.8])
    *_, first = stages(model.problem(model.product.motions(), {}), point)
    assert_allclose(log_shares(first.choices[0]), log_p(*point), atol=1e-11)
    slopes = first.choices[1:] - first.states[1:, None]
    expected = [(log_p(*point + step) - log_p(*point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(slopes - slopes[:, :1], np.array(expected) - np.array(expected)[:, :1], atol=1e-7)


@pytest.mark.parametrize(
    "work",
    [f"{name}(a*x + b)" for name in ("logistic", "softplus", "lgamma", "ncdf", "sqrt", "log")]
    + ["boxcox(x + b, a)", "boxcox(x + b, a - 0.4)", "boxcox(x, a) + b", "where(a*x > 0.5, a*b, b**2)"],
)
def test_every_function_has_its_slopes(work):
    model = careers().model(
        utility={"home": "0", "work": work, "school": "0"}, coefficients={"a": "fixed", "b": "fixed"}
    )
    payoffs, point = model.problem(model.product.motions(), {}).payoffs, np.array([0.4, 0.7])
    expected = [
        (payoffs(point + h).period(0)[0] - payoffs(point - h).period(0)[0]) / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    assert_allclose(payoffs(point).period(0)[1:], expected, atol=1e-8)


def test_simulated_histories_occur_as_often_as_enumeration_says():
    world, units = careers(2), 200_000
    table = world.model().solve(world.truth).simulate(units, initial={"x": [0, 1, 2]}, seed=1)

    def histories(frame):
        return frame.pivot(index="id", columns="t", values=["x", "d"]).set_axis(list("abcd"), axis=1)

    population = world.population()
    expected = histories(population).assign(w=population.groupby("id")["w"].first()).set_index(list("abcd"))
    expected = expected["w"] * units / 3
    counts = histories(table).value_counts().reindex(expected.index, fill_value=0)
    assert ((counts - expected) ** 2 / expected).sum() < 135  # chi-squared on 80, at p = 1e-4


def test_simulated_exponential_steps_reach_the_computed_distribution():
    solution = fleet(4, 20)[0]
    table = solution.simulate(100_000, seed=2)
    expected = solution.distribution().loc[4] * 100_000
    counts = table[table["t"] == 4].value_counts(["miles", "route"]).reindex(expected.index, fill_value=0)
    assert ((counts - expected) ** 2 / expected).sum() < 109  # chi-squared on 59, at p = 1e-4


def test_a_simulated_step_leads_to_its_row_and_is_not_cut_short():
    world = machines(size=4)
    solution = world.model(transition=STEPS | {"probabilities": [0.2, 0.3, 0.5]}).solve(world.truth)
    table = solution.simulate(2000, 6, seed=3)
    assert list(table) == [*list(COLUMNS.values())[:3], "step", "d"]
    assert table.equals(solution.simulate(2000, 6, seed=3))
    origin = (table["x"] * (table["d"] == "keep")).shift()
    later = table["t"] > 1
    assert (np.minimum(origin + table["step"], 3)[later] == table["x"][later]).all()
    assert_allclose(table["step"].value_counts(normalize=True).sort_index(), [0.2, 0.3, 0.5], atol=0.02)
