from dataclasses import replace

import numpy as np
import pytest
from dynamic.jackknife import by_reweighting
from dynamic.worlds import STEPS, WEIGHTED, careers, machines
from numpy.testing import assert_allclose

import choicezoo as cz
from choicezoo.data.tables.read import read_table
from choicezoo.inference.ccp.correction import Correction
from choicezoo.inference.ccp.first_stage.probabilities import CellFrequencies
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.valuation.recursions import Followed

# Renewal leads to state 0 for certain, so the shortcut survives estimating the transitions.
RESETTING = replace(machines(5), matrices=[machines().matrices[0], np.eye(3)[[0, 0, 0]]])
SATURATED = [f"(x == {x})*(t == {t})" for x in range(3) for t in (1, 2, 3)]


@pytest.mark.parametrize(
    ("world", "changes", "options"),
    [
        (careers(), {}, {"estimator": "nfxp"}),
        (careers(), {"discount": "estimate"}, {"estimator": "qml", "first_stage": "frequencies"}),
        (careers(), {}, {"estimator": "minimum-distance", "first_stage": "logit"}),
        (careers(), {}, {"estimator": "unrestricted"}),
        (machines(), {}, {"estimator": "qml", "first_stage": "logit"}),
        (machines(3), {}, {"estimator": "nfxp"}),
        (machines(3), {}, {"estimator": "qml", "first_stage": SATURATED, "reference": "keep"}),
        (RESETTING, {}, {"estimator": "minimum-distance", "first_stage": "frequencies"}),
        (replace(RESETTING, horizon=None), {}, {"estimator": "qml", "first_stage": "logit"}),
    ],
)
def test_the_correction_is_the_effect_of_each_cluster_on_all_stages(world, changes, options):
    model = world.model(columns=WEIGHTED, transition="frequencies", **changes)
    table = world.population(3 if world.horizon else 2)
    expected = by_reweighting(model, table, **options)
    found = cz.fit(model, table, **options).robust_covariance
    assert_allclose(found, expected, atol=2e-4 * expected.max())


@pytest.mark.parametrize(
    "options", [{"estimator": "nfxp"}, {"estimator": "qml", "first_stage": "frequencies"}]
)
def test_the_correction_covers_estimated_step_probabilities(options):
    world = machines()
    table = world.population()
    table["step"] = table["x"] - (table["x"] * (table["d"] == "keep")).shift()
    model = world.model(columns=WEIGHTED, transition=STEPS)
    result, expected = cz.fit(model, table, **options), by_reweighting(model, table, **options)
    assert_allclose(result.derived["estimate"], [0.4, 0.6])  # although the last state cuts steps short
    assert_allclose(result.robust_covariance, expected, atol=2e-4 * expected.max())


def test_the_correction_covers_the_exponential_step():
    model = cz.DynamicLogit(
        {"keep": "-wear*x", "renew": "-price"},
        {"wear": "fixed", "price": "fixed"},
        WEIGHTED,
        states=3,
        transition={"renewal": "renew", "rate": np.log(2)},
        discount=0.9,
    )
    world = machines(chances=(0.5, 0.25, 0.25))
    world.payoffs = lambda t: np.column_stack([-0.6 * np.arange(3), np.full(3, -1.5)])
    options = {"estimator": "qml", "first_stage": "frequencies", "reference": "keep"}
    expected = by_reweighting(model, world.population(), **options)
    assert_allclose(cz.fit(model, world.population(), **options).robust_covariance, expected, rtol=2e-4)


@pytest.mark.parametrize("world", [careers(), careers(3)])
def test_values_that_follow_wrong_probabilities_pass_their_errors_on(world):
    """The term that simulated moments needs in a small sample, where the probabilities are not the model's."""
    model, table = world.model(columns=WEIGHTED), world.population()
    point = 2 * np.array([*world.truth.values()])

    def weighted_gap(nudge):
        setup = Setup(model, table.assign(w=table["w"] * np.where(table["g"] == 0, 1 + nudge, 1)), 10)
        stage = CellFrequencies(setup.sample)
        valuation = Followed(setup.sample, setup.problem, stage.log_p)
        slopes = np.array([[[1.0], [-2.0], [1.0]]]) * np.cos(np.arange(len(setup.sample.states)))
        effects, panel = (
            Correction(valuation, point, slopes, setup.transitions, stage).influence,
            setup.sample.panel,
        )
        return (valuation(point)[0] * slopes).sum(), effects[panel.clusters[panel.unit] == 0].sum()

    expected = (weighted_gap(1e-4)[0] - weighted_gap(-1e-4)[0]) / 2e-4
    assert abs(expected) > 1e-4
    assert weighted_gap(0)[1] == pytest.approx(expected, rel=1e-5)


def test_corrected_intervals_cover_95_percent_where_uncorrected_ones_do_not():
    """Run with -s to see the rates. Every cell is well filled, so the first stage has little bias."""
    world, replications = machines(size=5), 400
    model, truth = world.model(transition=STEPS), np.array([0.6, 1.5])
    solution = model.solve(world.truth, transition={"probabilities": [0.4, 0.6]})
    stage, covered = {"first_stage": "frequencies"}, {}
    for seed in range(replications):
        table = solution.simulate(400, 8, initial={"x": range(5)}, seed=seed)
        counts = table[table["t"] > 1].value_counts(["x", "d"]).unstack()
        fits = {
            "qml": {"estimator": "qml", **stage},
            "minimum-distance": {"estimator": "minimum-distance", **stage},
            "simulated-moments": {"estimator": "simulated-moments", "draws": 1000, "seed": seed, **stage},
            "uncorrected qml": {"estimator": "qml", "first_stage": counts.div(counts.sum(axis=1), axis=0)},
        }
        read = read_table(table)
        for name, options in fits.items():
            result = cz.fit(model, read, **options)
            errors = np.sqrt([np.diag(result.covariance), np.diag(result.robust_covariance)])
            covered.setdefault(name, []).append(np.abs(result.estimates.to_numpy() - truth) < 1.96 * errors)
    rates = {name: np.mean(hits, axis=0) for name, hits in covered.items()}
    print(*(f"\n{name}: {rate.ravel()}" for name, rate in rates.items()))
    inside = {name: ((rate >= 0.92) & (rate <= 0.98)).all() for name, rate in rates.items()}
    assert inside == {name: name != "uncorrected qml" for name in rates}
