from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import choicezoo as cz

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
SHIFTED = {"c": {"distribution": "fixed", "shifts": ["child"]}, "b": cz.Normal(shifts=["income"])}
VALUES = {"c": -2, "c.child": 1.5, "b.mu": 0.5, "b.income": -0.7, "b.sigma": 1.2}
AWARE = {"c": -1, "b.mu": 0.5, "b.sigma": 1, "g.mu": -1.5, "g.sigma": 1}


def logit(utilities, known=1):
    odds = np.exp(utilities) * known
    return odds / (1 + odds.sum(axis=-1, keepdims=True))


def over_cells(products, cells):
    """Sandor's eq. 1, for cells of (income, child, probability)."""
    x, xi = products["x"].to_numpy(), products["xi"].to_numpy()
    return sum(
        chance * WEIGHTS @ logit(-2 + 1.5 * child + np.outer(0.5 - 0.7 * income + 1.2 * NODES, x) + xi)
        for income, child, chance in cells
    )


def over_choice_sets(products):
    """Sandor's eq. 4, over all 256 sets."""
    x, t, xi = (products[name].to_numpy() for name in ("x", "t", "xi"))
    aware, total = expit(np.outer(-1.5 + NODES, t)), 0
    for known in map(np.array, product((0, 1), repeat=8)):
        chance = WEIGHTS @ np.where(known, aware, 1 - aware).prod(axis=1)
        total = total + chance * WEIGHTS @ logit(-1 + np.outer(0.5 + NODES, x) + xi, known)
    return total


def test_independent_demographics_agree_with_enumeration_of_their_cells(products):
    income, child = {3: 0.1, -1: 0.5, 0.5: 0.4}, {0: 0.7, 1: 0.3}
    demographics = {
        name: {"values": list(cells), "probabilities": list(cells.values())}
        for name, cells in {"income": income, "child": child}.items()
    }
    model = cz.Demand("c + b*x", SHIFTED, {"share": "s"}, demographics=demographics)
    exact = over_cells(products, [(i, c, income[i] * child[c]) for i in income for c in child])
    np.testing.assert_allclose(model.shares(products, VALUES, xi="xi", draws=2**16), exact, rtol=1e-3)


def test_a_joint_distribution_and_an_agents_table_agree_with_enumeration_of_their_cells(products):
    cells = pd.DataFrame(
        [(3, 0, 0.2), (-1, 1, 0.5), (0.5, 1, 0.1), (0.5, 0, 0.2)], columns=["income", "child", "p"]
    )
    joint = {
        "columns": ["income", "child"],
        "values": cells[["income", "child"]],
        "probabilities": cells["p"],
    }
    described = cz.Demand("c + b*x", SHIFTED, {"share": "s"}, demographics={"household": joint})
    listed = cz.Demand("c + b*x", SHIFTED, {"share": "s"}, agents={"weight": "p"})
    for model, agents in ((described, None), (listed, cells.assign(p=cells["p"] * 500))):
        found = model.shares(products, VALUES, xi="xi", agents=agents, draws=2**16)
        np.testing.assert_allclose(found, over_cells(products, cells.to_numpy()), rtol=1e-3)


@pytest.mark.parametrize("reference", [{}, {"g.mu": -1, "g.sigma": 1.5}])
def test_limited_information_agrees_with_enumeration_of_all_choice_sets(products, reference):
    coefficients = {"c": "fixed", "b": "normal", "g": "normal"}
    model = cz.Demand("c + b*x", coefficients, {"share": "s"}, awareness="g*t", reference=reference)
    found = model.shares(products, AWARE, xi="xi", draws=2**19)
    np.testing.assert_allclose(found, over_choice_sets(products), rtol=1e-2 if reference else 1e-3)


def test_shares_are_smooth_in_awareness_only_when_the_choice_sets_are_held(products):
    def roughness(reference):
        coefficients = {"c": "fixed", "b": "normal", "g": "normal"}
        model = cz.Demand("c + b*x", coefficients, {"share": "s"}, awareness="g*t", reference=reference)
        path = [model.shares(products, AWARE | {"g.mu": mu}, draws=64) for mu in np.linspace(-1.6, -1.4, 11)]
        return np.abs(np.diff(path, 3, axis=0)).max()

    assert roughness({"g.mu": -1.5}) < 1e-6 < 1e-4 < roughness({})


def test_a_consumers_column_can_enter_the_utility_itself(products):
    model = cz.Demand("b*x/income", {"b": "fixed"}, {"share": "s"})
    found = model.shares(products, {"b": 2}, agents={"income": [1, 4]})
    x = products["x"].to_numpy()
    np.testing.assert_allclose(found, (logit(2 * x) + logit(x / 2)) / 2, rtol=1e-12)


def test_correlated_lognormal_tastes_agree_with_quadrature(products):
    coefficients = {"a": "lognormal", "b": "normal"}
    model = cz.Demand("-a*t + b*x", coefficients, {"share": "s"}, correlation={"inter": ["a", "b"]})
    values = {"a.mu": 0.3, "a.sigma": 0.5, "b.mu": 0, "b.sigma": 1, "corr(a,b)": 0.6}
    first, second = NODES[:, None, None], NODES[:, None]
    utilities = (
        -np.exp(0.3 + 0.5 * first) * products["t"].values
        + (0.6 * first + 0.8 * second) * products["x"].values
    )
    exact = np.einsum("i,k,ikj->j", WEIGHTS, WEIGHTS, logit(utilities))
    np.testing.assert_allclose(model.shares(products, values, draws=2**14), exact, rtol=1e-3)


def test_shares_follow_the_rows_and_are_missing_where_keep_drops_them(markets):
    model = cz.Demand("b*x", {"b": "fixed"}, {"share": "s", "market": "city"}, keep="brand != 'w'")
    shuffled = markets.sample(frac=1, random_state=0)
    odds = np.exp(shuffled["x"] + shuffled["t"]).where(shuffled["brand"] != "w")
    expected = odds / (1 + odds.groupby(shuffled["city"]).transform("sum"))
    pd.testing.assert_series_equal(model.shares(shuffled, {"b": 1}, xi=markets["t"]), expected.rename("s"))
