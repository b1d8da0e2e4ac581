"""A table whose columns are read on demand, as numbers or as labels, and that knows its row numbers."""

from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.tables.cells import Cells, trim
from choicezoo.data.tables.codes import likely_codes
from choicezoo.data.tables.decode import misreadings
from choicezoo.data.tables.digest import digest
from choicezoo.data.tables.header import sibling_names
from choicezoo.data.tables.labels import Labels, fold, label_key, rounded
from choicezoo.data.tables.notation import decimal_mark, proven_marks
from choicezoo.data.tables.numbers import ambiguous, as_column, parse_numbers, stored_numbers, with_words

type Row = int | np.integer


class Table:
    """Cells as the user gave them.

    `lines` are the file's own row numbers; a data frame's rows are named by its index instead.
    `decimal` is the mark to assume when no cell settles it, or None to refuse to guess.
    `separator` is what parted a text file's cells, and `code_page` says that its encoding was assumed.
    `value_labels` are a Stata or SPSS file's, as {column: {value: label}}.
    `unreadable` has, for a column that cannot be used, the row at fault and why.
    `wide_alternatives` are the labels that the headers of wide data hold, once a model has said so,
    and `alternative_column` is where long data hold them.
    `settled_rows` are those to use whatever `keep` says, in a scenario that follows its base.
    `notes` collects what is suspicious but not wrong, for the result's warnings. In a prediction there is no
    result to hold them, so the worst are issued as Python warnings: `warns_at_once`.
    """

    is_large = False  # whether what is made from it should spare memory

    def __init__(
        self,
        frame: pd.DataFrame,
        source: str,
        lines: Ints | None = None,
        decimal: str | None = ".",
        *,
        separator: str = ",",
        value_labels: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        given = frame.columns.tolist()
        self.columns: list[str] = [trim(str(name)) for name in given]
        plain = all(isinstance(name, str) for name in given) and given == self.columns
        self.frame = frame.copy(deep=False) if plain else frame.set_axis(self.columns, axis=1)
        self.source = source
        self.notes: list[str] = []
        self.code_page = self.warns_at_once = False
        self.alternative_column: str | None = None
        self.codes_noted: set[str] = set()
        self.settled_rows: Ints | None = None
        self.wide_alternatives: tuple[str, ...] = ()
        self.unreadable: dict[str, str] = {}
        self._lines, self._decimal, self._separator = lines, decimal, separator
        self._value_labels = value_labels or {}
        self._numbers: MutableMapping[str, Floats] = {}
        self.added_columns: list[str] = []
        self._codes: dict[str, Floats] = {}
        self._derived: dict[str, Floats] = {}
        self._spelled: MutableMapping[str, Labels] = {}
        self._labels: MutableMapping[str, Labels] = {}
        self._alternatives: set[str] = set()
        self._headers: set[str] = set()
        for name in filter(None, self.columns):
            if name in self._headers:
                raise InputError(f'{source}: the column name "{name}" is repeated. Rename one of them.')
            self._headers.add(name)
        if not len(frame):
            raise InputError(f"{source} has no rows of data.")

    def __len__(self) -> int:
        return len(self.frame)

    def skip_rows(self, count: int) -> None:
        """Leave out the first rows, before anything has been read."""
        self.frame = self.frame.iloc[count:].copy()
        self._lines = None if self._lines is None else self._lines[count:]

    def place(self, row: Row) -> str:
        """A row as the user would look it up."""
        if self._lines is not None:
            return f"row {self._lines[row]}"
        index = self.frame.index
        return f"row {index[row : row + 1].tolist()[0]}" + ("" if index.is_unique else f" (position {row})")

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}: {message}")

    def note(self, row: Row | None, message: str) -> None:
        """Add to `notes`, once."""
        text = f"{self.source}{'' if row is None else ', ' + self.place(row)}: {message}"
        if text not in self.notes:
            self.notes.append(text)

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def require(self, name: str, where: str, coefficients: Iterable[str] = ()) -> None:
        """Refuse a name that is no column, offering the nearest column or coefficient."""
        if name in self._derived or self._candidates(name):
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
        if found[0] in self.unreadable:
            raise InputError(f"{self.source}, {self.unreadable[found[0]]}")
        return found[0]

    def value_labels(self, name: str) -> Mapping[str, str]:
        """A Stata or SPSS file's labels for the column, by the text of the value."""
        return self._value_labels.get(self.header(name), {})

    def cell(self, name: str, row: Row) -> str:
        cells = self._cells(self.header(name), slice(row, row + 1))
        return "" if cells.codes[0] < 0 else str(cells.texts[0].as_py())

    def spelled(self, name: str) -> Labels:
        """The column as labels, where only an empty cell is missing."""
        name = self.header(name)
        if name not in self._spelled:
            labels = replace(self._read_labels(name), names=self._names(name), code_page=self.code_page)
            self._spelled[name] = labels
        return self._spelled[name]

    def labels(self, name: str) -> Labels:
        """The column as labels. Among numbers, NA and its like are missing too."""
        name = self.header(name)
        if name not in self._labels:
            labels = self.spelled(name)
            if labels.markers.any() and not labels.words.any():
                labels = labels.merged(np.where(labels.markers, -1, np.arange(len(labels.texts))))
            self._labels[name] = labels
        return self._labels[name]

    def ids(self, name: str, rows: Ints) -> Ints:
        """The codes of `labels` on `rows`, refused where one is missing."""
        labels = self.labels(name)
        codes = labels.codes[rows]
        if (codes < 0).any():
            raise self.missing(name, rows[codes < 0].min())
        if pair := labels.lookalikes():
            self._note_apart(name, labels, *pair)
        self._note_markers(name, labels)
        self.note_stray(name, rows)
        return codes

    def note_stray(self, name: str, rows: Ints) -> None:
        """A rare word among ids that are numbers is likely a slip, which splits one group in two."""
        labels = self.labels(name)
        if labels.integers or self.header(name) in self._alternatives:
            return
        if 5 * labels.words.sum() <= len(labels.texts) and len(
            stray := rows[labels.words[labels.codes[rows]]]
        ):
            self.note(
                stray.min(),
                f'"{self.cell(name, stray.min())}" in column "{name}" was read as an id of its own, among ids '
                "that are numbers. If it is a slip, correct it.",
            )

    def missing(self, name: str, row: Row, hint: str = "") -> InputError:
        cell = self.cell(name, row)
        fault = f'has a missing value ("{cell}")' if cell else "has a missing value"
        return self.error(row, f'column "{name}" {fault}. Fill it in, or drop the row with keep.{hint}')

    def fills_an_alternative(self, marked: Bools) -> bool:
        """Whether the marked rows are all the rows of one alternative of long data, and no others."""
        if self.alternative_column is None or not 1 < marked.sum() < len(self):
            return False
        codes = self.spelled(self.alternative_column).codes
        return bool(np.array_equal(marked, codes == codes[np.argmax(marked)]))

    def name_alternatives(self, name: str, labels: Labels) -> None:
        """Say that a column holds these alternatives. Then each of its labels means just what it spells."""
        name = self.header(name)
        self._labels[name] = self._spelled[name] = labels
        self._alternatives.add(name)

    def numbers(self, name: str) -> Floats:
        """The column as numbers, with NaN for every cell that is not a finite number."""
        if name in self._derived:
            return self._derived[name]
        name = self.header(name)
        if name not in self._numbers:
            values = self._read_numbers(name)
            self._numbers[name] = values
        return self._numbers[name]

    def likely_codes(self, name: str) -> Floats:
        """The values that look like codes for a missing one, in a column that has been read as numbers."""
        if name in self._derived or (name := self.header(name)) not in self._numbers:
            return np.empty(0)
        if name not in self._codes:
            self._codes[name] = likely_codes(self._numbers[name], self.value_labels(name))
        return self._codes[name]

    def declare_missing(self, name: str, codes: Iterable[str]) -> None:
        """Empty the cells that hold one of `codes`. No other value of the column is then suspected."""
        name, gone = self.header(name), np.zeros(len(self), dtype=bool)
        for code in codes:
            text = isinstance(label_key(code), str)
            gone |= self.spelled(name).holding(code) if text else self.numbers(name) == float(code)
        if gone.any():
            column = self.frame[name]  # as objects, since floating point would round long whole numbers
            self.frame[name] = (column.astype(object) if column.dtype.kind in "biu" else column).mask(gone)
            for cache in (self._numbers, self._spelled, self._labels):
                cache.pop(name, None)
        self._codes[name] = np.empty(0)

    def add_column(self, name: str, values: Ints) -> None:
        """Add a column that a model needs and the user's table lacks. `as_read` leaves it out."""
        self.frame = self.frame.assign(**{name: values})
        self.columns.append(name)
        self._headers.add(name)
        self.added_columns.append(name)

    def derive(self, values: Floats) -> str:
        """Keep values that were worked out from the table, and return a name that `numbers` knows them by."""
        name = f"`{len(self._derived)}`"  # no expression can spell a name with a backtick in it
        self._derived[name] = values
        return name

    def digest(self) -> str:
        """A hash of the columns that have been read, whatever the order of the rows or the file's format."""
        return digest(len(self), self._numbers, self._spelled)

    def columns_read(self) -> dict[str, list[str]]:
        """The names of the columns in `digest`, by the way they were read."""
        return {"numbers": list(self._numbers), "labels": list(self._spelled)}

    def read_columns(self, names: Mapping[str, Iterable[str]]) -> None:
        """Read those of another table's `columns_read` that this one has."""
        for name in filter(self.has, names["numbers"]):
            self.numbers(name)
        for name in filter(self.has, names["labels"]):
            self.spelled(name)

    def used(self) -> dict[str, Floats | Labels]:
        """The columns that have been read, in the table's order, as labels if they were read that way."""
        found: dict[str, Floats | Labels] = {**self._numbers, **self._spelled}
        return {
            name: found[name] for name in self.columns if name in found and name not in self.added_columns
        }

    def is_text(self, name: str) -> bool:
        return bool(np.isnan(self.numbers(name)).all())

    def equals(self, name: str, text: str) -> Floats:
        """1 where the column holds `text`, else 0, and NaN where it is empty."""
        if not text.strip():
            return self._absent(name).astype(float)
        labels = self.spelled(name)
        found = labels.matches(text)
        if len(found) > 1:
            found = self._meant(name, text, found)
        if not len(found) and not self._a_sibling_has(name, text):
            known = labels.names.values() or labels.texts[:1000]
            self.note(None, f'no row of "{name}" is "{text}". {suggestion(text, known)}')
        if not labels.markers[found].any():
            self._note_markers(name, labels)
        truth = np.append(np.zeros(len(labels.texts)), np.nan)
        truth[found] = 1
        return truth[labels.codes]

    def as_read(self) -> pd.DataFrame:
        """A copy of `frame` for writing, in which what has been read no longer depends on the file's format.

        Text that was read as numbers is numbers, and values that were read by their value labels are those.
        """
        frame = self.frame.copy()
        for name, values in self._numbers.items():
            if name not in self._spelled and frame[name].dtype.kind not in "biuf":
                frame[name] = as_column(values, frame[name], partial(self._absent, name))
        for name, labels in self._spelled.items():
            if labels.names_used and name not in self._numbers:
                texts = [labels.names.get(text, text) for text in labels.texts]
                frame[name] = np.array([*texts, None], dtype=object)[labels.codes]
        return frame.drop(columns=self.added_columns) if self.added_columns else frame

    def _candidates(self, name: str) -> list[str]:
        if name in self._headers:
            return [name]
        spellings = (name, *misreadings(name)) if self.code_page else (name,)
        return next(filter(None, (self._folded_headers.get(fold(text)) for text in spellings)), [])

    @cached_property
    def _folded_headers(self) -> dict[str, list[str]]:
        folded: dict[str, list[str]] = {}
        for name in filter(None, self.columns):
            folded.setdefault(fold(name), []).append(name)
        return folded

    def _column(self, name: str) -> pd.Series:
        return self.frame[name]

    def _read_numbers(self, name: str) -> Floats:
        values = self._parsed(name) if (stored := stored_numbers(self._column(name))) is None else stored
        self._names(name)
        finite = np.isfinite(values)
        return values if self.is_large and finite.all() else np.where(finite, values, np.nan)

    def _cells(self, name: str, rows: slice | None = None) -> Cells:
        column = self._column(name)
        try:
            return Cells.of(column if rows is None else column.iloc[rows])
        except (TypeError, NotImplementedError, UnicodeError):
            raise InputError(
                f'{self.source}: column "{name}" holds something other than numbers and text, such as lists. '
                "Put one value in each cell."
            ) from None

    def _read_labels(self, name: str) -> Labels:
        column = self._column(name)
        if column.dtype == np.int64 and (values := column.to_numpy()).min() >= 0:
            return Labels.of_integers(values.copy())
        cells = self._cells(name)
        if (lost := rounded(cells)).any():
            row = cells.first_row(lost)
            raise self.error(
                row,
                f'"{self.cell(name, row)}" in column "{name}" has been rounded, so different ids may have '
                "become one. Export the column from its source again, as text.",
            )
        return Labels.of(cells)

    def _absent(self, name: str) -> np.ndarray:
        """Where `labels` would be missing. This reads no labels, as the column may hold any numbers."""
        name = self.header(name)
        if name in self._labels:
            return self._labels[name].codes < 0
        labels = Labels.of(self._cells(name))
        gone = labels.markers & (not labels.words.any())
        return np.asarray(np.append(gone, True)[labels.codes])

    def _names(self, name: str) -> Mapping[str, str]:
        names = self._value_labels.get(name, {})
        for value, label in names.items():
            if not isinstance(key := label_key(label), str) and key != label_key(value):
                self.note(
                    None,
                    f'in column "{name}" the value {value} is labelled "{label}". The value is used. If the '
                    "labels are the data, store them as values.",
                )
                break
        return names

    def _a_sibling_has(self, name: str, text: str) -> bool:
        """Whether the same attribute of another alternative has the label, in wide data."""
        siblings = sibling_names(fold(self.header(name)), list(map(fold, self.wide_alternatives)))
        headers = (header for sibling in siblings for header in self._folded_headers.get(sibling, ()))
        return any(
            len(replace(Labels.of(self._cells(h)), names=self._names(h)).matches(text)) for h in headers
        )

    def _meant(self, name: str, text: str, found: Ints) -> Ints:
        """Which of several matching labels `text` stands for."""
        labels = self.spelled(name)
        spellings = labels.texts[found].tolist()
        if self.header(name) in self._alternatives and text in spellings:
            return found[[spellings.index(text)]]
        alike = found[[fold(spelling) == fold(text) for spelling in spellings]]
        if len(alike) > 1:
            raise self.error(
                int(max(np.argmax(labels.codes == code) for code in alike)),
                f'column "{name}" holds {listing(f'"{label}"' for label in labels.texts[alike])}. Use one '
                "spelling if they are the same, or names that differ by more than letter case if they are not.",
            )
        if len(alike):
            self._note_apart(name, labels, int(alike[0]), int(found[found != alike[0]][0]))
        return alike if len(alike) else found

    def _note_apart(self, name: str, labels: Labels, first: int, second: int) -> None:
        self.note(
            max(int(np.argmax(labels.codes == code)) for code in (first, second)),
            f'"{labels.texts[first]}" and "{labels.texts[second]}" in column "{name}" were kept apart. '
            "If they are the same, use one spelling.",
        )

    def _note_markers(self, name: str, labels: Labels) -> None:
        if self.header(name) in self._alternatives:
            return
        # "None" is a common level, and a rare way to save a gap. An opt-out's cells are gaps by design.
        for code in np.flatnonzero(labels.markers):
            if fold(labels.texts[code]) != "none" and not self.fills_an_alternative(labels.codes == code):
                self.note(
                    np.argmax(labels.codes == code),
                    f'"{labels.texts[code]}" in column "{name}" was read as a label. If it means that the '
                    "value is missing, empty those cells or drop their rows with keep.",
                )

    def _parsed(self, name: str) -> Floats:
        cells = self._cells(name)
        typed = np.isnan(cells.stored)
        texts, values = cells.texts.filter(typed), cells.stored.copy()
        mark, tell = decimal_mark(texts, lambda: self._marks, self._decimal, self._separator)
        values[typed] = parse_numbers(texts, mark or ".")
        if mark is None or tell:
            row = cells.first_row(typed & ambiguous(cells.texts))
            start = f'"{self.cell(name, row)}" in column "{name}"'
            remedy = "save the file with decimal points, commas between cells and no thousands separators."
            if mark is None:
                raise self.error(
                    row, f"{start} could have a decimal mark or a thousands separator. To settle it, {remedy}"
                )
            self.note(row, f"{start} was read as {values[cells.codes[row]]:g}. If that is wrong, {remedy}")
        return np.asarray(np.append(with_words(cells.texts, values), np.nan)[cells.codes])

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks(self.frame)
