"""Every estimator on exit, entry, habits, careers, retirement and adoption."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dynamic.applied import APPLIED, CHAIN, DEMAND, habits, leaving, working
from dynamic.jackknife import by_reweighting
from numpy.testing import assert_allclose
from support.shared import shared

import choicezoo as cz

each_model = pytest.mark.parametrize("name", APPLIED)
FUTURES = {
    "exit": "terminal shortcut",
    "short exit": "terminal shortcut",
    "entry": "renewal shortcut",
    "habits": "finite dependence after 2 periods",
    "labour": "finite dependence after 2 periods: (home, work, study) = (work, home, study) = (study, home, work)",
    "retirement": "terminal shortcut",
    "adoption": "terminal shortcut",
}


@cache
def population(name):
    return APPLIED[name].population()


def true_ccps(world):
    return np.concatenate(world.probabilities)


@each_model
@pytest.mark.parametrize("estimator", ["nfxp", "npl", "qml", "minimum-distance"])
def test_a_population_gives_the_true_payoffs(name, estimator):
    world = APPLIED[name]
    options = {} if estimator == "nfxp" else {"first_stage": true_ccps(world)}
    result = cz.fit(world.model(), population(name), estimator=estimator, **options)
    assert result.estimates.to_dict() == pytest.approx(world.truth, abs=1e-6)
    assert_allclose(result.solve().probabilities, true_ccps(world), atol=1e-6)
    if estimator == "qml":
        assert result.settings["future"] == FUTURES[name]


@each_model
def test_simulated_moments_is_within_its_simulation_error_of_the_truth(name):
    world = APPLIED[name]
    options = {"estimator": "simulated-moments", "first_stage": true_ccps(world), "draws": 10_000}
    result = cz.fit(world.model(), population(name), **options)
    assert (np.abs(result.estimates - pd.Series(world.truth)) < 4 * result.simulation_err + 1e-9).all()
    assert result.simulation_err.max() < 0.03


@pytest.mark.parametrize(
    ("name", "reference"), [("exit", "stay"), ("labour", "study"), ("retirement", "retire")]
)
def test_any_reference_gives_the_truth_even_where_it_is_unavailable(name, reference):
    world = APPLIED[name]
    options = {"estimator": "qml", "first_stage": true_ccps(world), "reference": reference}
    result = cz.fit(world.model(), population(name), **options)
    assert result.estimates.to_dict() == pytest.approx(world.truth, abs=1e-6)


@pytest.mark.parametrize("name", ["short exit", "labour", "adoption"])
@pytest.mark.parametrize("estimator", ["nfxp", "qml"])
def test_the_discount_factor_is_recovered(name, estimator):
    world = APPLIED[name]
    options = {} if estimator == "nfxp" else {"first_stage": true_ccps(world)}
    result = cz.fit(world.model(discount="estimate"), population(name), estimator=estimator, **options)
    assert result.estimates.to_dict() == pytest.approx(world.truth | {"discount": 0.9}, abs=1e-5)


def test_unrestricted_payoffs_cover_the_available_choices():
    world = APPLIED["labour"]
    result = cz.fit(
        world.model(), population("labour"), estimator="unrestricted", first_stage=true_ccps(world)
    )
    assert result.estimates["u[study](t=19, x=1, e=0)"] == pytest.approx(-0.8)
    assert result.estimates["u[work](t=20, x=2, e=1)"] == pytest.approx(0.6)
    assert "u[study](t=19, x=1, e=1)" not in result.estimates
    with pytest.raises(cz.InputError, match="not always available"):
        cz.fit(world.model(), population("labour"), estimator="unrestricted", reference="study")


@pytest.mark.parametrize("estimator", ["nfxp", "qml", "simulated-moments"])
def test_payoffs_that_differ_only_in_their_timing_are_not_identified(estimator):
    """Paying for what one did last period is paying the discounted amount when one does it."""
    world = APPLIED["entry"]
    utility = {"out": "entry*was", "in": "slope*z - cost + entry*was"}
    result = cz.fit(world.model(utility=utility), population("entry"), estimator=estimator)
    assert result.unidentified == ("cost", "entry")


def test_a_short_panel_with_no_anchor_is_still_checked_for_a_first_stages_bias():
    world = working(26)
    model = world.model(columns={"unit": "id", "period": "t", "choice": "d"})
    table = model.solve(world.truth).simulate(5000, 5, initial={"x": [0, 1, 2], "e": [0, 0, 0]})
    warning = cz.fit(model, table, estimator="qml", first_stage=[]).warnings[0]
    assert "from the maximum likelihood one" in warning
    assert "after the data end" in warning


def test_estimated_laws_are_the_true_ones():
    entry = cz.fit(APPLIED["entry"].model(), population("entry")).derived["estimate"]
    assert entry.to_dict() == pytest.approx(
        {"z: constant": 0.1, "z: persistence": 0.6, "z: sd": 0.7}, abs=1e-7
    )
    health = cz.fit(APPLIED["retirement"].model(), population("retirement")).derived["estimate"]
    assert list(health.index)[1::2] == ["ill: P(step = 1 | t >= 62=0)", "ill: P(step = 1 | t >= 62=1)"]
    assert_allclose(health, [0.8, 0.2, 0.5, 0.5])
    stored = cz.fit(APPLIED["exit"].model(), population("exit")).state["transition"]
    assert_allclose(stored["x"]["matrix"], CHAIN)


@pytest.mark.parametrize(
    ("world", "length", "estimator"),
    [
        (habits(range(1, 9)), 4, "qml"),
        (habits(range(1, 9)), 4, "anchored"),
        (leaving(range(1, 9)), 3, "anchored"),
        (working(26), 4, "minimum-distance"),
    ],
)
def test_a_short_panel_needs_nothing_of_the_payoffs_after_it(world, length, estimator):
    """The fitted model is wrong about those payoffs, and the data have no probabilities for them."""
    table, utility = world.population(length), dict(world.keys["utility"])
    utility[world.labels[1]] += f" + 3*(t > {table['t'].max()})"
    if "before" in world.grids or "e" in world.grids:  # so that every state is seen in every period
        table = pd.concat(
            [table]
            + [
                replace(world, periods=world.periods[skip:])
                .population(length - skip)
                .eval(f"id = id + {skip}e6")
                for skip in range(1, length)
            ]
        )
    result = cz.fit(world.model(utility=utility), table, estimator=estimator, first_stage="frequencies")
    assert result.estimates.to_dict() == pytest.approx(world.truth, abs=1e-6)
    assert result.statistics["n_first_stage_only"] > 0


@pytest.mark.parametrize(
    ("name", "length", "options"),
    [
        ("exit", None, {"estimator": "nfxp"}),
        ("exit", None, {"estimator": "qml", "first_stage": "frequencies"}),
        ("exit", None, {"estimator": "qml", "first_stage": "frequencies", "reference": "stay"}),
        ("short exit", 2, {"estimator": "anchored", "first_stage": "frequencies"}),
        ("entry", None, {"estimator": "nfxp"}),
        ("entry", None, {"estimator": "minimum-distance", "first_stage": "frequencies"}),
        ("habits", None, {"estimator": "qml", "first_stage": "frequencies"}),
        ("retirement", None, {"estimator": "nfxp"}),
        ("retirement", None, {"estimator": "qml", "first_stage": "frequencies"}),
    ],
)
def test_the_errors_are_the_effect_of_each_cluster_on_all_stages(name, length, options):
    model, table = APPLIED[name].model(), APPLIED[name].population(length)
    expected = by_reweighting(model, table, **options)
    assert_allclose(cz.fit(model, table, **options).robust_covariance, expected, atol=3e-4 * expected.max())


def test_the_errors_cover_estimated_transitions_within_a_sequence_of_two():
    world = APPLIED["habits"]
    wider = replace(
        world,
        keys=world.keys
        | {
            "utility": {"rest": "0", "use": "taste + habit*last + older*before*x"},
            "transition": world.keys["transition"] | {"x": "frequencies"},
        },
        grids=world.grids | {"x": [0, 1, 2]},
        payoff=lambda t, x, d: (-1.0 + 0.9 * x[0] + 0.4 * x[1] * x[2]) * (d == "use"),
        move=lambda t, x, d: {(int(d == "use"), x[0], y): CHAIN[x[2], y] for y in range(3)},
    )
    model, table, options = (
        wider.model(),
        wider.population(),
        {"estimator": "qml", "first_stage": "frequencies"},
    )
    expected, result = by_reweighting(model, table, **options), cz.fit(model, table, **options)
    assert result.settings["future"] == "finite dependence after 2 periods"
    assert_allclose(result.robust_covariance, expected, atol=3e-4 * expected.max())


@cache
def exiting_firms():
    """5,000 firms, simulated with NumPy alone, whose fixed cost is 1.5 and slope 0.5."""
    chain = 1 / (1 + abs(np.subtract.outer(range(5), range(5)))) ** 2
    chain, later = chain / chain.sum(axis=1, keepdims=True), np.zeros(5)
    for _ in range(500):
        staying = -1.5 + 0.5 * np.arange(5) + 0.9 * chain @ later
        later = np.logaddexp(staying, 0) + np.euler_gamma
    random, rows, firms = np.random.default_rng(0), [], np.arange(5000)
    x = random.integers(5, size=5000)
    for year in range(15):
        stay = random.random(len(x)) < 1 / (1 + np.exp(-staying[x]))
        rows.append(
            pd.DataFrame({"firm": firms, "year": year, "state": x, "action": np.where(stay, "stay", "exit")})
        )
        x, firms = x[stay], firms[stay]
        x = (random.random(len(x))[:, None] > chain.cumsum(axis=1)[x]).sum(axis=1)
    return pd.concat(rows)


@pytest.mark.parametrize("estimator", ["nfxp", "npl", "qml", "minimum-distance", "simulated-moments"])
def test_the_exit_example_recovers_its_truth(estimator):
    result = cz.fit(shared("examples/firm_exit.toml"), exiting_firms(), estimator=estimator)
    summary = result.summary()
    assert (np.abs(summary["estimate"] - [1.5, 0.5]) < 3 * summary["std_err"]).all()
    assert summary["std_err"].max() < 0.05
    assert not result.warnings


def test_a_choice_that_always_ends_the_data_but_is_not_terminal_is_reported():
    model = replace(cz.read_model(shared("examples/firm_exit.toml")), terminal=())
    assert any('set terminal = "exit"' in it for it in cz.fit(model, exiting_firms()).warnings)


def test_an_autoregression_takes_values_between_its_grid_points():
    table = population("entry")
    jittered = table.assign(z=table["z"] + np.random.default_rng(0).uniform(-0.49, 0.49, len(table)))
    fits = [cz.fit(APPLIED["entry"].model(), it).estimates for it in (table, jittered)]
    assert_allclose(*fits)


def test_a_group_of_transitions_that_is_never_seen_is_reported():
    world = leaving(range(1, 6))
    model = world.model(transition={"x": {"law": "frequencies", "given": "period"}})
    assert "No transition of x is observed" in cz.fit(model, world.population(3)).warnings[0]
    assert not cz.fit(model, world.population(5)).warnings


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (
            "exit",
            lambda t: t.assign(d=t["d"].mask(t.index == 0, "exit")),
            'row 1: unit "0" goes on after the terminal',
        ),
        ("labour", lambda t: t.assign(e=1), 'the choice "study" is not available at t=22, x=0, e=1'),
        ("labour", lambda t: t.assign(t=t["t"] - 17), "whose periods are 18 to 22"),
        ("labour", lambda t: t.assign(x=0), r'choice "work" under \[transition\] x'),
        ("entry", lambda t: t.assign(was=(t["d"] == "in") * 1), r"under \[transition\] was"),
        (
            "entry",
            lambda t: t.assign(z=t["z"].mask(t.index == 3, -99)),
            "row 3: the state -99.* is out of range",
        ),
        ("entry", lambda t: t.assign(z=DEMAND[1]), "do not determine its autoregression"),
        ("retirement", lambda t: t.assign(ill=2 - t["ill"]), r"under \[transition\] ill"),
    ],
)
def test_a_panel_that_the_model_rules_out_is_refused(name, edit, message):
    with pytest.raises(cz.InputError, match=message):
        cz.fit(APPLIED[name].model(), edit(population(name)))


def test_a_variable_that_moves_without_a_law_is_named():
    with pytest.raises(cz.InputError, match="no law for was"):
        cz.fit(APPLIED["entry"].model(transition={"z": "ar1"}), population("entry"))
