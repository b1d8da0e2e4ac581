import datetime
import gzip
import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from choicezoo import InputError
from choicezoo.data.tables.read import read_table

WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
}
FRAMES = {
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "text": lambda frame: frame.astype(str),
    "nullable": lambda frame: frame.convert_dtypes(),
    "Arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda frame: frame.astype("category"),
    "single precision": lambda frame: frame.astype(dict.fromkeys(frame.select_dtypes("number"), "float32")),
    "decimals": lambda frame: frame.map(lambda it: it if isinstance(it, str) else Decimal(f"{it:.2f}")),
    "sparse": lambda frame: frame.astype(dict.fromkeys(frame.select_dtypes("number"), "Sparse[float]")),
    "ids in the index": lambda frame: frame.set_index(["id", "task"]),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "polars": pl.from_pandas,
    "polars categories": lambda frame: pl.from_pandas(frame).cast({pl.String: pl.Categorical}),
    "Arrow": pa.table,
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
}
CODES = {"bus": 1, "car": 2, "rail": 3}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_binary_format_gives_the_clean_result_and_digest(survey, suffix):
    path = survey.folder / f"survey.{suffix}"
    WRITERS[suffix](survey.frame, path)
    assert survey.check(path).choices.table.digest() == survey.check().choices.table.digest()


@pytest.mark.parametrize("kind", FRAMES)
def test_each_kind_of_frame_gives_the_clean_result_and_digest(survey, kind):
    table = survey.check(FRAMES[kind](survey.frame)).choices.table
    assert table.digest() == survey.check().choices.table.digest()


@pytest.mark.parametrize(("column", "value"), [("time", 1.5), ("alt", "tram"), ("id", 3)])
def test_the_digest_changes_with_a_value_that_is_used(long, column, value):
    before = long.read().choices.table.digest()
    long.frame["unused"] = 1
    assert long.read().choices.table.digest() == before
    long.frame[column] = long.frame[column].replace(long.frame[column][0], value)
    assert long.read().choices.table.digest() != before


def test_the_digest_changes_when_two_rows_swap_a_value(long):
    before = long.read().choices.table.digest()
    long.frame.loc[[0, 1], "cost"] = long.frame.cost[[1, 0]].to_numpy()
    assert long.read().choices.table.digest() != before


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav"])
def test_a_binary_file_is_known_by_its_content_and_refused_when_damaged(long, suffix):
    path = long.folder / f"survey.{suffix}"
    WRITERS[suffix](long.frame, path)
    long.check(gzip.compress(path.read_bytes()))
    with pytest.raises(InputError, match=r"cannot read it as .*Save it again"):
        long.read(path.read_bytes()[:-200])


def test_reading_leaves_the_users_frame_as_it_was(long):
    frame = long.frame.rename(columns={"id": " ID "})
    before = frame.copy(deep=True)
    long.check(frame)
    pd.testing.assert_frame_equal(frame, before)


def labelled(survey, suffix, column):
    path = survey.folder / f"labelled.{suffix}"
    write = pyreadstat.write_dta if suffix == "dta" else pyreadstat.write_sav
    frame = survey.frame.assign(**{column: survey.frame[column].map(CODES)})
    write(frame, path, variable_value_labels={column: {code: name for name, code in CODES.items()}})
    return path


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_labelled_value_answers_to_its_label_and_to_its_code(long, wide, suffix):
    wide.check(labelled(wide, suffix, "choice"))
    for car in ("'car'", "2", "'2'"):
        long.check(labelled(long, suffix, "alt"), utility=f"b_time*time + b_cost*cost + asc*(alt == {car})")


def test_value_labels_that_are_other_numbers_get_a_warning(long):
    path = long.folder / "encoded.dta"
    pyreadstat.write_dta(long.frame, path, variable_value_labels={"w": {1: "10", 2: "20"}})
    long.check(path, warning='the value 1 is labelled "10". The value is used')


def test_a_code_that_spss_declares_missing_is_not_a_number(long):
    long.frame.loc[4, "cost"] = -99
    pyreadstat.write_sav(long.frame, path := long.folder / "a.sav", missing_ranges={"cost": [-99]})
    with pytest.raises(InputError, match='row 5: column "cost" has a missing value'):
        long.read(path)


def test_statas_extended_missing_value_is_not_a_number(long):
    long.put(6, "time", "a")
    pyreadstat.write_dta(long.frame, path := long.folder / "a.dta", missing_user_values={"time": ["a"]})
    with pytest.raises(InputError, match='row 5: column "time" has a missing value'):
        long.read(path)


def test_single_precision_is_read_as_the_decimal_that_was_typed(tmp_path):
    pd.DataFrame({"x": np.float32([0.1, 2.3, np.nan, 2**30])}).to_stata(tmp_path / "a.dta")
    np.testing.assert_array_equal(read_table(tmp_path / "a.dta").numbers("x"), [0.1, 2.3, np.nan, 2**30])


def workbook(folder, hidden=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


def test_titles_gaps_and_numbers_typed_as_text_in_a_workbook_give_the_clean_result(long):
    header, *rows = rows_of(long.frame)
    rows[2] = [f" {cell}" for cell in rows[2]]
    rows[5] += [None, "check this one"]
    grid = [["Survey", datetime.date(2024, 1, 5)], [], header, *rows[:9], [], [" "], *rows[9:]]
    long.check(workbook(long.folder, data=[[None, *row] for row in grid]))


def test_a_stored_number_is_never_read_with_a_thousands_separator(tmp_path):
    table = read_table(workbook(tmp_path, data=[["x", "y"], [1.234, 1], ["0,5", 2]]))
    assert table.numbers("x").tolist() == [1.234, 0.5]


def test_the_data_sheet_is_found_behind_a_codebook_and_the_rest_are_named(long):
    path = workbook(long.folder, about=[["name", "meaning"], ["id", "person"]], data=rows_of(long.frame))
    long.check(path, warning='sheet "data": only this sheet was read, and not "about"')


def test_two_sheets_of_the_same_columns_are_refused_unless_one_is_hidden(long):
    sheets = {"wave1": rows_of(pd.concat([long.frame] * 2)), "wave2": rows_of(long.frame)}
    with pytest.raises(InputError, match=r'"wave1" and "wave2" have much the same columns\. Join them'):
        long.read(workbook(long.folder, **sheets))
    long.check(workbook(long.folder, hidden=["wave1"], **sheets), warning='not "wave1"')


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", 'holds "#DIV/0!"'),
        (datetime.date(2024, 5, 1), 'holds "2024'),
    ],
)
def test_a_workbook_cell_with_no_number_in_it_is_refused_by_its_row(long, cell, message):
    long.put(6, "time", cell)
    with pytest.raises(InputError, match=f'book.xlsx, row 8: column "time" {message}'):
        long.read(workbook(long.folder, data=[["Title"], [], *rows_of(long.frame)]))


def test_a_header_repeated_in_a_workbook_is_refused(long):
    with pytest.raises(InputError, match="row 38: the header is repeated"):
        long.read(workbook(long.folder, data=rows_of(long.frame) * 2))


def test_a_frames_row_is_named_by_its_index(long):
    long.frame.loc[4, "time"] = np.nan
    with pytest.raises(InputError, match="the table, row 104: "):
        long.read(long.frame.set_axis(long.frame.index + 100))
    with pytest.raises(InputError, match=r"row 1 \(position 4\): "):
        long.read(long.frame.set_axis(long.frame.index % 3))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([1, 2], "must be a data frame or a path, not list"),
        (pl.LazyFrame({"a": [1]}), r"collect\(\)"),
        ({"a": [1], "b": [1, 2]}, "does not make a table"),
        (pd.DataFrame({"a": []}), "has no rows"),
        (pd.DataFrame({"a": [[1], [2]]}), "Put one value in each cell"),
        (pd.DataFrame({"a": ["\ud800"]}, dtype=object), "other than numbers and text"),
        ("no such file.csv", "there is no such file"),
        (".", "cannot read the file"),
    ],
)
def test_what_is_no_table_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source).numbers("a")


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0", "as xlsx"),
        ("a.zip", b"PK\x03\x04", "Unpack"),
        ("a.rds", b"X\n", "write.csv"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_remedy(long, name, content, remedy):
    with pytest.raises(InputError, match=remedy):
        read_table(long.save(content, name))


def test_a_formula_that_was_never_calculated_is_refused_only_in_a_column_that_is_used(long):
    long.check(workbook(long.folder, data=rows_of(long.frame.assign(spare="=A2*2"))))
    for column in ("time", "id", "alt"):
        with pytest.raises(InputError, match=f'row 2: the formula =A2 in column "{column}".*Open.*save it'):
            long.read(workbook(long.folder, data=rows_of(long.frame.assign(**{column: "=A2"}))))


def with_saved_values(file, value, opened):
    """Give every formula a saved value, as a spreadsheet or a library that writes 0 for them would."""
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in parts.items():
            part = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%s</v>" % value, part)
            part = part if value else part.replace(b"><f>", b' t="str"><f>')
            archive.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if opened else part)
    return file


def test_zeros_that_stand_in_for_formulas_are_told_from_calculated_values(long):
    def book(value, opened):
        file = workbook(long.folder, data=rows_of(long.frame.assign(extra="=A2-A2")))
        return read_table(with_saved_values(file, value, opened))

    with pytest.raises(InputError, match="never been calculated"):
        book(b"0", opened=False).numbers("extra")
    assert set(book(b"0", opened=True).numbers("extra")) == {0}
    assert set(book(b"7", opened=False).numbers("extra")) == {7}
    assert np.isnan(book(b"", opened=True).numbers("extra")).all()


def qualtrics(frame, import_ids):
    frame = frame.assign(StartDate="2024-05-01 10:00:00", ResponseId="R_" + frame["id"].astype(str))
    texts = {"StartDate": "Start Date", "ResponseId": "Response ID", "choice": 'Which one,\n"really"?'}
    top = [{name: texts.get(name, f"What is the {name}?") for name in frame}]
    top += [{name: f'{{"ImportId":"QID{at}","timeZone":"Z"}}' for at, name in enumerate(frame)}] * import_ids
    return pd.concat([pd.DataFrame(top), frame.astype(object)], ignore_index=True)


@pytest.mark.parametrize("import_ids", [0, 1])
def test_a_qualtrics_export_gives_the_clean_result(survey, import_ids):
    frame = qualtrics(survey.frame, import_ids)
    survey.check(frame.to_csv(index=False))
    survey.check(frame.to_csv(index=False, sep="\t").encode("utf-16"))
    survey.check(workbook(survey.folder, data=rows_of(frame)))
    survey.check(pd.read_csv(io.StringIO(frame.to_csv(index=False))))
    frame.loc[5, "w"] = "oops"
    with pytest.raises(InputError, match=r"row 7: .*oops"):
        survey.read(frame.to_csv(index=False))


def test_a_row_of_units_is_passed_over_with_a_warning_and_a_row_of_gaps_is_not(long):
    header, rest = long.csv().split("\n", 1)
    long.check(
        f"{header}\nperson,number,kg,label,mark,minutes,EUR\n{rest}", warning="row 2: this row has words"
    )
    with pytest.raises(InputError, match="row 2"):
        long.read(f"{header}\nNA,NA,NA,bus,NA,NA,NA\n{rest}")
