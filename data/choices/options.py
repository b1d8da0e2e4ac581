"""Each task's alternatives, from long or wide rows, and which of them are available."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.choices.alternatives import alternative_codes, positions
from choicezoo.data.choices.layout import Layout, key_of
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import condition
from choicezoo.data.tables.ranks import first_repeat, ranks
from choicezoo.data.tables.table import Table


@dataclass(frozen=True, eq=False)
class Options:
    """Every alternative of every task, available or not, sorted by task and alternative."""

    labels: tuple[str, ...]
    row: Ints
    task: Ints
    alternative: Ints


def wide_options(table: Table, layout: Layout, rows: Ints, task: Ints) -> Options:
    order, repeat = _sorted(task, rows)
    if repeat:
        raise table.error(
            repeat[0],
            f"this task repeats {table.place(repeat[1])}. Delete one of the rows. If task numbers restart, "
            "name respondent or occasion in [columns]; if each row is one alternative, name alternative.",
        )
    labels = layout.alternatives or ("",)  # an outcome with no alternatives has one option, its row
    table.wide_alternatives, count = layout.alternatives or table.wide_alternatives, len(labels)
    alternative = np.tile(np.arange(count), len(rows))
    return Options(labels, rows[order].repeat(count), task[order].repeat(count), alternative)


def long_options(table: Table, layout: Layout, rows: Ints, task: Ints) -> Options:
    name = layout.columns.alternative
    assert name is not None
    labels = layout.alternatives
    if labels:
        alternative = positions(table, name, rows, labels)
    else:
        codes = alternative_codes(table, name, rows)
        alternative = ranks(codes)
        labels = tuple(table.spelled(name).texts[np.bincount(codes).nonzero()[0]].tolist())
    order, repeat = _sorted(task * len(labels) + alternative, rows)
    if repeat:
        raise table.error(
            repeat[0],
            f'the alternative "{table.cell(name, repeat[0])}" is repeated: this task has it in '
            f"{table.place(repeat[1])} too. Delete one of the rows, or check task and respondent in [columns].",
        )
    return Options(labels, rows[order], task[order], alternative[order])


def availability(table: Table, layout: Layout, options: Options) -> Bools:
    available = np.ones(len(options.row), dtype=bool)
    for label, expression in layout.available.items():
        where = key_of("available", label)
        applies = available.copy() if label is None else _having(table, layout, options, label, where)
        available[applies] = condition(expression, table, options.row[applies], where)
    return available


def _sorted(keys: Ints, rows: Ints) -> tuple[Ints | slice, tuple[int, int] | None]:
    """The order that sorts `keys`. Also the earliest row that repeats a key, and the row that it repeats."""
    if (keys[1:] > keys[:-1]).all():
        return slice(None), None
    places = ranks(keys)
    if places.max() + 1 == len(keys):
        order = np.empty_like(places)
        order[places] = np.arange(len(keys))
        return order, None
    order = np.argsort(keys, kind="stable")
    return order, first_repeat(keys[order], rows[order])


def _having(table: Table, layout: Layout, options: Options, label: str, where: str) -> Bools:
    if layout.alternatives:
        return np.asarray(options.alternative == layout.alternatives.index(label))
    name = layout.columns.alternative
    assert name is not None
    if not len(table.spelled(name).matches(label)):
        raise InputError(f"{where}: there is no such alternative. {suggestion(label, options.labels)}")
    return np.asarray(table.equals(name, label)[options.row] == 1)
