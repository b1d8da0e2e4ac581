"""Answers that order a task's alternatives: ranks, or a best and a worst."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.errors import InputError
from choicezoo.data.tables.table import Table

UNRANKED = np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Extremes(Choices):
    """Tasks with their best and their worst option, each as (task,)."""

    best: Ints
    worst: Ints


def read_ranks(choices: Choices, layout: Layout, missing: Collection[str]) -> Floats:
    """Each option's rank, checked, as (option,). An empty cell, or one of the `missing` codes, is `UNRANKED`."""
    table, ranks = choices.table, _cells(choices, layout, missing)
    if layout.available:
        _require_available(choices, layout, missing)
    order = np.lexsort((ranks, choices.option_task))
    task, rising = choices.option_task, ranks[order]
    given = rising < UNRANKED
    if not given.any():
        raise InputError(f'{table.source}: every rank in "{layout.columns.rank}" is empty.')
    if (tied := np.flatnonzero((rising[1:] == rising[:-1]) & (task[1:] == task[:-1]) & given[1:])).size:
        first, second = order[tied[0]], order[tied[0] + 1]
        raise table.error(
            choices.option_row[second],
            f'"{_label(choices, first)}" and "{_label(choices, second)}" are tied at rank {ranks[first]:g}. Give '
            "each its own rank. If they are tied for last, leave their ranks empty.",
        )
    # With a gap, an alternative that has no rank may belong in it.
    counts, place = np.bincount(task, given), np.arange(len(task)) - choices.option_offsets[task] + 1
    partial = counts < np.diff(choices.option_offsets)
    if (gaps := np.flatnonzero(given & partial[task] & (rising != place))).size:
        option = order[gaps[0]]
        raise table.error(
            choices.option_row[option],
            f'"{_label(choices, option)}" has rank {ranks[option]:g}, but no alternative has rank {place[gaps[0]]}. '
            "An empty rank is worse than all given ones, so number those 1, 2, 3 and so on. For a best and a "
            'worst only, use kind = "best-worst".',
        )
    if (empty := np.flatnonzero(counts == 0)).size:
        more = f", like {len(empty) - 1:,} more" if len(empty) > 1 else ""
        table.note(
            choices.task_row[empty].min(), f"this task ranks nothing{more}, so it adds nothing to the fit."
        )
    return ranks


def read_best_and_worst(table: Table, layout: Layout) -> Extremes:
    best, worst = (
        arrange(table, replace(layout, columns=replace(layout.columns, choice=column)))
        for column in _required(table, layout)
    )
    if (same := best.chosen[best.chosen == worst.chosen]).size:
        raise table.error(
            best.option_row[same[0]],
            f'"{_label(best, same[0])}" is both the best and the worst. Correct it, or drop the task with keep.',
        )
    tasks = {field.name: getattr(best, field.name) for field in fields(best)}
    tasks["chosen"] = best.chosen[:0]
    return Extremes(**tasks, best=best.chosen, worst=worst.chosen)


def _required(table: Table, layout: Layout) -> list[str]:
    columns = layout.columns.named()
    for role in ("best", "worst"):
        table.require(columns[role], f"[columns] {role}")
    return [columns["best"], columns["worst"]]


def _cells(choices: Choices, layout: Layout, missing: Collection[str]) -> Floats:
    table, ranks = choices.table, np.full(len(choices.option_row), UNRANKED)
    wide = not layout.columns.alternative
    for index, label in enumerate(choices.alternatives if wide else ("",)):
        name = layout.columns.named()["rank"].replace("{alt}", label)
        table.require(name, "[columns] rank")
        options = np.flatnonzero(choices.option_alternative == index) if wide else np.arange(len(ranks))
        for code in {"", *missing}:
            options = options[table.equals(name, code)[choices.option_row[options]] != 1]
        values = table.numbers(name)[choices.option_row[options]]
        if (wrong := choices.option_row[options[~((values >= 1) & (values == np.round(values)))]]).size:
            raise table.error(
                wrong.min(),
                f'"{table.cell(name, wrong.min())}" in "{name}" is not a rank. Use whole numbers, with 1 for the '
                "best. If it stands for no rank, list it in missing.",
            )
        ranks[options] = values
    return ranks


def _require_available(choices: Choices, layout: Layout, missing: Collection[str]) -> None:
    every = arrange(choices.table, replace(layout, available={}), with_choices=False)
    offered, listed = (x.option_task * len(x.alternatives) + x.option_alternative for x in (choices, every))
    ranked = _cells(every, layout, missing) < UNRANKED
    if (wrong := np.flatnonzero(ranked & ~np.isin(listed, offered))).size:
        raise choices.table.error(
            every.option_row[wrong[0]],
            f'"{_label(every, wrong[0])}" has a rank, but is not available. Check [available], or empty its rank.',
        )


def _label(choices: Choices, option: int) -> str:
    return choices.alternatives[int(choices.option_alternative[option])]
