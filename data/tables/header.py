"""A grid of cells to a table: find the header, and pass over titles and empty rows."""

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.tables.labels import as_text
from choicezoo.data.tables.table import Table

_SAMPLE_ROWS = 200


def table_from_grid(grid: pd.DataFrame, source: str, decimal: str | None, workbook: bool = False) -> Table:
    """`grid` is indexed by row number. Outside workbooks, a missing cell is one that the line lacks."""
    filled = np.zeros(grid.shape, dtype=bool)
    for index, (_, column) in enumerate(grid.items()):
        filled[:, index] = as_text(column) != ""
    used = filled.any(axis=1)
    if not used.any():
        raise InputError(f"{source} is empty.")
    if not used.all():
        grid, filled = grid[used], filled[used]

    # A title fills a cell or two. The header fills about as many as the rows under it.
    counts = filled[:_SAMPLE_ROWS].sum(axis=1)
    at = int(np.argmax(counts > np.median(counts) / 2))
    while at + 2 < len(counts) and counts[at] < counts[at + 1] and _all_words(grid.iloc[at + 1]):
        at += 1
    header = as_text(grid.iloc[at]).tolist()
    body, filled = grid.iloc[at + 1 :], filled[at + 1 :]
    lines = body.index.to_numpy(dtype=np.int64)
    if not workbook and len(body):
        header = _fit_to_rows(header, int(grid.iloc[at].notna().sum()), body, filled, source)

    named = [index for index, name in enumerate(header) if name]
    repeats = np.ones(len(body), dtype=bool)
    for index in named[:3]:
        repeats &= (as_text(body.iloc[:, index]).str.lstrip("\ufeff") == header[index]).to_numpy(dtype=bool)
    if repeats.any():
        raise InputError(f"{source}, row {lines[repeats][0]}: the header is repeated. Delete this row.")
    frame = body.iloc[:, named].set_axis([header[index] for index in named], axis=1)
    return Table(frame.reset_index(drop=True), source, lines, decimal)


def _all_words(row: pd.Series) -> bool:
    cells = as_text(row)
    cells = cells[cells != ""]
    return bool(cells.is_unique and not cells.str.fullmatch(r"[-+\d.,eE ]+").any())


def _fit_to_rows(
    header: list[str], width: int, body: pd.DataFrame, filled: np.ndarray, source: str
) -> list[str]:
    """Refuse a row whose cells would land under the wrong headers."""
    widths = body.notna().sum(axis=1).to_numpy()
    if (widths == width + 1).all() and filled[:, width].any() and body.iloc[:, 0].is_unique:
        return ["", *header[:-1]]  # R writes row names with no header above them
    last = max(index for index, name in enumerate(header) if name) + 1
    wrong = np.flatnonzero((widths < last) | filled[:, width:].any(axis=1))
    if wrong.size:
        raise InputError(
            f"{source}, row {body.index[wrong[0]]}: there are {widths[wrong[0]]} cells, but the header has "
            f"{width}. Look for a missing separator, or one inside a value that lacks quotes."
        )
    return header
