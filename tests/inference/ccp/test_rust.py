import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo
from support.shared import example, shared

import choicezoo as cz


def fitted(*flags):
    run = choicezoo("fit", *example("rust_bus"), "--json", *flags)
    assert run.status == 0, run.err
    return json.loads(run.out)


@pytest.mark.parametrize("flags", [(), ("--estimator", "npl")])
def test_the_command_gives_table_ix_of_rust(flags):
    result = fitted(*flags)
    assert result["parameters"]["RC"]["estimate"] == pytest.approx(10.0750, abs=1e-4)
    assert result["parameters"]["theta_11"]["estimate"] == pytest.approx(2.2930, abs=1e-4)
    assert result["log_likelihood"] == pytest.approx(-163.584, abs=5e-4)
    steps = [result["derived"][f"P(step = {step})"]["estimate"] for step in range(3)]
    assert steps == pytest.approx([1682 / 4292, 2555 / 4292, 55 / 4292])
    assert (result["n_units"], result["n_observations"], result["warnings"]) == (37, 4292, [])


@pytest.mark.parametrize("estimator", ["qml", "minimum-distance", "simulated-moments"])
def test_a_two_step_estimate_is_within_a_standard_error_of_rusts(estimator):
    result = fitted("--estimator", estimator)
    for name, published in {"RC": 10.0750, "theta_11": 2.2930}.items():
        found = result["parameters"][name]
        assert abs(found["estimate"] - published) < found["std_err"]
    assert result["log_likelihood"] < -163.584


def buses(groups):
    table = pd.read_csv(shared("data/rust_groups_1_4.csv"))
    return table[
        {"1-4": table["Bus_ID"] > 0, "1-3": table["Bus_ID"] < 5000, "4": table["Bus_ID"] >= 5000}[groups]
    ]


@pytest.mark.parametrize(
    ("groups", "published"), [("1-4", [9.7558, 2.6275]), ("1-3", [11.7270, 4.8259]), ("4", [10.0750, 2.2930])]
)
def test_each_default_ccp_estimate_is_near_table_ix(groups, published):
    model, table = example("rust_bus")[0], buses(groups)
    best = cz.fit(model, table).summary()
    np.testing.assert_allclose(best["estimate"], published, atol=2e-4)
    for estimator in ("npl", "qml", "minimum-distance", "simulated-moments"):
        gaps = (cz.fit(model, table, estimator=estimator).estimates - published) / best["std_err"]
        assert gaps.abs().max() < 1.5, estimator
    one_round = cz.fit(model, table, estimator="npl", rounds=1).estimates
    assert ((one_round - published) / best["std_err"]).abs().max() < 0.1


@pytest.mark.parametrize("first_stage", ["logit", ["state"]], ids=["a wild cubic", "a line"])
def test_a_warning_gives_the_true_gap_from_maximum_likelihood(first_stage):
    model, table = example("rust_bus")[0], buses("1-4")
    result = cz.fit(model, table, estimator="qml", first_stage=first_stage)
    gap = abs(result.estimates["RC"] - 9.7558) / cz.fit(model, table).summary().at["RC", "std_err"]
    assert gap > 2.5
    assert f"RC is about {gap:.1f} standard errors from the maximum likelihood one" in result.warnings[0]
    assert "against 9.756" in result.warnings[0]


def test_rusts_data_do_not_identify_the_discount_factor(tmp_path):
    model, data = example("rust_bus")
    (tmp_path / "free.toml").write_text(model.read_text().replace("0.9999", '"estimate"'))
    run = choicezoo("fit", tmp_path / "free.toml", data)
    assert run.status == 3
    assert "identify the discount factor" in run.err


def test_a_two_step_discount_factor_is_not_passed_off_as_precise():
    model, data = example("rust_bus")
    free = replace(cz.read_model(model), discount="estimate")
    assert "barely identify the discount factor" in cz.fit(free, data, estimator="qml").warnings[0]
    precise = cz.fit(free, data, estimator="qml", first_stage="logit")
    assert "a likelihood ratio test does not reject a value of 0" in precise.warnings[0]
