"""Reading a design that the user already has."""

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.roles import level_codes
from choicezoo.data.tables.table import Table
from choicezoo.simulate.designs.profiles import BLOCK, Profiles


def read_levels(profiles: Profiles, source: TableLike) -> Ints:
    """A long table as (block, task, alternative, attribute). Rows may repeat, as they do for each respondent."""
    table, plan, columns = read_table(source), profiles.plan, profiles.model.columns
    assert columns.task
    assert columns.alternative
    rows = np.arange(len(table))
    block = level_codes(table, BLOCK, rows, "the plan") if table.has(BLOCK) else np.zeros_like(rows)
    keys = np.column_stack([block, level_codes(table, columns.task, rows, "[columns] task")])
    distinct, task = np.unique(keys, axis=0, return_inverse=True)
    if (counts := np.bincount(distinct[:, 0])).tolist() != [plan.tasks] * plan.blocks:
        raise InputError(
            f"{table.source} has {counts.sum()} tasks in {len(counts)} block(s), and the plan has {plan.tasks} in "
            f'each of {plan.blocks}. Correct tasks and blocks, or the columns "{columns.task}" and "{BLOCK}".'
        )
    alternative = _positions(table, columns.alternative, rows, profiles.labels)
    cell = task.ravel() * len(profiles.labels) + alternative
    present, first = np.unique(cell, return_index=True)
    if (short := np.bincount(present // len(profiles.labels))[task.ravel()] < len(profiles.labels)).any():
        raise table.error(
            rows[short][0], f"this task lacks one of the {len(profiles.labels)} alternatives. Add it."
        )
    levels = np.zeros((len(rows), len(plan.attributes)), dtype=np.int64)
    for place, (name, attribute) in enumerate(plan.attributes.items()):
        shown = rows[profiles.active[alternative, place]]
        levels[shown, place] = _positions(table, name, shown, attribute.labels)
    if (differs := (levels != levels[first[cell]]).any(axis=1)).any():
        raise table.error(
            rows[differs][0],
            f"this is the same task and alternative as {table.place(first[cell[differs][0]])}, with other levels. "
            f'Give each version its own "{BLOCK}".',
        )
    return np.asarray(levels[first].reshape(plan.blocks, plan.tasks, *profiles.active.shape))


def _positions(table: Table, name: str, rows: Ints, labels: tuple[str, ...]) -> Ints:
    codes, column = level_codes(table, name, rows, "the plan"), table.labels(name)
    found = np.full(len(rows), -1)
    for position, label in enumerate(labels):
        matching = np.isin(codes, column.matches(label))
        if not matching.any() and label.replace(".", "", 1).removeprefix("-").isdecimal():
            matching = table.numbers(name)[rows] == float(label)  # as when the file has decimal commas
        found[matching] = position
    if (strange := rows[found < 0]).size:
        cell = table.cell(name, strange[0])
        raise table.error(
            strange[0], f'"{cell}" in column "{name}" is not in the plan. {suggestion(cell, labels)}'
        )
    return found
