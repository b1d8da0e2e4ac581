"""Text cells read as numbers: decimal commas, thousands separators, and words for yes and no."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.tables.cells import Texts, among, arrow_text, matching, widened

# With the words that Excel saves in the larger European languages.
YES = frozenset({"true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "ja", "oui"})
NO = frozenset({"false", "no", "falsch", "faux", "falso", "onwaar", "nein", "nee", "non"})
GROUP_SPACES = " '\u00a0\u202f\u2009\u2019"

_EITHER = r"[+\-\x{2212}]?[1-9]\d{0,2}[.,]\d{3}"
_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_UNCLEAR = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_PROBE = 24


def _pattern(decimal: str) -> str:
    thousands = ("," if decimal == "." else ".") + GROUP_SPACES
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return rf"[+\-\x{{2212}}]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


def stored_numbers(column: pd.Series) -> Floats | None:
    """The column's values, unless its cells must be examined one by one."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return widened(column.to_numpy())
    if column.dtype.kind in "biuf":
        single = column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4
        return widened(column.to_numpy(dtype=np.float32 if single else float, na_value=np.nan))
    texts = arrow_text(column)
    return None if texts is None else plain_numbers(texts)


def plain_numbers(texts: Texts) -> Floats | None:
    """The fast way: the values, if every cell is a bare number and none can have a thousands separator."""
    head = texts[:_PROBE].to_pylist()
    if not all(cell and _PLAIN.fullmatch(cell) for cell in head):
        return None
    values = np.empty(len(texts))
    try:
        # A cast that fails still goes through all of its cells, and slowly.
        for start in range(0, len(texts), 100_000):
            values[start : start + 100_000] = texts[start : start + 100_000].cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if any("." in cell and not _UNCLEAR.fullmatch(cell) for cell in head):
        return values
    chunks = texts.chunks if isinstance(texts, pa.ChunkedArray) else [texts]
    return None if any(b"." in chunk.buffers()[2].to_pybytes() for chunk in chunks if len(chunk)) else values


def decimal_marks(texts: Texts) -> set[str]:
    """The decimal marks that some cell proves to be in use. "0,5" proves a comma; "1,500" proves nothing."""
    point, comma = matching(texts, _pattern(".")), matching(texts, _pattern(","))
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def ambiguous(texts: Texts) -> Bools:
    """Cells such as "1,500", whose value depends on the decimal mark."""
    return matching(texts, _EITHER)


def parse_numbers(texts: Texts, decimal: str) -> Floats:
    """The value of each cell, or NaN where it is no number."""
    valid = matching(texts, _pattern(decimal))
    digits = pc.replace_substring(texts.filter(valid), "\u2212", "-")
    digits = pc.replace_substring_regex(digits, rf"[^\deE{decimal}-]", "")
    values = np.full(len(texts), np.nan)
    values[valid] = pc.replace_substring(digits, ",", ".").cast(pa.float64())
    return values


def with_words(texts: Texts, values: Floats) -> Floats:
    """`values` with 1 and 0 for yes and no, unless other numbers show that the column is no indicator."""
    words = np.isnan(values)
    if not words.any() or not (words | (values == 0) | (values == 1)).all():
        return values
    yes, no = YES, NO
    for pair in ("tf", "yn"):  # a lone F is as likely to mean female
        if among(texts, frozenset({*pair, "", "na"})).all() and among(texts, frozenset(pair[0])).any():
            yes, no = frozenset(pair[0]), frozenset(pair[1])
    return np.where(among(texts, yes), 1.0, np.where(among(texts, no), 0.0, values))


def as_column(values: Floats, cells: pd.Series, absent: Callable[[], Bools]) -> pd.Series:
    """The numbers that `cells` were read as, for writing. A cell that is neither a number nor absent stays."""
    gaps = np.isnan(values)
    whole = (gaps | ((values == np.rint(values)) & (np.abs(values) < 2**53))).all()
    numbers = pd.Series(values, cells.index, dtype="Int64" if whole else float)
    if gaps.any() and (gaps & ~absent()).any():
        return numbers.astype(object).mask(gaps, cells.to_numpy(dtype=object))
    return numbers
