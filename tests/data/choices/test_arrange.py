import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support.shared import example

from choicezoo import InputError, read_model
from choicezoo.models.specification.binding import Setup


@pytest.mark.parametrize(
    "marks",
    [
        ("0.0", "1.0"),
        ("FALSE", "TRUE"),
        ("no", "Yes"),
        ("FALSCH", "WAHR"),
        ("F", "T"),
        ("n", "y"),
        (False, True),
    ],
)
def test_each_way_to_mark_the_chosen_row_gives_the_clean_result(long, marks):
    long.frame["choice"] = [marks[flag] for flag in long.frame.choice]
    long.check()
    long.check(long.frame)


def renamed(survey, labels):
    """Give bus, car and rail other labels. Returns the keys of the model that uses them."""
    names = dict(zip(["bus", "car", "rail"], labels, strict=True))
    column = "choice" if survey.wide else "alt"
    survey.frame[column] = survey.frame[column].map(names)
    if not survey.wide:
        return {"utility": f"b_time*time + b_cost*cost + asc*(alt == '{labels[1]}')"}
    utility = {
        new: f"b_time*time_{old} + b_cost*cost_{old} + asc*{old == 'car'}" for old, new in names.items()
    }
    return {"utility": utility, "alternatives": labels}


def name_the_choice(long):
    long.frame["choice"] = long.frame.alt[long.frame.choice == 1].repeat(3).to_numpy()


LABELS = [
    ("bus", "car", "rail"),
    ("bus", "NA", "None"),
    ("1", "2", "None"),
    ("NA", "1", "2"),
    ("0", "1", "2"),
    ("01", "1", "001"),
    ("A", "a", "b"),
    ("no", "yes", "maybe"),
    ("by bus", "car, own", "Zürich"),
]


@pytest.mark.parametrize("labels", LABELS)
def test_alternatives_may_have_any_labels(survey, labels):
    survey.check(**renamed(survey, labels))


@pytest.mark.parametrize("labels", LABELS)
def test_long_data_may_hold_the_chosen_label(long, labels):
    keys = renamed(long, labels)
    name_the_choice(long)
    long.check(**keys)


@pytest.mark.parametrize("labels", [("0", "1", "2"), ("no", "yes", "maybe")])
def test_chosen_labels_that_look_like_marks_are_still_labels(long, labels):
    keys = renamed(long, labels) | {"keep": "task % 3 != 0"}
    marked = long.read(**keys).x.tolist()
    name_the_choice(long)
    assert long.read(**keys).x.tolist() == marked
    assert sorted(marked) == sorted(x for at, x in enumerate(long.x) if at % 6 < 4)


def test_a_wide_choice_saved_with_decimals_finds_its_alternative(wide):
    keys = renamed(wide, ("1", "2", "3"))
    wide.check(wide.frame.astype({"choice": float}).to_csv(), **keys)


def test_a_label_in_another_case_is_the_same_alternative(survey):
    survey.put(3, "choice" if survey.wide else "alt", " CAR ")
    survey.check(warning='row 3: "CAR" in column')


def test_task_numbers_may_restart_for_each_respondent(survey):
    survey.frame["task"] = (survey.frame.task - 1) % 3
    survey.check()


def test_rows_in_any_order_give_the_same_arrays(survey):
    assert survey.check(survey.frame.sample(frac=1, random_state=0)).x.tolist() == survey.x


@pytest.mark.parametrize("cell", ["", "NA", "-", "inf"])
def test_an_unavailable_alternative_needs_no_attributes(survey, cell):
    survey.frame["av"] = 1
    survey.put(2 if survey.wide else 4, "av", 0)
    for name in ["time_rail", "cost_rail"] if survey.wide else ["time", "cost", "choice"]:
        survey.put(2 if survey.wide else 4, name, cell if name != "choice" else "")
    setup = survey.read(available={"rail": "av"})
    assert setup.x.tolist() == survey.x[:1] + survey.x[2:]
    assert setup.null_log_likelihoods().sum() == pytest.approx(-3 * np.log(2) - 24 * np.log(3))


def test_availability_coded_as_one_and_two_gets_a_warning(long):
    long.frame["av"] = [1, 1, 2] * 12
    long.check(available="av", warning='row 4: "av" is 2, which available takes as true')


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (6, "choice", 0, "row 5: no alternative is chosen in this task. Mark one"),
        (7, "choice", 1, "row 7: more than one alternative is chosen.*row 6. Mark only one"),
        (7, "choice", 2, 'row 7: "2" in column "choice" does not say.*Use 1 and 0'),
        (6, "choice", "", "row 5: no alternative is chosen in this task. Mark one"),
        (7, "alt", "", 'row 7: column "alt" has a missing value. Fill it in'),
        (7, "alt", "bus", 'row 7: the alternative "bus" is repeated.*row 5 too. Delete one'),
        (7, "time", "", 'row 7: column "time" has a missing value, and utility uses it. Correct the cell'),
        (7, "time", "NA", 'row 7: column "time" holds "NA".*drop the row with keep'),
        (7, "time", "-Inf", 'row 7: column "time" holds "-Inf", which is not a finite number.*Correct'),
        (7, "w", -1, r'row 7: the weight "w" is negative \(-1\). Make it 0 or more'),
        (7, "w", 5, 'row 7: "w" is 5 here, but 3 in row 2 of the same respondent.*one value'),
        (7, "w", "", 'row 7: column "w" has a missing value, and the weight uses it. Correct'),
    ],
)
def test_a_fault_in_long_data_is_refused_with_its_row_and_remedy(long, row, column, value, message):
    long.put(row, column, value)
    with pytest.raises(InputError, match=rf"survey\.csv, {message}"):
        long.read()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("choice", "", 'column "choice" has a missing value. Fill it in, or drop the row with keep'),
        ("choice", "cars", '"cars" in column "choice" is not one of the alternatives. Did you mean "car"'),
        ("choice", "car, bus", '"car, bus" in column "choice" is not one of the alternatives.*use keep'),
        ("task", 1, "this task repeats row 2. Delete one of the rows"),
        ("cost_bus", np.inf, 'column "cost_bus" holds "inf".*utility of "bus" uses it. Correct'),
        ("w", -2, 'the weight "w" is negative.*Make it 0 or more'),
        ("w", 2.5, '"w" is 2.5 here, but 3 in row 2.*one value'),
    ],
)
def test_a_fault_in_wide_data_is_refused_with_its_row_and_remedy(wide, column, value, message):
    wide.put(4, column, value)
    with pytest.raises(InputError, match=rf"survey\.csv, row 4: {message}"):
        wide.read()


def test_a_chosen_alternative_that_is_unavailable_is_refused(survey):
    row = 6 if survey.wide else 15
    survey.frame["av"] = 1
    survey.put(row, "av", 0)
    with pytest.raises(
        InputError, match=rf'row {row}: the chosen alternative "car" is not available\. Check'
    ):
        survey.read(available={"car": "av"})


def test_a_repeated_row_is_refused_with_both_places(survey):
    with pytest.raises(InputError, match=f"row {len(survey.frame) + 2}: .*row 5.*Delete one of the rows"):
        survey.read(survey.csv() + survey.csv().splitlines()[4])


def test_a_copied_row_without_task_ids_is_counted_and_reported(wide):
    wide.frame = wide.frame.drop(columns="task")
    wide.check(columns={"task": None})
    choices = wide.read(wide.csv() + wide.csv().splitlines()[4], columns={"task": None}).choices
    assert choices.n_tasks == 13
    assert "row 14: this row equals row 5 in every column" in choices.table.notes[0]


def test_a_task_that_names_two_choices_or_lacks_the_chosen_row_is_refused(long):
    name_the_choice(long)
    with pytest.raises(InputError, match=r'row 5: the chosen alternative "car" has no row.*Add its row'):
        long.read(long.frame.drop(4).to_csv())
    long.put(7, "choice", "bus")
    with pytest.raises(InputError, match=r"row 7: .*names two alternatives.*row 6\. Name the chosen one"):
        long.read()


def test_a_label_that_pandas_made_missing_gets_the_remedy(long):
    keys = renamed(long, ("bus", "car", "NA"))
    with pytest.raises(InputError, match=r"row 2: .*keep_default_na=False"):
        long.read(pd.read_csv(long.save(long.csv())), **keys)


def test_a_label_that_fits_two_alternatives_is_refused(wide):
    keys = renamed(wide, ("Ab", "aB", "c"))
    wide.put(5, "choice", "AB")
    with pytest.raises(InputError, match='row 5: "AB" in column "choice" is not one of'):
        wide.read(**keys)


def test_faults_in_rows_that_keep_drops_do_not_count(survey):
    junk = survey.frame.head(2).assign(id="NA", choice="?", w=-1)
    choices = survey.check(pd.concat([junk, survey.frame]).to_csv(), keep="id != ''").choices
    assert choices.row_task[:3].tolist() == [-1, -1, 0]


def test_a_keep_that_leaves_nothing_is_refused(long):
    with pytest.raises(InputError, match="keep: no row"):
        long.read(keep="time < 0")


def test_a_cluster_holds_whole_respondents(long):
    long.frame["town"] = np.where(long.frame.id == 9, "a", "b")
    assert long.check(columns={"cluster": "town"}).choices.clusters.tolist() == [1, 0, 1, 1]
    long.put(4, "town", "a")
    with pytest.raises(InputError, match='row 4: "town" is a here, but b in row 2'):
        long.read(columns={"cluster": "town"})


def test_the_electricity_data_give_the_published_counts_and_the_differences_pandas_gives():
    model, path = example("electricity")
    setup, frame = Setup.of(read_model(model), path), pd.read_csv(path).set_index("chid")
    attributes = frame[["pf", "cl", "loc", "wk", "tod", "seas"]]
    expected = attributes[frame.choice == 0] - attributes[frame.choice == 1]
    assert (setup.choices.n_respondents, setup.choices.n_tasks) == (361, 4308)
    np.testing.assert_array_equal(setup.x, expected)


@pytest.mark.parametrize(
    ("chosen", "other"),
    [(1, ""), (1, "NA"), ("x", ""), ("yes", " "), ("Selected", "Not selected"), ("X", ".")],
)
def test_a_row_that_was_not_chosen_may_be_blank(long, chosen, other):
    long.frame["choice"] = [chosen if mark else other for mark in long.frame["choice"]]
    long.check()


def test_the_chosen_label_may_stand_in_one_row_of_its_task(long):
    frame = long.frame
    label = frame["alt"].where(frame["choice"] == 1)
    long.check(frame.assign(choice=label))
    long.check(
        frame.assign(choice=label.groupby(frame["task"]).transform("first").where(frame["alt"] == "bus"))
    )


@pytest.mark.parametrize(("chosen", "other"), [(1, 2), (2, 1), (1, -1)])
def test_of_two_codes_the_one_that_each_task_has_once_is_the_mark(long, chosen, other):
    long.frame["choice"] = np.where(long.frame["choice"] == 1, chosen, other)
    long.check(warning=f'"{chosen}" in column "choice" was read as chosen')


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (0, 1)])
def test_value_labels_say_which_code_is_chosen_even_in_pairs(long, suffix, yes, no):
    pairs = long.frame[(long.frame["choice"] == 1) | (long.frame["choice"].shift(-1) == 1)]
    pairs = pairs.groupby("task").filter(lambda task: len(task) == 2 and task["choice"].sum() == 1)
    coded, file = pairs.assign(choice=np.where(pairs["choice"] == 1, yes, no)), long.folder / f"a.{suffix}"
    write = getattr(pyreadstat, f"write_{suffix}")
    write(coded, str(file), variable_value_labels={"choice": {yes: "Yes", no: "No"}})
    assert long.read(file).choices.chosen.tolist() == np.flatnonzero(pairs["choice"]).tolist()
    if yes:
        with pytest.raises(InputError, match=r"either could mean chosen\. Write 1"):
            long.read(coded)


def test_a_label_that_only_some_alternatives_have_gets_no_warning(wide):
    frame = wide.frame.assign(fuel_bus="diesel", fuel_car=["ev", "gas"] * 6, fuel_rail="wire", fuel="ev")
    utility = "b_time*time_{alt} + b_cost*cost_{alt} + asc*(fuel_{alt} == '%s')"
    assert wide.read(frame, utility=utility % "ev").choices.table.notes == []
    notes = wide.read(frame, utility=utility % "evv").choices.table.notes
    assert ['is "evv"' in note for note in notes] == [True] * 3
