from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.cases import balanced, model
from support.command import choicezoo

import choicezoo as cz

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def test_choices_follow_the_logit_at_the_tastes_that_are_returned():
    specification, tasks = model("a*x", {"a": cz.Normal(intra=True)}), balanced(2000, 10, options=2)
    drawn = cz.simulate_choices(specification, tasks, {"a.mu": 1, "a.sigma": 2, "a.sigma_intra": 1})
    p = 1 / (1 + np.exp(-drawn.tastes["a"].to_numpy() * np.diff(tasks["x"])[::2]))
    residuals = pd.Series(drawn.table["chosen"].to_numpy()[1::2] - p).groupby(pd.qcut(p, 8))
    assert (residuals.mean().abs() < 4 * residuals.sem()).all()
    assert drawn.respondent_tastes["a"].std() == pytest.approx(2, rel=0.06)
    assert drawn.tastes["a"].sub(drawn.respondent_tastes["a"], level="respondent").std() == pytest.approx(
        1, rel=0.02
    )


def test_wide_tasks_keep_their_rows_and_never_choose_what_is_unavailable():
    tasks = pd.DataFrame(
        {"t_bus": np.arange(300) % 7, "t_car": 3, "has_car": np.arange(300) % 2, "use": np.arange(300) > 9}
    )
    keys = {
        "alternatives": ["bus", "car"],
        "available": {"car": "has_car"},
        "keep": "use",
        "start": {"b": -1},
    }
    table = cz.simulate_choices(
        cz.MixedLogit("b*t_{alt}", {"b": "fixed"}, cz.Columns(choice="mode"), **keys), tasks
    ).table
    pd.testing.assert_frame_equal(table.drop(columns="mode"), tasks)
    assert table["mode"].isna().tolist() == (~tasks["use"]).tolist()
    assert set(table.query("use and has_car == 0")["mode"]) == {"bus"} < set(table.query("use")["mode"])


def test_a_fit_that_failed_is_no_truth_to_simulate_from(tmp_path):
    specification = model("a*x + b*x", {"a": "fixed", "b": "fixed"})
    table = cz.simulate_choices(specification, balanced(30, 4), {"a": 1, "b": 0}).table
    failed = cz.fit(specification, table)
    for simulate in (cz.simulate_choices, cz.recovery):
        with pytest.raises(cz.InputError, match="did not converge or is not identified"):
            simulate(specification, table, failed)
    assert len(cz.simulate_choices(specification, table, failed.estimates).table) == len(table)
    cz.fit(EXAMPLES / "commute.toml", EXAMPLES / "commute.csv", max_iterations=1).save(tmp_path / "fit.json")
    run = choicezoo(
        "simulate", EXAMPLES / "commute.toml", EXAMPLES / "commute.csv", "--result", tmp_path / "fit.json"
    )
    assert (run.status, run.out, "did not converge" in run.err) == (2, "", True)
