"""Several outcomes, [define], scale, the functions, and placeholders in coefficients' names."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support.cases import likelihood, value_at
from support.shared import example, expected

import choicezoo as cz
from choicezoo.models.files import model_from_keys

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "id": np.repeat(np.arange(5), 4),
        "day": np.tile([1, 1, 2, 2], 5),
        **{f"x{alt}": RANDOM.uniform(0.5, 2, 20) for alt in (1, 2, 3)},
        "best": RANDOM.integers(1, 4, 20),
        "mood": np.repeat(RANDOM.normal(size=10), 2),
        "q1": np.repeat([0.3, -9, 1.2, 0.1, -0.4], 4),
        "q2": np.repeat([1.3, 0.2, np.nan, -1.1, 0.5], 4),
    }
)
X, CHOSEN = TABLE[["x1", "x2", "x3"]].to_numpy(), TABLE["best"].to_numpy() - 1
CHOICE = {"alternatives": [1, 2, 3], "utility": "b*x{alt}", "columns": {"choice": "best"}}


def logit(utilities, chosen=CHOSEN):
    return special.log_softmax(utilities, axis=1)[np.arange(len(chosen)), chosen]


def wide(utility, coefficients, **keys):
    return cz.MixedLogit(utility, coefficients, {"choice": "best"}, alternatives=[1, 2, 3], **keys)


@pytest.mark.parametrize("name", ["swissmetro_box_cox", "mode_choice_rp_sp", "drug_best_worst"])
def test_the_examples_match_the_peers(name):
    result, peer = cz.fit(*example(name)), expected(name)
    theirs, ours = pd.DataFrame(peer["parameters"]).T, result.summary()
    assert sorted(ours.index) == sorted(theirs.index)
    assert result.statistics["log_likelihood"] == pytest.approx(peer["log_likelihood"], abs=1e-3)
    assert ((ours["estimate"] - theirs["estimate"]) / theirs["std_err"]).abs().max() < 0.01
    assert (ours["std_err"] / theirs["std_err"] - 1).abs().max() < 0.01


@pytest.mark.parametrize("plain", [False, True])
def test_outcomes_count_once_for_their_task_occasion_or_respondent(plain):
    model = cz.Joint(
        coefficients={"b": "normal", "load_{item}": "fixed", "c": "fixed"},
        columns={"respondent": "id", "occasion": "day"},
        outcomes={
            "choice": CHOICE,
            "diary": {"kind": "custom", "per": "occasion", "log_probability": "-(mood - c*b)**2/2"},
            "answers": {
                "kind": "custom",
                "per": "respondent",
                "items": ["q1", "q2"],
                "missing": [-9],
                "log_probability": "-({item} - load_{item}*b)**2/2",
                "columns": {"response": "{item}"},
            },
        },
    )
    draws, total = np.random.default_rng(1).normal(size=(7, 1)), 0.0
    for _, own in TABLE.groupby("id"):
        logs = []
        for b in 0.4 + 0.8 * draws[:, 0]:
            answers = [(own[q].iloc[0], load) for q, load in (("q1", 1.5), ("q2", -0.5))]
            logs.append(
                logit(b * X[own.index], CHOSEN[own.index]).sum()
                - ((own["mood"].iloc[::2] - 0.3 * b) ** 2).sum() / 2
                - sum((y - load * b) ** 2 / 2 for y, load in answers if y > -9)
            )
        total += special.logsumexp(logs) - np.log(7)
    values = {"b.mu": 0.4, "b.sigma": 0.8, "load_q1": 1.5, "load_q2": -0.5, "c": 0.3}
    assert value_at(likelihood(model, TABLE, draws=draws, plain=plain), values) == pytest.approx(
        total, abs=1e-11
    )
    assert model_from_keys(model.to_dict()) == model


def test_outcomes_are_simulated_in_order_and_predicted_by_name():
    worst = CHOICE | {"utility": "-b*x{alt}", "available": "best != {alt}", "columns": {"choice": "worst"}}
    model = cz.Joint(coefficients={"b": "fixed"}, outcomes={"best": CHOICE, "worst": worst})
    tasks = pd.concat([TABLE[["x1", "x2", "x3"]]] * 100, ignore_index=True)
    table = cz.simulate_choices(model, tasks, {"b": 1.0}).table
    result = cz.fit(model, table)
    b = result.estimates["b"]
    assert (table["best"] != table["worst"]).all()
    assert abs(b - 1) < 3.5 * result.summary()["std_err"]["b"]
    assert result.statistics["null_log_likelihood"] == pytest.approx(-2000 * np.log(6))
    np.testing.assert_allclose(result.predict(TABLE)["probability"], special.softmax(b * X, axis=1).ravel())
    rest = np.delete(X.ravel(), 3 * np.arange(20) + CHOSEN).reshape(20, 2)
    np.testing.assert_allclose(
        result.predict(TABLE, outcome="worst")["probability"], special.softmax(-b * rest, axis=1).ravel()
    )


@pytest.mark.parametrize(
    ("utility", "function"),
    [
        ("boxcox(x{alt}, b)", lambda b: special.boxcox(X, b)),
        ("boxcox(x{alt}, b - 0.7)", lambda b: np.log(X)),
        ("logistic(b*x{alt}) + logistic(x{alt})", lambda b: special.expit(b * X) + special.expit(X)),
        ("softplus(b*x{alt}) + softplus(x{alt})", lambda b: np.logaddexp(0, b * X) + np.logaddexp(0, X)),
        ("ncdf(b*x{alt}) + ncdf(x{alt})", lambda b: stats.norm.cdf(b * X) + stats.norm.cdf(X)),
        ("lgamma(b*x{alt}) + lgamma(x{alt})", lambda b: special.gammaln(b * X) + special.gammaln(X)),
        ("where(x{alt} > 1, b*log(x{alt} - 1), b)", lambda b: b * np.where(X > 1, np.log(np.abs(X - 1)), 1)),
        ("where(b*x{alt} > 1, x{alt}, b)", lambda b: np.where(b * X > 1, X, b)),
    ],
)
def test_each_function_has_its_usual_meaning(utility, function):
    found = value_at(likelihood(wide(utility, {"b": "fixed"}), TABLE), {"b": 0.7})
    assert found == pytest.approx(logit(function(0.7)).sum(), abs=1e-11)


def test_definitions_scale_and_a_coefficient_for_each_alternative():
    model = wide(
        "gain + c_{alt}*mood",
        {"b": "fixed", "c_{alt}": "fixed", "s": "fixed"},
        define={"gain": "b*size", "size": "log(x{alt})", "late": "day == 2"},
        scale="1 + s*late",
        hold={"c_1": 0},
    )
    utilities = (0.7 * np.log(X) + np.outer(TABLE["mood"], [0, 0.2, -0.4])) * (
        1 + 0.5 * (TABLE[["day"]].to_numpy() == 2)
    )
    found = value_at(likelihood(model, TABLE), {"b": 0.7, "c_2": 0.2, "c_3": -0.4, "s": 0.5})
    assert found == pytest.approx(logit(utilities).sum(), abs=1e-11)


def test_a_users_own_name_wins_over_a_function():
    table = TABLE.assign(
        where=TABLE["mood"], **{f"k{alt}": np.where(X[:, alt - 1] > 1, "hi", "lo") for alt in (1, 2, 3)}
    )
    model = wide(
        "logistic(k{alt}) + boxcox*where*x{alt}",
        {"logistic": cz.Fixed(dummy=["lo", "hi"]), "boxcox": "fixed"},
    )
    found = value_at(likelihood(model, table), {"logistic_hi": 0.7, "boxcox": 0.2})
    assert found == pytest.approx(
        logit(0.7 * (X > 1) + 0.2 * TABLE[["mood"]].to_numpy() * X).sum(), abs=1e-11
    )


def joint(answer, **keys):
    outcomes = {"choice": CHOICE, "answer": {"kind": "custom", "log_probability": "-(mood - b)**2"} | answer}
    return cz.Joint(
        **{"coefficients": {"b": "normal"}, "columns": {"respondent": "id"}, "outcomes": outcomes} | keys
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wide("u*x{alt}", {"b": "fixed"}, define={"u": "b*w", "w": "u"}), "u uses w uses u"),
        (
            lambda: wide("b*x{alt}", {"b": "fixed"}, define={"b": "1"}),
            r"both in \[define\] and a coefficient",
        ),
        (
            lambda: wide("b*x{alt}*mood", {"b": "fixed"}, define={"mood": "2"}),
            r"both in \[define\] and a column",
        ),
        (lambda: wide("b*x{alt}", {"b": "fixed"}, define={"idle": "1 +"}), r"\[define\] idle: cannot read"),
        (
            lambda: wide("b*x{alt}", {"b": "fixed"}, define={"u": "b"}, keep="u > 0"),
            "keep can use only columns",
        ),
        (
            lambda: wide(
                "d0*x{alt}",
                {"b": "fixed"},
                define={f"d{i}": f"d{i + 1} + d{i + 1}" for i in range(40)} | {"d40": "b"},
            ),
            "over the limit",
        ),
        (lambda: wide("b*x{alt}", {"b": "fixed", "c_{alt}": "fixed"}), r'does not use "c_\{alt\}"'),
        (lambda: wide("b*x{alt}", {"b": "fixed", "c_{item}": "fixed"}), "so list the items"),
        (lambda: joint({"per": "respondent"}), '"mood" is .* of the same respondent'),
        (lambda: joint({"per": "occasion"}), r"so name occasion in \[columns\]"),
        (lambda: joint({"per": "respondent"}, coefficients={"b": cz.Normal(intra=True)}), "cannot use b"),
        (lambda: joint({"per": "person"}), r'\[outcomes.answer\]: per: "person" is not known'),
        (lambda: joint({"columns": {"respondent": "day"}}), "respondent is the same for all outcomes"),
        (lambda: joint({}, outcomes={}), r"\[outcomes\] is empty"),
    ],
)
def test_a_faulty_model_is_refused_with_the_reason(make, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(make(), TABLE)
