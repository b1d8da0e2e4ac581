from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.simulate.papers import ccp_coverage

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


@pytest.mark.parametrize("name", ["entry", "labour"])
def test_the_studys_model_is_the_short_example_file(name):
    text = (EXAMPLES / f"{name}.toml").read_text()
    assert cz.read_model(EXAMPLES / f"{name}.toml") == ccp_coverage.worlds()[name].model
    assert len(text.splitlines()) < 30
    assert text in (EXAMPLES.parent / "docs" / "dynamic.md").read_text()


def test_the_quick_study_fits_every_model_with_every_estimator(tmp_path):
    tables = cz.replicate("ccp-coverage", tmp_path, quick=True, workers=1).tables
    assert len(tables["coverage"]) == 3 * len(ccp_coverage.ESTIMATORS)
    assert (tables["coverage"]["converged"] == 1).all()
    results = pd.read_parquet(tmp_path / "results.parquet")
    assert (results["miss"] / results["std_err"]).abs().max() < 4


def test_a_fit_that_failed_counts_as_a_miss():
    rows = {"panel": range(4), "covered": [1, 1, 0, np.nan], "warned": [False, False, True, True]}
    rows |= {
        "converged": [True, True, True, False],
        "miss": [0.1, -0.1, 0.5, 9],
        "std_err": [0.1, 0.1, 0.1, np.nan],
    }
    shared = {"model": "exit", "estimator": "nfxp", "parameter": "slope", "error": "", "cpu_seconds": 0.1}
    table = ccp_coverage.appendix(pd.DataFrame(rows | shared | {"covered_plain": 1.0}), quick=True).tables[
        "coverage"
    ]
    assert table.iloc[0][["lowest coverage", "lowest without a warning", "warned"]].tolist() == [
        0.5,
        1.0,
        0.5,
    ]
