"""Tables that are compared with a base: which of their rows are the base's, and so are kept as those are."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.choices.keep import meets_keep, rows_to_use
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.places import number_places
from choicezoo.data.errors import InputError, warn
from choicezoo.data.tables.ranks import nested, places_within, ranks
from choicezoo.data.tables.table import Table


class Scenario(NamedTuple):
    table: Table
    difference: str  # how its tasks differ from the base's, or nothing


def as_scenario(base: Table, table: Table, layout: Layout, name: str) -> Scenario:
    """Prepare a table to compare with `base`. A row of both is kept if the base's is, whatever was changed in it."""
    number_places(base, layout)
    number_places(table, layout)
    for role, column in layout.columns.named().items():
        if role in ("respondent", "occasion", "task", "alternative"):
            base.require(column, f"[columns] {role}")
            table.require(column, f"[columns] {role}")
    tasks, keys, paired = _keys(base, table, layout)
    in_base = np.zeros(len(base), dtype=bool)
    in_base[rows_to_use(base, layout, with_choices=False)] = True
    base_tasks, own_tasks = tasks[: len(base)], tasks[len(base) :]
    if layout.keep is not None and paired and table is not base:
        partner = _partners(keys, len(base))
        kept = in_base[partner]
        # A new row, such as a new alternative's, answers to keep itself, unless its task was dropped.
        new = np.flatnonzero(partner < 0)
        dropped = np.isin(own_tasks[new], np.setdiff1d(base_tasks, base_tasks[in_base]))
        kept[new] = False
        kept[new[~dropped]] = meets_keep(table, layout, new[~dropped])
        if kept.any():
            _warn_of_overruled_keep(table, layout, kept, name)
            table.settled_rows = np.flatnonzero(kept)
    own_tasks = own_tasks[rows_to_use(table, layout, with_choices=False)]
    lacking, extra = (
        len(np.setdiff1d(*pair))
        for pair in ((base_tasks[in_base], own_tasks), (own_tasks, base_tasks[in_base]))
    )
    if not (lacking or extra) or (
        not paired and not layout.columns.respondent and _is_reordering(base, table)
    ):
        return Scenario(table, "")
    return Scenario(table, f"{name} lacks {lacking:,} of the base's tasks, and has {extra:,} others")


def _warn_of_overruled_keep(table: Table, layout: Layout, kept: Bools, name: str) -> None:
    with suppress(InputError):  # a scenario need not have the columns that only keep reads
        if changed := int((meets_keep(table, layout, np.arange(len(table))) != kept).sum()):
            warn(
                f"keep would decide otherwise for {changed:,} rows of {name}, but a scenario keeps the rows that "
                "its base keeps. To take an alternative away, use available or delete its rows."
            )


def _keys(base: Table, table: Table, layout: Layout) -> tuple[Ints, Ints, bool]:
    """For the rows of both tables end to end: a number for the task, one for the row, and whether those pair them."""
    columns, size = layout.columns, len(base)
    task = np.zeros(size + len(table), dtype=np.int64)
    for name in filter(None, (columns.respondent, columns.occasion, columns.task)):
        task = nested(task, _shared_codes(base, table, name))
    if columns.alternative:
        return task, nested(task, _shared_codes(base, table, columns.alternative)), True
    if columns.task:
        return task, task, True
    # With no task id, a row is known by the frame's index or by its place, if an unchanged column bears that out.
    index = ranks(
        pd.factorize(base.frame.index.to_flat_index().append(table.frame.index.to_flat_index()))[0] + 1
    )
    places = np.concatenate([places_within(task[:size]), places_within(task[size:])])
    by_index, by_place = nested(task, index), nested(task, places)
    unique = base.frame.index.is_unique and table.frame.index.is_unique
    candidates = [by_index, by_place] if unique else [by_place]
    for keys in candidates:
        if _share_a_column(base, table, _partners(keys, size), layout):
            return keys, keys, True
    keys = by_index if unique and not columns.respondent else by_place
    return keys, keys, False


def _shared_codes(base: Table, table: Table, name: str) -> Ints:
    first, second = base.labels(name), table.labels(name)
    if first.texts.equals(second.texts):
        return np.concatenate([first.codes, second.codes]) + 1
    return np.concatenate(first.shared_codes(second)) + 1


def _partners(keys: Ints, size: int) -> Ints:
    """For each row of the second table, the row of the first with its key, or -1."""
    found = np.full(keys.max() + 1, -1)
    found[keys[:size]] = np.arange(size)
    return np.asarray(found[keys[size:]])


def _comparable(table: Table, name: str) -> Ints | None:
    """A hash of each cell that does not depend on the file's format. This does not count as reading the column."""
    column = table.frame[table.header(name)]
    try:
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if np.isnan(numbers).all():
            return np.asarray(pd.util.hash_array(column.astype(str).to_numpy(dtype=object)).view(np.int64))
    except (TypeError, ValueError):
        return None
    return np.asarray(
        (np.nan_to_num(numbers, nan=np.inf).astype(np.float32) + 0).view(np.int32), dtype=np.int64
    )


def _common_columns(base: Table, table: Table, without: set[str]) -> Iterator[tuple[Ints, Ints]]:
    for name in base.columns:
        if name and name in table.columns and name not in without | {*base.unreadable, *table.unreadable}:
            first, second = _comparable(base, name), _comparable(table, name)
            if first is not None and second is not None:
                yield first, second


def _share_a_column(base: Table, table: Table, partner: Ints, layout: Layout) -> bool:
    """Whether some column is the same in all paired rows, which chance or the ids alone would not make it."""
    rows, columns = np.flatnonzero(partner >= 0), layout.columns
    if not len(rows):
        return False
    ids = {base.header(name) for name in (columns.respondent, columns.occasion) if name}
    person = base.labels(columns.respondent).codes[partner[rows]] + 1 if columns.respondent else 0 * rows
    for first, second in _common_columns(base, table, ids):
        values = first[partner[rows]]
        varies = nested(person, pd.factorize(values)[0]).max() > ranks(person).max()
        if (varies or len(base) == 1) and np.array_equal(values, second[rows]):
            return True
    return False


def _is_reordering(base: Table, table: Table) -> bool:
    """Whether some varying column has the same values in both, in any order."""
    return any(
        np.ptp(first) > 0 and np.array_equal(np.sort(first), np.sort(second))
        for first, second in _common_columns(base, table, set())
    )
