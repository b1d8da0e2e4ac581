"""Delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from choicezoo.data.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_SAMPLE_ROWS = 200


def split_cells(text: str, source: str) -> tuple[pd.DataFrame, str]:
    """Every row as text cells, indexed by row number, and the separator. Titles and headers are rows too."""
    declared = _DECLARED.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    try:
        grid = _regular_grid(text, separator)
    except pa.ArrowInvalid:
        grid = _ragged_grid(text, separator, source)
    return grid.set_axis(pd.RangeIndex(1, len(grid) + 1)), separator


def _rows(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(text: str) -> str:
    """The one that cuts the most rows into the same number of cells. Decimal commas miss the header."""
    sample = "\n".join(text[:500_000].split("\n")[:_SAMPLE_ROWS])

    def agreement(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in _rows(sample, separator) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(_SEPARATORS[:-1], key=agreement)
    return best if 2 * agreement(best) >= agreement(" ") else " "


def _regular_grid(text: str, separator: str) -> pd.DataFrame:
    """The fast way, for files whose rows are all alike."""
    if separator == " " or not separator.isascii() or f'{separator} "' in text or text.count('"') % 2:
        raise pa.ArrowInvalid
    columns = [str(index) for index in range(text.partition("\n")[0].count(separator) + 1)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text.encode()),
        pyarrow.csv.ReadOptions(column_names=columns),
        pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values='"' in text, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string())),
    )
    return table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))


def _ragged_grid(text: str, separator: str, source: str) -> pd.DataFrame:
    """Short rows are padded with missing cells, which differ from empty ones."""
    reader = _rows(text, separator, strict=text.count('"') % 2 == 1)
    chunks = []
    try:
        while rows := list(islice(reader, 50_000)):
            chunks.append(pd.DataFrame(rows, dtype="string[pyarrow]"))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: a quote is not closed ({error}).") from None
    return pd.concat(chunks) if chunks else pd.DataFrame()
