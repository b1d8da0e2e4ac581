"""A table whose columns are read on demand, as numbers or as labels, and that knows its row numbers."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.tables.labels import Labels, as_text, fold
from choicezoo.data.tables.numbers import ambiguous, decimal_marks, parse_numbers


class Table:
    """Cells as the user gave them.

    `lines` are the file's own row numbers; a data frame's rows are named by its index instead.
    `decimal` is the mark to assume when no cell settles it, or None to refuse to guess.
    `notes` collects what is suspicious but not wrong, for the result's warnings.
    """

    def __init__(
        self, frame: pd.DataFrame, source: str, lines: Ints | None = None, decimal: str | None = "."
    ) -> None:
        self.frame = frame.set_axis([str(name).strip() for name in frame.columns], axis=1)
        self.columns: list[str] = list(self.frame.columns)
        self.source = source
        self.notes: list[str] = []
        self._lines = lines
        self._decimal = decimal
        self._numbers: dict[str, Floats] = {}
        self._labels: dict[str, Labels] = {}
        repeated = [name for name in self.frame.columns[self.frame.columns.duplicated()] if name]
        if repeated:
            raise InputError(f'{source}: the column name "{repeated[0]}" is repeated. Rename one of them.')
        if not len(frame):
            raise InputError(f"{source} has no rows of data.")

    def __len__(self) -> int:
        return len(self.frame)

    def place(self, row: int | np.integer[Any]) -> str:
        """A row as the user would look it up."""
        return f"row {self.frame.index[row] if self._lines is None else self._lines[row]}"

    def error(self, row: int | np.integer[Any], message: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}: {message}")

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def require(self, name: str, where: str, coefficients: Iterable[str] = ()) -> None:
        """Refuse a name that is no column, offering the nearest column or coefficient."""
        if self._candidates(name):
            return
        others = list(coefficients)
        kind = f"neither a coefficient nor a column of {self.source}" if others else None
        hint = suggestion(name, [*filter(None, self.columns), *others])
        raise InputError(f'{where}: "{name}" is {kind or f"not a column of {self.source}"}. {hint}')

    def header(self, name: str) -> str:
        """The header that `name` means, which may differ from it in letter case or spacing."""
        self.require(name, "the model")
        found = self._candidates(name)
        if len(found) > 1:
            raise InputError(f'{self.source}: "{name}" could mean any of {listing(found)}. Spell it exactly.')
        return found[0]

    def cell(self, name: str, row: int | np.integer[Any]) -> str:
        return str(as_text(self.frame[self.header(name)].iloc[row : row + 1]).iloc[0])

    def labels(self, name: str) -> Labels:
        if name not in self._labels:
            self._labels[name] = Labels.of(self.frame[self.header(name)])
        return self._labels[name]

    def numbers(self, name: str) -> Floats:
        """The column as numbers, with NaN for every cell that is not a finite number."""
        if name not in self._numbers:
            column = self.frame[self.header(name)]
            if _is_numeric(column):
                values = column.to_numpy(dtype=float, na_value=np.nan)
            else:
                values = self._parsed(name, column)
            self._numbers[name] = np.where(np.isfinite(values), values, np.nan)
        return self._numbers[name]

    def digest(self) -> str:
        """A hash of the columns that have been read, whatever the order of the rows or the file's format."""
        columns = {name: self._numbers[name] + 0.0 for name in self._numbers}
        columns |= {name: pd.Categorical.from_codes(it.codes, it.texts) for name, it in self._labels.items()}
        rows = pd.util.hash_pandas_object(pd.DataFrame(dict(sorted(columns.items()))), index=False)
        return hashlib.sha256(np.sort(rows.to_numpy()).tobytes()).hexdigest()

    def is_text(self, name: str) -> bool:
        return bool(np.isnan(self.numbers(name)).all())

    def equals(self, name: str, text: str) -> Floats:
        """1 where the column holds `text`, else 0, and NaN where it is empty."""
        labels = self.labels(name)
        if not text:
            return (labels.codes < 0).astype(float)
        found = labels.matches(text)
        if len(found) > 1:
            spellings = listing(f'"{label}"' for label in labels.texts[found])
            raise self.error(
                int(max(np.argmax(labels.codes == code) for code in found)),
                f'column "{name}" holds {spellings}. Use one spelling if they are the same, '
                "or names that differ by more than letter case if they are not.",
            )
        if not len(found):
            hint = suggestion(text, labels.texts[:1000])
            note = f'{self.source}: no row of "{name}" is "{text}". {hint}'
            self.notes += [note] * (note not in self.notes)
        return np.where(labels.codes < 0, np.nan, np.isin(labels.codes, found))

    def _candidates(self, name: str) -> list[str]:
        return [name] if name in self.columns else [c for c in self.columns if fold(c) == fold(name)]

    def _parsed(self, name: str, column: pd.Series) -> Floats:
        codes, distinct = pd.factorize(column)
        texts = as_text(pd.Series(distinct))
        unclear = np.flatnonzero(ambiguous(texts))
        marks = decimal_marks([texts])
        if len(marks) != 1 and unclear.size:
            marks = marks or self._marks or {self._decimal or ""} - {""}
            guessing = not self._marks and texts.iloc[unclear].str.contains(",").any()
            if len(marks) != 1 or guessing:
                raise self.error(
                    int(np.argmax(codes == unclear[0])),
                    f'"{texts.iloc[unclear[0]]}" in column "{name}" could have a decimal mark or a '
                    "thousands separator. Save the file with decimal points, commas between fields "
                    "and no thousands separators.",
                )
        values = parse_numbers(texts, "," if marks == {","} else ".")
        return np.asarray(np.append(values, np.nan)[codes])

    @cached_property
    def _marks(self) -> set[str]:
        """What the other columns prove about the decimal mark."""
        return decimal_marks(as_text(column) for _, column in self.frame.items() if not _is_numeric(column))


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf" or (
        column.dtype == object
        and pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "decimal")
    )
