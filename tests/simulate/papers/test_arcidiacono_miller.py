import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo, typeset

from choicezoo.simulate.papers.arcidiacono_miller import study
from choicezoo.simulate.papers.arcidiacono_miller.design import COLUMNS, TRUTH, Design


def test_the_full_design_has_the_papers_sizes():
    design = Design()
    model, options = design.fitting(COLUMNS["type observed, CCP"], seed=0)
    assert (model.space.size, model.horizon, len(options["first_stage"])) == (40_602, 30, 36)
    assert len({cell["replication"] for cell in study.study(quick=False).cells}) == 50
    for label, buses, last in (
        ("type observed, CCP", 1000, 30),
        ("time effects, type observed, CCP", 2000, 20),
    ):
        table = design.panel(COLUMNS[label], 1)
        assert (table["bus"].nunique(), table["period"].min(), table["period"].max()) == (buses, 11, last)
        assert table["type"].mean() == pytest.approx(0.5, abs=0.06)


def test_the_quick_study_recovers_the_truth_and_its_appendix_compiles(tmp_path):
    run = choicezoo("replicate", "arcidiacono-miller-2011", "--quick", "--workers", 1, "--out", tmp_path)
    assert run.status == 0, run.err
    results = pd.read_parquet(tmp_path / "results.parquet")
    assert (results["error"] == "").all()
    assert set(results.loc[results["converged"], "column"]) == set(COLUMNS)
    consistent = results[results["converged"] & ~results["column"].str.contains("ignored")]
    for name, truth in TRUTH.items():
        assert ((consistent[name] - truth).abs() / consistent[f"{name} std_err"]).max() < 4
    assert (results.loc[results["column"].str.contains("ignored"), "theta_0"] > 2.1).all()
    assert "2.433" in typeset(tmp_path / "appendix.tex")


def test_fits_that_failed_are_counted_and_left_out_of_the_means():
    rows = {
        "converged": [True, True, False],
        "theta_0": [1.9, 2.3, 50.0],
        "theta_0 std_err": [0.1, 0.1, np.nan],
    }
    tables = study.appendix(pd.DataFrame({"column": "type observed, FIML", **rows}), quick=True).tables
    row = "type observed, FIML", "theta_0"
    assert tables["estimates"].loc[row, "mean"] == pytest.approx(2.1)
    assert tables["errors"].loc[row, "coverage"] == 0.5
    assert tables["fits"].loc[row[0], ["fits", "converged"]].tolist() == [3, 2]
