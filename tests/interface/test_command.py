import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.command import choicezoo

import choicezoo as cz

ROOT = Path(__file__).resolve().parents[2]
MODEL, DATA = ROOT / "examples" / "commute.toml", ROOT / "examples" / "commute.csv"


def test_the_demo_finds_the_truth():
    run = choicezoo("demo")
    rows = [line.split() for line in run.out.splitlines() if line.startswith("b_")]
    assert (run.status, len(rows)) == (0, 4)
    assert all(
        abs(float(truth) - float(estimate)) < 3.5 * float(error) for _, truth, estimate, error, _ in rows
    )


def test_json_is_the_results_dict_and_has_the_contracts_keys():
    run = choicezoo(
        "fit", MODEL, DATA, "--draws", 64, "--intra-draws", 8, "--seed", 3, "--threads", 1, "--json"
    )
    found = json.loads(run.out)
    assert found == cz.fit(MODEL, DATA, draws=64, intra_draws=8, seed=3).to_dict()
    assert {"converged", "log_likelihood", "n_respondents", "n_tasks", "warnings"} <= set(found)
    assert set(found["parameters"]["b_time.mu"]) == {
        "estimate",
        "std_err",
        "robust_std_err",
        "simulation_err",
    }


def test_simulate_fit_and_predict_work_in_a_chain(tmp_path):
    saved, again = tmp_path / "fit.json", tmp_path / "again.csv"
    assert choicezoo("fit", MODEL, DATA, "--out", saved).status == 0
    assert (
        choicezoo(
            "simulate",
            MODEL,
            DATA,
            "--result",
            saved,
            "--set",
            "asc_car=30",
            "--out",
            again,
            "--tastes",
            tmp_path / "tastes.csv",
        ).status
        == 0
    )
    assert set(pd.read_csv(again).query("chosen == 1")["mode"]) == {"car"}
    assert set(pd.read_csv(tmp_path / "tastes.csv")["asc_car"]) == {30}
    predicted = pd.read_csv(io.StringIO(choicezoo("predict", saved, again).out))
    assert list(predicted["probability"]) == pytest.approx(list(cz.load(saved).predict(DATA)["probability"]))
    shares = pd.read_csv(io.StringIO(choicezoo("predict", saved, DATA, "--scenario", again).out))
    assert list(shares["change"]) == [0] * 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", MODEL, "absent.csv"], "absent.csv: there is no such file"),
        (["fit", DATA, MODEL], "not a valid TOML model file"),
        (["fit", MODEL, DATA, "--draws", "0"], "at least 1"),
        (["fit", MODEL, DATA, "--out", DATA], "would be lost"),
        (["fit", MODEL, DATA, "--out", "absent/fit.json"], "folder does not exist"),
        (["sample", MODEL, DATA, "--chains", "0"], "at least 1"),
        (["predict", MODEL, DATA], "not a choicezoo result"),
        (["simulate", MODEL, DATA], "no value for"),
        (["replicate", "hess-train", "--out", "unused"], "Did you mean"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, message):
    run = choicezoo(*arguments)
    assert (run.status, run.out, len(run.err.splitlines())) == (2, "", 1)
    assert message in run.err


def test_a_fit_that_fails_has_status_3_and_says_so_on_both_streams():
    run = choicezoo("fit", MODEL, DATA, "--max-iterations", 1)
    assert run.status == 3
    assert "NOT CONVERGED" in run.out
    assert "did not converge" in run.err


def test_an_interrupted_fit_is_saved_beside_its_output_and_resumes(tmp_path, monkeypatch):
    def interrupt(text):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("choicezoo.inference.msl.objective.report", interrupt)
        assert choicezoo("fit", MODEL, DATA, "--out", tmp_path / "fit.json").status == 130
    (file,) = tmp_path.iterdir()
    assert choicezoo("fit", MODEL, DATA, "--start", file).status == 0


def test_help_imports_no_numerical_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "choicezoo", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--intra-draws" in run.stdout
    assert not {"numpy", "pandas", "pytensor"} & {
        line.rpartition("|")[2].strip() for line in run.stderr.splitlines()
    }


def test_the_compile_cache_is_kept_outside_the_install_and_used_again(tmp_path):
    script = (
        "import choicezoo as cz; from choicezoo.models.compiler import kernel; compile = kernel.object_code;"
    )
    script += "kernel.object_code = lambda *a: print('compiled') or compile(*a); print(cz.points(4, 1, 'sobol').sum())"
    environment = os.environ | {"CHOICEZOO_CACHE": str(tmp_path)}

    def run():
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()

    first, second = run(), run()
    assert first == ["compiled", *second]
    for stored in (tmp_path / "kernels").iterdir():
        stored.write_bytes(stored.read_bytes()[:-100])  # as if the disk had filled up
    assert run() == first


def test_every_public_name_is_there_and_documented():
    assert all(getattr(cz, name).__doc__ for name in cz.__all__)
