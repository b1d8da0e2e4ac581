"""Where we meet other libraries: interrupts, lost workers, thread pools and Numba's settings."""

import _thread
import os
import signal
import subprocess
import sys
import threading

import nutpie
import pytest
from support.cases import model, simulated
from support.command import choicezoo

import choicezoo as cz
from choicezoo.inference.bayes import hierarchical
from choicezoo.inference.msl import shards

MODEL = model("a*x + c*w", {"a": "normal", "c": "fixed"})
TABLE = simulated(MODEL, {"a.mu": 1, "a.sigma": 1, "c": 0.5}, respondents=60)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C once either sampler reports that it has made some draws."""
    sample, pressed = nutpie.sample, threading.Event()

    def progress(chains):
        if sum(chain.finished_draws for chain in chains) > 100 and not pressed.is_set():
            pressed.set()
            _thread.interrupt_main()

    def watched(*arguments, **options):
        return sample(*arguments, **options | {"progress_callback": progress, "progress_rate": 20})

    monkeypatch.setattr(nutpie, "sample", watched)
    monkeypatch.setattr(hierarchical, "report", lambda text: _thread.interrupt_main())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with none
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("formulation", ["marginal", "hierarchical"])
@pytest.mark.parametrize("chains", [1, 3])
def test_ctrl_c_while_sampling_gives_no_posterior(ctrl_c, chains, formulation):
    with pytest.raises(cz.Interrupted, match="no posterior") as stop:
        cz.sample(MODEL, TABLE, draws=200_000, tune=20, chains=chains, threads=1, formulation=formulation)
    assert not stop.value.result.converged
    assert cz.fit(MODEL, TABLE, start=stop.value.result).converged


def test_ctrl_c_ends_the_sample_command_and_spares_its_file(ctrl_c, tmp_path):
    out = tmp_path / "posterior.nc"
    out.write_text("an earlier posterior")
    files = tmp_path / "model.toml", tmp_path / "table.csv"
    files[0].write_text(
        'utility = "a*x"\ncoefficients = { a = "fixed" }\n'
        'columns = { respondent = "id", task = "task", alternative = "alt", choice = "chosen" }'
    )
    TABLE.to_csv(files[1])
    run = choicezoo("sample", *files, "--draws", 10**5, "--out", out)
    assert (run.status, run.out, out.read_text()) == (130, "", "an earlier posterior")
    assert "interrupted" in run.err


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=3, threads_per_worker=1, silence_logs=50, **options) as running:
        yield running


def before_evaluations(monkeypatch, actions):
    """Run `actions[n]` before the cluster's nth evaluation. What is left in `actions` never ran."""
    gathered, count = shards.gathered, iter(range(10**6))

    def preceded(client, futures):
        actions.pop(next(count), lambda _: None)(client)
        return gathered(client, futures)

    monkeypatch.setattr(shards, "gathered", preceded)


def test_a_fit_outlives_every_worker_that_it_started_with(cluster, monkeypatch):
    def close_a_worker(client):
        client.amm.run_once()  # which drops the spare copies of whatever was broadcast
        busiest = max(cluster.workers, key=lambda name: len(cluster.workers[name].data))
        cluster.sync(cluster.workers.pop(busiest).close)
        cluster.worker_spec.pop(busiest)

    def replace_the_last(client):
        close_a_worker(client)
        cluster.scale(1)

    actions = {1: close_a_worker, 2: close_a_worker, 3: replace_the_last}
    before_evaluations(monkeypatch, actions)
    shared = cz.fit(MODEL, TABLE, scheduler=cluster.scheduler_address)
    assert not actions
    assert shared.to_dict() == cz.fit(MODEL, TABLE).to_dict()


def test_a_cluster_that_closes_is_named(cluster, monkeypatch):
    before_evaluations(monkeypatch, {2: lambda client: client.close()})
    with pytest.raises(cz.InputError, match=f"cluster at {cluster.scheduler_address} has closed"):
        cz.fit(MODEL, TABLE, scheduler=cluster.scheduler_address)


OVERLAP = """
import threading
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info
from choicezoo.models.compiler.threads import using_threads

def show():
    print(max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"))

def first():
    with using_threads(1):
        first_in.set()
        second_in.wait(30)
    first_out.set()

def second():
    first_in.wait(30)
    with using_threads(1):
        second_in.set()
        first_out.wait(30)
        show()

first_in, second_in, first_out = (threading.Event() for _ in range(3))
show()
with ThreadPoolExecutor(2) as pool:
    pool.submit(first), pool.submit(second).result()
show()
"""


def test_overlapping_fits_hold_blas_at_one_thread_and_then_restore_it():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    before, during, after = subprocess.check_output([sys.executable, "-c", OVERLAP], env=environment).split()
    assert (during, after) == (b"1", before)


PART = """
from choicezoo.models.compiler.numba_kernels import inlined

@inlined
def factor():
    return {}
"""
KERNEL = """
import numpy as np
from part import factor
from choicezoo.models.compiler.numba_kernels import kernel
from choicezoo.models.compiler.numba_lanes import WIDTH, broadcast, lane_sum

@kernel
def total(x):
    return lane_sum(broadcast(np.full(3, x).sum() * factor())) / WIDTH

print(total(1.0), sum(total.stats.cache_hits.values()))
"""


def run_kernel(folder, factor, **environment):
    """The kernel's value, and whether it came from a cache."""
    (folder / "part.py").write_text(PART.format(factor))
    if not (folder / "main.py").exists():
        (folder / "main.py").write_text(KERNEL)
    command = [sys.executable, "-B", folder / "main.py"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).split()


def test_an_unwritable_cache_folder_never_gives_a_stale_kernel(tmp_path):
    (tmp_path / "file").touch()
    folders = {
        "CHOICEZOO_CACHE": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_DIR": str(tmp_path / "other"),
    }
    assert run_kernel(tmp_path, 2, **folders) == ["6.0", "0"]
    assert run_kernel(tmp_path, 2, **folders) == ["6.0", "1"]
    assert run_kernel(tmp_path, 5, **folders) == ["15.0", "0"]


def test_kernels_compile_though_numba_is_told_not_to(tmp_path):
    assert run_kernel(tmp_path, 2, CHOICEZOO_CACHE=str(tmp_path), NUMBA_DISABLE_JIT="1") == ["6.0", "0"]
