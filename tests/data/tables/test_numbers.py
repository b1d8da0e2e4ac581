import csv

import numpy as np
import pandas as pd
import pytest
from support.shared import shared

from choicezoo import InputError
from choicezoo.data.tables.read import read_table


@pytest.fixture
def column(tmp_path):
    def table(cells, beside="1", separator=","):
        with (tmp_path / "a.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=separator).writerows([["x", "y"], *([it, beside] for it in cells)])
        return read_table(tmp_path / "a.csv")

    return table


@pytest.mark.parametrize(
    ("separator", "thousands", "decimal", "warning"),
    [
        (",", ",", ".", "was read as"),
        (";", ".", ",", "was read as"),
        ("\t", ".", ",", "was read as"),
        (";", "\u202f", ",", None),
        (";", " ", ",", None),
        (";", "'", ".", None),
        (",", "", ",", None),
    ],
)
def test_each_countrys_notation_gives_the_clean_result(long, separator, thousands, decimal, warning):
    long.frame["cost"] = [f"{cost:,}".replace(",", thousands) for cost in long.frame.cost]
    long.check(long.csv(sep=separator, decimal=decimal), warning)


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["1,234.5", "2,000", "1,234,567"], ",", [1234.5, 2000, 1234567]),
        (["1.234,5", "2.000", "-7"], ";", [1234.5, 2000, -7]),
        (["0,125", "1,500"], ";", [0.125, 1.5]),
        (["0.125", "1.500"], ";", [0.125, 1.5]),
        (["1.459", "1.500"], ",", [1.459, 1.5]),
        (["1,00,000", "0.5"], ",", [100000, 0.5]),
        (["+3", "\u22122.5", ".5", "5.", "1E+3", "1e-2", " 007 "], ",", [3, -2.5, 0.5, 5, 1000, 0.01, 7]),
        (["1,5E-03", "2"], ";", [0.0015, 2]),
        (["0.1234567890123456789", "1e-320"], ",", [0.1234567890123456789, 1e-320]),
    ],
)
def test_a_number_is_read_as_its_writer_meant_it(column, cells, separator, values):
    table = column(cells, separator=separator)
    assert table.numbers("x").tolist() == values
    assert table.notes == []


@pytest.mark.parametrize(
    ("cells", "beside", "separator"),
    [
        (["7", "1,500"], "1", ","),
        (["7", "1.250"], "1", ";"),
        (["950", "1.500"], "1", "\t"),
        (["950", "1.500"], "1", ","),
        (["7", "1.459"], "1,3", ","),  # beside a list of ticked boxes, and no decimal comma
        (["1,45", "1.459"], "0.5", "\t"),  # one slip must not multiply the rest by 1000
    ],
)
def test_a_mark_that_could_be_either_is_refused(column, cells, beside, separator):
    with pytest.raises(InputError, match=rf'row 3: "{cells[1]}" in column "x" could have.*decimal points'):
        column(cells, beside, separator).numbers("x")


def test_a_mark_that_could_be_either_is_found_far_down_a_column(column):
    with pytest.raises(InputError, match=r'row 502: "1\.200"'):
        column(["950"] * 500 + ["1.200"], separator=";").numbers("x")


@pytest.mark.parametrize(
    "cell",
    ["", "NA", ".", "inf", "1e999", "5%", "$5", "1,5", "1 2", "1_000", "0x10", "01.02.2024", "no", "1-2"],
)
@pytest.mark.parametrize("before", [1, 50])
def test_what_is_not_a_number_is_never_read_as_one(column, cell, before):
    values = column(["2.5"] * before + [cell]).numbers("x")
    np.testing.assert_array_equal(values, [2.5] * before + [np.nan])


def test_letters_are_flags_only_in_a_column_of_nothing_else(column):
    assert column(["T", "F"]).numbers("x").tolist() == [1, 0]
    assert column(["M", "F"]).is_text("x")


@pytest.mark.parametrize("name", ["nevo_products", "nevo_agents", "rust_group4", "mode_canada"])
def test_published_tables_saved_in_german_notation_give_the_numbers_python_reads(tmp_path, name):
    path = shared(f"data/{name}.csv")
    (tmp_path / "a.csv").write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    clean, german = read_table(path), read_table(tmp_path / "a.csv")
    cells = pd.read_csv(path, dtype=object)
    for column in pd.read_csv(path).select_dtypes("number"):
        expected = [float(cell) for cell in cells[column]]
        np.testing.assert_array_equal(clean.numbers(column), expected)
        np.testing.assert_array_equal(german.numbers(column), expected)
    assert clean.notes == german.notes == []
