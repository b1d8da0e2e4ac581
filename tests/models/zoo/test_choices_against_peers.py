"""The examples of rankings, regret and nests give what mlogit, Apollo and Biogeme give."""

import pytest
from support.shared import example, expected

import choicezoo as cz

OUR_NAMES = {
    "own": "b_own",
    "existing_nest_parameter": "nest.existing",
    "public_nest_parameter": "nest.public",
    "alpha_existing": "allocation[1,existing]",
    "lambda_PT": "nest.public",
    "lambda_fastPT": "nest.fast",
}


def our_name(name):
    spelled = name.replace("(Intercept):", "asc_").replace("hours:", "b_hours_").replace("age:", "b_age_")
    return OUR_NAMES.get(name, spelled)


@pytest.mark.parametrize(
    "name", ["game_ranked", "mode_choice_regret", "mode_choice_three_levels", "swissmetro_cross_nested"]
)
def test_an_example_matches_its_peer(name):
    result, peer = cz.fit(*example(name)), expected(name)
    assert result.converged
    assert not result.warnings
    assert result.statistics["log_likelihood"] == pytest.approx(peer["log_likelihood"], abs=1e-3)
    assert result.statistics["n_parameters"] == len(peer["parameters"])
    for theirs, known in peer["parameters"].items():
        ours = our_name(theirs)
        estimate, error = result.estimates[ours], result.covariance.loc[ours, ours] ** 0.5
        if theirs.startswith("lambda"):  # the reciprocal of our scale
            estimate, error = 1 / estimate, error / estimate**2
        assert estimate == pytest.approx(known["estimate"], abs=0.01 * known["std_err"]), ours
        assert error == pytest.approx(known["std_err"], rel=0.01), ours
