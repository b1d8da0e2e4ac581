"""The example models on real data, against an independent implementation and published results."""

import json

import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo
from support.shared import example, expected

import choicezoo as cz

ELECTRICITY = ["b_pf", "b_cl", "b_loc", "b_wk", "b_tod", "b_seas"]


def beside(name, **options):
    found, reference = cz.fit(*example(name), **options), expected(name)
    assert found.converged
    assert (found.statistics["n_respondents"], found.statistics["n_tasks"]) == (
        reference["n_respondents"],
        reference["n_tasks"],
    )
    parameters = pd.DataFrame(reference["parameters"]).T
    return (
        found,
        found.summary().loc[parameters.index],
        parameters,
        found.log_likelihood - reference["log_likelihood"],
    )


@pytest.mark.parametrize("name", ["swissmetro_logit", "mode_canada", "yogurt_wtp"])
def test_plain_logits_match_to_four_digits(name):
    found, ours, reference, gap = beside(name)
    np.testing.assert_allclose(ours[reference.columns], reference, rtol=5e-5)
    assert abs(gap) < 1e-3
    assert not found.warnings


@pytest.mark.parametrize(
    "name", ["electricity", "swissmetro_panel", "swiss_route_inter_intra", "swiss_route_wtp"]
)
def test_mixed_models_match_with_no_options(name):
    found, ours, reference, gap = beside(name, seed=1)
    assert ((ours["estimate"] - reference["estimate"]).abs() < 0.15 * reference["std_err"]).all()
    np.testing.assert_allclose(
        ours[["std_err", "robust_std_err"]], reference[["std_err", "robust_std_err"]], rtol=0.1
    )
    assert abs(gap) < 0.5
    assert (ours["simulation_err"] <= 0.05 * ours["std_err"]).all()
    assert not found.warnings


def test_plain_draws_approach_the_reference_as_they_grow():
    errors = []
    for draws in (32, 4096):
        _, ours, reference, gap = beside("swissmetro_panel", draws=draws, simulation_error="none")
        errors.append(
            (((ours["estimate"] - reference["estimate"]) / reference["std_err"]).abs().max(), abs(gap))
        )
    assert errors[1][0] < 0.15 < errors[0][0]
    assert errors[1][1] < 1 < errors[0][1]


def test_600_halton_draws_give_the_digits_of_xlogit():
    run = choicezoo("fit", *example("electricity"), "--draws", 600, "--draw-type", "halton", "--json")
    found = json.loads(run.out)
    means, sds = (
        [found["parameters"][f"{b}.{part}"]["estimate"] for b in ELECTRICITY] for part in ("mu", "sigma")
    )
    assert (run.status, round(found["log_likelihood"], 3)) == (0, -3888.465)
    assert means == pytest.approx([-0.9972, -0.2197, 2.2902, 1.6943, -9.6752, -9.6962], abs=1e-4)
    assert sds == pytest.approx([0.2207, 0.4116, 1.7840, 1.2296, 2.2757, 1.4862], abs=1e-4)
    assert "over a quarter of the standard error" in run.err


def test_100_halton_draws_give_the_digits_of_mlogits_vignette():
    file, data = example("electricity")
    keys = cz.read_model(file)
    specification = cz.MixedLogit(keys.utility, {**keys.coefficients, "b_pf": "fixed"}, keys.columns)
    found = cz.fit(specification, data, draws=100, draw_type="halton")
    published = [-0.8799, -0.2171, 2.0923, 1.4909, -8.5819, -8.5833, 0.3735, 1.5589, 1.0508, 2.6947, 1.9507]
    assert round(found.log_likelihood, 3) == -3961.735
    assert list(found.estimates) == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("rule", [{}, {"draws": 600, "draw_type": "halton"}], ids=["default", "halton"])
def test_the_cheap_simulation_error_matches_30_full_re_estimations(rule):
    cheap, full = (
        cz.fit(*example("electricity"), **rule, **options)
        for options in ({}, {"simulation_error": "refit", "randomisations": 30})
    )
    ratios = cheap.simulation_err / full.simulation_err
    assert ratios.between(1 / 1.5, 1.5).all(), ratios


def test_the_nested_logit_is_biogemes():
    found = cz.fit(*example("swissmetro_nested"))
    assert round(found.log_likelihood, 3) == -5236.900
    assert [float(f"{x:.3g}") for x in found.estimates] == [-0.512, -0.167, -0.899, -0.857, 2.05]
    assert [float(f"{x:.3g}") for x in found.summary()["robust_std_err"]] == [
        0.0791,
        0.0545,
        0.107,
        0.06,
        0.164,
    ]


def test_the_latent_class_model_finds_the_best_of_its_peaks():
    found = cz.fit(*example("swiss_route_latent_class"))
    published = [
        -0.0523,
        -0.0628,
        -0.0877,
        -0.0432,
        -1.0440,
        -0.2804,
        -1.9030,
        -0.0511,
        -2.4868,
        0.6946,
        0.3054,
    ]
    assert round(found.log_likelihood, 3) == -1551.935
    assert found.statistics["scaled_gradient"] < 1e-8
    assert list(found.estimates) == pytest.approx(published, abs=1e-4)
    assert 1 < found.statistics["starts_at_best"] < found.statistics["starts"]
