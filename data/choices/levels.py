"""Answers on an ordered scale, as tasks whose options are the levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.choices.alternatives import lookup
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.tables.roles import one_for_each
from choicezoo.data.tables.table import Table

MAX_LEVELS = 100
_HOW_TO_OMIT = "If that is no answer, list it in missing."


def arrange_levels(table: Table, layout: Layout, levels: Sequence[str], answered: bool) -> Choices:
    """Each task has one option for each level. If the table is `answered`, the answer is the chosen one."""
    tasks, count = arrange(table, layout, with_choices=False), len(levels)
    offsets = np.arange(tasks.n_tasks + 1) * count
    return replace(
        tasks,
        alternatives=tuple(levels),
        option_offsets=offsets,
        option_row=tasks.task_row.repeat(count),
        option_alternative=np.tile(np.arange(count), tasks.n_tasks),
        chosen=offsets[:-1] + _answers(tasks, layout, tuple(levels)) if answered else tasks.chosen,
    )


def observed_levels(table: Table, layouts: Sequence[Layout]) -> list[str]:
    """The sorted values of the layouts' response columns, in the rows that each keeps."""
    numbers: dict[float, str] = {}
    words: set[str] = set()
    for layout in layouts:
        name = layout.columns.response
        assert name is not None
        if not table.has(name):
            table.require(name, "levels are not listed, so they must come from [columns] response")
        rows, codes = _response_codes(arrange(table, layout, with_choices=False), name)
        texts, first = np.unique(codes, return_index=True)
        values, column = table.numbers(name)[rows[first]], table.frame[table.header(name)]
        if getattr(column.dtype, "ordered", False) and np.isnan(values).all():
            used = set(table.spelled(name).texts[texts])
            return [text for text in map(str, column.dtype.categories) if text.strip() in used]
        for text, value, row in zip(table.spelled(name).texts[texts], values, rows[first], strict=True):
            if np.isfinite(value):
                numbers.setdefault(value, text)
            elif np.isfinite(values).any():
                raise table.error(row, f'"{text}" in column "{name}" is not a number. {_HOW_TO_OMIT}')
            else:
                words.add(text)
    levels = [numbers[value] for value in sorted(numbers)] + sorted(words)
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise InputError(
            f'{table.source}: an ordered answer needs from 2 to {MAX_LEVELS} levels, and "{name}" has '
            f'{len(levels):,}. For a continuous one, use kind = "normal".'
        )
    if words:
        table.note(
            None,
            f'the levels of "{name}" are not listed, so they were put in alphabetical order: {listing(levels)}. '
            "If that is not from the lowest to the highest, list them in levels.",
        )
    elif doubtful := [numbers[value] for value in _far_from_the_rest(sorted(numbers))]:
        table.note(None, f'{doubtful[0]} in column "{name}" was read as a level. {_HOW_TO_OMIT}')
    return levels


def _far_from_the_rest(values: list[float]) -> list[float]:
    """The lowest or highest of three or more values, if it stands apart as a code such as -1 or 99 does."""
    gaps = np.diff(values)
    return [values[end] for end in (0, -1) if len(gaps) > 2 and gaps[end] > 1.5 * np.median(gaps)]


def _response_codes(tasks: Choices, name: str) -> tuple[Ints, Ints]:
    """The kept rows, and the code of each one's answer."""
    table, rows = tasks.table, np.flatnonzero(tasks.row_task >= 0)
    codes = table.spelled(name).codes[rows]
    if (codes < 0).any():
        raise table.missing(name, rows[codes < 0].min(), ' To allow empty answers, add missing = [""].')
    return rows, codes


def _answers(tasks: Choices, layout: Layout, levels: tuple[str, ...]) -> Ints:
    """Each task's place among the levels."""
    table, name = tasks.table, layout.columns.response
    assert name is not None
    rows, codes = _response_codes(tasks, name)
    places = lookup(table, name, levels)[codes]
    if (places < 0).any():
        cell = table.cell(name, row := rows[places < 0].min())
        raise table.error(
            row,
            f'"{cell}" in column "{name}" is not one of the levels. {suggestion(cell, levels)} {_HOW_TO_OMIT}',
        )
    return one_for_each(table, name, rows, tasks.row_task[rows], places, "task", "[columns] response")
