import json
from dataclasses import replace

import pytest
from support.command import choicezoo
from support.shared import example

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


def test_rusts_data_do_not_identify_the_discount_factor(tmp_path):
    model, data = example("rust_bus")
    (tmp_path / "free.toml").write_text(model.read_text().replace("0.9999", '"estimate"'))
    run = choicezoo("fit", tmp_path / "free.toml", data)
    assert run.status == 3
    assert "identify the discount factor" in run.err


def test_a_two_step_discount_factor_is_not_passed_off_as_precise():
    model, data = example("rust_bus")
    result = cz.fit(replace(cz.read_model(model), discount="estimate"), data, estimator="qml")
    assert "a likelihood ratio test does not reject a value of 0" in result.warnings[0]
