import pandas as pd
import pyreadstat
import pytest
from support.command import choicezoo

from choicezoo import simulate_choices
from choicezoo.data.tables.read import read_table
from choicezoo.data.tables.write import write_table

MODEL = """
utility = "b_time*time + b_cost*cost + asc*(alt == 'car')"
columns = {respondent = "id", task = "task", alternative = "alt", choice = "choice", weight = "w"}
coefficients = {b_time = "fixed", b_cost = "fixed", asc = "fixed"}
start = {b_time = -0.02, b_cost = -0.001, asc = 0.5}
"""
TRUTH = {"b_time": -0.02, "b_cost": -0.001, "asc": 0.5}
LABELS = ["007", "NA", "=1+1", "-x", "@home", "+bus", 'a "b", c', "two\nlines", "Zürich", "a\tb", "-5", "1 2"]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.csv.gz", "a.parquet"])
def test_awkward_labels_and_every_digit_read_back(tmp_path, name):
    numbers = [(-10.0) ** (7 * n - 40) / 3 for n in range(len(LABELS))]
    write_table(pd.DataFrame({"=label": LABELS, "x": numbers}), tmp_path / name)
    table = read_table(tmp_path / name)
    labels = table.labels("=label")
    assert list(labels.texts[labels.codes]) == LABELS
    assert table.numbers("x").tolist() == numbers


def test_text_is_not_written_as_a_formula(tmp_path):
    write_table(pd.DataFrame({"a": ["=1+1", "-2"], "b": [-1, 2]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "a,b\n'=1+1,-1\n-2,2\n"


def german(survey):
    frame = survey.frame.assign(cost=[f"{cost:,}".replace(",", ".") for cost in survey.frame.cost])
    return survey.save(frame.to_csv(sep=";", decimal=",", index=False), "tasks.csv")


def stata(survey):
    frame = survey.frame.assign(alt=survey.frame.alt.map({"bus": 1, "car": 2, "rail": 3}))
    labels = {"alt": {1: "bus", 2: "car", 3: "rail"}}
    pyreadstat.write_dta(frame, survey.folder / "tasks.dta", variable_value_labels=labels)
    return survey.folder / "tasks.dta"


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.parquet"])
@pytest.mark.parametrize("tasks", [lambda survey: survey.save(survey.csv(), "tasks.csv"), german, stata])
def test_what_simulate_writes_reads_back_as_what_it_simulated(long, tasks, name):
    run = choicezoo("simulate", long.save(MODEL, "m.toml"), tasks(long), "--out", long.folder / name)
    assert run.status == 0, run.err
    written, simulated = (
        long.read(long.folder / name),
        simulate_choices(long.model(), long.frame, TRUTH).table,
    )
    assert written.x.tolist() == long.read(simulated).x.tolist()
    assert written.choices.table.notes == []


def test_wide_choices_read_back_when_keep_leaves_some_rows_unanswered(wide):
    simulated = simulate_choices(wide.model(keep="id != 9"), wide.save(wide.csv()), TRUTH).table
    write_table(simulated, wide.folder / "out.csv")
    choices = wide.read(wide.folder / "out.csv", keep="choice != ''").choices
    chosen = [choices.alternatives[at] for at in choices.option_alternative[choices.chosen]]
    assert chosen == simulated.choice.dropna().tolist()
    assert choices.respondents.tolist() == ["2", "10", "1100"]


def test_a_table_for_writing_keeps_the_cells_that_are_no_numbers(long):
    table = read_table(long.save("id;x;y\n007;0,5;1\n008;about 3;NA\n"))
    table.labels("id"), table.numbers("x"), table.numbers("y")
    write_table(table.as_read(), long.folder / "out.csv")
    assert (long.folder / "out.csv").read_text() == "id,x,y\n007,0.5,1\n008,about 3,\n"
