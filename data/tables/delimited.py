"""Delimited text to a table: its separator, its header, and rows that fit the header."""

import csv
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.tables.cells import Texts, blank, trim
from choicezoo.data.tables.header import SAMPLE_ROWS, find_header, refuse_repeats
from choicezoo.data.tables.split import check_quotes, commonest_width, reader, split_any, split_regular
from choicezoo.data.tables.table import Table

_DECLARED = re.compile(rb'"?sep=([^"\n\x80-\xff])"?[ ,;\t]*(?=\n)', re.IGNORECASE)
_PARTING_COMMA = re.compile(rb"\D,|,\D")
_SAMPLE_BYTES = 16_000


@dataclass(frozen=True)
class _Sample:
    """The first rows that are not empty, each with its number and the line it ends on.

    Of the comments at the top it has only the last, which may be the header.
    """

    separator: str
    rows: list[list[str]]
    numbers: list[int]
    ends: list[int]

    @classmethod
    def of(cls, content: bytes, separator: str) -> "_Sample":
        sample, rows = cls(separator, [], [], []), reader(content, separator)
        try:
            for number, row in enumerate(rows, 1):
                if not "".join(row).strip():
                    continue
                if (
                    len(sample.rows) == 1
                    and _is_comment(row, separator)
                    and _is_comment(sample.rows[0], separator)
                ):
                    sample = cls(separator, [], [], [])
                sample.rows.append(row)
                sample.numbers.append(number)
                sample.ends.append(rows.line_num)
                if len(sample.rows) == SAMPLE_ROWS:
                    break
        except csv.Error:
            pass  # a quote that is never closed is reported when the rows are split
        return sample

    @property
    def agreement(self) -> int:
        """How many rows have the same number of cells, above one."""
        return commonest_width([row for row in self.rows if len(row) > 1])[1]


def _is_comment(row: list[str], separator: str) -> bool:
    line = separator.join(row)
    return line == "#" or line.startswith("# ")


def table_from_text(content: bytes, source: str) -> Table:
    """`content` is UTF-8 with LF line ends."""
    if declared := _DECLARED.match(content):
        content = content[declared.end() :]
    sample = _Sample.of(content, declared[1].decode()) if declared else _best_sample(content)
    separator = sample.separator
    if not sample.rows:
        check_quotes(content, 0, separator, 1, source)
    at, header = _header(sample, source)
    start = 0
    for _ in range(sample.ends[at]):
        start = content.find(b"\n", start) + 1 or len(content)

    first = sample.numbers[at] + 1
    usual = commonest_width(sample.rows[at + 1 :])[0] or len(header)
    columns = split_regular(content, start, separator, usual) if usual >= _named(header) else None
    if columns is None:
        # One column more than fits, to hold whatever spills over.
        columns, widths = split_any(content, start, separator, max(usual, len(header)) + 1, first, source)
    else:
        widths = np.broadcast_to(usual, len(columns[0]))
    lines = np.arange(first, first + len(widths))
    if (empty := _empty_rows(columns)).any():
        columns, widths, lines = [it.filter(~empty) for it in columns], widths[~empty], lines[~empty]

    quoted = content[start : start + _SAMPLE_BYTES].lstrip().startswith(b'"')
    # With bare commas, one decimal comma in each row would look just the same.
    row_names = usual == len(header) + 1 and (quoted or separator != ",") and _has_row_names(columns, usual)
    names = ["", *header] if row_names else header
    _refuse_misfits(names, columns, widths, usual, lines, source)
    named = {index: name for index, name in enumerate(names) if name}
    refuse_repeats(list(named.values()), [columns[index] for index in named], lines, source)

    cells = {index: pd.arrays.ArrowStringArray(columns[index]) for index in named}
    frame = pd.DataFrame(cells, copy=False).set_axis(list(named.values()), axis=1)
    # Where semicolons part the cells, "1.500" is as likely to mean 1500.
    table = Table(frame, source, lines, None if separator == ";" else ".", separator=separator)
    if row_names and not quoted:
        table.note(
            None,
            "each row has one cell more than the header, so the first was taken for a row name, as R writes "
            "them. If a column has lost its name instead, add it.",
        )
    return table


def _best_sample(content: bytes) -> _Sample:
    """The separator that cuts the most rows into the same number of cells. Decimal commas miss the header."""
    head = content[: 10 * _SAMPLE_BYTES]
    marks = [mark for mark in "\t;,|" if mark.encode() in head]
    spaced = b" " in head or b"\t" in head
    if "," in marks and (spaced or len(marks) > 1) and not _PARTING_COMMA.search(head, 0, _SAMPLE_BYTES):
        marks = [mark for mark in marks if mark != ","] or [" "]
    best = max((_Sample.of(content, mark) for mark in marks or ","), key=lambda sample: sample.agreement)
    if best.agreement == len(best.rows) or not spaced:
        return best
    spaces = _Sample.of(content, " ")
    aligned = best.separator == "\t" and best.agreement < spaces.agreement == len(spaces.rows)
    return spaces if aligned or spaces.agreement > 2 * best.agreement else best


def _header(sample: _Sample, source: str) -> tuple[int, list[str]]:
    """The header's place in the sample, and its names. NumPy starts it with "# "."""
    rows = dict(enumerate(sample.rows))
    if sample.separator == " ":  # which cuts a title into cells too
        rows = {at: row[1:] if row[0] == "#" else row for at, row in rows.items()}
        width = commonest_width(sample.rows[len(rows) // 2 :])[0]
        fitting = {at: row for at, row in rows.items() if width - 1 <= len(row) <= width}
        rows = fitting if any(map(_all_words, fitting.values())) else rows
    places = list(rows)
    at = places[find_header(list(rows.values()), [sample.numbers[at] for at in places], source)]
    first, *rest = map(trim, rows[at])
    return at, [re.sub(r"^# (?=\S+$)", "", first), *rest]


def _all_words(row: list[str]) -> bool:
    return all(any(map(str.isalpha, cell)) for cell in row)


def _named(header: list[str]) -> int:
    """The number of columns up to the last that has a name."""
    return max(index for index, name in enumerate(header) if name) + 1


def _empty_rows(columns: list[Texts]) -> Bools:
    empty = blank(columns[0])
    for column in columns[1:]:
        if not empty.any():
            break
        empty[empty] = blank(column.filter(pa.array(empty)))
    return empty


def _has_row_names(columns: list[Texts], width: int) -> bool:
    """R's write.table puts no header above the row names. Otherwise the rows just end in a separator."""
    return not blank(columns[width - 1]).all() and pc.count_distinct(columns[0]).as_py() == len(columns[0])


def _refuse_misfits(
    header: list[str], columns: list[Texts], widths: Ints, usual: int, lines: Ints, source: str
) -> None:
    """Refuse a row whose cells may have landed under the wrong names."""
    last = _named(header)
    wrong = widths < last
    for column in columns[last:]:
        wrong |= ~blank(column)
    # An empty cell at the end can hide a cell too many or too few.
    if not wrong.any() and (widths != usual).any() and blank(columns[last - 1]).any():
        wrong = widths != usual
    if not wrong.any():
        return
    at = int(np.argmax(wrong))
    if last < widths[at] == len(header) == usual:
        fault = "a cell lies to the right of the last column that has a name. Name its column, or look for a"
    else:
        expected = len(header) if widths[at] != len(header) else usual
        cells = "is 1 cell" if widths[at] == 1 else f"are {widths[at]} cells"
        fault = (
            f"there {cells}, where {expected} are expected. Delete the row if it is no data, or look for a"
        )
        fault += " missing separator, or a"
    raise InputError(f"{source}, row {lines[at]}: {fault} separator inside a value that lacks quotes.")
