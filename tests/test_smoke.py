"""One short use of each dependency. `make oldest` runs this file on their lowest declared versions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support.command import choicezoo

import choicezoo as cz
from choicezoo.cli.app import app

EXAMPLES = Path(__file__).parents[1] / "examples"
TABLE = pd.read_csv(EXAMPLES / "commute.csv").head(900)
COLUMNS = cz.read_model(EXAMPLES / "commute.toml").columns
MODEL = cz.MixedLogit("b_time*time + b_cost*cost", {"b_time": "normal", "b_cost": "fixed"}, COLUMNS)


@pytest.fixture(scope="module")
def result():
    return cz.fit(MODEL, TABLE)


@pytest.mark.parametrize("command", ["", *(entry.callback.__name__ for entry in app.registered_commands)])
def test_help_is_shown(command):
    run = choicezoo(*command.split(), "--help")
    assert (run.status, "Usage: choicezoo" in run.out) == (0, True)


def test_the_command_refuses_a_missing_argument():
    assert choicezoo("fit").status == 2


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "dta", "sav"])
def test_each_format_gives_the_same_fit(result, ending, tmp_path):
    file = tmp_path / f"table.{ending}"
    writers = {
        "csv": TABLE.to_csv,
        "xlsx": TABLE.to_excel,
        "parquet": TABLE.to_parquet,
        "dta": TABLE.to_stata,
        "sav": lambda path: pyreadstat.write_sav(TABLE, str(path)),
    }
    writers[ending](file)
    assert cz.fit(MODEL, file).log_likelihood == pytest.approx(result.log_likelihood, abs=1e-9)


def test_a_result_is_saved_drawn_and_predicts(result, tmp_path):
    result.save(tmp_path / "fit.json")
    assert cz.load(tmp_path / "fit.json").shares(TABLE)["share"].sum() == pytest.approx(1)
    result.plot_estimates().savefig(tmp_path / "estimates.png")
    assert (tmp_path / "estimates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged).*")
def test_a_posterior_is_sampled_and_saved(result, tmp_path):
    cz.sample(MODEL, TABLE, draws=100, chains=2).to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    gaps = cz.load(tmp_path / "posterior.nc").estimates - result.estimates
    assert (np.abs(gaps) < result.summary()["std_err"]).all()


def test_a_cluster_fits(result):
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert cz.fit(MODEL, TABLE, scheduler=cluster.scheduler_address).estimates.equals(result.estimates)


def test_a_study_runs(result, tmp_path):
    cz.recovery(MODEL, TABLE, result, replications=2, out=tmp_path, workers=1, progress=False)
    assert set(pd.read_parquet(tmp_path / "results.parquet")["error"]) == {""}


@pytest.mark.parametrize(
    "arguments", [("bus.toml", "bus.csv"), ("demand.toml", "demand.csv", "--agents", "demand_agents.csv")]
)
def test_the_other_families_fit(arguments, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    assert json.loads(choicezoo("fit", *arguments, "--json").out)["converged"]
