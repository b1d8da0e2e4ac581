"""Columns read as labels: ids, alternatives and levels."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.tables.cells import MISSING, Cells, Texts, among, matching
from choicezoo.data.tables.decode import misreadings
from choicezoo.data.tables.numbers import GROUP_SPACES, NO, YES, parse_numbers
from choicezoo.data.tables.ranks import ranks

type Key = str | Decimal

_FEW = 32  # labels, for which Python is quicker than a call to Arrow
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]\d{1,3})?", re.ASCII)
_GROUPED = rf"\d+|[1-9]\d{{0,2}}(?:[.,{GROUP_SPACES}]\d{{3}})+"
_FLAGS: dict[Key, bool] = {
    **dict.fromkeys([*YES, Decimal(1)], True),
    **dict.fromkeys([*NO, Decimal(0)], False),
}


def fold(text: str) -> str:
    """`text` without the differences that people overlook: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def label_key(text: str) -> Key:
    """What the spellings of one label have in common. Numbers are exact, however long."""
    folded = fold(text)
    return Decimal(folded) if _NUMBER.fullmatch(folded) else folded


def as_written(labels: Sequence[str]) -> list[int] | list[str]:
    """A model's labels for a table that we write: as integers, if that changes the spelling of none."""
    whole = all(label.removeprefix("-").isdecimal() and str(int(label)) == label for label in labels)
    return [int(label) for label in labels] if whole else list(labels)


@dataclass(frozen=True, eq=False)
class Labels:
    """A column as codes into its distinct labels, which are sorted. A missing cell has code -1.

    `names` are a Stata or SPSS file's value labels, by the text of the value. `code_page` says that the
    file's encoding was assumed.
    """

    codes: Ints
    texts: pd.Index
    names: Mapping[str, str] = field(default_factory=dict)
    code_page: bool = False
    integers: bool = False  # known to be all plain integers, which spares the checks on spelling
    names_used: set[str] = field(default_factory=set)  # the value labels that have been asked for

    @classmethod
    def of(cls, column: pd.Series | Cells) -> "Labels":
        """1, 1.0 and " 1" are one label. Leading zeros are kept. Numbers sort as numbers."""
        cells = column if isinstance(column, Cells) else Cells.of(column)
        texts = cells.texts
        if 0 < len(texts) <= _FEW and not re.search(r"\d", "".join(words := texts.to_pylist())):
            # A few words, such as the alternatives, need none of the checks on numbers.
            whole, names = None, sorted(set(words) - {""})
            labels = pa.array(names, texts.type)
            places = np.array([names.index(word) if word else -1 for word in words], dtype=np.int64)
        elif (whole := _integers(texts)) is not None:
            _, first, places = np.unique(whole, return_index=True, return_inverse=True)
            labels = texts.take(first)
        else:
            texts = _without_decimals(texts)
            labels = pc.unique(texts)
            labels = labels.filter(np.asarray(pc.binary_length(labels)) > 0).sort()
            labels = labels.take(np.argsort(_sort_values(labels), kind="stable"))
            places = np.asarray(pc.index_in(texts, labels).fill_null(-1))
        codes = np.append(places, -1).astype(np.int64)[cells.codes]
        return cls(codes, _index(labels), integers=whole is not None)

    @classmethod
    def of_integers(cls, values: Ints) -> "Labels":
        """The same as `of`, without going through text."""
        codes = ranks(values)
        distinct = np.empty(codes.max() + 1, dtype=np.int64)
        distinct[codes] = values
        return cls(codes, _index(pa.array(distinct).cast(pa.large_string())), integers=True)

    def joined(self) -> bytes:
        """All the labels, parted by NUL."""
        everything = pa.LargeListArray.from_arrays([0, len(self._arrow)], self._arrow)
        return bytes(pc.binary_join(everything, pa.scalar("\0", self._arrow.type))[0].as_buffer())

    def matches(self, label: str) -> Ints:
        """The codes of `label`, in any letter case or spelling of the same number, or by its value label."""
        key = label_key(label)
        found = self._by_key.get(key)
        if not found and isinstance(key, str) and (found := self._by_name.get(key)):
            self.names_used.add(label)
        if not found and self.code_page:
            options = (self._by_key.get(label_key(text)) for text in misreadings(label))
            found = next(filter(None, options), None)
        if not found and key in _FLAGS and all(own in _FLAGS or own in MISSING for own in self._by_key):
            found = [code for code, own in enumerate(self.keys) if _FLAGS.get(own) == _FLAGS[key]]
        return np.array(found or [], dtype=np.int64)

    def holding(self, label: str) -> Bools:
        """The rows that hold `label`."""
        return np.isin(self.codes, self.matches(label))

    def equals(self, other: "Labels") -> Floats:
        """Row by row, 1 where the two columns hold the same label, and NaN where one is missing."""
        mine, theirs = self.shared_codes(other)
        return np.where((self.codes < 0) | (other.codes < 0), np.nan, mine == theirs)

    def shared_codes(self, other: "Labels") -> tuple[Ints, Ints]:
        """The codes of both columns, renumbered so that the same label has the same code in each."""
        mine, theirs = self.keys, other.keys
        if self._by_key.keys().isdisjoint(theirs):
            mine, theirs = self._named_keys, other._named_keys
        shared = pd.factorize(np.array([*mine, *theirs], dtype=object))[0].astype(np.int64)
        return np.append(shared[: len(mine)], -1)[self.codes], np.append(shared[len(mine) :], -1)[other.codes]

    def merged(self, into: Ints) -> "Labels":
        """These labels with each code replaced by the code `into` gives it, or made missing by -1."""
        kept = into == np.arange(len(into))
        codes = np.append(np.where(into < 0, -1, np.cumsum(kept)[into] - 1), -1)
        return replace(self, codes=codes[self.codes], texts=self.texts[kept])

    def lookalikes(self) -> tuple[int, int] | None:
        """The codes of two labels that differ only in letter case or leading zeros."""
        if self.integers:
            return None
        bare = pc.dictionary_encode(pc.utf8_ltrim(pc.utf8_lower(self._arrow), "0"))
        if len(bare.dictionary) == len(bare):
            return None
        groups = np.asarray(bare.indices)
        first, second = np.flatnonzero(groups == np.argmax(np.bincount(groups)))[:2]
        return int(first), int(second)

    @cached_property
    def markers(self) -> Bools:
        """Which labels, such as NA, are also ways to write a missing value."""
        if self.integers:
            return np.zeros(len(self.texts), dtype=bool)
        if len(self.texts) <= _FEW:
            return np.array([text.lower() in MISSING for text in self._arrow.to_pylist()], dtype=bool)
        return among(self._arrow, MISSING)

    @cached_property
    def words(self) -> Bools:
        """Which labels are neither numbers nor markers."""
        return ~self.markers & ~matching(self._arrow, rf"[-+]?[\d.,{GROUP_SPACES}]+(?:[eE][-+]\d+)?")

    @cached_property
    def keys(self) -> list[Key]:
        return [label_key(text) for text in self._arrow.to_pylist()]

    @cached_property
    def _arrow(self) -> Texts:
        texts = pa.array(self.texts.array)
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts

    @cached_property
    def _named_keys(self) -> list[Key]:
        return [label_key(self.names.get(text, text)) for text in self.texts] if self.names else self.keys

    @cached_property
    def _by_key(self) -> dict[Key, list[int]]:
        return _places(self.keys)

    @cached_property
    def _by_name(self) -> dict[Key, list[int]]:
        return _places(self._named_keys) if self.names else {}


def rounded(cells: Cells) -> Bools:
    """The distinct cells that have lost digits on their way here, so that two ids may have become one."""
    if np.asarray(pc.binary_length(cells.texts)).max(initial=0) < len("1E+11"):
        return cells.rounded
    # Excel shortens 12 digits or more to 1.23457E+11. R and Python keep 15.
    lossy = r"-?\d(?:[.,]\d+)?(?:E\+(?:1[1-9]|[2-9]\d)|e\+(?:1[5-9]|[2-9]\d))|-?9\d{15}\.0"
    return cells.rounded | matching(cells.texts, lossy)


def _index(labels: Texts) -> pd.Index:
    return pd.Index(pd.arrays.ArrowStringArray(labels), copy=False)


def _places(keys: Iterable[Key]) -> dict[Key, list[int]]:
    places: dict[Key, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return places


def _integers(texts: Texts) -> Ints | None:
    """The values, if every text is an integer in its shortest spelling."""
    try:
        texts[:8].cast(pa.int64())  # a cast that fails is slow, so try a few first
        whole = texts.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    return np.asarray(whole) if whole.cast(texts.type).equals(texts) else None


def _without_decimals(texts: Texts) -> Texts:
    """7.0 as 7, and R's 1e+05 as 100000. But 1.000 beside 999 is a thousand, and stays apart from 1."""
    padded = not matching(texts, r"\d+").any()
    zeros = "0+" if padded else "(?:0{1,2}|0{4,})"
    texts = pc.replace_substring_regex(texts, rf"^([+-]?\d+)[.,]{zeros}$", r"\1")
    powers = matching(texts, r"-?\d(?:[.,]\d+)?[eE]\+\d\d")
    if not powers.any():
        return texts
    values = (Decimal(text.replace(",", ".")).normalize() for text in texts.filter(powers).to_pylist())
    return pc.replace_with_mask(texts, pa.array(powers), pa.array([f"{it:f}" for it in values], texts.type))


def _sort_values(labels: Texts) -> np.ndarray:
    if (whole := _integers(labels)) is not None:
        return whole
    if matching(labels, _GROUPED).all():
        labels = pc.replace_substring_regex(labels, r"\D", "")
    values = parse_numbers(labels, ".")
    return (
        np.where(np.isnan(values), parse_numbers(labels, ","), values) if np.isnan(values).any() else values
    )
