"""Columns read as labels: ids, alternatives and levels."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints

_WHOLE = r"^([+-]?\d+)[.,]0{1,2}$|^([+-]?\d+)\.0+$"


def fold(text: str) -> str:
    """`text` without the differences that people overlook: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def as_text(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, with "" where they are missing."""
    return column.astype("string[pyarrow]").fillna("").str.strip()


@dataclass(frozen=True, eq=False)
class Labels:
    """A column as codes into its distinct labels, which are sorted. A missing cell has code -1."""

    codes: Ints
    texts: pd.Index

    @classmethod
    def of(cls, column: pd.Series) -> "Labels":
        """1, 1.0 and " 1" are one label. Leading zeros are kept. Numbers sort as numbers."""
        codes, distinct = pd.factorize(column)
        texts = as_text(pd.Series(distinct))
        if not pd.api.types.is_integer_dtype(distinct.dtype):
            texts = texts.str.replace(_WHOLE, r"\1\2", regex=True)
        merged, labels = pd.factorize(texts.mask(texts == ""), sort=True)
        order = np.argsort(_as_numbers(labels), kind="stable")
        ranks = np.append(np.argsort(order), -1)
        return cls(np.append(ranks[merged], -1)[codes].astype(np.int64), labels[order])

    def matches(self, label: str) -> Ints:
        """The codes of `label`, in any letter case or spelling of the same number."""
        same = (self._folded == fold(label)) | (self._numbers == _as_numbers(pd.Index([label]))[0])
        return np.flatnonzero(same)

    def equals(self, other: "Labels") -> Floats:
        """Row by row, 1 where the two columns hold the same label, and NaN where one is missing."""
        mine, theirs = np.append(self._folded, "")[self.codes], np.append(other._folded, "")[other.codes]
        return np.where((self.codes < 0) | (other.codes < 0), np.nan, mine == theirs)

    @cached_property
    def _folded(self) -> np.ndarray:
        return np.array([fold(text) for text in self.texts], dtype=object)

    @cached_property
    def _numbers(self) -> Floats:
        return _as_numbers(self.texts)


def _as_numbers(texts: pd.Index) -> Floats:
    numbers = pd.to_numeric(pd.Series(texts, dtype="string[pyarrow]"), errors="coerce")
    return np.asarray(numbers.to_numpy(dtype=float, na_value=np.nan))
