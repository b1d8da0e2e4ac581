"""What must not change a fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import model, simulated

import choicezoo as cz

MODEL = model("a*x - b*y + c*w", {"a": cz.Normal(intra=True), "b": "lognormal", "c": "fixed"})
TRUTH = {"a.mu": 1, "b.mu": 0, "c": 0.5, "a.sigma": 0.9, "b.sigma": 0.6, "a.sigma_intra": 1.2}
TABLE = simulated(MODEL, TRUTH, respondents=150, tasks=8, options=2)
seeded = settings(max_examples=3, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module", params=[{}, {"draws": 128, "intra_draws": 16}], ids=["adaptive", "given"])
def base(request):
    return cz.fit(MODEL, TABLE, **request.param), request.param


def within_simulation_error(found, base):
    return (
        (found.estimates - base.estimates).abs()
        < 5 * np.hypot(found.simulation_err, base.simulation_err) + 1e-4
    ).all()


@seeded
@given(seed=st.integers(0, 2**31))
def test_shuffling_rows_leaves_every_digit(base, seed):
    found = cz.fit(MODEL, TABLE.sample(frac=1, random_state=seed), **base[1])
    assert found.to_dict() == base[0].to_dict()
    assert found.data_hash == base[0].data_hash


@seeded
@given(labels=st.permutations(["bus", "NA"]), seed=st.integers(0, 2**31))
def test_labels_change_only_who_gets_which_draws(base, labels, seed):
    ids = np.random.default_rng(seed).permutation(150)
    relabelled = TABLE.assign(alt=np.array(labels)[TABLE["alt"]], id=[f"p{ids[n]}" for n in TABLE["id"]])
    assert within_simulation_error(cz.fit(MODEL, relabelled, **base[1]), base[0])


@seeded
@given(powers=st.tuples(*[st.integers(-6, 6)] * 3))
def test_units_only_rescale_the_estimates(base, powers):
    x, y, w = 10.0 ** np.array(powers)
    found = cz.fit(MODEL, TABLE.assign(x=TABLE["x"] * x, y=TABLE["y"] * y, w=TABLE["w"] * w), **base[1])
    factors = np.array([x, 1, w, x, 1, x])
    restored = found.estimates * factors + [0, np.log(y), 0, 0, 0, 0]
    errors = base[0].summary()["std_err"]
    assert ((restored - base[0].estimates).abs() < 2e-3 * errors).all()
    np.testing.assert_allclose(found.summary()["std_err"] * factors, errors, rtol=1e-3)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_number_of_threads_leaves_every_digit(base, threads):
    assert cz.fit(MODEL, TABLE, threads=threads, **base[1]).to_dict() == base[0].to_dict()


def test_another_seed_moves_the_estimates_by_their_simulation_error(base):
    found = cz.fit(MODEL, TABLE, seed=5, **base[1])
    assert not found.estimates.equals(base[0].estimates)
    assert within_simulation_error(found, base[0])


def test_wide_data_fit_as_long_data_do(base):
    wide = TABLE.pivot(index=["id", "task"], columns="alt", values=["x", "y", "w", "chosen"])
    wide.columns = [f"{name}.{alt}" for name, alt in wide.columns]
    columns = cz.Columns(respondent="id", task="task", choice="chosen.1")
    specification = cz.MixedLogit(
        "a*`x.{alt}` - b*`y.{alt}` + c*`w.{alt}`", MODEL.coefficients, columns, alternatives=[0, 1]
    )
    assert cz.fit(specification, wide, **base[1]).estimates.equals(base[0].estimates)


def test_a_cluster_gives_the_digits_of_a_local_fit(base, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("choicezoo.models.integration.likelihood.BLOCK_SIZE", 30_000)
    local = cz.fit(MODEL, TABLE, **base[1])
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        shared = cz.fit(MODEL, TABLE, scheduler=cluster.scheduler_address, **base[1])
        assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert shared.to_dict() == local.to_dict()
