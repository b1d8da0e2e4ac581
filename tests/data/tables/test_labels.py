import numpy as np
import pandas as pd
import polars as pl
import pytest

from choicezoo import InputError
from choicezoo.data.tables.read import read_table
from choicezoo.data.tables.table import Table

IDS = {
    "text": "R{:04d}".format,
    "leading zeros": "{:06d}".format,
    "guarded zeros": '="{:06d}"'.format,
    "gaps and signs": lambda n: 1000 * n - 5000,
    "decimals": "{:.6f}".format,
    "thousands": "{:,}".format,
    "above 2**53": lambda n: 2**60 + n,
    "above 2**64": lambda n: str(10**30 + n),
}


@pytest.mark.parametrize("form", IDS)
def test_ids_in_any_form_give_the_clean_result(survey, form):
    for name in ("id", "task"):
        survey.frame[name] = survey.frame[name].map(IDS[form])
    survey.check()
    survey.check(survey.frame)


@pytest.mark.parametrize("spelling", ["100000.0", " 100000", "1e+05", "100000,00"])
def test_one_id_spelled_two_ways_is_one_respondent(long, spelling):
    long.frame["id"] = long.frame.id.replace(1100, 100_000)
    long.put(37, "id", spelling)
    long.check()


@pytest.mark.parametrize(
    ("ids", "warning"),
    [
        (["007", "7", "8", "9"], '"007" and "7" in column "id" were kept apart'),
        (["Ab", "ab", "c", "d"], '"Ab" and "ab" in column "id" were kept apart'),
        (["AB", "CD", "NA", "XY"], '"NA" in column "id" was read as a label'),
        (["1", "2", "999", "1.000"], None),
        (["1.1", "1.10", "12000", "12e3"], None),
    ],
)
def test_ids_that_only_look_alike_stay_apart(survey, ids, warning):
    survey.frame["id"] = survey.frame.id.map(dict(zip([2, 9, 10, 1100], ids, strict=True)))
    assert survey.check(warning=warning).choices.respondents.tolist() == ids


@pytest.mark.parametrize("cell", ["", "NA", ".", "#N/A", "NULL"])
@pytest.mark.parametrize("column", ["id", "task"])
def test_a_missing_id_is_refused_however_it_is_written(survey, column, cell):
    survey.put(6, column, cell)
    with pytest.raises(InputError, match=f'row 6: column "{column}" has a missing value.*Fill it in'):
        survey.read()


def test_ids_that_were_rounded_are_refused(wide):
    ids, refusal = wide.frame.id, r'row \d: ".*" in column "id" has been rounded.*as text'
    wide.frame.assign(id=ids + 10**15).to_excel(book := wide.folder / "a.xlsx")
    for source in (
        wide.frame.assign(id=(ids + 2**60).astype(float)),
        wide.frame.assign(id=(ids + 2**25).astype("float32")),
        wide.frame.assign(id=(ids + 2**60).astype(float)).to_csv(),
        wide.frame.assign(id=(ids + 10**12).map("{:.5E}".format)).to_csv(),
        book,
    ):
        with pytest.raises(InputError, match=refusal):
            wide.read(source)


def test_a_gap_does_not_round_the_long_ids_of_polars_or_parquet(tmp_path):
    frame = pl.DataFrame({"id": [2**60 + 1, None, 2**60]})
    frame.write_parquet(tmp_path / "a.parquet")
    for source in (frame, tmp_path / "a.parquet"):
        labels = read_table(source).labels("id")
        assert (labels.codes.tolist(), list(labels.texts)) == ([1, -1, 0], [str(2**60), str(2**60 + 1)])


@pytest.mark.parametrize(
    "dates",
    [
        lambda days: days,
        lambda days: days.date,
        lambda days: days.tz_localize("UTC"),
        lambda days: days.to_period("D"),
        lambda days: days.strftime("%d.%m.%Y"),
    ],
)
def test_dates_serve_as_occasions(wide, dates):
    wide.frame["day"] = dates(pd.to_datetime(["2024-03-01", "2024-03-01", "2024-03-02"] * 4))
    for source in (None, wide.frame):
        choices = wide.check(source, columns={"occasion": "day"}).choices
        assert choices.occasion_offsets.tolist() == [0, 2, 3, 5, 6, 8, 9, 11, 12]


def test_a_level_in_two_letter_cases_is_refused():
    with pytest.raises(InputError, match=r'row 2: column "x" holds "Red", "red"\. Use one spelling'):
        read_table({"x": ["red", "blue", "Red"]}).equals("x", "red")


def test_a_long_id_or_one_with_zeros_can_be_picked_out_by_its_text():
    table = read_table({"id": ["7", "007", str(2**60), str(2**60 + 1)]})
    assert table.equals("id", "007").tolist() == [0, 1, 0, 0]
    assert table.equals("id", str(2**60 + 1)).tolist() == [0, 0, 0, 1]


def test_a_level_that_may_mean_missing_or_that_no_row_has_gets_a_warning():
    table = read_table({"sex": ["f", "NA", "m", None]})
    np.testing.assert_array_equal(table.equals("sex", "f"), [1, 0, 0, np.nan])
    np.testing.assert_array_equal(table.equals("sex", "female"), [0, 0, 0, np.nan])
    assert 'row 1: "NA" in column "sex" was read as a label' in table.notes[0]
    assert 'no row of "sex" is "female"' in table.notes[1]


@pytest.mark.parametrize("stray", ["7a", "seven", "\uff17"])
def test_a_stray_word_among_numeric_ids_gets_a_warning(stray):
    ids = [str(number) for number in range(1, 13)] * 2
    ids[18] = stray
    table = Table(pd.DataFrame({"id": ids}), "the table")
    table.ids("id", np.arange(18))
    assert table.notes == []
    table.ids("id", np.arange(24))
    (note,) = table.notes
    assert f'row 18: "{stray}" in column "id" was read as an id of its own' in note


def test_ids_that_are_often_words_get_no_warning():
    table = Table(pd.DataFrame({"id": ["1", "2", "3", "A1", "A2", "A3"]}), "the table")
    table.ids("id", np.arange(6))
    assert table.notes == []
