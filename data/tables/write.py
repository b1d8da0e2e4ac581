"""Writing a table that `read_table` reads back."""

import gzip
import io
import math
import re
from collections.abc import Mapping
from itertools import chain
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike, replacing

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"\s*[-+]?[\d.,' ]*([eE][-+]?\d+)?\s*"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_575, 16_384, 32_767


def as_csv(frame: pd.DataFrame, separator: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "biufmM":
            return column
        text = column.astype("string[python]").fillna("")
        return text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER), "'" + text)

    cells = pd.DataFrame(
        {place: guarded(frame.iloc[:, place].reset_index(drop=True)) for place in range(frame.shape[1])}
    )
    header = list(guarded(pd.Series(frame.columns, dtype=object)))
    return str(cells.to_csv(sep=separator, index=False, header=header, lineterminator="\n"))


def as_xlsx(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook in which numbers are numbers and text is text: never a formula, a date or an error value."""
    import openpyxl

    for frame in sheets.values():
        if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
            raise InputError(
                f"a sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns, and the table has "
                f"{len(frame):,} of {frame.shape[1]:,}. Write it as CSV or Parquet."
            )
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in chain([frame.columns], frame.itertuples(index=False, name=None)):
            cells = list(map(_sheet_value, row))
            for place, value in enumerate(cells):
                if isinstance(value, str):
                    cells[place] = cell = openpyxl.cell.WriteOnlyCell(sheet, value)
                    cell.data_type, cell.number_format = "s", "@"  # which keeps it text when it is edited
            sheet.append(cells)
    book.save(content)
    return content.getvalue()


def _sheet_value(value: object) -> str | float | None:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    # A spreadsheet keeps 15 digits, so a longer id is written as text.
    if isinstance(value, Real) and (
        abs(int(value)) < 1e15 if isinstance(value, Integral) else math.isfinite(value)
    ):
        return float(value)
    text = _CONTROL.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    if len(text) > _CELL_LENGTH:
        raise InputError(
            f'"{text[:20]}..." is too long for a cell of a sheet. Write the table as CSV or Parquet.'
        )
    return text


def as_parquet(frame: pd.DataFrame) -> bytes:
    """A column of Python objects becomes text, unless it holds arrays."""
    mixed = {
        name: "string"
        for name, column in frame.items()
        if pd.api.types.is_object_dtype(column)
        and not any(isinstance(x, np.ndarray) for x in column.dropna()[:1])
    }
    return bytes(frame.astype(mixed).to_parquet(index=False))


def table_format(path: PathLike) -> str:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix in (".xls", ".xlsm", ".ods", ".dta", ".sav"):
        raise InputError(
            f"{path}: tables are written as CSV, TSV, xlsx or Parquet. Use one of those endings."
        )
    return suffix


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    suffix = table_format(path)
    with replacing(path) as draft:
        if suffix == ".xlsx":
            content = as_xlsx({"table": frame})
            draft.write_bytes(gzip.compress(content) if draft.suffix.lower() == ".gz" else content)
        elif suffix == ".parquet":
            draft.write_bytes(as_parquet(frame))
        else:
            content = as_csv(frame, "\t" if suffix in (".tsv", ".dat") else ",").encode()
            draft.write_bytes(gzip.compress(content) if draft.suffix.lower() == ".gz" else content)
