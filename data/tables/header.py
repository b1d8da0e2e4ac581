"""Finding the header among a file's first rows, and finding it again where it should not be."""

import re
import statistics
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError
from choicezoo.data.tables.cells import Texts, among, trim

SAMPLE_ROWS = 60

_NUMERIC = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_import_ids(row: Sequence[str]) -> bool:
    """Whether this is the last of a Qualtrics export's three header rows."""
    return 2 * sum(bool(_IMPORT_ID.match(cell)) for cell in row) > len(row)


def find_header(rows: Sequence[Sequence[str]], numbers: Sequence[int], source: str) -> int:
    """Which of `rows`, none of them empty, is the header. Those above it are titles.

    It has the most words of the rows down to the first full row with a number in it, which is surely data.
    """
    if not rows:
        raise InputError(f"{source} is empty.")
    for at, row in enumerate(rows[:10]):
        if at and is_import_ids(row):
            return max(at - 2, 0)
    usual = statistics.median_low(sum(map(bool, row)) for row in rows[len(rows) // 2 :])
    scores = []
    for row in rows:
        cells = list(filter(None, map(trim, row)))
        words = [cell for cell in cells if not is_numeric(cell)]
        scores.append((2 * len(cells) > usual, len(set(words))))
        if len(cells) >= usual and 0 < len(cells) - len(words) >= len(cells) // 4:
            break
    at = scores.index(max(scores))
    if not scores[at][1]:
        raise InputError(f"{source}, row {numbers[at]}: there is no header. Add a row of column names above.")
    return at


def sibling_names(name: str, labels: Sequence[str]) -> set[str]:
    """What the column of one alternative's attribute would be called for each alternative, in wide data."""
    places = [found for label in labels for found in re.finditer(re.escape(label), name)]
    return {name[: found.start()] + label + name[found.end() :] for found in places for label in labels}


def refuse_repeats(header: Sequence[str], columns: Sequence[Texts], lines: Ints, source: str) -> None:
    """A header among the data means that files were joined, perhaps with their columns in another order."""
    names = frozenset(name.lower() for name in header)
    sizes = [len(name.encode()) for name in names]
    if not len(lines) or pc.max(pc.binary_length(columns[-1])).as_py() < min(sizes):
        return
    if all(any(map(str.isalpha, name)) for name in names) and not _may_have_letters(columns[-1]):
        return
    rows = np.flatnonzero(among(pc.ascii_trim_whitespace(columns[-1]), names))
    if not rows.size:
        return
    count = sum(among(pc.ascii_trim_whitespace(column.take(rows)), names).astype(int) for column in columns)
    # A byte-order mark may spoil the first name.
    repeats = rows[count >= (len(columns) - 1 if len(columns) > 3 else len(columns))]
    if repeats.size:
        raise InputError(
            f"{source}, row {lines[repeats[0]]}: the header is repeated. Delete this row, and check that the "
            "columns under it are in the same order."
        )


def _may_have_letters(texts: Texts) -> bool:
    """Digits, signs and separators all come before the letters, so a look at the bytes settles most columns."""
    chunks = texts.chunks if isinstance(texts, pa.ChunkedArray) else [texts]
    buffers = filter(None, (chunk.buffers()[2] for chunk in chunks))
    return any(np.frombuffer(buffer, np.uint8).max() >= ord("A") for buffer in buffers)
