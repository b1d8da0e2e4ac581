"""Reading a table as long data: groups of rows that each have one chosen row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.guess.columns import Column, respondent_column
from choicezoo.data.guess.guess import Attribute, Guess, Hints
from choicezoo.data.tables.ranks import nested, places_within, ranks

# A few tasks with no choice, or with two, do not hide the layout. The trial fit then names their rows.
_SHARE_OF_CLEAN_TASKS = 0.9
_MOST_ID_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Grouping:
    """Columns whose values together may identify a task."""

    columns: tuple[Column, ...]

    @cached_property
    def tasks(self) -> Ints:
        first, *others = (ranks(column.codes + 1) for column in self.columns)
        return reduce(nested, others, first)

    def has_one_in_each_task(self, marks: Bools) -> bool:
        least_tasks = max(column.n_values for column in self.columns)
        if marks.sum() < _SHARE_OF_CLEAN_TASKS * least_tasks:
            return False
        sizes, counts = np.bincount(self.tasks), np.bincount(self.tasks, marks)
        return bool(np.mean((counts == 1) & (sizes > 1)) >= _SHARE_OF_CLEAN_TASKS)


def groupings(columns: Mapping[str, Column], hints: Hints) -> list[Grouping]:
    """Each column, and each pair of columns, that could identify a task. The likeliest come first."""
    if hints.task and hints.respondent:
        return [Grouping((columns[hints.respondent], columns[hints.task]))]
    ids = [
        column
        for column in columns.values()
        if column.is_discrete and column.empty.mean() < 0.1 and column.n_values < len(column.codes)
    ]
    ids = sorted(ids, key=lambda column: not _is_named_as_id(column))[:_MOST_ID_COLUMNS]
    found = [Grouping(group) for size in (1, 2) for group in combinations(ids, size)]
    if hints.task:
        found = [one for one in found if columns[hints.task] in one.columns]
    if hints.respondent:
        found = [one for one in found if len(one.columns) == 1 or columns[hints.respondent] in one.columns]
    return sorted(found, key=lambda one: (len(one.columns), -sum(map(_is_named_as_id, one.columns))))


def guess_long(
    choice: Column, columns: Mapping[str, Column], candidates: list[Grouping], hints: Hints, *, trusted: bool
) -> Guess | None:
    """The long layout in which `choice` marks the chosen rows, if there is one.

    A column that is not `trusted` to hold the choice, by its name or by the user's word, must be of 0 and 1.
    """
    for marks, labelled_by in _possible_marks(choice, columns, trusted):
        for grouping in candidates:
            if choice in grouping.columns or not grouping.has_one_in_each_task(marks):
                continue
            others = [one for one in columns.values() if one is not choice and one not in grouping.columns]
            named = columns[hints.alternative] if hints.alternative else labelled_by
            alternative = named or _alternative_column(others, grouping.tasks)
            places = alternative.codes if alternative else places_within(grouping.tasks)
            if not trusted and len(np.unique(places[marks])) == 1:
                break  # a dummy for one alternative
            return _assemble(choice, marks, grouping, alternative, others, hints)
    return None


def block_length(choice: Column) -> int | None:
    """The length of the runs of rows that each have one 1, if the whole table is made of such runs."""
    marks = choice.numbers == 1
    if choice.n_values > 2 or marks.sum() < 10 or len(marks) % marks.sum():
        return None
    length = int(len(marks) // marks.sum())
    return length if length > 1 and (marks.reshape(-1, length).sum(axis=1) == 1).all() else None


def _is_named_as_id(column: Column) -> bool:
    return any(column.suggests(part) for part in ("id", "respondent", "task"))


def _possible_marks(
    choice: Column, columns: Mapping[str, Column], trusted: bool
) -> Iterator[tuple[Bools, Column | None]]:
    """The rows that may be the chosen ones, and the column of alternatives if `choice` holds their labels."""
    if choice.n_values <= 2 and np.isin(choice.numbers[~choice.empty], (0, 1)).all():
        yield choice.numbers == 1, None
    elif trusted:
        for other in columns.values():
            if other is not choice and other.is_discrete and choice.n_values <= other.n_values <= 10_000:
                same = choice.labels.equals(other.labels) == 1
                if len(np.unique(choice.codes[same])) == choice.n_values:
                    yield same, other
        if choice.n_values <= 2:
            yield from ((choice.codes == code, None) for code in range(choice.n_values))


def _alternative_column(candidates: list[Column], tasks: Ints) -> Column | None:
    """A column with no value twice in a task, which is named as one, holds words, or counts the task's rows."""
    places, widest = places_within(tasks), np.bincount(tasks).max()

    def labels_the_rows(column: Column) -> bool:
        if not column.is_discrete or column.empty.any() or column.n_values == len(tasks):
            return False
        repeats = 1 - (nested(tasks, column.codes).max() + 1) / len(tasks)
        if column.suggests("alternative"):
            return bool(repeats < 0.01)
        counts_rows = bool((column.codes == places).all() and np.ptp(column.numbers) == widest - 1)
        return bool(repeats == 0 and (column.is_text or counts_rows))

    found = filter(labels_the_rows, candidates)
    return min(found, key=lambda column: (not column.suggests("alternative"), column.n_values), default=None)


def _respondent_and_task(grouping: Grouping, others: list[Column], hints: Hints) -> dict[str, str]:
    if len(grouping.columns) == 1:
        found = respondent_column(others, grouping.tasks)
        task = grouping.columns[0].name
        respondent = hints.respondent or (found.name if found else task)
        return {"task": task} if respondent == task else {"respondent": respondent, "task": task}

    def is_like_a_respondent(column: Column) -> tuple[bool, ...]:
        return (
            column.name == hints.respondent,
            column.name != hints.task,
            column.suggests("respondent"),
            not column.suggests("task"),
            column.n_values == max(one.n_values for one in grouping.columns),
        )

    inner, outer = sorted(grouping.columns, key=is_like_a_respondent)
    return {"respondent": outer.name, "task": inner.name}


def _assemble(
    choice: Column,
    marks: Bools,
    grouping: Grouping,
    alternative: Column | None,
    others: list[Column],
    hints: Hints,
) -> Guess:
    tasks, roles = grouping.tasks, _respondent_and_task(grouping, others, hints)
    if alternative:
        roles["alternative"] = alternative.name
        labels, places = tuple(alternative.labels.texts), alternative.codes
    else:
        places = places_within(tasks)
        labels = tuple(str(place + 1) for place in range(places.max() + 1))
    rest = [column for column in others if column.name not in roles.values() and not column.is_id]
    varying = [column for column in rest if not column.is_constant_within(tasks)]
    return Guess(
        is_long=True,
        roles=roles | {"choice": choice.name},
        alternatives=labels,
        attributes=tuple(Attribute(one.name, dict.fromkeys(labels, one), one.name) for one in varying),
        covariates=tuple(column for column in rest if column not in varying),
        option_row=np.arange(len(tasks)),
        option_task=tasks,
        option_alternative=places,
        chosen=marks,
    )
