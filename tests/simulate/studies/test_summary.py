"""A study's summaries, on rows from a normal mean, for which each answer is known."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import choicezoo as cz
from choicezoo.simulate.studies.summary import Recovery

COUNT, TRUTH = 2000, 0.2


def rows(method, size, errors, converged=True):
    estimate, sd = TRUTH + errors, size**-0.5
    values = {"truth": TRUTH, "estimate": estimate, "std_err": sd, "pit": stats.norm.cdf(-errors / sd)}
    values |= {"low": estimate - 1.96 * sd, "high": estimate + 1.96 * sd}
    keys = {"process": "p", "size": size, "estimator": method, "replication": range(len(errors))}
    fit = {"seconds": 0.001 * size, "error": "", "converged": converged, "warnings": "It is flat."}
    return pd.DataFrame(keys | fit | {f"{key}:$m_": value for key, value in values.items()})


@pytest.fixture(scope="module")
def study():
    z = np.random.default_rng(0).standard_normal((2, COUNT))
    parts = [rows("mean", size, x / size**0.5) for size, x in zip((100, 400), z, strict=True)]
    parts += [rows("wild", 100, 0.15 * z[0], np.arange(COUNT) % 4 > 0)]
    broken = rows("broken", 100, z[0], False).assign(error="ValueError: no")
    return Recovery(pd.concat([*parts, broken.loc[:, :"warnings"]], ignore_index=True))


def test_power_is_that_of_the_z_test_and_failures_count_against_it(study):
    power = study.power().droplevel(["process", "quantity"])
    for size in (100, 400):
        expected = stats.norm.sf(1.96 - TRUTH * size**0.5)
        assert (
            abs(power.loc[(size, "mean"), "power"] - expected) < 4 * power.loc[(size, "mean"), "power_mcse"]
        )
    assert power.loc[(100, "wild"), "power"] == pytest.approx(0.75 * stats.norm.sf(-0.004 / 0.15), abs=0.04)
    assert study.power({"$m_": TRUTH}).iloc[0]["power"] == pytest.approx(0.05, abs=0.02)


def test_the_sizes_needed_are_the_textbook_ones(study):
    for found, expected in (
        (study.respondents_needed(0.9), ((1.96 + 1.2816) / TRUTH) ** 2),
        (study.respondents_needed(precision={"$m_": 0.05}), (1.96 / 0.05) ** 2),
        (study.respondents_needed(precision=0.5), (1.96 / 0.1) ** 2),
    ):
        found = found.xs("mean", level="estimator")
        assert (abs(found["needed"] - expected) <= 1 + 4 * found["needed_mcse"]).all()
    assert study.respondents_needed(null=TRUTH)["needed"].isna().all()


def test_a_paired_difference_has_the_error_that_a_bootstrap_gives_it(study):
    found = study.differences().loc["p", 100, "wild", "$m_"]
    errors = (
        study.dataset["error"]
        .sel(size=100, estimator=["mean", "wild"])
        .squeeze()
        .dropna("replication")
        .values
    )

    def gap(first, second, axis=-1):
        return np.sqrt((second**2).mean(axis)) - np.sqrt((first**2).mean(axis))

    assert found["pairs"] == 1500
    assert found["rmse"] == pytest.approx(gap(*errors))
    spread = stats.bootstrap(tuple(errors), gap, paired=True, n_resamples=1000, method="basic", rng=0)
    assert found["rmse_mcse"] == pytest.approx(spread.standard_error, rel=0.1)


def test_failures_are_counted_and_shown_even_if_no_run_converged(study):
    assert study.failures()["failed"].tolist() == [0, 0, 500, COUNT]
    for text in (repr(study), study._repr_html_()):
        assert "500 of 2000 runs of wild failed at size 100 of p. The first: It is flat." in text
        assert "2000 of 2000 runs of broken failed at size 100 of p. The first: ValueError: no" in text


def test_the_file_opens_whole_here_and_in_arviz(study, tmp_path):
    study.save(tmp_path / "study.nc")
    pd.testing.assert_frame_equal(cz.load_study(tmp_path / "study.nc").results, study.results)
    with xr.open_datatree(tmp_path / "study.nc", engine="h5netcdf") as tree:
        errors = tree["estimates"]["error"].load()
        assert (
            tree["fits"]["failure"].sel({"method": "broken", "size": 100, "replication": 0}).item()
            == "ValueError: no"
        )
    assert errors.dims == ("process", "size", "method", "replication", "parameter")
    ends = az.eti(errors.sel({"size": 400, "method": "mean"}), prob=0.95, dim="replication").squeeze()
    np.testing.assert_allclose(ends, [-0.098, 0.098], atol=0.01)


def test_a_file_that_is_not_a_study_of_ours_is_refused(study, tmp_path):
    study.save(tmp_path / "study.nc")
    whole = (tmp_path / "study.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    later = {"choicezoo": json.dumps({"format": "choicezoo recovery", "format_version": 2})}
    xr.Dataset(attrs=later).to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    (tmp_path / "empty").mkdir()
    xr.Dataset().to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    expected = {
        "cut.nc": "damaged",
        "later.nc": "Upgrade",
        "other.nc": "is not a",
        "none": "no such",
        "empty": "no study",
    }
    for name, message in expected.items():
        with pytest.raises(cz.InputError, match=message):
            cz.load_study(tmp_path / name)


def test_the_band_holds_right_intervals_and_not_narrow_ones(study):
    def beyond(method):
        panel = (
            Recovery(study.results.query("replication < 300")).plot_coverage(size=100, method=method).axes[0]
        )
        line = max(panel.lines, key=lambda line: len(line.get_xdata())).get_ydata()
        return line.min() / panel.collections[-1].get_paths()[0].vertices[:, 1].min()

    assert beyond("mean") < 1 < 1.5 < beyond("wild")
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("plot", ["plot_forest", "plot_ranks", "plot_cost", "plot_power", "plot_errors"])
def test_each_plot_draws_with_failed_runs_and_a_dollar_in_a_name(study, plot):
    small = Recovery(study.results.query("replication < 30 and size == 100"))
    figure = getattr(small, plot)()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert any(r"\$m_" in text.get_text() for text in figure.findobj(pyplot.Text))
