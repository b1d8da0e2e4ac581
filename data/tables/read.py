"""Any file or data frame to a `Table`."""

import io
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from choicezoo.data.errors import InputError, listing
from choicezoo.data.tables.decode import decode, read_bytes
from choicezoo.data.tables.delimited import split_cells
from choicezoo.data.tables.header import table_from_grid
from choicezoo.data.tables.table import Table


def read_table(source: Any) -> Table:
    """Read a path, a pandas frame, or any frame that converts to one."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source).expanduser())
    return Table(_with_named_index(_as_pandas(source)), "the table")


def _as_pandas(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    if hasattr(source, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(source).to_pandas()
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"the columns do not make a table: {error}.") from None
    raise InputError(f"the table must be a data frame or a path, not {type(source).__name__}.")


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Ids that were set as the index are columns too."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.assign(**{str(name): frame.index.get_level_values(name) for name in levels})


def _read_file(path: Path) -> Table:
    content = read_bytes(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for marks, suffixes, kind, reader in _BINARY_FORMATS:
        if content.startswith(marks) or suffix in suffixes:
            try:
                return reader(content, str(path))
            except InputError:
                raise
            except Exception as error:  # each library has its own errors for a damaged file
                raise InputError(f"{path}: cannot read it as {kind} ({error}).") from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    notes: list[str] = []
    text = decode(content, str(path), notes)
    del content
    grid, separator = split_cells(text, str(path))
    # Where semicolons part the cells, "1.500" is as likely to mean 1500.
    table = table_from_grid(grid, str(path), decimal=None if separator == ";" else ".")
    table.notes += notes
    return table


def _workbook(content: bytes, source: str) -> Table:
    with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
        sheets = pd.read_excel(
            io.BytesIO(content),
            sheet_name=None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="openpyxl",
        )
    names = [name for name, sheet in sheets.items() if min(sheet.shape) > 1] or list(sheets)[:1]
    grid = sheets[names[0]]
    table = table_from_grid(grid.set_axis(grid.index + 1), source, decimal=".", workbook=True)
    table.frame = table.frame.mask(table.frame == "").infer_objects()
    if len(names) > 1:
        table.notes.append(f'{source}: read the sheet "{names[0]}", and not {listing(names[1:])}.')
    return table


def _records(frame: pd.DataFrame, source: str) -> Table:
    frame = _with_named_index(frame)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), source)


def _parquet(content: bytes, source: str) -> Table:
    return _records(pd.read_parquet(io.BytesIO(content)), source)


def _stata(content: bytes, source: str) -> Table:
    return _records(pd.read_stata(io.BytesIO(content), convert_categoricals=False), source)


def _spss(content: bytes, source: str) -> Table:
    import pyreadstat

    return _records(pyreadstat.read_sav(io.BytesIO(content))[0], source)


_BINARY_FORMATS: tuple[tuple[tuple[bytes, ...], tuple[str, ...], str, Callable[[bytes, str], Table]], ...] = (
    ((b"PK\x03\x04",), (".xlsx", ".xlsm"), "an xlsx workbook", _workbook),
    ((b"PAR1\x15",), (".parquet",), "Parquet", _parquet),
    ((b"<stata_dta>",), (".dta",), "a Stata file", _stata),
    ((b"$FL2", b"$FL3"), (".sav", ".zsav"), "an SPSS file", _spss),
)
