"""Which rows of a table of choices `keep` leaves."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.choices.layout import Layout
from choicezoo.data.expressions.evaluate import condition
from choicezoo.data.expressions.tree import Call, Expression, Name, call, names
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.ranks import nested
from choicezoo.data.tables.roles import kept_rows
from choicezoo.data.tables.table import Table

# all(...) and any(...) ask a condition of a task's rows together.
TASK_FUNCTIONS = {"all": 1, "any": 1}


def rows_to_use(table: Table, layout: Layout, with_choices: bool) -> Ints:
    """The rows that `keep` leaves, unless the table is a scenario, whose rows are settled by its base."""
    if table.settled_rows is not None:
        return table.settled_rows
    keep = applicable_keep(table, layout, with_choices)
    return kept_rows(table, None if keep is None else _with_tasks(keep, table, layout))


def meets_keep(table: Table, layout: Layout, rows: Ints) -> Bools:
    """Whether each of `rows` meets `keep`, in a table that may have no choices."""
    keep = applicable_keep(table, layout, with_choices=False)
    if keep is None:
        return np.ones(len(rows), dtype=bool)
    return condition(_with_tasks(keep, table, layout), table, rows, "keep")


def applicable_keep(table: Table, layout: Layout, with_choices: bool) -> Expression | None:
    """`keep`, less its conditions on choices that have not been made yet."""
    keep, choice = layout.keep, layout.columns.choice
    if keep is None or with_choices or not choice:
        return keep
    if not any(_is_choice(name, choice) for name in names(keep)):
        return keep
    if table.has(choice) and not table.equals(choice, "").all():
        return keep
    parts = [part for part in _conjuncts(keep) if not any(_is_choice(name, choice) for name in names(part))]
    return call("and", *parts) if parts else None


def row_tasks(table: Table, layout: Layout) -> Ints:
    """A number for each row's task, before any row is dropped. Missing ids count as one more id."""
    columns = layout.columns
    if not columns.alternative:
        return np.arange(len(table))
    task = np.zeros(len(table), dtype=np.int64)
    for name in filter(None, (columns.respondent, columns.occasion, columns.task)):
        task = nested(task, table.labels(name).codes + 1)
    return task


def _is_choice(name: str, choice: str) -> bool:
    return fold(name) == fold(choice)


def _conjuncts(expression: Expression) -> list[Expression]:
    if isinstance(expression, Call) and expression.function == "and":
        return [found for part in expression.arguments for found in _conjuncts(part)]
    return [expression]


def _with_tasks(expression: Expression, table: Table, layout: Layout) -> Expression:
    """The expression with each all(...) and any(...) replaced by a column that holds its value."""
    if not isinstance(expression, Call):
        return expression
    parts = tuple(_with_tasks(part, table, layout) for part in expression.arguments)
    if expression.function not in ("all", "any"):
        return replace(expression, arguments=parts)
    task, meets = row_tasks(table, layout), condition(parts[0], table, np.arange(len(table)), "keep")
    found = np.bincount(task, ~meets) == 0 if expression.function == "all" else np.bincount(task, meets) > 0
    return Name(table.derive(found[task].astype(float)))
