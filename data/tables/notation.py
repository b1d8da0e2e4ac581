"""Deciding whether "1.500" is one and a half or fifteen hundred."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from choicezoo.data.tables.cells import Cells, Texts, matching
from choicezoo.data.tables.numbers import ambiguous, decimal_marks

_SAMPLE_ROWS = 20_000


def decimal_mark(
    texts: Texts, elsewhere: Callable[[], set[str]], default: str | None, separator: str
) -> tuple[str | None, bool]:
    """A column's decimal mark, or None if it cannot be told, and whether the user should be told of it.

    `elsewhere` gives the marks that the table's columns prove, and `default` is the one to assume without
    proof. `separator` parts the file's cells; a comma there speaks against decimal commas.
    """
    own, unclear = decimal_marks(texts), texts.filter(ambiguous(texts))
    used = {mark for mark in ".," if matching(unclear, f".*[{mark}].*").any()}
    if not used:
        return "," if own == {","} else ".", False
    if len(own) == 1 and (used == own or matching(texts, r".*\d[.,]\d+[.,]\d+").any()):
        return own.pop(), False
    marks = own | elsewhere()
    if used == {"."} and "," not in own and (marks == {"."} or (len(marks) == 2 and separator == ",")):
        return ".", False
    if not marks:
        # A program that writes 1.500 for one and a half does not write 950 without decimals.
        grouped = matching(texts, r"-?[1-9]\d*").any() and matching(unclear, ".*0").any()
        return (default if used == {default} and not grouped else None), separator != ","
    if len(marks) == 2 or (marks == {","} and "." in used and separator == ","):
        return None, False
    return next(iter(marks)), used != marks


def proven_marks(frame: pd.DataFrame) -> set[str]:
    """What the columns prove about the decimal mark, from rows throughout the table."""
    marks = set()
    for _, column in frame.iloc[:: len(frame) // _SAMPLE_ROWS + 1].items():
        if column.dtype.kind not in "biufMm":
            with suppress(TypeError, NotImplementedError, UnicodeError):
                cells = Cells.of(column)
                marks |= decimal_marks(cells.texts.filter(np.isnan(cells.stored)))
    return marks
