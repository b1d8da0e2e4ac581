"""An xlsx workbook to a table."""

import io
import re
import zipfile
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from choicezoo.data.errors import InputError, ignoring_warnings, listing
from choicezoo.data.tables.cells import trim
from choicezoo.data.tables.header import SAMPLE_ROWS, find_header, refuse_repeats
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.table import Table

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_RECALCULATE = "Open the workbook in Excel or LibreOffice, let it calculate (F9), and save it."


class _Uncalculated(str):
    """The text of a formula that has no saved value."""


@dataclass(frozen=True)
class _Sheet:
    name: str
    hidden: bool
    rows: dict[int, list[object]]  # those that are not empty, by number

    def header(self, source: str) -> tuple[int, list[str]]:
        """How many of `rows` come before the data, and the column names."""
        numbers = list(self.rows)[:SAMPLE_ROWS]
        texts = [["" if cell is None else str(cell) for cell in self.rows[number]] for number in numbers]
        at = find_header(texts, numbers, source)
        return at + 1, list(map(trim, texts[at]))

    def names(self) -> set[str]:
        """The column names, if the sheet has any data under them."""
        try:
            above, header = self.header(self.name)
            return set(map(fold, filter(None, header))) if len(self.rows) > above else set()
        except InputError:
            return set()


def table_from_workbook(content: bytes, source: str) -> Table:
    """The longest sheet that is not hidden. Another with the same columns makes the choice unclear."""
    sheets = _sheets(content)
    if not sheets:
        raise InputError(f"{source} is empty.")
    sheet = max(sheets, key=lambda sheet: (not sheet.hidden, len(sheet.rows)))
    others, names = [other for other in sheets if other is not sheet], sheet.names()
    if twins := [it.name for it in others if not it.hidden and 2 * len(names & it.names()) > len(names)]:
        raise InputError(
            f'{source}: the sheets "{sheet.name}" and "{twins[0]}" have much the same columns. Join them on '
            "one sheet, or hide or delete the one that is not to be used."
        )
    table = _table(sheet, f'{source}, sheet "{sheet.name}"' if others else source)
    if others:
        table.note(None, f"only this sheet was read, and not {listing(f'"{it.name}"' for it in others)}.")
    return table


def _sheets(content: bytes) -> list[_Sheet]:
    import openpyxl

    def opened(values: bool) -> "Workbook":
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly, which would cut the table short
        return book

    sheets, (any_formula, never_opened) = [], _formula_marks(content)
    with ignoring_warnings():  # about styles, which we do not read
        formulas = opened(values=False) if any_formula else None
        for sheet in opened(values=True).worksheets:
            if formulas is None:
                cells = sheet.iter_rows(values_only=True)
            else:
                cells = _with_formulas(sheet, formulas[sheet.title], never_opened)
            rows = {
                number: list(map(_cell, row))
                for number, row in enumerate(cells, 1)
                if any(cell is not None and str(cell).strip() for cell in row)
            }
            sheets += [_Sheet(sheet.title, sheet.sheet_state != "visible", rows)] if rows else []
    return sheets


def _formula_marks(content: bytes) -> tuple[bool, bool]:
    """Whether the workbook has a formula, and whether it asks to be calculated when it is opened."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def found(pattern: bytes, part: str) -> bool:
            return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)

        return found(rb"<(\w+:)?f[ >/]", "worksheets/"), found(rb'fullCalcOnLoad="(1|true)"', "workbook.xml")


def _with_formulas(saved: "Worksheet", written: "Worksheet", never_opened: bool) -> list[list[object]]:
    """The saved values, with `_Uncalculated` for a formula that has none.

    Some libraries save 0 for every formula, and leave it to the spreadsheet to calculate them.
    """
    rows, formulas = list[list[object]](), []
    for cells, sources in zip(saved.iter_rows(), written.iter_rows(), strict=True):
        rows.append([cell.value for cell in cells])
        formulas += [
            (rows[-1], place, cell, source.value)
            for place, (cell, source) in enumerate(zip(cells, sources, strict=True))
            if source.data_type == "f"
        ]
    placeholders = never_opened and not any(cell.value for _, _, cell, _ in formulas)
    for row, place, cell, text in formulas:
        # A formula whose value is empty text has a type, and one that was never calculated has none.
        if placeholders or (cell.value is None and cell.data_type == "n"):
            row[place] = _Uncalculated(getattr(text, "text", text))
    return rows


def _cell(value: object) -> object:
    # Excel keeps 15 digits. As text in its own notation, a longer number is refused as an id.
    return f"{value:.14E}" if isinstance(value, int | float) and abs(value) >= 1e15 else value


def _table(sheet: _Sheet, source: str) -> Table:
    above, header = sheet.header(source)
    number, top = list(sheet.rows.items())[above - 1]
    if any(isinstance(cell, _Uncalculated) for cell in top):
        raise InputError(f"{source}, row {number}: a formula here has never been calculated. {_RECALCULATE}")
    lines = np.array(list(sheet.rows)[above:], dtype=np.int64)
    grid = zip_longest(header, *list(sheet.rows.values())[above:])
    columns = [(str(name), cells) for name, *cells in grid if name]
    names = [name for name, _ in columns]
    texts = [
        pa.array([it if isinstance(it, str) else "" for it in cells], pa.string()) for _, cells in columns
    ]
    refuse_repeats(names, texts, lines, source)
    frame = pd.DataFrame({index: pd.Series(cells, dtype=object) for index, (_, cells) in enumerate(columns)})
    table = Table(frame.infer_objects().set_axis(names, axis=1), source, lines)
    for name, cells in columns:
        at = next((at for at, cell in enumerate(cells) if isinstance(cell, _Uncalculated)), None)
        if at is not None:
            table.unreadable[name] = (
                f'row {lines[at]}: the formula {cells[at]} in column "{name}" has never been calculated. '
                + _RECALCULATE
            )
    return table
