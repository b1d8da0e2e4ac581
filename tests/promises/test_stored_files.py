"""What a release stored still opens. The files in format-1 are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import choicezoo as cz

STORED = Path(__file__).with_name("format-1")


@pytest.mark.parametrize("family", ["logit", "demand", "dynamic"])
def test_a_result_opens_whole(family, tmp_path):
    file = STORED / f"{family}.json"
    stored, result = json.loads(file.read_text()), cz.load(file)
    assert list(result.estimates) == stored["estimates"]["values"]
    np.testing.assert_array_equal(result.covariance, np.array(stored["covariance"]["values"], dtype=float))
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key in ("title", "converged", "statistics", "settings", "warnings", "derived", "data_hash", "state"):
        assert again[key] == stored[key]


def test_a_logit_result_still_gives_willingness_to_pay():
    result = cz.load(STORED / "logit.json")
    assert result.willingness_to_pay("a", "b").loc["mean", "estimate"] == pytest.approx(
        -result.estimates["a.mu"] / result.estimates["b"], rel=1e-3
    )


def test_a_demand_result_still_gives_the_xi_of_its_objective():
    result = cz.load(STORED / "demand.json")
    assert (result.xi(STORED / "markets.csv") ** 2).sum() == pytest.approx(result.statistics["objective"])


def test_a_dynamic_result_still_solves():
    # At mileage 0 both choices lead to the same future, so the price alone sets the odds.
    result = cz.load(STORED / "dynamic.json")
    keep, replace = result.solve().probabilities.iloc[0][["keep", "replace"]]
    assert np.log(keep / replace) == pytest.approx(result.estimates["price"])


def test_a_posterior_opens_whole():
    result = cz.load(STORED / "posterior.nc")
    with xr.open_dataset(STORED / "posterior.nc", group="posterior", engine="h5netcdf") as draws:
        assert result.estimates.to_dict() == pytest.approx(
            {name: float(x.mean()) for name, x in draws.items()}
        )
    assert set(result.priors) == {"a.mu", "a.sigma"}


def test_a_study_resumes_with_its_cells_as_they_were(tmp_path):
    out = shutil.copytree(STORED / "study", tmp_path / "study")
    rows = pd.read_parquet(out / "results.parquet")
    min((out / "cells").iterdir()).unlink()
    model, truth = cz.read_model(STORED / "model.toml"), {"a.mu": 1, "a.sigma": 1}
    found = cz.recovery(model, STORED / "tasks.csv", truth, replications=3, out=out, workers=1).results
    assert (found["seconds"] == rows["seconds"]).sum() == 2
    assert found["seed"].tolist() == rows["seed"].tolist()
    np.testing.assert_allclose(found["estimate:a.mu"], rows["estimate:a.mu"], atol=0.01)


def test_a_study_folder_opens_with_all_its_rows():
    study, rows = cz.load_study(STORED / "study"), pd.read_parquet(STORED / "study" / "results.parquet")
    pd.testing.assert_frame_equal(study.results[rows.columns], rows)
    assert study.tree["estimates"]["estimate"].sel(parameter="a.mu").values.ravel().tolist() == list(
        rows["estimate:a.mu"]
    )


@pytest.mark.parametrize("name", ["msl-vs-bayes", "calibration", "bhat-2003"])
def test_a_published_study_whose_grid_has_changed_resumes_on_its_own(name, tmp_path):
    shutil.unpack_archive(STORED / "published-studies.tar.gz", tmp_path, filter="data")
    out = tmp_path / name
    rows = pd.read_parquet(out / "results.parquet")
    min((out / "cells").iterdir()).unlink()
    cz.replicate(name, out, quick=True, workers=1, progress=False)
    found = pd.read_parquet(out / "results.parquet")
    assert (len(found), set(found["error"])) == (len(rows), {""})
    assert found["seconds"].isin(rows["seconds"]).mean() > 0.8
    assert set(rows) <= set(found)


def test_a_study_file_opens_whole():
    study = cz.load_study(STORED / "study.nc")
    with xr.open_datatree(STORED / "study.nc", engine="h5netcdf") as tree:
        for group in ("estimates", "fits", "posterior"):
            xr.testing.assert_equal(study.tree[group].to_dataset(), tree[group].to_dataset())
