"""Delimited text to rows and columns of cells. A row is numbered as a spreadsheet would show it."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.csv

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError
from choicezoo.data.tables.cells import Texts

if TYPE_CHECKING:
    from _csv import Reader

_CHUNK_ROWS = 20_000


def reader(content: bytes, separator: str, start: int = 0, strict: bool = False) -> "Reader":
    """The rows from the byte `start` on. A space stands for any run of spaces and tabs."""
    stream = io.BytesIO(content)
    stream.seek(start)
    lines: Iterator[str] = map(bytes.decode, stream)
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def commonest_width(rows: list[list[str]]) -> tuple[int, int]:
    """The number of cells that most rows have, and how many have it."""
    return Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)


def split_regular(content: bytes, start: int, separator: str, width: int) -> list[Texts] | None:
    """The fast way: the columns, if each line is one row of `width` cells, or empty."""
    mark = separator.encode()
    quoted = content.find(b'"', start) >= 0
    if separator == " ":
        irregular = [b"  ", b"\t", b"\n ", b" \n"]
    else:
        irregular = [mark + b' "', mark + b"  ", b"\n "] if quoted and b" " in content else []
    if content.endswith(b" ") or any(content.find(part, start - 1) >= 0 for part in irregular):
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and len(table) != np.count_nonzero(np.frombuffer(content, np.uint8)[start:-1] == ord("\n")) + 1:
        return None
    return list(table.columns)


def split_any(
    content: bytes, start: int, separator: str, width: int, first: int, source: str
) -> tuple[list[Texts], Ints]:
    """The columns, cut or padded to `width`, and how many cells each row had. `first` is the first's number.

    A row that is cut keeps in its last cell whatever stood beyond.
    """
    rows = reader(content, separator, start)
    chunks: list[list[Texts]] = [[] for _ in range(width)]
    widths = [np.empty(0, dtype=np.int64)]
    try:
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            widths.append(np.fromiter(map(len, chunk), np.int64))
            for index in np.flatnonzero(widths[-1] != width):
                row = chunk[index]
                chunk[index] = [*(row + [""] * width)[: width - 1], "".join(row[width - 1 :])]
            for parts, cells in zip(chunks, zip(*chunk, strict=True), strict=True):
                parts.append(pa.array(cells, pa.large_string()))
    except csv.Error:
        check_quotes(content, start, separator, first, source)
        raise InputError(f"{source} cannot be split into cells. Save it again as CSV.") from None
    counts = np.concatenate(widths)
    if rows.line_num != len(counts):
        check_quotes(content, start, separator, first, source)
    return [pa.chunked_array(parts, pa.large_string()) for parts in chunks], counts


def check_quotes(content: bytes, start: int, separator: str, first: int, source: str) -> None:
    """A cell may span lines, but a stray quote must not swallow the rows under it."""
    number = first
    try:
        for row in reader(content, separator, start, strict=True):
            for cell in row:
                swallowed = sum(map(bool, cell.split("\n")[1:])) if "\n" in cell else 0
                if swallowed and separator != " " and cell.count(separator) == swallowed * (len(row) - 1):
                    raise csv.Error
            number += 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a quote opens a cell and does not close it. Remove the quote, or put the "
            'cell in quotes and write each quote inside it twice: "a ""b"" c".'
        ) from None
