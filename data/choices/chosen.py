"""The choice column: a mark on the chosen row, or the chosen alternative's label."""

import numpy as np

from choicezoo.data.arrays import Bools
from choicezoo.data.choices.alternatives import lookup, positions
from choicezoo.data.choices.layout import Columns
from choicezoo.data.choices.options import Options
from choicezoo.data.tables.table import Table


def chosen_options(table: Table, columns: Columns, options: Options, available: Bools) -> Bools:
    """Which options were chosen: exactly one in each task, and one that is available."""
    marks = _indicated(table, columns.choice, options, available) if columns.alternative else None
    if marks is None:
        marks = _named(table, columns.choice, options)
    _require_one_choice(table, options, marks)
    wrong = np.flatnonzero(marks & ~available)
    if wrong.size:
        at = wrong[np.argmin(options.row[wrong])]
        raise table.error(
            options.row[at],
            f'the chosen alternative "{options.labels[options.alternative[at]]}" is not available. '
            "Check [available] or drop the row with keep.",
        )
    return marks


def _indicated(table: Table, name: str, options: Options, available: Bools) -> Bools | None:
    """The marks of long data, or None if the column holds labels instead."""
    flags = table.numbers(name)[options.row]
    marks, unclear = flags == 1, (flags != 0) & (flags != 1)
    if not unclear.any() and (np.bincount(options.task, marks) == 1).all():
        return np.asarray(marks)

    # A label is the same down a task's rows, where a mark differs.
    codes = table.spelled(name).codes[options.row]
    starts = np.flatnonzero(np.diff(options.task, prepend=-1))
    several = np.diff(starts, append=len(codes)) > 1
    steady = (np.minimum.reduceat(codes, starts) == np.maximum.reduceat(codes, starts))[several]
    if (2 * steady.sum() > len(steady) or not several.any()) and (
        unclear.any() or (np.ptp(codes) and (lookup(table, name, options.labels)[codes] >= 0).all())
    ):
        return None
    absent = table.equals(name, "")[options.row] == 1
    unclear &= available | ~absent
    if unclear.any():
        row = options.row[unclear].min()
        if absent[options.row == row].any():
            raise table.missing(name, row, " A row that was not chosen takes 0.")
        raise table.error(
            row,
            f'"{table.cell(name, row)}" in column "{name}" does not say whether the row was chosen. '
            "Use 1 and 0, TRUE and FALSE, yes and no, or the chosen label in all of a task's rows.",
        )
    return np.asarray(marks)


def _named(table: Table, name: str, options: Options) -> Bools:
    named = positions(table, name, options.row, options.labels)
    differs = (np.diff(named, prepend=0) != 0) & (np.diff(options.task, prepend=-1) == 0)
    if differs.any():
        at = int(np.argmax(differs))
        raise table.error(
            options.row[at],
            f'column "{name}" names two alternatives in this task: see also '
            f"{table.place(options.row[at - 1])}. Name the chosen one in all of its rows.",
        )
    marks = named == options.alternative
    lacking = (np.bincount(options.task, marks) == 0)[options.task]
    if lacking.any():
        row = options.row[lacking].min()
        raise table.error(
            row,
            f'the chosen alternative "{table.cell(name, row)}" has no row in this task. Add its row, or drop '
            "all of the task's rows with keep.",
        )
    return np.asarray(marks)


def _require_one_choice(table: Table, options: Options, marks: Bools) -> None:
    counts = np.bincount(options.task, marks)
    if (counts == 1).all():
        return
    counts = counts[options.task]
    at = np.flatnonzero(counts != 1)[np.argmin(options.row[counts != 1])]
    if counts[at] == 0:
        raise table.error(
            options.row[at],
            "no alternative is chosen in this task. Mark one, or drop all of the task's rows with keep.",
        )
    first, second = np.sort(options.row[marks & (options.task == options.task[at])])[:2]
    raise table.error(
        second,
        f"more than one alternative is chosen in this task: see also {table.place(first)}. "
        "Mark only one, or check task and respondent in [columns].",
    )
