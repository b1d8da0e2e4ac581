"""Classes that have their own coefficients, share some, or depend on a latent variable."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_softmax, logsumexp, softmax
from scipy.stats import norm

import choicezoo as cz
from choicezoo.models.files import model_from_keys

ALTERNATIVES = [1, 2, 3]
CHOICE = {"alternatives": ALTERNATIVES, "utility": "b*x_{alt} + c*w_{alt}", "columns": {"choice": "choice"}}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def tasks(respondents, each):
    random, size = np.random.default_rng(99), respondents * each
    columns = {
        f"{name}_{j}": random.normal(0, sd, size) for name, sd in (("x", 1.5), ("w", 1)) for j in ALTERNATIVES
    }
    return pd.DataFrame(columns).assign(
        id=np.arange(size) // each, age=random.normal(size=respondents).repeat(each)
    )


def in_classes(*classes, distribution="fixed"):
    return {"distribution": distribution, "by_class": list(classes)}


def model(**keys):
    return model_from_keys(CHOICE | {"columns": {"respondent": "id", "choice": "choice"}} | keys)


def attribute(table, name):
    return table[[f"{name}_{j}" for j in ALTERNATIVES]].to_numpy()


def by_respondent(table, utility):
    """The log-probability of each respondent's choices."""
    logs = log_softmax(utility, axis=1)[np.arange(len(table)), table["choice"] - 1]
    return np.bincount(table["id"], logs)


def recovered(specified, truth, size=(600, 10)):
    table = cz.simulate_choices(specified, tasks(*size), truth).table
    result = cz.fit(specified, table, progress=False)
    errors = result.summary()["std_err"][list(truth)]
    assert result.converged
    assert (errors < 0.4).all()
    assert ((result.estimates[list(truth)] - pd.Series(truth)).abs() < 4 * errors).all()
    return table, result


def test_classes_may_ignore_a_coefficient_or_share_it_and_keep_their_numbers():
    coefficients = {"b": in_classes(1, [2, 3]), "c": in_classes([1, 2])}
    truth = {"b[1]": 0.8, "b[2,3]": -1.0, "c[1,2]": 1.5, "share[1]": 0.2, "share[2]": 0.5, "share[3]": 0.3}
    table, result = recovered(model(classes=3, coefficients=coefficients), truth)
    found, x, w = result.estimates, attribute(table, "x"), attribute(table, "w")
    tastes = [(found["b[1]"], found["c[1,2]"]), (found["b[2,3]"], found["c[1,2]"]), (found["b[2,3]"], 0)]
    logs = [
        np.log(found[f"share[{k + 1}]"]) + by_respondent(table, b * x + c * w)
        for k, (b, c) in enumerate(tastes)
    ]
    assert result.statistics["log_likelihood"] == pytest.approx(logsumexp(logs, axis=0).sum(), abs=1e-7)
    assert model_from_keys(result.model.to_dict()) == result.model


def test_a_lognormal_coefficient_is_zero_in_a_class_that_lacks_it():
    specified = model(classes=2, coefficients={"b": in_classes(2, distribution="lognormal"), "c": "fixed"})
    truth = {"c": 0.6, "b.mu[2]": 0.3, "b.sigma[2]": 0.4, "share[1]": 0.4, "share[2]": 0.6}
    people = cz.simulate_choices(specified, tasks(50, 1), truth).respondent_tastes
    assert ((people["b"] == 0) == (people["class"] == 1)).all()
    _, result = recovered(specified, truth, (300, 10))
    assert "b.mean[2]" in result.derived.index
    assert "b.mean[1]" not in result.derived.index


def test_one_class_may_weigh_utility_and_another_regret():
    specified = model(
        kind="regret",
        utility="(b + r)*x_{alt} + c*w_{alt}",
        regret=["r"],
        classes=2,
        coefficients={"b": in_classes(1), "r": in_classes(2), "c": "fixed"},
    )
    table = cz.simulate_choices(
        specified, tasks(200, 10), {"b[1]": -0.4, "r[2]": -1.5, "c": 1, "share[1]": 0.5}
    ).table
    result = cz.fit(specified, table, progress=False)
    found, x = result.estimates, attribute(table, "x")
    regret = np.logaddexp(0, found["r[2]"] * (x[:, None, :] - x[:, :, None])).sum(axis=2)
    logs = [
        np.log(found[f"share[{k + 1}]"]) + by_respondent(table, part + found["c"] * attribute(table, "w"))
        for k, part in enumerate([found["b[1]"] * x, -regret])
    ]
    assert result.converged
    assert result.statistics["log_likelihood"] == pytest.approx(logsumexp(logs, axis=0).sum(), abs=1e-7)


@pytest.fixture(scope="module")
def hybrid():
    specified = cz.Joint(
        outcomes={
            "mode": CHOICE,
            "score": {
                "kind": "custom",
                "per": "respondent",
                "log_probability": "-0.5*((score - l*eta)/0.6)**2 - log(0.6*sqrt(2*3.141592653589793))",
            },
        },
        classes=2,
        membership={2: "g*eta + h*max(age, 0)"},
        coefficients={"b": "by-class", "eta": "normal"} | dict.fromkeys("clgh", "fixed"),
        columns={"respondent": "id"},
        hold={"eta.mu": 0, "eta.sigma": 1, "l": 1},
        start={"b[1]": -1, "b[2]": 0.5},
    )
    truth = {"b[1]": -1.2, "b[2]": 0.5, "c": 0.6, "g": 1.5, "h": -1.0, "share[1]": 0.6, "share[2]": 0.4}
    table, random = tasks(500, 6), np.random.default_rng(1)
    eta, chance, noise = (
        x.repeat(6) for x in (random.normal(size=500), random.random(500), random.normal(size=500))
    )
    second = chance < expit(np.log(0.4 / 0.6) + 1.5 * eta - np.maximum(table["age"].to_numpy(), 0))
    utility = np.where(second, 0.5, -1.2)[:, None] * attribute(table, "x") + 0.6 * attribute(table, "w")
    table = table.assign(
        score=eta + 0.6 * noise, choice=1 + (utility + random.gumbel(size=(3000, 3))).argmax(axis=1)
    )
    return truth, table, cz.fit(specified, table, start={}, progress=False)


def second_shares(found, age):
    """As (respondent, node)."""
    constant = np.log(found["share[2]"] / found["share[1]"])
    return expit(constant + found["g"] * NODES + found["h"] * np.maximum(age, 0)[:, None])


def joint_masses(found, table):
    """As (class, respondent, node)."""
    people = table.groupby("id").first()
    second = second_shares(found, people["age"].to_numpy())
    density = norm.pdf(people[["score"]].to_numpy(), NODES, 0.6) * WEIGHTS
    utilities = (
        found[f"b[{k}]"] * attribute(table, "x") + found["c"] * attribute(table, "w") for k in (1, 2)
    )
    chosen = np.exp([by_respondent(table, utility) for utility in utilities])
    return np.array([1 - second, second]) * density * chosen[..., None]


def test_membership_may_depend_on_a_latent_variable(hybrid):
    truth, table, result = hybrid
    assert (
        (result.estimates[list(truth)] - pd.Series(truth)).abs()
        < 4 * result.summary()["std_err"][list(truth)]
    ).all()
    expected = np.log(joint_masses(result.estimates, table).sum(axis=(0, 2))).sum()
    assert result.statistics["log_likelihood"] == pytest.approx(expected, abs=0.05)
    mean = (second_shares(result.estimates, table["age"].to_numpy()) @ WEIGHTS).mean()
    assert result.derived.loc["share.mean[2]", "estimate"] == pytest.approx(mean, abs=1e-4)


def test_predictions_integrate_over_a_latent_variable_in_membership(hybrid):
    _, table, result = hybrid
    found, few = result.estimates, table.head(18)
    utilities = [found[f"b[{k}]"] * attribute(few, "x") + found["c"] * attribute(few, "w") for k in (1, 2)]
    first, second = softmax(utilities, axis=2)
    masses = joint_masses(found, few).sum(axis=2)
    before, after = (
        second_shares(found, few["age"].to_numpy()) @ WEIGHTS,
        (masses[1] / masses.sum(axis=0))[few["id"]],
    )
    for share, given in ((before, None), (after, few)):
        predicted = result.predict(few, given=given)["probability"].to_numpy().reshape(-1, 3)
        np.testing.assert_allclose(predicted, first + share[:, None] * (second - first), atol=2e-3)
    sides = {side: few.assign(age=few["age"] + side * 1e-4) for side in (-1, 1)}
    slopes = result.shares(sides).loc[1]["change"] / 2e-4
    np.testing.assert_allclose(result.marginal_effects(few, "age")["estimate"], slopes, atol=1e-5)


def test_simulated_classes_follow_the_latent_variable():
    coefficients = {"b": "by-class", "c": "fixed", "eta": "normal"}
    specified = model(classes=2, membership={2: "2*eta"}, coefficients=coefficients)
    values = {"b[1]": -1, "b[2]": 1, "c": 0, "eta.mu": 0, "eta.sigma": 1, "share[1]": 0.5}
    people = cz.simulate_choices(specified, tasks(20_000, 1), values).respondent_tastes
    high = people[people["eta"] > 0]
    assert (high["class"] == 2).mean() == pytest.approx(expit(2 * high["eta"]).mean(), abs=0.015)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coefficients": {"b": in_classes(3), "c": "fixed"}}, "names class 3, but classes is 2"),
        (
            {"coefficients": {"b": in_classes(1, [1, 2]), "c": "fixed"}},
            "each class that has the coefficient once",
        ),
        ({"membership": {3: "c*age"}}, '"3" is not a class'),
        ({"membership": {2: "b*age"}}, "cannot use b, which varies between classes"),
    ],
)
def test_classes_that_make_no_model_are_refused(keys, message):
    with pytest.raises(cz.InputError, match=message):
        model(**{"classes": 2, "coefficients": {"b": "by-class", "c": "fixed"}} | keys)
