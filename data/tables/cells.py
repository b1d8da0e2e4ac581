"""A column of any type as its distinct cells, so that each spelling is examined once."""

import numbers
import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from choicezoo.data.arrays import Bools, Floats, Ints

type Texts = pa.Array | pa.ChunkedArray  # of strings

# How R, Stata, SAS, Excel, pandas and databases write that a value is missing, in lower case.
MISSING = frozenset({"", "na", "n/a", "#n/a", "#nv", "nan", "<na>", "null", "#null!", "none", ".", "\\n"})

_SPACES = " \t\n\r\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
# What keeps a spreadsheet from running a cell or dropping its zeros: '-x and ="007".
_GUARD = r"""^'(\s*[-+=@])|^="(.*)"$"""


def trim(text: str) -> str:
    return re.sub(_GUARD, r"\1\2", text.strip(_SPACES)).strip(_SPACES)


def trimmed(texts: Texts) -> Texts:
    """`trim` for each of `texts`."""
    texts = pc.utf8_trim(texts, _SPACES)
    if pc.any(pc.starts_with(texts, "'")).as_py() or pc.any(pc.starts_with(texts, "=")).as_py():
        texts = pc.utf8_trim(pc.replace_substring_regex(texts, _GUARD, r"\1\2"), _SPACES)
    return texts


def blank(texts: Texts) -> Bools:
    return np.equal(np.asarray(pc.binary_length(pc.utf8_trim(texts, _SPACES))), 0)


def matching(texts: Texts, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, f"^(?:{pattern})$"), dtype=bool)


def among(texts: Texts, words: frozenset[str]) -> Bools:
    """Which of `texts` are one of the lower-case `words`, in any letter case."""
    return np.asarray(pc.is_in(pc.utf8_lower(texts), pa.array(sorted(words), texts.type)), dtype=bool)


def arrow_text(column: pd.Series) -> Texts | None:
    """The column's cells, if they are all text or missing."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not pd.api.types.is_string_dtype(column):
        return None
    try:
        return pa.array(column.array, from_pandas=True).cast(pa.large_string())
    except (UnicodeError, pa.ArrowInvalid):
        return None


def widened(values: np.ndarray) -> Floats:
    """Single precision as the decimal that it was made from, so that a stored 0.1 equals a typed 0.1."""
    if values.dtype != np.float32:
        return np.asarray(values, dtype=float)
    return np.where(
        values == np.rint(values), values, np.asarray(pa.array(values).cast(pa.string()).cast(pa.float64()))
    )


@dataclass(frozen=True, eq=False)
class Cells:
    codes: Ints  # (row,) into the distinct cells; -1 where the cell is missing
    texts: Texts  # (distinct,) trimmed
    stored: Floats  # (distinct,) the value of a cell that was stored as a number, else NaN
    rounded: Bools  # (distinct,) stored in floating point, and too large for all its digits to be kept

    @classmethod
    def of(cls, column: pd.Series) -> "Cells":
        """Raises TypeError if the cells are lists or the like."""
        if (texts := arrow_text(column)) is not None:
            encoded = pc.dictionary_encode(texts)
            if isinstance(encoded, pa.ChunkedArray):
                encoded = encoded.combine_chunks()
            indices = encoded.indices.fill_null(-1) if encoded.null_count else encoded.indices
            return cls._of_text(np.asarray(indices, dtype=np.int64), encoded.dictionary)
        codes, distinct = pd.factorize(column)
        if isinstance(distinct.dtype, pd.CategoricalDtype):
            distinct = distinct.astype(distinct.categories.dtype)
        if isinstance(distinct.dtype, pd.SparseDtype):
            distinct = distinct.astype(distinct.dtype.subtype)
        if distinct.dtype.kind in "iu":
            whole = distinct.to_numpy(dtype=distinct.dtype.kind + "8")
            texts = pa.array(whole).cast(pa.large_string())
            return cls(codes, texts, whole.astype(float), np.zeros(len(whole), dtype=bool))
        if distinct.dtype.kind in "Mm":
            return cls._of_text(codes, pa.array(list(distinct.astype(str)), pa.large_string()))
        single = distinct.dtype.kind == "f" and distinct.dtype.itemsize == 4
        cells = (widened(distinct.to_numpy(dtype=np.float32)) if single else distinct).tolist()
        largest = 2**24 if single else 2**53
        return cls(
            codes,
            trimmed(pa.array([_text(cell) for cell in cells], pa.large_string())),
            np.array([_value(cell) for cell in cells], dtype=float),
            np.array(
                [isinstance(cell, float) and largest <= abs(cell) < np.inf for cell in cells], dtype=bool
            ),
        )

    @classmethod
    def _of_text(cls, codes: Ints, texts: Texts) -> "Cells":
        return cls(codes, trimmed(texts), np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool))

    def first_row(self, which: Bools) -> int:
        """The first row that holds one of the marked distinct cells."""
        return int(np.argmax(np.append(which, False)[self.codes]))


def _value(cell: object) -> float:
    try:
        return float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else np.nan
    except OverflowError:
        return np.nan


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
