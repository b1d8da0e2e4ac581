"""One outcome bound to a table: its formulas, and the numbers that they take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints, compact, offsets_of, ranges
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.tables.roles import one_for_each
from choicezoo.data.tables.table import Table
from choicezoo.models.specification.columns_of_terms import Source, TermColumns
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.named_outcome import NamedOutcome
from choicezoo.models.zoo.choice import chosen_first
from choicezoo.models.zoo.outcome import Answers

ROW_COLUMN, OPTION_COLUMN = "&row.", "&option."
_ROWS_AT_ONCE = 2**18


class Rows(NamedTuple):
    """The data of some rows of the likelihood. `tasks` and `options` say where in the outcome's own they are."""

    tasks: Ints | slice
    options: Ints | slice
    counts: Ints  # (row,) of options
    answered: Floats | None  # (row,) 1 or 0


@dataclass(frozen=True, eq=False)
class BoundOutcome:
    """
    Attributes
    ----------
    choices
        The outcome's own tasks and options. Those with no answer are left out.
    formulas
        Each formula as one expression, in the coefficients and in the names of the columns here.
    terms
        For each formula, its terms and the column that multiplies each.
    by_row, by_option
        The columns, as (task, column) and as (option, column). The options are in `order`.
    sources
        For each column of a formula, the expressions that it holds, with their tasks or their places in `order`.
    log_count
        See `Answers`.
    tasks
        For each of the model's groups at `level`, the outcome's own task, or -1. None if they are the same.
    """

    named: NamedOutcome
    level: str
    choices: Choices
    order: Ints
    formulas: dict[str, Expression]
    terms: dict[str, dict[Expression, str]]
    row_names: tuple[str, ...]
    option_names: tuple[str, ...]
    by_row: Floats
    by_option: Floats
    sources: dict[str, list[Source]]
    log_count: Floats | None
    tasks: Ints | None = None

    @classmethod
    def of(cls, model: ChoiceModel, named: NamedOutcome, table: Table, answered: bool) -> "BoundOutcome":
        _require_columns(model, named, table, answered)
        answers = named.outcome.read(table, named.answered_layout if answered else named.layout, answered)
        if table.is_large:
            answers = _compacted(answers)
        choices = answers.choices
        order = np.arange(len(choices.option_row)) if answers.order is None else answers.order
        by_row, by_option = TermColumns(ROW_COLUMN, choices.n_tasks), TermColumns(OPTION_COLUMN, len(order))
        formulas, terms = {}, {}
        for key in named.outcome.formulas():
            expressions = model.formulas[named.name][key]
            by_alternative = named.outcome.formulas()[key].by_alternative
            rows = choices.option_row[order] if by_alternative else choices.task_row
            places: dict[str | None, Ints] = (
                dict(_places(choices, order, expressions)) if by_alternative else {None: np.arange(len(rows))}
            )
            if not by_alternative and named.columns.alternative:
                _require_constant(
                    choices, model, expressions[None], choices.row_task, "task", named.where(key)
                )
            _check_coded_levels(model, named, key, table, {label: rows[at] for label, at in places.items()})

            def values(
                data: Expression, label: str | None, at: Ints, key: str = key, rows: Ints = rows
            ) -> Floats:
                return evaluate(data, table, rows[at], named.where(key, label))

            columns = by_option if by_alternative else by_row
            formulas[key], terms[key] = columns.add(expressions, places, model.tastes.coefficients, values)
        by_row.values.update({name: np.array(column, dtype=float) for name, column in answers.by_row.items()})
        by_option.values.update({name: column[order] for name, column in answers.by_alternative.items()})
        row_names, option_names = tuple(by_row.values), tuple(by_option.values)
        sources = by_row.sources | by_option.sources
        return cls(
            named,
            "intra",
            choices,
            order,
            formulas,
            terms,
            row_names,
            option_names,
            _matrix(by_row),
            _matrix(by_option),
            sources,
            answers.log_count,
        )

    def within(self, model: ChoiceModel, whole: Choices) -> "BoundOutcome":
        """The outcome as a part of a model with these tasks, counted once for each group at its level."""
        level, own = self.named.level, self.choices
        groups = {
            "inter": whole.task_respondent,
            "occasion": whole.task_occasion,
            "intra": np.arange(whole.n_tasks),
        }[level]
        group = groups[whole.row_task[own.task_row]]
        tasks = np.full(groups[-1] + 1, -1)
        tasks[group[::-1]] = np.arange(own.n_tasks)[::-1]
        if level != "intra":
            self._require_repeats(model, group, tasks[group])
        return replace(
            self, level=level, tasks=None if np.array_equal(tasks, np.arange(len(tasks))) else tasks
        )

    def rows(self, first: int, stop: int) -> Rows:
        """The rows for a range of the model's groups. One with no answer borrows the first task's data."""
        offsets = self.choices.option_offsets
        if self.tasks is None:
            return Rows(
                slice(first, stop), slice(offsets[first], offsets[stop]), self.counts[first:stop], None
            )
        tasks = np.maximum(self.tasks[first:stop], 0)
        answered = (self.tasks[first:stop] >= 0).astype(float) if self.has_gaps else None
        return Rows(tasks, ranges(offsets[tasks], self.counts[tasks]), self.counts[tasks], answered)

    @cached_property
    def counts(self) -> Ints:
        """The number of options of each of the outcome's own tasks."""
        return np.diff(self.choices.option_offsets)

    @property
    def row_counts(self) -> Ints:
        """The number of options of each row of the likelihood."""
        return self.counts if self.tasks is None else self.counts[self.tasks]

    @cached_property
    def has_gaps(self) -> bool:
        return self.tasks is not None and bool((self.tasks < 0).any())

    def column(self, name: str) -> Floats:
        if name in self.row_names:
            return self.by_row[:, self.row_names.index(name)]
        return self.by_option[:, self.option_names.index(name)]

    def leads(self, columns: list[str], tasks: Ints | None = None) -> Floats:
        """Each rival's columns less those of its task's first option, as (rival, column)."""
        tasks = np.arange(self.choices.n_tasks) if tasks is None else tasks
        firsts, rivals = self.choices.option_offsets[tasks], self.counts[tasks] - 1
        losers, winners = ranges(firsts + 1, rivals), np.repeat(firsts, rivals)
        leads = np.empty((len(losers), len(columns)))
        for index, name in enumerate(columns):
            leads[:, index] = self.column(name)[losers] - self.column(name)[winners]
        return leads

    def _require_repeats(self, model: ChoiceModel, group: Ints, first: Ints) -> None:
        """An outcome that counts once for a group must be the same in all of the group's tasks."""
        own, per, where = self.choices, self.named.outcome.per, f"[outcomes.{self.named.name}]"
        row_group = np.where(own.row_task >= 0, group[own.row_task], -1)
        if not self.named.columns.alternative:
            for expression in model.expressions(self.named.name):
                _require_constant(own, model, expression, row_group, per, where)
            if (answer := getattr(self.named.columns, self.named.outcome.answer)) and own.table.has(answer):
                _require_same(own.table, answer, row_group, per, where)
        differs = (self.by_row != self.by_row[first]).any(axis=1) | (self.counts != self.counts[first])
        if not differs.any():
            options = ranges(own.option_offsets[first], self.counts)
            differs[own.option_task[(self.by_option != self.by_option[options]).any(axis=1)]] = True
        if differs.any():
            task = np.flatnonzero(differs)[0]
            raise own.table.error(
                own.task_row[task],
                f"{where} counts once for each {per}, but its data here differ from those in "
                f"{own.table.place(own.task_row[first[task]])}. Give each {per} one answer, or leave out per.",
            )


@dataclass(frozen=True, eq=False)
class EachOptionChosen(BoundOutcome):
    """A row for each option, in which that option is the chosen one. The rows are made only when they are asked for."""

    def rows(self, first: int, stop: int) -> Rows:
        tasks = self.option_task[first:stop]
        starts, counts = self.choices.option_offsets[tasks], self.counts[tasks]
        offsets = offsets_of(counts)
        order = chosen_first(offsets, offsets[:-1] + np.arange(first, stop) - starts)
        return Rows(tasks, ranges(starts, counts)[order], counts, None)

    @cached_property
    def option_task(self) -> Ints:
        return self.choices.option_task

    @property
    def row_counts(self) -> Ints:
        return self.counts[self.option_task]


def _compacted(answers: Answers) -> Answers:
    """With half the memory for the indices that are as many as the table's rows."""
    old = answers.choices
    choices = replace(
        old,
        option_row=compact(old.option_row),
        option_alternative=compact(old.option_alternative),
        row_task=compact(old.row_task),
    )
    return replace(answers, choices=choices, order=None if answers.order is None else compact(answers.order))


def _matrix(columns: TermColumns) -> Floats:
    """The columns side by side. Each loses its end as that is copied, so a large table is never held twice.

    Resizing frees memory, so each column must be an array of its own that nothing else refers to.
    """
    matrix, values = np.empty((columns.size, len(columns.values))), columns.values
    for first in reversed(range(0, columns.size, _ROWS_AT_ONCE)):
        for index, column in enumerate(values.values()):
            matrix[first : first + _ROWS_AT_ONCE, index] = column[first:]
            column.resize(first, refcheck=False)
    return matrix


def _places(
    choices: Choices, order: Ints, expressions: dict[str | None, Expression]
) -> Iterator[tuple[str | None, Ints]]:
    alternative = choices.option_alternative[order]
    for label in expressions:
        own = alternative >= 0 if label is None else alternative == choices.alternatives.index(label)
        places = np.flatnonzero(own)
        yield label, compact(places) if choices.table.is_large else places


def _require_columns(model: ChoiceModel, named: NamedOutcome, table: Table, answered: bool) -> None:
    coefficients = model.tastes.coefficients
    if answered and (answer := getattr(named.columns, named.outcome.answer)) and "{alt}" not in answer:
        table.require(answer, f"[columns] {named.outcome.answer}")
    for name in () if named.outcome.names_only_coefficients else model.define:
        if name in table.columns:
            raise InputError(f'"{name}" is both in [define] and a column of {table.source}. Rename one.')
    for key in named.outcome.formulas():
        for label, expression in model.formulas[named.name][key].items():
            for name in names(expression):
                if name not in coefficients:
                    table.require(name, named.where(key, label), coefficients)
                elif name in table.columns and not named.outcome.names_only_coefficients:
                    raise InputError(
                        f'"{name}" is both a coefficient and a column of {table.source}. Rename one.'
                    )


def _require_constant(
    choices: Choices, model: ChoiceModel, expression: Expression, row_group: Ints, group: str, where: str
) -> None:
    for name in names(expression):
        if name not in model.tastes.coefficients:
            _require_same(choices.table, name, row_group, group, where)


def _require_same(table: Table, name: str, row_group: Ints, group: str, where: str) -> None:
    rows = np.flatnonzero(row_group >= 0)
    groups = np.unique(row_group[rows], return_inverse=True)[1]
    one_for_each(table, name, rows, groups, table.spelled(name).codes[rows], group, where)


def _check_coded_levels(
    model: ChoiceModel, named: NamedOutcome, key: str, table: Table, rows: dict[str | None, Ints]
) -> None:
    """A level that is not listed would pass for the base."""
    written = named.written[key]
    for label, own in rows.items():
        for name, column, listed in model.coding.uses(written.get(label) or written[None]):
            wrong = own[evaluate(listed, table, own, named.where(key, label)) == 0]
            if wrong.size:
                wrong = _without_opt_outs(table, column, wrong, own, wide=not named.columns.alternative)
            if wrong.size:
                cell = table.cell(column, wrong.min())
                hint = suggestion(cell, model.coding.levels(name))
                raise table.error(wrong.min(), f'"{cell}" in "{column}" is not a level of {name}. {hint}')


def _without_opt_outs(table: Table, column: str, wrong: Ints, rows: Ints, wide: bool) -> Ints:
    """The rows that are `wrong`, less those of an alternative that has 0 throughout: Sawtooth's code for no level."""
    zero = table.numbers(column) == 0
    if wide or table.alternative_column is None:
        return wrong[:0] if wide and zero[rows].all() else wrong
    alternative = table.spelled(table.alternative_column).codes
    with_levels = np.unique(alternative[rows[~zero[rows]]])
    return wrong[np.isin(alternative[wrong], with_levels)] if with_levels.size else wrong
