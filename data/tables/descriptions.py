"""Rows under the header that describe the columns, as in a Qualtrics export."""

import re

import pandas as pd

from choicezoo.data.tables.cells import MISSING, trim
from choicezoo.data.tables.header import SAMPLE_ROWS, is_import_ids, is_numeric

# The first columns of a Qualtrics export, as its row of question texts spells them.
_QUALTRICS = re.compile(r"Start ?Date|End ?Date|Response ?ID|Duration \(in seconds\)")


def description_rows(frame: pd.DataFrame) -> tuple[int, bool]:
    """How many of the first rows are no data, and whether Qualtrics' own marks prove it."""
    if len(frame) < 3 or not all(_is_text(column.array[0]) for _, column in frame.items()):
        return 0, False
    rows = _first_rows(frame, 2)
    for at, row in enumerate(rows):
        if is_import_ids(row):
            return at + 1, True
    if sum(bool(_QUALTRICS.fullmatch(cell)) for cell in rows[0]) > 1:
        return 1, True
    # Otherwise it takes words above every column of numbers, and no cell that a row of data has too.
    if any(map(is_numeric, rows[0])):
        return 0, False
    above_numbers = []
    for first, *below in zip(*_first_rows(frame, SAMPLE_ROWS), strict=True):
        if first and first in below:
            return 0, False
        if any(below) and all(map(is_numeric, filter(None, below))):
            above_numbers.append(first)
    return int(sum(map(bool, above_numbers)) >= max(2, len(above_numbers) / 2)), False


def _first_rows(frame: pd.DataFrame, count: int) -> list[list[str]]:
    return [list(map(_text, row)) for row in frame.iloc[:count].to_numpy(dtype=object)]


def _is_text(cell: object) -> bool:
    return isinstance(cell, str) or not _text(cell)


def _text(cell: object) -> str:
    text = trim(str(cell))
    return "" if text.lower() in MISSING else text
