"""A table too long to hold, whose columns are read from its file each time that they are needed."""

import weakref
from collections.abc import Callable, Iterator, MutableMapping

import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.tables.labels import Labels
from choicezoo.data.tables.table import Row, Table

# The file's columns with these names, or all of them.
type Reader = Callable[[list[str] | None], pd.DataFrame]


class LargeTable(Table):
    """`head` is the first rows of `length`. Whatever needs the whole `frame` reads it, and it is then kept."""

    is_large = True
    _whole: pd.DataFrame | None

    def __init__(self, head: pd.DataFrame, length: int, source: str, read: Reader) -> None:
        super().__init__(head, source)
        self._length, self._read, self._whole = length, read, None
        self._stored_names = dict(zip(self.columns, head.columns, strict=True))
        self._numbers = _Rereadable[Floats](self._read_numbers, lambda _: True)
        # Labels that are not plain integers may have been merged since they were read.
        self._spelled = _Rereadable[Labels](self._read_labels, lambda labels: labels.integers)
        self._labels = _Rereadable[Labels](self.spelled, lambda labels: labels.integers)

    @property
    def frame(self) -> pd.DataFrame:
        if self._whole is None:
            whole = self._read(None).set_axis(self.columns, axis=1)
            self._whole = whole.set_axis(pd.RangeIndex(1, self._length + 1))
        return self._whole

    @frame.setter
    def frame(self, frame: pd.DataFrame) -> None:
        self._whole = frame

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[object, ...]:
        """Another process may not see the file, so it gets an ordinary table."""
        own = {"_length", "_read", "_whole", "_stored_names"}
        state = {name: value for name, value in vars(self).items() if name not in own}
        read = {name: dict(state[name]) for name in ("_numbers", "_spelled", "_labels")}
        return object.__new__, (Table,), state | read | {"frame": self.frame}

    def numbers(self, name: str) -> Floats:
        values = super().numbers(name)
        self.likely_codes(name)  # while the column is at hand
        return values

    def place(self, row: Row) -> str:
        return f"row {row + 1}"

    def _column(self, name: str) -> pd.Series:
        return self._read([self._stored_names[name]]).iloc[:, 0] if self._whole is None else self._whole[name]


class _Rereadable[T](MutableMapping[str, T]):
    """What has been read, by column. A value that `can_go` is let go when nobody holds it, and `read` again."""

    def __init__(self, read: Callable[[str], T], can_go: Callable[[T], bool]) -> None:
        self._read, self._can_go = read, can_go
        self._values: dict[str, Callable[[], T | None]] = {}

    def __getitem__(self, name: str) -> T:
        if (value := self._values[name]()) is None:
            self[name] = value = self._read(name)
        return value

    def __setitem__(self, name: str, value: T) -> None:
        self._values[name] = weakref.ref(value) if self._can_go(value) else lambda: value

    def __delitem__(self, name: str) -> None:
        del self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
