"""A long or wide table, in any row order, to validated `Choices`."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, offsets_of
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Columns, Layout, key_of
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.table import Table


@dataclass(frozen=True, eq=False)
class _Options:
    """Every alternative of every task, available or not, sorted by task and alternative."""

    labels: tuple[str, ...]
    row: Ints
    task: Ints
    alternative: Ints


def arrange(table: Table, layout: Layout, with_choices: bool = True) -> Choices:
    """Group the kept rows into respondents and tasks. Without choices, the choice column is not read."""
    columns = layout.columns
    for role, name in columns.named().items():
        if with_choices or role != "choice":
            table.require(name, f"[columns] {role}")
    rows = np.arange(len(table))
    if layout.keep is not None:
        rows = rows[_condition(layout.keep, table, rows, "keep")]
        if not rows.size:
            raise InputError(f"keep: no row of {table.source} meets the condition.")

    task, occasion, respondent = _group(table, rows, columns)
    options = (_long_options if columns.alternative else _wide_options)(table, layout, rows, task)
    available = _availability(table, layout, options)
    chosen = np.empty(0, dtype=np.int64)
    if with_choices:
        marks = _chosen(table, columns, options)
        _require_available(table, options, marks, available)
        chosen = np.flatnonzero(marks[available])
    counts = np.bincount(options.task[available], minlength=task.max() + 1)
    if not counts.all():
        row = rows[counts[task] == 0][0]
        raise table.error(row, "no alternative is available. Check [available] or drop the row with keep.")

    first_row = rows[np.unique(respondent, return_index=True)[1]]
    task_row = np.unique(task, return_index=True)[1]
    row_task = np.full(len(table), -1)
    row_task[rows] = task
    id_column = columns.respondent or columns.task
    ids = table.labels(id_column) if id_column else None
    choices = Choices(
        table=table,
        alternatives=options.labels,
        respondents=ids.texts.to_numpy()[ids.codes[first_row]] if ids else (first_row + 1).astype(str),
        task_offsets=offsets_of(np.bincount(respondent[task_row])),
        occasion_offsets=offsets_of(np.bincount(occasion[task_row])),
        option_offsets=offsets_of(counts),
        option_row=options.row[available],
        option_alternative=options.alternative[available],
        chosen=chosen,
        first_row=first_row,
        row_task=row_task,
        weights=np.ones(len(first_row)),
        clusters=np.arange(len(first_row)),
    )
    if columns.weight:
        choices = replace(choices, weights=_weights(choices, columns.weight))
    if columns.cluster:
        clusters = _constant(choices, columns.cluster, _codes(table, columns.cluster, rows), "a cluster")
        choices = replace(choices, clusters=np.unique(clusters, return_inverse=True)[1])
    return choices


def respondent_values(choices: Choices, name: str, role: str) -> Floats:
    """A numeric column that must not change within a respondent, as (respondent,)."""
    choices.table.require(name, role)
    rows = np.flatnonzero(choices.row_task >= 0)
    return _constant(choices, name, evaluate(Name(name), choices.table, rows, role), role)


def _constant(choices: Choices, name: str, values: np.ndarray, role: str) -> np.ndarray:
    table, rows = choices.table, np.flatnonzero(choices.row_task >= 0)
    respondent = choices.task_respondent[choices.row_task[rows]]
    first = values[np.searchsorted(rows, choices.first_row)]
    differs = np.flatnonzero(values != first[respondent])
    if differs.size:
        row, earlier = rows[differs[0]], choices.first_row[respondent[differs[0]]]
        raise table.error(
            row,
            f'"{name}" is {table.cell(name, row)} here, but {table.cell(name, earlier)} in '
            f"{table.place(earlier)} of the same respondent. For {role}, give each respondent one value.",
        )
    return np.asarray(first)


def _weights(choices: Choices, name: str) -> Floats:
    weights = respondent_values(choices, name, "the weight")
    if (weights < 0).any():
        row = int(choices.first_row[weights < 0].min())
        raise choices.table.error(row, f'the weight "{name}" is negative. Weights must be 0 or more.')
    if not weights.any():
        raise InputError(f'{choices.table.source}: every weight in "{name}" is 0.')
    return weights


def _condition(expression: Expression, table: Table, rows: Ints, where: str) -> Bools:
    for name in names(expression):
        table.require(name, where)
    return np.asarray(evaluate(expression, table, rows, where) != 0)


def _codes(table: Table, name: str, rows: Ints) -> Ints:
    codes = table.labels(name).codes[rows]
    if (codes < 0).any():
        row = rows[codes < 0].min()
        raise table.error(row, f'column "{name}" has a missing value. Fill it in, or drop the row with keep.')
    return codes


def _group(table: Table, rows: Ints, columns: Columns) -> tuple[Ints, Ints, Ints]:
    """Each kept row's task, occasion and respondent, numbered in order of id. Task ids may restart."""
    key = np.zeros_like(rows) if columns.alternative else rows
    if columns.task:
        key = _codes(table, columns.task, rows)
    person = _codes(table, columns.respondent, rows) if columns.respondent else key
    occasion = respondent = np.unique(person, return_inverse=True)[1]
    if columns.occasion:
        occasion = np.unique(
            person * len(table) + _codes(table, columns.occasion, rows), return_inverse=True
        )[1]
    return np.unique(occasion * len(table) + key, return_inverse=True)[1], occasion, respondent


def _first_repeat(keys: Ints, rows: Ints) -> tuple[int, int] | None:
    """Among sorted keys, the earliest row that repeats one, and the row that it repeats."""
    repeats = np.flatnonzero(np.diff(keys) == 0)
    if not repeats.size:
        return None
    at = repeats[np.argmin(rows[repeats + 1])]
    return int(rows[at + 1]), int(rows[at])


def _wide_options(table: Table, layout: Layout, rows: Ints, task: Ints) -> _Options:
    order = np.argsort(task, kind="stable")
    if repeat := _first_repeat(task[order], rows[order]):
        raise table.error(
            repeat[0],
            f"this task repeats {table.place(repeat[1])}. Delete one of the rows or, if each row is "
            "one alternative, name the alternative column in [columns].",
        )
    count = len(layout.alternatives)
    alternative = np.tile(np.arange(count), len(rows))
    return _Options(layout.alternatives, rows[order].repeat(count), task[order].repeat(count), alternative)


def _long_options(table: Table, layout: Layout, rows: Ints, task: Ints) -> _Options:
    name = layout.columns.alternative
    assert name is not None
    labels = layout.alternatives
    if labels:
        alternative = _positions(table, name, rows, labels)
    else:
        present, alternative = np.unique(_codes(table, name, rows), return_inverse=True)
        labels = tuple(table.labels(name).texts[present])
    keys = task * len(labels) + alternative
    order = np.argsort(keys, kind="stable")
    if repeat := _first_repeat(keys[order], rows[order]):
        raise table.error(
            repeat[0],
            f'the alternative "{table.cell(name, repeat[0])}" is repeated: this task has it in '
            f"{table.place(repeat[1])} too. Delete one of the rows, or check task and respondent in [columns].",
        )
    return _Options(labels, rows[order], task[order], alternative[order])


def _lookup(table: Table, name: str, labels: tuple[str, ...]) -> Ints:
    """For each code of a column, its position in `labels` or -1. An exact spelling wins."""
    column = table.labels(name)
    positions = np.full(len(column.texts), -1)
    for position, label in enumerate(labels):
        positions[column.matches(label)] = position
    for position, label in enumerate(labels):
        positions[np.asarray(column.texts == label, dtype=bool)] = position
    return positions


def _positions(table: Table, name: str, rows: Ints, labels: tuple[str, ...]) -> Ints:
    positions = _lookup(table, name, labels)[_codes(table, name, rows)]
    if (positions < 0).any():
        row = rows[positions < 0].min()
        cell = table.cell(name, row)
        raise table.error(
            row,
            f'"{cell}" in column "{name}" is not one of the alternatives. {suggestion(cell, labels)} '
            "To leave such rows out, use keep.",
        )
    return positions


def _availability(table: Table, layout: Layout, options: _Options) -> Bools:
    available = np.ones(len(options.row), dtype=bool)
    for label, expression in layout.available.items():
        where = key_of("available", label)
        applies = available.copy() if label is None else _having(table, layout, options, label, where)
        available[applies] = _condition(expression, table, options.row[applies], where)
    return available


def _having(table: Table, layout: Layout, options: _Options, label: str, where: str) -> Bools:
    if layout.alternatives:
        return np.asarray(options.alternative == layout.alternatives.index(label))
    name = layout.columns.alternative
    assert name is not None
    if not len(table.labels(name).matches(label)):
        raise InputError(f"{where}: there is no such alternative. {suggestion(label, options.labels)}")
    return np.asarray(table.equals(name, label)[options.row] == 1)


def _chosen(table: Table, columns: Columns, options: _Options) -> Bools:
    """Which options were chosen: exactly one in each task."""
    name = columns.choice
    codes = _codes(table, name, options.row)
    starts = np.flatnonzero(np.diff(options.task, prepend=-1))
    # In long data a label is the same down a task's rows, where an indicator differs.
    steady = np.mean(np.minimum.reduceat(codes, starts) == np.maximum.reduceat(codes, starts)) > 0.5
    flags = table.numbers(name)[options.row] if columns.alternative else np.empty(0)
    all_flags = np.isin(flags, (0, 1)).all()
    if columns.alternative and not (steady and (not all_flags or set(options.labels) == {"0", "1"})):
        if not all_flags:
            row = options.row[~np.isin(flags, (0, 1))].min()
            raise table.error(
                row,
                f'"{table.cell(name, row)}" in column "{name}" does not say whether the row was chosen. '
                "Use 1 and 0, TRUE and FALSE, yes and no, or the chosen label in all of a task's rows.",
            )
        marks = flags == 1
    else:
        positions = _positions(table, name, options.row, options.labels)
        differs = positions != positions[starts][options.task]
        if differs.any():
            row = options.row[differs].min()
            raise table.error(row, f'column "{name}" names two alternatives in this task. Name one.')
        marks = positions == options.alternative
    _require_one_choice(table, options, marks)
    return np.asarray(marks)


def _require_one_choice(table: Table, options: _Options, marks: Bools) -> None:
    counts = np.bincount(options.task, marks)[options.task]
    if (counts == 1).all():
        return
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


def _require_available(table: Table, options: _Options, marks: Bools, available: Bools) -> None:
    wrong = np.flatnonzero(marks & ~available)
    if wrong.size:
        at = wrong[np.argmin(options.row[wrong])]
        raise table.error(
            options.row[at],
            f'the chosen alternative "{options.labels[options.alternative[at]]}" is not available. '
            "Check [available] or drop the row with keep.",
        )
