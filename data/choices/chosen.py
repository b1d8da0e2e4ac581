"""The choice column: a mark on the chosen row, or the chosen alternative's label."""

import numpy as np

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.choices.alternatives import lookup, positions
from choicezoo.data.choices.keep import row_tasks
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.options import Options
from choicezoo.data.errors import as_name, as_quoted
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.numbers import NO, YES
from choicezoo.data.tables.table import Table

_CHOSEN = YES | {"chosen", "selected", "checked", "picked", "sí", "si", "sim"}
_NOT_CHOSEN = NO | {"not chosen", "not selected", "unselected", "unchecked", "not picked", "rejected", "não"}
_WHOLE_TASK = " In long data, a condition in all(...) drops the whole task."


def chosen_options(table: Table, layout: Layout, options: Options, available: Bools) -> Bools:
    """Which options were chosen: exactly one in each task, and one that is available."""
    name, long = layout.columns.choice, bool(layout.columns.alternative)
    assert name is not None
    marks = _indicated(table, name, options, available) if long else None
    if marks is None:
        marks = _named(table, name, layout, options)
    _require_one_choice(table, name, layout, options, marks)
    wrong = np.flatnonzero(marks & ~available)
    if wrong.size:
        at = wrong[np.argmin(options.row[wrong])]
        raise table.error(
            options.row[at],
            f'the chosen alternative "{options.labels[options.alternative[at]]}" is not available. '
            "Check [available] or drop the row with keep." + _WHOLE_TASK * long,
        )
    return marks


def _indicated(table: Table, name: str, options: Options, available: Bools) -> Bools | None:
    """The marks of long data, or None if the column holds labels instead."""
    if (worded := _by_value_labels(table, name, options)) is not None:
        return worded
    flags = table.numbers(name)[options.row]
    marks, unclear = flags == 1, (flags != 0) & (flags != 1)
    if not unclear.any() and _one_each(options, marks):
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
    filled = ~_blank(table, name, options)
    if (unclear & filled & available).any():
        written = np.unique(codes[filled])
        once = np.bincount(options.task, filled).max() == 1
        if once and (lookup(table, name, options.labels)[written] >= 0).all():
            return None  # the chosen label, written in one of the task's rows
        if once and len(written) == 1:
            return filled  # a tick of any kind, such as x
        if len(written) == 2 and (other := _other_pair(table, name, options, codes, written)) is not None:
            return other
    if (unclear & filled).any():
        row = options.row[unclear & filled].min()
        raise table.error(
            row,
            f'"{table.cell(name, row)}" in column "{name}" does not say whether the row was chosen. '
            "Use 1 and 0, TRUE and FALSE, yes and no, or the chosen label in all of a task's rows.",
        )
    return np.asarray(marks)


def _one_each(options: Options, marks: Bools) -> bool:
    return bool((np.bincount(options.task, marks) == 1).all())


def _blank(table: Table, name: str, options: Options) -> Bools:
    """NA is a blank too, unless it is an alternative."""
    labels = table.spelled(name)
    gaps = labels.markers & (lookup(table, name, options.labels) < 0)
    return np.asarray(np.append(gaps, True)[labels.codes[options.row]])


def _by_value_labels(table: Table, name: str, options: Options) -> Bools | None:
    """The marks, if a Stata or SPSS file labels the column's values as yes and no."""
    if not table.value_labels(name):
        return None
    labels = table.spelled(name)
    codes = labels.codes[options.row]
    words = [fold(labels.names.get(text, "")).lstrip("0123456789.:=-) ") for text in labels.texts]
    yes, no = (np.array([*(word in kind for word in words), False]) for kind in (_CHOSEN, _NOT_CHOSEN))
    if not (yes[codes] | no[codes] | (codes < 0)).all():
        return None
    # Where the alternatives are Yes and No themselves, the label stands in both of a task's rows.
    named = 2 * (np.bincount(options.task, yes[codes]) == 1).sum() < options.task.max()
    return None if named else np.asarray(yes[codes])


def _other_pair(table: Table, name: str, options: Options, codes: Ints, pair: Ints) -> Bools | None:
    """The marks, if only one of two values, such as 1 and 2, can be the one that means chosen."""
    texts = table.spelled(name).texts[pair].tolist()
    words = [fold(text) for text in texts]
    for mark in (0, 1):
        if words[mark] in _CHOSEN and words[1 - mark] in _NOT_CHOSEN:
            return np.asarray(codes == pair[mark])
    fitting = [mark for mark in (0, 1) if _one_each(options, codes == pair[mark])]
    if len(fitting) == 2:
        raise table.error(
            options.row.min(),
            f'column "{name}" holds "{texts[0]}" and "{texts[1]}" once in each task, so either could mean '
            "chosen. Write 1 for the one that does, and 0 for the other.",
        )
    if not fitting:
        return None
    table.note(
        None,
        f'"{texts[fitting[0]]}" in column "{name}" was read as chosen, since each task has it once, and '
        f'"{texts[1 - fitting[0]]}" as not chosen.',
    )
    return np.asarray(codes == pair[fitting[0]])


def _named(table: Table, name: str, layout: Layout, options: Options) -> Bools:
    """A task's rows name the chosen alternative. Some of them may be blank."""
    filled = ~_blank(table, name, options)
    filled |= (np.bincount(options.task, filled) == 0)[options.task]  # so that they are refused
    rows, task = options.row[filled], options.task[filled]
    named = positions(table, name, rows, options.labels)
    differs = (np.diff(named, prepend=0) != 0) & (np.diff(task, prepend=-1) == 0)
    if differs.any():
        at = int(np.argmax(differs))
        raise table.error(
            rows[at],
            f'column "{name}" names two alternatives in this task: see also '
            f"{table.place(rows[at - 1])}. Name the chosen one in all of its rows.",
        )
    marks = named[np.diff(task, prepend=-1) != 0][options.task] == options.alternative
    lacking = (np.bincount(options.task, marks) == 0)[task]
    if lacking.any():
        row = rows[lacking].min()
        if layout.columns.alternative:
            own = table.spelled(layout.columns.alternative).equals(table.spelled(name))
            _refuse_split_task(table, layout, options, row, own == 1)
        raise table.error(
            row,
            f'the chosen alternative "{table.cell(name, row)}" has no row in this task. Add its row, or drop '
            "all of the task's rows with keep.",
        )
    return np.asarray(marks)


def _chosen_condition(table: Table, name: str, chosen_rows: Ints) -> str:
    """An expression that is true on the chosen rows."""
    column, mark = as_name(name), table.cell(name, chosen_rows[0]) if len(chosen_rows) else "1"
    filled = f"{column} != '' and " if table.equals(name, "").any() else ""
    return f"{filled}{column} == {as_quoted(mark)}"


def _refuse_split_task(table: Table, layout: Layout, options: Options, row: int, chosen: Bools) -> None:
    """The task of `row` has no choice. Say so if `keep` dropped it: one of the rows that are `chosen`."""
    task = row_tasks(table, layout)
    if (dropped := np.setdiff1d(np.flatnonzero((task == task[row]) & chosen), options.row)).size:
        raise table.error(
            dropped[0],
            "keep drops this row, which is the chosen one, and leaves the rest of its task. To drop every task "
            "in which a row fails the condition, put the condition in all(...).",
        )


def _require_one_choice(table: Table, name: str, layout: Layout, options: Options, marks: Bools) -> None:
    counts = np.bincount(options.task, marks)
    if (counts == 1).all():
        return
    counts = counts[options.task]
    at = np.flatnonzero(counts != 1)[np.argmin(options.row[counts != 1])]
    if counts[at] == 0:
        codes = table.spelled(name).codes
        marked = np.isin(codes, codes[options.row[marks]]) if marks.any() else table.numbers(name) == 1
        _refuse_split_task(table, layout, options, options.row[at], marked)
        raise table.error(
            options.row[at],
            "no alternative is chosen in this task. Mark one, or drop all of the task's rows with keep. "
            f'To drop every such task: keep = "any({_chosen_condition(table, name, options.row[marks])})".',
        )
    first, second = np.sort(options.row[marks & (options.task == options.task[at])])[:2]
    raise table.error(
        second,
        f"more than one alternative is chosen in this task: see also {table.place(first)}. "
        "Mark only one, or check task and respondent in [columns].",
    )
