from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dynamic.worlds import COLUMNS, STEPS, careers, machines
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, log_softmax
from support.command import choicezoo

import choicezoo as cz
from choicezoo.inference.ccp.first_stage.smoothing import spline_stage
from choicezoo.inference.ccp.setup import Setup

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
WORLD = machines(size=5)
MODEL = WORLD.model(transition=STEPS)
ESTIMATORS = ["nfxp", "npl", "qml", "minimum-distance", "simulated-moments", "unrestricted"]


@pytest.fixture(scope="module")
def table():
    solution = MODEL.solve(WORLD.truth, transition={"probabilities": [0.4, 0.6]})
    return solution.simulate(300, 8, initial={"x": range(5)}, seed=0)


def changed(table, row, **cells):
    out = table.astype(object)
    out.loc[row, list(cells)] = list(cells.values())
    return out


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_row_order_and_threads_leave_the_result_unchanged(table, estimator):
    first = cz.fit(MODEL, table, estimator=estimator, threads=1)
    assert first.converged
    assert (
        cz.fit(MODEL, table.sample(frac=1, random_state=1), estimator=estimator, threads=2).to_dict()
        == first.to_dict()
    )


def test_the_likelihood_and_its_errors_match_plain_iteration(table):
    def log_likelihood(point):
        world = machines(size=5)
        world.payoffs = lambda t: np.column_stack([-point[0] * np.arange(5), -point[1] - 0.1 * np.arange(5)])
        return np.log(world.probabilities()[0][table["x"], (table["d"] == "renew") * 1]).sum()

    result = cz.fit(WORLD.model(), table)
    point, steps = result.estimates.to_numpy(), 1e-3 * np.eye(2)
    assert result.log_likelihood == pytest.approx(log_likelihood(point), abs=1e-8)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(i * j * log_likelihood(point + i * a + j * b) for i, j in signs) for a in steps] for b in steps
    ]
    assert_allclose(result.covariance, np.linalg.inv(-np.array(hessian) / 4e-6), rtol=1e-3)


def test_npl_finds_the_maximum_by_its_own_rounds_or_says_that_it_did_not(table):
    result = cz.fit(MODEL, table, estimator="npl")
    assert_allclose(result.estimates, cz.fit(MODEL, table).estimates, atol=1e-7)
    cut = cz.fit(MODEL, table, estimator="npl", max_iterations=2)
    assert not cut.converged
    assert "had not settled" in cut.warnings[0]


def test_the_rounds_of_npl_start_from_hotz_and_millers_inversion_and_approach_the_maximum(table):
    p = np.tile([0.7, 0.3], (5, 1))
    counts, (keep, renew) = pd.crosstab(table["x"], table["d"]).to_numpy(), WORLD.matrices

    def pseudo_loss(point):
        u = np.column_stack([-point[0] * np.arange(5), -point[1] - 0.1 * np.arange(5)])
        later = np.linalg.solve(
            np.eye(5) - 0.9 * (0.7 * keep + 0.3 * renew), (p * (u - np.log(p))).sum(axis=1)
        )
        return -(counts * log_softmax(u + 0.9 * np.column_stack([keep @ later, renew @ later]), axis=1)).sum()

    fits = [
        cz.fit(WORLD.model(), table, estimator="npl", first_stage=p, rounds=k).estimates for k in (1, 2, 3)
    ]
    assert_allclose(fits[0], optimize.minimize(pseudo_loss, [0, 0], tol=1e-8).x, atol=1e-5)
    gaps = [np.abs(it - cz.fit(WORLD.model(), table).estimates).max() for it in fits]
    assert gaps[0] > 5 * gaps[1] > 25 * gaps[2]


def test_a_fit_starts_from_values_or_from_another_result(table):
    model = WORLD.model(utility={"keep": "-x/wear", "renew": "-price - 0.1*x"})
    result = cz.fit(model, table, start={"wear": 1})
    assert 1 / result.estimates["wear"] == pytest.approx(cz.fit(WORLD.model(), table).estimates["wear"])
    assert cz.fit(model, table, start=result, max_iterations=1).converged


def test_known_probabilities_and_transitions_leave_only_simulation_error(table):
    known = WORLD.probabilities()[0]
    result = cz.fit(WORLD.model(), table, estimator="simulated-moments", first_stage=known)
    (warning,) = result.warnings
    assert "no sampling error" in warning
    assert not any(character.isdigit() for character in warning)


def test_default_draws_rise_until_their_noise_is_small():
    table = WORLD.model().solve(WORLD.truth).simulate(20_000, 5, initial={"x": range(5)})
    result = cz.fit(WORLD.model(), table, estimator="simulated-moments")
    assert result.settings["draws"] > 2000
    assert (result.simulation_err < 0.25 * result.summary()["std_err"]).all()


def test_the_spline_follows_log_odds_that_no_cubic_does_and_goes_straight_beyond_the_data():
    x = np.arange(30).repeat(2000)
    log_odds = 1.5 * np.sin(np.arange(30) / 4)
    renewed = np.tile(np.arange(2000), 30) + 0.5 < 2000 * expit(log_odds[x])
    table = pd.DataFrame({"id": range(len(x)), "t": 1, "x": x, "d": np.where(renewed, "renew", "keep")})
    stage = spline_stage(Setup(machines(size=60).model(), table, 100), None)
    found = stage.log_p[0, 1] - stage.log_p[0, 0]
    assert_allclose(found[:30], log_odds, atol=0.1)
    assert_allclose(np.diff(found[29:], 2), 0, atol=1e-9)


def test_a_held_parameter_acts_like_a_number(table):
    held = cz.fit(WORLD.model(hold={"price": 1.2, "discount": 0.9}, discount="estimate"), table)
    number = WORLD.model(utility={"keep": "-wear*x", "renew": "-1.2 - 0.1*x"}, coefficients={"wear": "fixed"})
    assert_allclose(held.summary().loc["wear"], cz.fit(number, table).summary().loc["wear"])
    assert held.held == ("price", "discount")


@pytest.mark.parametrize("estimator", ESTIMATORS[:5])
def test_with_everything_held_the_fit_is_the_likelihood_there(table, estimator):
    result = cz.fit(WORLD.model(hold=WORLD.truth), table, estimator=estimator)
    expected = np.log(WORLD.probabilities()[0][table["x"], (table["d"] == "renew") * 1]).sum()
    assert result.log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ESTIMATORS[:5])
def test_the_units_of_a_state_do_not_matter(table, estimator):
    model = WORLD.model(transition=STEPS, utility={"keep": "-wear*x*1e6", "renew": "-price*1e-4 - 0.1*x"})
    scaled, plain = (cz.fit(it, table, estimator=estimator).summary() for it in (model, MODEL))
    assert_allclose(scaled.iloc[:, :3].mul([1e6, 1e-4], axis=0), plain.iloc[:, :3], rtol=1e-4)


@pytest.mark.parametrize("transition", [None, "frequencies"])
def test_a_saved_result_keeps_its_matrices_and_solves_alike(tmp_path, transition):
    world = careers(3)
    table = world.model().solve(world.truth).simulate(500, initial={"x": [0, 1, 2]})
    result = cz.fit(world.model(**{"transition": transition} if transition else {}), table)
    result.save(tmp_path / "fit.json")
    loaded = cz.load(tmp_path / "fit.json")
    assert loaded.model == result.model
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.solve({"fee": 0}).demand(), result.solve({"fee": 0}).demand())


def test_a_counterfactual_uses_the_estimates_and_the_estimated_steps(table):
    result = cz.fit(MODEL, table)
    world, wear = machines(size=5, chances=result.derived["estimate"]), result.estimates["wear"]
    world.payoffs = lambda t: np.column_stack([-wear * np.arange(5), -3 - 0.1 * np.arange(5)])
    assert_allclose(result.solve({"price": 3}).probabilities, world.probabilities()[0], atol=1e-12)


def test_empty_and_one_sided_cells_are_smoothed_by_the_stated_rule_and_reported():
    cells = {"x": [0, 0, 0, 1, 1, 1, 1, 1], "d": ["keep"] * 6 + ["renew"] * 2}
    table = pd.DataFrame({"id": range(8), "t": 1, **cells})
    result = cz.fit(machines().model(), table, estimator="unrestricted")
    renew = np.array([0.25 / 4, 2 / 5, 0.25])
    expected = np.log((1 - renew) / renew) + 0.9 * np.subtract(*machines().matrices) @ np.log(renew)
    assert_allclose(result.estimates, expected[:2])
    assert result.summary()["std_err"].isna().tolist() == [True, False]
    assert "1 are empty and 1 have a frequency of 0" in result.warnings[0]


def test_a_logit_that_separates_the_choices_stays_finite_and_says_so(table):
    never = table[~table["id"].isin(table.loc[(table["x"] == 4) & (table["d"] == "keep"), "id"])]
    result = cz.fit(MODEL, never, estimator="qml", first_stage=["x", "x == 4"])
    assert np.isfinite(result.estimates).all()
    assert any("separate the choices" in warning for warning in result.warnings)


def test_a_first_stage_that_does_not_fit_is_reported(table):
    biased, misfit = cz.fit(MODEL, table, estimator="qml", first_stage=[]).warnings
    assert "standard errors from the maximum likelihood one" in biased
    assert "does not fit" in misfit
    assert not cz.fit(MODEL, table, estimator="qml", first_stage="logit").warnings


def test_a_transition_that_is_never_seen_is_reported(table):
    rare = table[~table["id"].isin(table.loc[(table["x"] == 0) & (table["d"] == "renew"), "id"])]
    assert '"renew" at x=0' in cz.fit(WORLD.model(transition="frequencies"), rare).warnings[0]


@pytest.mark.parametrize("estimator", ESTIMATORS[:5])
def test_a_payoff_for_every_state_leaves_the_discount_factor_unidentified(table, estimator):
    utility = {"keep": " + ".join(f"u{x}*(x == {x})" for x in range(5)), "renew": "0"}
    model = WORLD.model(
        utility=utility, coefficients={f"u{x}": "fixed" for x in range(5)}, discount="estimate"
    )
    result = cz.fit(model, table, estimator=estimator)
    assert not result.converged
    assert "discount" in result.unidentified
    assert any("cannot identify the discount factor" in warning for warning in result.warnings)
    with pytest.raises(cz.InputError, match="did not converge"):
        result.solve()


@pytest.mark.parametrize("estimator", ESTIMATORS[:5])
def test_a_constant_on_every_choice_is_not_identified(table, estimator):
    utility = {"keep": "base - wear*x", "renew": "-price"}
    model = WORLD.model(utility=utility, coefficients=dict.fromkeys(["base", "wear", "price"], "fixed"))
    assert cz.fit(model, table, estimator=estimator).unidentified == ("base", "price")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: changed(t, 9, x=5), r'row 9: the state 5 in column "x" is out of range.* 0, 1, 2, 3, 4'),
        (lambda t: changed(t, 9, x=1.5), "row 9: the state 1.5 .* is out of range"),
        (lambda t: changed(t, 9, x=None), 'row 9: column "x" has a missing value'),
        (lambda t: t.drop(index=10), 'row 11: unit "2" has a gap, from period 2 to 4'),
        (lambda t: changed(t, 10, t=2), 'row 10: unit "2" repeats period 2, which is in row 9 too'),
        (lambda t: changed(t, 10, t=2.5), "row 10: .* needs whole numbers"),
        (lambda t: changed(t, 10, d="sell"), 'row 10: "sell" in column "d" is not one of'),
        (lambda t: changed(t, 10, step=-1), 'row 10: the step in "step" is negative'),
        (lambda t: changed(t, 10, step=None), 'row 10: column "step" has a missing value'),
        (lambda t: t.assign(step=t["step"].shift(-1).fillna(0)), "cannot follow .* with the step"),
        (lambda t: t.assign(d="keep"), "no unit ever chooses renew"),
        (lambda t: t[t["t"] == 1], "every unit has only one period"),
        (lambda t: t.drop(columns="step"), '"step" is not a column'),
    ],
)
def test_a_bad_panel_is_refused_by_row(table, edit, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(MODEL, edit(table))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"horizon": 7}, {}, "period 8 is outside the horizon"),
        ({"columns": COLUMNS | {"cluster": "t"}}, {}, '"t" is 2 here, but 1 in row 0 of the same unit'),
        ({"transition": {"renewal": "keep", "rate": 1}}, {}, r"cannot follow .* under \[transition\]"),
        ({"transition": {"renewal": "renew", "probabilities": [0, 1]}}, {}, "cannot follow"),
        ({"discount": "estimate", "horizon": 8, "keep": "t == 8"}, {}, "hold only the last period"),
        (
            {
                "discount": "estimate",
                "transition": {"matrices": dict.fromkeys(WORLD.utility, np.full((5, 5), 0.2))},
            },
            {},
            "cannot be identified, because no choice changes the next state",
        ),
        ({"discount": "estimate"}, {"estimator": "unrestricted"}, "cannot be identified along with"),
        ({"utility": {"keep": "-x/wear", "renew": "price"}}, {}, "not finite at the start values"),
        ({}, {"estimator": "panel"}, "Choose from: nfxp"),
        ({}, {"estimator": "qml", "rounds": 2}, "no use for rounds"),
        ({}, {"estimator": "qml", "method": "map"}, "no use for method"),
        ({}, {"estimator": "anchored"}, "for data that end before a finite horizon"),
        ({}, {"starts": 3}, r"starts is for a dynamic model with \[types\]"),
        ({}, {"start": {"ware": 1}}, 'Did you mean "wear"'),
        ({"discount": "estimate"}, {"start": {"discount": 1}}, "below 1"),
        ({}, {"draws": 100}, "nfxp estimator has no use for draws"),
        ({}, {"estimator": "qml", "first_stage": np.eye(5)}, "first_stage must be"),
        ({}, {"estimator": "qml", "first_stage": np.tile([1.0, 0.0], (5, 1))}, "must all be above 0"),
        ({}, {"estimator": "qml", "first_stage": ["miles"]}, '"miles" is not a state variable'),
    ],
)
def test_a_model_or_option_that_does_not_suit_the_data_is_refused(table, changes, options, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(WORLD.model(**changes), table, **options)


def test_the_example_is_what_its_header_says_and_the_command_fits_it():
    model = cz.read_model(EXAMPLES / "bus.toml")
    solution = model.solve({"wear": 0.06, "price": 5.0}, transition={"probabilities": [0.3, 0.5, 0.2]})
    assert solution.simulate(60, 60, seed=0).to_csv(index=False) == (EXAMPLES / "bus.csv").read_text()
    run = choicezoo("fit", EXAMPLES / "bus.toml", EXAMPLES / "bus.csv")
    assert (run.status, run.err) == (0, "")
    assert "nested fixed point" in run.out


@pytest.mark.parametrize(("cubic", "terms"), [(0.0, 3), (0.05, 4)])
def test_the_default_logit_takes_the_degree_that_the_log_odds_have(cubic, terms):
    x = np.arange(7).repeat(400)
    renewed = np.tile(np.arange(400), 7) < 400 * expit(
        0.3 * (x - 3) - 0.05 * (x - 3) ** 2 + cubic * (x - 3) ** 3
    )
    table = pd.DataFrame({"id": range(len(x)), "t": 1, "x": x, "d": np.where(renewed, "renew", "keep")})
    result = cz.fit(machines(size=7).model(), table, estimator="qml", first_stage="logit")
    assert result.settings["first_stage"] == f"logit with {terms} terms"
