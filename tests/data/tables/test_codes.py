"""Which values pass for missing-value codes."""

import numpy as np
import pytest
from support.shared import shared

from choicezoo.data.tables.codes import likely_codes
from choicezoo.data.tables.read import read_table

INCOMES = np.arange(20_000, 90_000, 700)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(1, 9), [-99]),
        (range(10, 300), [999]),
        (range(18, 80), [-1]),
        (range(40), [-1]),
        (range(1, 6), [-2, -1]),
        (range(1, 6), [-9, -8]),
        (range(1, 6), [9]),
        (range(1, 8), [97, 98, 99]),
        ([0, 1], [99]),
        ([0, 1], [-9]),
        ([1, 2], [-1]),
        (INCOMES, [-99]),
        (INCOMES, [-9, 9_999_999]),
        (range(100), [-999, 9999]),
        (np.linspace(-3, 3, 50), [-999]),
        (np.linspace(-3, 3, 50), [99]),
        (np.linspace(0.5, 4, 50), [-1]),
        (np.linspace(0, 7, 50), [-1]),
        (np.linspace(0, 7, 50), [-9]),
    ],
)
def test_a_code_far_outside_its_column_is_found(values, codes):
    assert likely_codes(np.array([*values, *codes, np.nan], dtype=float), {}).tolist() == codes


@pytest.mark.parametrize(
    "values",
    [
        [-1, 0, 1],
        [-1, 1],
        [-2, -1, 1, 2],
        [-3, -1, 1, 3],
        [-1, 0, 1, 2, 3],
        [-1, 2],
        [-5, 0, 5, 10, 20],
        [0, 999],
        [199, 299, 999],
        [0.99, 1.99, 99.99 / 25],
        [1, 3, 9],
        [0, 1, 2, 3, 4, 5, 6, 9],
        range(18, 100),
        range(-99, 40),
        range(-99, 0),
        range(-9, 0),
        [500, 750, 999],
        [-99],
        [np.nan],
    ],
)
def test_ordinary_levels_are_not(values):
    assert likely_codes(np.array(values, dtype=float), {}).size == 0


def test_a_value_label_can_say_so():
    labels = {"1": "Agree", "5": "Disagree", "6": "Don't know", "7": "Refused", "8": "Missing"}
    assert likely_codes(np.arange(1.0, 8), labels).tolist() == [6, 7]


def test_of_all_the_public_data_only_the_known_codes_are_found():
    found = {}
    for file in sorted([*shared("data").glob("*.csv"), *shared("data").glob("*.dat")]):
        table = read_table(file)
        for name in filter(None, table.columns):
            if (codes := likely_codes(table.numbers(name), {})).size:
                found.setdefault(file.name, {})[name] = codes.tolist()
    # The Optima survey does store -1 for a question that was not answered.
    assert list(found) == ["optima.csv"]
    assert all(codes == [-1] for codes in found["optima.csv"].values())
