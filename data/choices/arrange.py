"""A long or wide table, in any row order, to validated `Choices`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.data.choices.alternatives import settle_spellings
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.chosen import chosen_options
from choicezoo.data.choices.keep import rows_to_use
from choicezoo.data.choices.layout import ANSWERS, Columns, Layout
from choicezoo.data.choices.options import availability, long_options, wide_options
from choicezoo.data.choices.places import number_places
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.ranks import firsts, nested, ranks
from choicezoo.data.tables.roles import one_for_each
from choicezoo.data.tables.table import Table


def arrange(table: Table, layout: Layout, with_choices: bool = True) -> Choices:
    """Group the kept rows into respondents and tasks. Without choices, the choice column is not read."""
    columns = layout.columns
    number_places(table, layout)
    table.alternative_column = columns.alternative
    for role, name in columns.named().items():
        if role not in ANSWERS or (with_choices and role == "choice"):
            table.require(name, f"[columns] {role}")
    if labelled := columns.alternative or (with_choices and columns.choice):
        settle_spellings(table, labelled, layout)
    rows = rows_to_use(table, layout, with_choices)
    task, occasion, respondent = _group(table, rows, columns)
    options = (long_options if columns.alternative else wide_options)(table, layout, rows, task)
    available = availability(table, layout, options)
    chosen = np.empty(0, dtype=np.int64)
    if with_choices:
        chosen = np.flatnonzero(chosen_options(table, layout, options, available)[available])
        if columns.respondent and not (columns.task or columns.alternative):
            _note_copies(table, rows, respondent)
    counts = np.bincount(options.task[available], minlength=task.max() + 1)
    if not counts.all():
        row = rows[counts[task] == 0][0]
        raise table.error(row, "no alternative is available. Check [available] or drop the row with keep.")

    first_row, task_row = rows[firsts(respondent)], firsts(task)
    row_task = np.full(len(table), -1)
    row_task[rows] = task
    choices = Choices(
        table=table,
        alternatives=options.labels,
        respondents=_respondents(table, columns.respondent or columns.task, first_row),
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
        choices = replace(choices, weights=_weights(choices, columns.weight, rows))
    if columns.cluster:
        clusters = _constant(choices, columns.cluster, table.ids(columns.cluster, rows), "a cluster")
        choices = replace(choices, clusters=ranks(clusters))
    return choices


def respondent_values(choices: Choices, expression: Expression, role: str) -> Floats:
    """An expression of the columns that must not change within a respondent, as (respondent,)."""
    table, rows = choices.table, np.flatnonzero(choices.row_task >= 0)
    for name in names(expression):
        table.require(name, role)
    values = evaluate(expression, table, rows, role)
    respondent = choices.task_respondent[choices.row_task[rows]]
    first = firsts(respondent)
    if (differs := np.flatnonzero(values != values[first][respondent])).size:
        row, earlier = rows[differs[0]], rows[first[respondent[differs[0]]]]
        culprit = next(
            name for name in names(expression) if table.cell(name, row) != table.cell(name, earlier)
        )
        _constant(choices, culprit, values, role)
    return np.asarray(values[first])


def task_values(choices: Choices, name: str, role: str) -> Floats:
    """A numeric column that must not change within a task, as (task,)."""
    choices.table.require(name, role)
    rows = np.flatnonzero(choices.row_task >= 0)
    values = evaluate(Name(name), choices.table, rows, role)
    return one_for_each(choices.table, name, rows, choices.row_task[rows], values, "task", role)


def _respondents(table: Table, name: str | None, first_row: Ints) -> np.ndarray:
    if name is None:
        return (first_row + 1).astype(f"U{len(str(len(table)))}")
    ids = table.labels(name)
    return np.asarray(ids.texts.to_numpy(dtype=object)[ids.codes[first_row]])


def _constant(choices: Choices, name: str, values: np.ndarray, role: str) -> np.ndarray:
    rows = np.flatnonzero(choices.row_task >= 0)
    respondent = choices.task_respondent[choices.row_task[rows]]
    return one_for_each(choices.table, name, rows, respondent, values, "respondent", role)


def _weights(choices: Choices, name: str, rows: Ints) -> Floats:
    table = choices.table
    if (negative := rows[table.numbers(name)[rows] < 0]).size:
        raise table.error(
            negative[0],
            f'the weight "{name}" is negative ({table.cell(name, negative[0])}). Make it 0 or more, or drop '
            "the respondent with keep.",
        )
    weights = respondent_values(choices, Name(name), "the weight")
    if not weights.any():
        raise InputError(f'{table.source}: every weight in "{name}" is 0. Name another column, or none.')
    return weights


def _group(table: Table, rows: Ints, columns: Columns) -> tuple[Ints, Ints, Ints]:
    """Each kept row's task, occasion and respondent, numbered in order of id. Task ids may restart."""
    key = np.zeros_like(rows) if columns.alternative else rows
    if columns.task:
        key = table.ids(columns.task, rows)
    if not columns.respondent:
        task = ranks(key)
        return task, task, task
    occasion = respondent = ranks(table.ids(columns.respondent, rows))
    if columns.occasion:
        occasion = nested(respondent, table.ids(columns.occasion, rows))
    return nested(occasion, key), occasion, respondent


def _note_copies(table: Table, rows: Ints, groups: Ints) -> None:
    """Without task ids, a row that equals another may be a copy, or the same choice made again."""
    for index in reversed(range(len(table.columns))):
        with suppress(TypeError, NotImplementedError):  # lists, which tell no rows apart
            groups = nested(groups, pd.factorize(table.frame.iloc[:, index].array.take(rows))[0] + 1)
        shared = np.bincount(groups)[groups] > 1
        if not shared.any():
            return
        rows, groups = rows[shared], ranks(groups[shared])
    original = rows[firsts(groups)][groups]
    copies = np.flatnonzero(rows != original)
    if 100 * len(copies) < len(table):  # a few tasks of a real survey are alike by chance
        return
    more = f", and {len(copies) - 1:,} more rows are like an earlier one" if len(copies) > 1 else ""
    table.note(
        rows[copies[0]],
        f"this row equals {table.place(original[copies[0]])} in every column{more}. Each counts as a task. "
        "Delete any that are copies; if none is, number the tasks and name task in [columns].",
    )
