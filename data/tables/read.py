"""Any file or data frame to a `Table`."""

import io
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike
from choicezoo.data.tables.decode import as_utf8, read_bytes
from choicezoo.data.tables.delimited import table_from_text
from choicezoo.data.tables.descriptions import description_rows
from choicezoo.data.tables.header import SAMPLE_ROWS
from choicezoo.data.tables.large import LargeTable
from choicezoo.data.tables.table import Table
from choicezoo.data.tables.workbook import table_from_workbook

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

# A Parquet file with at least this many rows is read a column at a time.
LARGE_ROWS = 2_000_000
_PARQUET_MARK = b"PAR1\x15"


class ArrowStream(Protocol):
    """A polars frame, an Arrow table, or any other table that Arrow can read."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


@runtime_checkable
class _ConvertsToPandas(Protocol):
    def to_pandas(self) -> object: ...


# Whatever a user may give as a table.
type TableLike = PathLike | pd.DataFrame | ArrowStream | Mapping[str, ArrayLike] | NDArray[np.void] | Table


def read_table(source: object) -> Table:
    """Read a path, a pandas frame, or any frame that converts to one."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if (large := _large_parquet(path)) is not None:
            return large
        table = _read_file(path)
    else:
        table = Table(_with_named_index(_as_pandas(source)), "the table")
    count, proven = description_rows(table.frame)
    if count and not proven:
        table.note(
            0, "this row has words where the others have numbers, so it was taken for part of the header."
        )
    if count:
        table.skip_rows(count)
    return table


def _as_pandas(source: object) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    try:
        if isinstance(source, Mapping) or (isinstance(source, np.ndarray) and source.dtype.names):
            return pd.DataFrame(source)
        if hasattr(type(source), "__arrow_c_stream__"):
            return _from_arrow(pa.table(source))
        if isinstance(source, _ConvertsToPandas) and isinstance(frame := source.to_pandas(), pd.DataFrame):
            return frame
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"this {type(source).__name__} does not make a table: {error}.") from None
    hint = " Call its collect() first." if hasattr(type(source), "collect") else ""
    raise InputError(f"the table must be a data frame or a path, not {type(source).__name__}.{hint}")


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    for place, field in enumerate(table.schema):
        # polars numbers its categories without a sign, which older versions of Arrow cannot convert.
        if pa.types.is_dictionary(field.type) and pa.types.is_unsigned_integer(field.type.index_type):
            signed = pa.dictionary(pa.int64(), field.type.value_type)
            chunks = [
                pa.DictionaryArray.from_arrays(chunk.indices.cast(pa.int64()), chunk.dictionary)
                for chunk in table.column(place).chunks
            ]
            table = table.set_column(place, field.name, pa.chunked_array(chunks, signed))
    # One gap would otherwise turn a column of integers to floating point, which rounds long ids.
    return table.to_pandas(integer_object_nulls=True, use_threads=False)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Ids that were set as the index are columns too."""
    levels = {
        str(name): frame.index.get_level_values(level)
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    }
    return frame.assign(**levels) if levels else frame


def _read_file(path: Path) -> Table:
    content = read_bytes(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for other in _OTHER_FORMATS:
        if content.startswith(other.marks) or suffix in other.suffixes:
            raise InputError(f"{path} is {other.refusal}")
    # The content counts for more than the name.
    by_content = [binary for binary in _BINARY_FORMATS if content.startswith(binary.marks)]
    by_name = [binary for binary in _BINARY_FORMATS if suffix in binary.suffixes]
    for binary in by_content or by_name:
        try:
            return binary.read(content, str(path))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(f"{path}: cannot read it as {binary.kind} ({error}). Save it again.") from None
    notes: list[str] = []
    content = as_utf8(content, str(path), notes)
    table = table_from_text(content, str(path))
    table.code_page = bool(notes)
    table.notes += notes
    return table


def _records(frame: pd.DataFrame, source: str, labels: Mapping[str, Mapping[str, str]]) -> Table:
    frame = _with_named_index(frame)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), source, value_labels=labels)


def _parquet(content: bytes, source: str) -> Table:
    import pyarrow.parquet

    frame = _from_arrow(pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read(use_threads=False))
    pa.default_memory_pool().release_unused()  # which NumPy could not reuse
    return _records(frame, source, {})


def _large_parquet(path: Path) -> LargeTable | None:
    """The file as a large table, if it is one and has nothing but columns of data. `_read_file` words any fault."""
    with suppress(OSError, pa.ArrowException):
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as opened:
            if not opened.read(5).startswith(_PARQUET_MARK):
                return None
        import pyarrow.parquet

        state = _state_of(path)
        with pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            if (length := file.metadata.num_rows) < LARGE_ROWS:
                return None
            head = _from_arrow(pa.Table.from_batches([next(file.iter_batches(SAMPLE_ROWS))]))
            is_plain = head.columns.tolist() == file.schema_arrow.names and not any(head.index.names)
        if is_plain and not description_rows(head)[0]:
            return LargeTable(head, length, str(path), partial(_parquet_columns, path.resolve(), state))
    return None


def _parquet_columns(path: Path, state: tuple[int, int], names: list[str] | None) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        if _state_of(path) != state:
            raise InputError(f"{path} has changed since it was opened. A large file is read more than once.")
        with pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            if names is not None and (numbers := _plain_columns(file, names)) is not None:
                return pd.DataFrame(numbers, copy=False)
            frame = _from_arrow(file.read(names, use_threads=False))
    except MemoryError:
        raise
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot read it as Parquet ({error}). Save it again.") from None
    pa.default_memory_pool().release_unused()
    return frame


def _plain_columns(file: "ParquetFile", names: list[str]) -> dict[str, np.ndarray] | None:
    """The columns, if they are numbers with no gap. Reading them whole would take three times their memory."""
    types = {name: file.schema_arrow.field(name).type for name in names}
    if not all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in types.values()):
        return None
    columns = {name: np.empty(file.metadata.num_rows, kind.to_pandas_dtype()) for name, kind in types.items()}
    first = 0
    for batch in file.iter_batches(columns=names, use_threads=False):
        for name, column in columns.items():
            if batch[name].null_count:
                return None
            column[first : first + len(batch)] = batch[name].to_numpy()
        first += len(batch)
    return columns


def _state_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _labelled(function: str, content: bytes, source: str) -> Table:
    """Values that the file declares missing, such as Stata's .a or a user's 99 in SPSS, are missing."""
    import pyreadstat

    frame, about = getattr(pyreadstat, function)(io.BytesIO(content))
    singles = {name: np.float32 for name, kind in about.readstat_variable_types.items() if kind == "float"}
    labels = {
        name: {str(value).removesuffix(".0"): str(label) for value, label in pairs.items()}
        for name, pairs in about.variable_value_labels.items()
    }
    return _records(frame.astype(singles), source, labels)


class _BinaryFormat(NamedTuple):
    marks: tuple[bytes, ...]  # what such a file starts with
    suffixes: tuple[str, ...]
    kind: str
    read: Callable[[bytes, str], Table]


class _RefusedFormat(NamedTuple):
    marks: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    refusal: str  # what follows "FILE is"


_BINARY_FORMATS = (
    _BinaryFormat((b"PK\x03\x04",), (".xlsx", ".xlsm"), "an xlsx workbook", table_from_workbook),
    _BinaryFormat((_PARQUET_MARK,), (".parquet",), "Parquet", _parquet),
    _BinaryFormat((b"<stata_dta>",), (".dta",), "a Stata file", partial(_labelled, "read_dta")),
    _BinaryFormat((b"$FL2", b"$FL3"), (".sav", ".zsav"), "an SPSS file", partial(_labelled, "read_sav")),
)

_OTHER_FORMATS = (
    _RefusedFormat((b"\xd0\xcf\x11\xe0",), (), "an old or encrypted Excel file. Save it as xlsx or CSV."),
    _RefusedFormat(
        (),
        (".ods", ".numbers", ".xlsb"),
        "a kind of spreadsheet that cannot be read. Save it as xlsx or CSV.",
    ),
    _RefusedFormat(
        (),
        (".zip", ".7z", ".bz2", ".xz", ".zst", ".tar"),
        "an archive. Unpack it: only gzip is read as it is.",
    ),
    _RefusedFormat(
        (b"RDX2\n", b"RDX3\n"),
        (".rds", ".rda", ".rdata"),
        "an R data file. Save the table from R with write.csv.",
    ),
    _RefusedFormat(
        (b"ARROW1",),
        (".sas7bdat", ".json", ".jsonl", ".pkl"),
        "in a format that is not read. Save it as CSV.",
    ),
)
