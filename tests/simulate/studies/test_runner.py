import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.simulate.studies.runner import run_study
from choicezoo.simulate.studies.study import Study, grid


def counted(log, pause=0.0, **settings):
    """A study whose cells leave a line in `log` each time that they are computed."""

    def compute(cell):
        with Path(log).open("a") as file:
            file.write(f"{cell['n']} {os.getpid()}\n")
        time.sleep(pause)
        return {"value": 1 / (cell["n"] - 3), "seed": cell.seed("data", "n")}

    return Study("counted", settings, grid(n=range(24)), compute)


def computed(log):
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []


def stored(folder):
    return {json.loads(file.read_text())[0]["n"] for file in folder.glob("cells/[!.]*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    return run_study(counted(folder / "log"), folder / "out", workers=1, progress=False).drop(
        columns="seconds"
    )


def test_a_failure_is_a_recorded_outcome(reference):
    assert reference.loc[3, "error"].startswith("ZeroDivisionError")
    assert list(reference["value"].dropna()) == [1 / (n - 3) for n in range(24) if n != 3]
    assert reference["seed"].nunique() == 23


def test_a_worker_that_grows_is_replaced_with_no_loss_and_no_warning(tmp_path, recwarn):
    def compute(cell):
        sys.grown = [*getattr(sys, "grown", []), b"x" * 170_000_000]
        time.sleep(0.6)
        return {"process": os.getpid()}

    results = run_study(Study("growing", {}, grid(n=range(12)), compute), tmp_path, workers=2, progress=False)
    assert list(results["n"]) == list(range(12))
    assert results["process"].nunique() > 2
    assert not [warning for warning in recwarn if "worker stopped" in str(warning.message)]


def test_a_killed_run_resumes_with_nothing_lost_or_repeated(reference, tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    script = (
        f"import runpy; names = runpy.run_path({__file__!r}); "
        f"names['run_study'](names['counted']({str(log)!r}, 0.15), {str(out)!r}, workers=2)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        wait_for(lambda: len(stored(out)) >= 5)
        with pytest.raises(cz.InputError, match="in use by another run"):
            run_study(counted(log), out)
        os.killpg(process.pid, signal.SIGKILL)
    finished = stored(out)
    log.unlink()
    resumed = run_study(counted(log), out, workers=1, progress=False)
    assert 5 <= len(finished) < 24
    assert sorted(n for n, _ in computed(log)) == sorted(set(range(24)) - finished)
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), reference)
    pd.testing.assert_frame_equal(pd.read_parquet(out / "results.parquet"), resumed)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(reference, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    import cloudpickle
    from distributed import LocalCluster

    log = tmp_path / "log"
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        run = pool.submit(
            run_study,
            counted(log, 0.15),
            tmp_path / "out",
            scheduler=cluster.scheduler_address,
            progress=False,
        )
        wait_for(lambda: len(computed(log)) >= 5 or run.done())
        cell, worker = computed(log)[-1]
        os.kill(worker, signal.SIGKILL)
        results = run.result(timeout=200)
    assert worker != os.getpid()
    assert len(computed(log)) > 24, f"cell {cell} should have been computed again"
    pd.testing.assert_frame_equal(results.drop(columns="seconds"), reference)


def test_a_folder_with_other_settings_or_other_files_is_refused(tmp_path):
    run_study(counted(tmp_path / "log", draws=1), tmp_path / "out", workers=1, progress=False)
    with pytest.raises(cz.InputError, match=r"other settings \(draws\)"):
        run_study(counted(tmp_path / "log", draws=2), tmp_path / "out")
    with pytest.raises(cz.InputError, match="holds other files"):
        run_study(counted(tmp_path / "log"), tmp_path)
    manifest = tmp_path / "out" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    with pytest.raises(cz.InputError, match="Upgrade"):
        run_study(counted(tmp_path / "log", draws=1), tmp_path / "out")


def test_progress_shows_the_time_left(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("choicezoo.inference.progress.PATIENCE", 0)
    run_study(counted(tmp_path / "log"), tmp_path / "out", workers=1)
    assert "1 of 24 cells, about 0 s left" in capsys.readouterr().err


def fatal(switch):
    """A study whose cell 2 ends its own process for as long as the file `switch` exists."""

    def compute(cell):
        if cell["n"] == 2 and Path(switch).exists():
            os._exit(1)
        return {"value": cell["n"] ** 2}

    switch.touch()
    return Study("fatal", {}, grid(n=range(6)), compute)


@pytest.mark.parametrize("place", ["processes", "cluster"])
def test_a_cell_that_kills_its_workers_costs_only_itself_and_is_tried_again(place, tmp_path):
    import cloudpickle
    import dask
    from distributed import LocalCluster

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    study, options = fatal(tmp_path / "switch"), {"workers": 2}
    with contextlib.ExitStack() as stack:
        if place == "cluster":
            stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 0}))
            cluster = LocalCluster(
                n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            options = {"scheduler": stack.enter_context(cluster).scheduler_address}
        results = run_study(study, tmp_path / "out", progress=False, **options)
    assert results["error"].str.startswith("KilledWorker").tolist() == [n == 2 for n in range(6)]
    assert results["value"].dropna().tolist() == [0, 1, 9, 16, 25]
    (tmp_path / "switch").unlink()
    again = run_study(study, tmp_path / "out", workers=1, progress=False)
    assert again["value"].tolist() == [0, 1, 4, 9, 16, 25]
