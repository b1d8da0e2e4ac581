"""Matching the labels in a column to the alternatives."""

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.choices.layout import Layout
from choicezoo.data.errors import suggestion
from choicezoo.data.tables.labels import Key, label_key
from choicezoo.data.tables.ranks import nested
from choicezoo.data.tables.table import Table


def settle_spellings(table: Table, name: str, layout: Layout) -> None:
    """Read "Car" and "car" as one alternative, unless the model or some task has both."""
    labels = table.spelled(name)
    spellings: dict[Key, list[int]] = {}
    for code, key in enumerate(labels.keys):
        spellings.setdefault(key, []).append(code)
    declared = [label_key(label) for label in layout.alternatives]
    into = np.arange(len(labels.texts))
    for key, codes in spellings.items():
        if len(codes) == 1 or declared.count(key) > 1:
            continue
        rows = np.flatnonzero(np.isin(labels.codes, codes))
        if declared or not _share_a_task(table, layout, rows, labels.codes[rows]):
            into[codes] = usual = np.argmax(np.bincount(labels.codes[rows]))
            row = rows[labels.codes[rows] != usual][0]
            table.note(
                row, f'"{table.cell(name, row)}" in column "{name}" was read as "{labels.texts[usual]}".'
            )
    table.name_alternatives(name, labels if len(set(into)) == len(into) else labels.merged(into))


def alternative_codes(table: Table, name: str, rows: Ints) -> Ints:
    codes = table.spelled(name).codes[rows]
    if (codes < 0).any():
        hint = " If an alternative is called NA or None, give pandas keep_default_na=False."
        raise table.missing(name, rows[codes < 0].min(), hint * (table.source == "the table"))
    return codes


def lookup(table: Table, name: str, labels: tuple[str, ...]) -> Ints:
    """For each code of a column, its position in `labels`. An exact spelling wins; none or several give -1."""
    column = table.spelled(name)
    found, claims = np.full(len(column.texts), -1), np.zeros(len(column.texts), dtype=int)
    for position, label in enumerate(labels):
        codes = column.matches(label)
        found[codes] = position
        claims[codes] += 1
    found[claims > 1] = -1
    exact = {label: position for position, label in enumerate(labels)}
    return np.array([exact.get(text, near) for text, near in zip(column.texts.tolist(), found, strict=True)])


def positions(table: Table, name: str, rows: Ints, labels: tuple[str, ...]) -> Ints:
    """Which of `labels` the column holds in each of `rows`."""
    codes = alternative_codes(table, name, rows)
    found = lookup(table, name, labels)[codes]
    if (found < 0).any():
        row = rows[found < 0].min()
        cell = table.cell(name, row)
        raise table.error(
            row,
            f'"{cell}" in column "{name}" is not one of the alternatives. {suggestion(cell, labels)} '
            "To leave such rows out, use keep.",
        )
    return found


def _share_a_task(table: Table, layout: Layout, rows: Ints, codes: Ints) -> bool:
    """Whether some task has two different `codes`."""
    task = np.zeros_like(rows)
    for name in filter(None, (layout.columns.respondent, layout.columns.occasion, layout.columns.task)):
        task = nested(task, table.labels(name).codes[rows] + 1)
    return bool(nested(task, codes).max() > task.max())
