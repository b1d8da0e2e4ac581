"""The ordered, MDCEV and hybrid examples, with default options, against MASS, Apollo and Biogeme."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.shared import example, expected

import choicezoo as cz

# From each peer's names to ours.
HOUSING = {
    "Infl": "b_influence_",
    "Type": "b_type_",
    "Cont": "b_contact_",
    r"Low\|Medium": "cut[1]",
    r"Medium\|High": "cut[2]",
}
TIME_USE = {r"gamma_(\w+)": r"gamma[\1]"}
DRUGS = {
    "lambda": "b_attitude",
    "gamma_reg_user": "attitude.regular_user",
    "gamma_university": "attitude.university_educated",
    "gamma_age_50": "attitude.over_50",
    r"tau_(\w+)_(\d)": r"answers.\1.cut[\2]",
}
OPTIMA = {
    "struct_car_centric_attitude_intercept": "attitude.mu",
    "struct_car_centric_attitude_sigma_log": "attitude.sigma",
    "struct_.*_parents": "car_parents",
    "struct_car_centric_attitude_(used_to_go_to_)?": "",
    r"measurement_(\w+)_sigma_log": r"answers.\1.sd",
    "measurement_coefficient_car_centric_attitude": "loading",
    "measurement_": "",
    "choice_scale_parameter": "scale",
    "choice_beta_car_centric_attitude_car": "b_attitude",
    "choice_beta_dist_([a-z]+).*": r"b_distance_\1",
    "choice_beta": "b",
    "choice_": "",
}


def paired(result, peer, renaming):
    """For each of the peer's parameters: its name there, our estimate and error, and the peer's figures."""
    assert result.converged
    assert not result.warnings
    assert result.statistics["n_parameters"] == len(peer["parameters"])
    summary = result.summary()
    for theirs, known in peer["parameters"].items():
        ours = next(
            (re.sub(old, new, theirs) for old, new in renaming.items() if re.match(old, theirs)), theirs
        )
        yield theirs, summary.loc[ours, "estimate"], summary.loc[ours, "std_err"], known


def with_sigma(model):
    coefficients = {**model.coefficients, "sig": "fixed"}
    return replace(model, coefficients=coefficients, scale="1/sig")


@pytest.mark.parametrize(
    ("name", "change", "renaming"),
    [
        ("housing_ordered", lambda model: model, HOUSING),
        ("housing_ordered, link = probit", lambda model: replace(model, link="probit"), HOUSING),
        ("time_use_mdcev", lambda model: model, TIME_USE),
        ("time_use_mdcev, sigma estimated", with_sigma, TIME_USE),
    ],
)
def test_a_model_with_no_integral_matches_its_peer(name, change, renaming):
    file, table = example(name.split(",")[0])
    result, peer = cz.fit(change(cz.read_model(file)), table), expected(name)
    assert result.log_likelihood == pytest.approx(peer["log_likelihood"], abs=1e-3)
    for theirs, estimate, error, known in paired(result, peer, renaming):
        assert estimate == pytest.approx(known["estimate"], abs=0.01 * known["std_err"]), theirs
        assert error == pytest.approx(known["std_err"], rel=0.01), theirs


def test_the_drug_hybrid_matches_apollo():
    """Apollo's estimates, from 100 draws, are good to 0.15 standard errors."""
    result, peer = cz.fit(*example("drug_hybrid")), expected("drug_hybrid")
    assert result.log_likelihood == pytest.approx(peer["log_likelihood"], abs=0.1)
    for theirs, estimate, _, known in paired(result, peer, DRUGS):
        assert estimate == pytest.approx(known["estimate"], abs=0.15 * known["std_err"]), theirs


def test_the_optima_hybrid_matches_biogeme():
    """Biogeme published no errors, so the gaps are measured in ours."""
    result, peer = cz.fit(*example("optima_hybrid")), expected("optima_hybrid")
    assert result.log_likelihood == pytest.approx(peer["log_likelihood"], abs=0.1)
    for theirs, estimate, error, known in paired(result, peer, OPTIMA):
        value = np.exp(known["estimate"]) if theirs.endswith("_log") else known["estimate"]
        assert estimate == pytest.approx(value, abs=0.15 * error), theirs
