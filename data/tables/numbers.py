"""Text cells read as numbers: decimal commas, thousands separators, and words for yes and no."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats

_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_GROUP_SPACES = " '\u00a0\u202f\u2009\u2019"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_SAMPLE = 20_000


def _pattern(decimal: str) -> str:
    thousands = ("," if decimal == "." else ".") + _GROUP_SPACES
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


def _matching(texts: pd.Series, pattern: str) -> Bools:
    return np.asarray(texts.str.fullmatch(pattern).to_numpy(dtype=bool))


def decimal_marks(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks that some cell proves to be in use. "0,5" proves a comma; "1,500" proves nothing."""
    marks = set()
    for texts in columns:
        distinct = texts.iloc[:: len(texts) // _SAMPLE + 1].drop_duplicates()
        point, comma = _matching(distinct, _pattern(".")), _matching(distinct, _pattern(","))
        marks |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks


def ambiguous(texts: pd.Series) -> Bools:
    """Cells such as "1,500", whose value depends on the decimal mark."""
    return _matching(texts, _EITHER)


def parse_numbers(texts: pd.Series, decimal: str) -> Floats:
    """The value of each cell, or NaN where it is no number."""
    texts = texts.str.lower().str.replace("\u2212", "-").replace(_WORDS)
    digits = texts.str.replace(rf"[^\de+{decimal}-]", "", regex=True).str.replace(",", ".")
    valid = digits.where(_matching(texts, _pattern(decimal)), "nan").str.lstrip("+")
    return np.asarray(valid.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan))
