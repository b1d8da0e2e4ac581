import csv
import gzip
import re

import pytest

from choicezoo import InputError
from choicezoo.data.tables.read import read_table


def each_row(change):
    """Change every line but the header."""
    return lambda text: re.sub(r"(?<=\n).+", lambda line: change(line[0]), text)


def aligned(text):
    return "".join("".join(f"{cell:>11}" for cell in line.split(",")) + " \n" for line in text.splitlines())


def r_table(text, separator=" "):
    header, *rows = (re.sub(r"([a-z_]+)", r'"\1"', line) for line in text.splitlines())
    return "\n".join([header, *(f'"{n}",{row}' for n, row in enumerate(rows, 1))]).replace(",", separator)


def german(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "gzip": lambda text: gzip.compress(text.encode()),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "DOS end mark": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": aligned,
    "tabs and spaces": each_row(lambda line: line.replace(",", " \t\t", 2).replace(",", " ")),
    "German Excel": lambda text: german(text).replace("\n", "\r\n"),
    "Excel's Unicode text": lambda text: german(text).replace(";", "\t").encode("utf-16"),
    "spaces and decimal commas": lambda text: german(text).replace(";", " "),
    "sep line": lambda text: "sep=;\r\n" + german(text),
    "sep line, unusual": lambda text: "sep=:\n" + text.replace(",", ":"),
    "title": lambda text: "Mode choice, wave 2; final\n\n" + text,
    "padded titles": lambda text: "Survey,,,,,,\nYear,2024,,,,,\nSource:,panel,,,,,\n,,,,,,\n" + text,
    "title over spaces": lambda text: (
        "A survey of the modes by which 4 people go to work each day\n" + aligned(text)
    ),
    "many comments": lambda text: "".join(f"# note {n}, by, us\n" for n in range(150)) + text,
    "NumPy's header": lambda text: "# " + text,
    "NumPy's header over spaces": lambda text: "# " + text.replace(",", " "),
    "empty lines": lambda text: "\n\n" + text.replace("\n", "\n\n"),
    "empty rows": each_row(lambda line: f"{line}\n{',' * line.count(',')}\n  \n,,"),
    "separator after each line": lambda text: text.replace("\n", ",\n"),
    "separator after each row": each_row(lambda line: line + ","),
    "separator after one row": lambda text: text.rstrip() + ",\n",
    "empty first column": lambda text: re.sub(r"(?m)^(?=.)", ",", text),
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", " \n "),
    "no-break spaces": lambda text: text.replace(",", "\u00a0,"),
    "spaces before quotes": lambda text: re.sub(r",([^,\n]+)", r', "\1"', text),
    "capitals": str.upper,
    "R's write.table": r_table,
    "R's write.table with commas": lambda text: r_table(text, ","),
    "R's write.csv": lambda text: '"",' + r_table(text, ","),
    "R's write.csv2": lambda text: german('"",' + r_table(text, ",")),
}
FORMS["tabs and spaces"] = lambda text, rows=FORMS["tabs and spaces"]: rows(text).replace(",", "\t")


@pytest.mark.parametrize("form", FORMS)
def test_a_file_saved_another_way_gives_the_clean_result(survey, form):
    survey.check(FORMS[form](survey.csv()))


@pytest.mark.parametrize("name", ["a.tsv", "a.dat", "a.txt", "a.CSV", "a", "a.tsv.gz"])
def test_the_separator_comes_from_the_content_and_not_the_name(long, name):
    content = long.csv(sep="\t").encode()
    long.check(long.save(gzip.compress(content) if name.endswith(".gz") else content, name))


@pytest.mark.parametrize("options", [{"index": True}, {"quoting": csv.QUOTE_ALL}, {"float_format": "%.6e"}])
def test_what_pandas_writes_gives_the_clean_result(survey, options):
    survey.check(survey.csv(**options))


@pytest.mark.parametrize("comment", ['a "b", c', "two\nlines", "a; b; c; d; e; f; g; h", "cheap,\n\nfast"])
def test_free_text_does_not_disturb_the_other_columns(survey, comment):
    survey.frame["comment"] = comment
    survey.check()


def test_an_inch_mark_is_no_quote(long):
    long.frame["screen"] = ["5 inch"] + ["none"] * 35
    long.check(long.csv().replace(" inch", '"'))


def test_unquoted_row_names_are_taken_with_a_warning(survey):
    survey.check(r_table(survey.csv(), "\t").replace('"', ""), warning="taken for a row name")


@pytest.mark.parametrize(
    ("page", "car", "time"),
    [
        ("cp1252", "Zürich €", "durée"),
        ("cp1250", "vůz", "čas"),
        ("cp1251", "такси", "время"),
        ("cp932", "車", "時間"),
    ],
)
def test_the_models_names_are_found_in_any_windows_code_page(long, page, car, time):
    content = long.csv().replace("car", car).replace("time", time).encode(page)
    long.check(content, "not UTF-8", utility=f"b_time*{time} + b_cost*cost + asc*(alt == '{car}')")


def with_line(survey, number, change):
    lines = survey.csv().splitlines()
    lines[number - 1] = change(lines[number - 1])
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line.replace(".", ","), "there are 8 cells, where 7 are expected.*lacks quotes"),
        (lambda line: line.partition(",")[2], "there are 6 cells, where 7 are expected.*missing separator"),
        (lambda line: "Source: our survey", "there is 1 cell, .*Delete the row"),
        (lambda line: line.replace("bus", '"bus'), "a quote opens a cell.*Remove the quote"),
        (lambda line: "id,task,w,alt,choice,time,cost", "the header is repeated. Delete this row"),
        (lambda line: "\ufeffID,task,w,alt,choice,cost,time", "the header is repeated.*same order"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_by_number(long, change, message):
    with pytest.raises(InputError, match=rf"survey\.csv, row 8: {message}"):
        long.read(with_line(long, 8, change))


def test_rows_are_numbered_as_a_spreadsheet_shows_them(long):
    long.frame["comment"] = "two\nlines"
    long.put(5, "time", "")
    with pytest.raises(InputError, match='row 8: column "time" has a missing value'):
        long.read("Title\n\n" + long.csv().replace("comment\n", "comment\n\n"))


@pytest.mark.parametrize("cells", ['"', '"see above'])
def test_two_stray_quotes_do_not_swallow_the_row_between_them(wide, cells):
    wide.frame["comment"] = ["fine", "STRAY", "STRAY"] + ["fine"] * 9
    with pytest.raises(InputError, match="row 3: a quote opens a cell"):
        wide.read(wide.csv().replace("STRAY", cells))


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names(long):
    with pytest.raises(InputError, match="row 2: there are 4 cells, where 3 are expected"):
        read_table(long.save("id,choice,x\n1,2,0,5\n2,1,1,5\n3,1,2,5\n"))


@pytest.mark.parametrize(
    ("header", "message"), [("comment", "there are 9 cells, where 8"), ("", "there are 9 cells, where 8")]
)
def test_an_empty_last_column_does_not_hide_a_shifted_row(long, header, message):
    long.frame[header] = ""
    with pytest.raises(InputError, match=f"row 8: {message}"):
        long.read(with_line(long, 8, lambda line: line.replace(".", ",")))


def test_a_cell_beyond_the_last_name_is_refused(long):
    long.frame[""] = ""
    with pytest.raises(InputError, match=r"row 8: a cell lies to the right.*Name its column"):
        long.read(with_line(long, 8, lambda line: line + "5"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n,,\n \n", "is empty"),
        (b"a,b\n", "has no rows of data"),
        (b"a,b", "has no rows of data"),
        (b"1,2\n3,4\n", "row 1: there is no header. Add a row"),
        (b"a,b,a \n1,2,3\n", 'the column name "a" is repeated. Rename'),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not a text file"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-9], "cannot read the file"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        ("a,b\nZürich,1\n".encode() + "Zürich,2\n".encode("cp1252"), "row 3: .*whole file as UTF-8"),
        ("a,b\nZürich,1\n".encode("cp1252") + "Zürich,2\n".encode(), "row 2: this row is not UTF-8"),
    ],
)
def test_a_file_that_is_no_table_is_refused(long, content, message):
    with pytest.raises(InputError, match=message):
        read_table(long.save(content))


def test_headers_that_differ_only_in_case_must_be_spelled_exactly(long):
    table = read_table(long.save("Cost,COST\n1,2\n"))
    assert table.numbers("COST").tolist() == [2]
    with pytest.raises(InputError, match="could mean any of Cost, COST"):
        table.numbers("cost")


def test_a_misspelt_column_gets_the_nearest_name(long):
    with pytest.raises(
        InputError, match=r'"cost" is neither a coefficient nor a column.*Did you mean "costs"'
    ):
        long.read(long.csv().replace("cost", "costs"))


@pytest.mark.parametrize("last", ["9999,0.5\n", '  \n9999,"0.5"\n'])
def test_a_file_of_many_blocks_keeps_every_row_in_order(long, last):
    rows = "".join(f"{n},{n}.25\n" for n in range(120_000))
    table = read_table(long.save(f"id,x\n{rows}{last}"))
    assert table.numbers("x").tolist() == [n + 0.25 for n in range(120_000)] + [0.5]
    assert table.cell("id", 119_999) == "119999"
    assert table.place(119_999) == "row 120001"
