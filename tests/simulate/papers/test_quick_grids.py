"""Each study's small grid, through the command."""

import json

import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo, typeset

from choicezoo.simulate.papers.hess_train import recovery
from choicezoo.simulate.papers.hess_train.processes import PROCESSES, design


def replicated(study, folder):
    run = choicezoo("replicate", study, "--out", folder, "--quick", "--workers", 1)
    assert run.status == 0, run.err
    results, manifest = (
        pd.read_parquet(folder / "results.parquet"),
        json.loads((folder / "manifest.json").read_text()),
    )
    assert (results["error"] == "").all(), set(results["error"])
    assert {"settings", "seed", "versions"} <= set(manifest)
    assert {file.stem for file in folder.glob("tables/*.csv")} == {
        file.stem for file in folder.glob("tables/*.tex")
    }
    assert any(folder.glob("figures/*.png"))
    return results, typeset(folder / "appendix.tex")


def test_the_2011_grid_is_the_papers():
    cells = pd.DataFrame(recovery.study(quick=False).cells)
    check = cells["estimator"].str.contains("40000")
    assert len(PROCESSES) == 31
    assert (~check & (cells["estimator"] != "Fi")).sum() == 13_680
    assert (check & ~cells["estimator"].str.startswith("Fi")).sum() == 20
    assert (
        len(
            design(50)
            .assign(
                t=lambda d: abs(d["time1"] - d["time2"]), c=lambda d: abs(d["cost1"] - d["cost2"]).round(6)
            )
            .groupby(["t", "c"])
        )
        == 50
    )


def test_hess_train_2011(tmp_path):
    results, text = replicated("hess-train-2011", tmp_path)
    assert all(f"Table {number}." in text for number in range(2, 13))
    # Three models under A and D, three under B and C, and two under each of E, F and G, with E's coarse search.
    assert results["compilations"].sum() <= 3 + 3 + 2 * 3
    by_method = (
        results[results["converged"]]
        .query("process == '1-2' and size == 1000")
        .groupby("estimator")["adjusted_rho_squared"]
        .mean()
    )
    assert by_method["A"] > by_method["B"] == pytest.approx(by_method["C"], abs=0.003)


def test_hess_train_2009(tmp_path):
    results, text = replicated("hess-train-2009", tmp_path)
    assert set(results["estimator"]) == {"R-T", "C-S", "C-S-P", "H-R", "C-S-M", "R-T-M"}
    assert all(
        f"{kind} {number}." in text
        for kind, last in (("Table", 4), ("Figure", 3))
        for number in range(1, last + 1)
    )


def test_bhat_2003(tmp_path):
    _, text = replicated("bhat-2003", tmp_path)
    assert all(
        f"{kind} {number}." in text
        for kind, last in (("Table", 4), ("Figure", 2))
        for number in range(1, last + 1)
    )
    table = pd.read_csv(tmp_path / "tables" / "table-4.csv")
    np.testing.assert_allclose(np.hypot(table["RMSE bias"], table["RMSE simulation"]), table["RMSE total"])
    errors = pd.read_csv(tmp_path / "tables" / "dimensions.csv", index_col=0)
    assert (errors.loc["adaptive"] < errors.loc["sobol"]).all()
    assert (errors.loc["sobol"] < errors.loc["random"]).all()


def test_msl_vs_bayes(tmp_path):
    results, text = replicated("msl-vs-bayes", tmp_path)
    assert set(results["estimator"]) == {"MSL", "MAP", "Bayes"}
    assert "RMSE: spreads" in text
    assert (results.query("estimator == 'Bayes'")["low:b_time.sigma_intra"] > 0).all()


def test_calibration_gives_uniform_ranks(tmp_path):
    results, _ = replicated("calibration", tmp_path)
    for _, rows in results.groupby("estimator"):
        ranks = rows.filter(like="pit:")
        # A uniform rank between 0 and 1 has an sd of 0.289.
        assert ((ranks.mean() - 0.5).abs() < 3.5 * 0.289 / np.sqrt(len(ranks))).all()
        assert 0.2 < ranks.stack().std() < 0.375
        assert rows["std_err:b_time.mu"].mean() < 0.7 * 0.1  # the prior's sd is 0.1
