import numpy as np
import pandas as pd
import pytest
from support.cases import balanced, model
from support.command import typeset

import choicezoo as cz

MODEL = model("a*x + b*y", {"a": cz.Fixed(shifts=["a_b & 5%"]), "b": "fixed"})
TASKS = balanced(20, 5).rename(columns={"income": "a_b & 5%"})
TRUTH = {"a": 1, "b": -1, "a.a_b & 5%": 0.5}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    return cz.recovery(MODEL, TASKS, TRUTH, respondents=[30, 270], replications=40, out=out, workers=1), out


def test_the_summary_is_the_plain_arithmetic_of_the_rows(study):
    rows, found = study[0].results.query("size == 30"), study[0].summary().loc["truth", 30, "panel", "b"]
    errors = rows["estimate:b"] + 1
    rmse = np.sqrt((errors**2).mean())
    expected = {
        "mean_error": errors.mean(),
        "mean_error_mcse": errors.sem(),
        "rmse": rmse,
        "rmse_mcse": (errors**2).sem() / (2 * rmse),
        "coverage": (errors.abs() < 1.96 * rows["std_err:b"]).mean(),
        "adjusted_rho_squared_mcse": rows["adjusted_rho_squared"].sem(),
        "converged": 40,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_nine_times_the_respondents_give_a_third_of_the_error(study):
    rmse = (study[0].summary()["rmse"] ** 2).groupby("size").mean() ** 0.5
    assert 2.2 < rmse[30] / rmse[270] < 4.5
    assert study[0].summary()["coverage"].mean() > 0.9


def test_the_appendix_compiles_with_the_users_names(study):
    assert "a.a_b & 5%" in typeset(study[1] / "appendix.tex")


def test_a_cell_does_not_depend_on_the_rest_of_the_grid_or_the_workers(study):
    other = cz.recovery(
        MODEL, TASKS, TRUTH, respondents=270, replications=3, estimators=["pooled", "panel"], workers=2
    )
    expected = study[0].results.query("size == 270 and replication < 3")["estimate:b"]
    pd.testing.assert_series_equal(
        other.results.query("estimator == 'panel'")["estimate:b"],
        expected,
        check_index=False,
        check_exact=True,
    )


def test_a_mistake_stops_the_study_before_it_starts():
    with pytest.raises(cz.InputError, match="no value for b"):
        cz.recovery(MODEL, TASKS, {"a": 1, "a.a_b & 5%": 0})
    with pytest.raises(cz.InputError, match="no option drawz"):
        cz.recovery(MODEL, TASKS, TRUTH, estimators={"mine": {"drawz": 5}})


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("plot_errors", {"process": "trth"}, 'Did you mean "truth"'),
        ("plot_boxes", {"variable": "eror"}, 'Did you mean "error"'),
        ("plot_boxes", {"quantities": ["c"]}, '"c" is not known'),
    ],
)
def test_a_plot_of_something_unknown_is_refused(study, plot, options, message):
    with pytest.raises(cz.InputError, match=message):
        getattr(study[0], plot)(**options)


def test_boxes_are_drawn_for_the_quantities_that_are_asked_for(study):
    assert [panel.get_ylabel() for panel in study[0].plot_boxes(quantities="b").axes] == ["b: error"]
