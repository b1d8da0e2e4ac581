"""Expressions of a table's columns, evaluated to finite numbers or refused by row."""

from functools import reduce

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.remedies import remedy
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text, names
from choicezoo.data.tables.note_codes import note_codes
from choicezoo.data.tables.table import Table


def evaluate(expression: Expression, table: Table, rows: Ints, where: str) -> Floats:
    """The expression on `rows` of `table`.

    A missing value is an error only where the result depends on it: `0 * x` is 0, and
    `False and x` is false, whatever x is. One that looks like a missing-value code gets a note.
    """
    values = _finite(expression, table, rows, where)
    note_codes(expression, table, rows, lambda part, some: values_or_nan(part, table, some))
    return values


def _finite(expression: Expression, table: Table, rows: Ints, where: str) -> Floats:
    values = values_or_nan(expression, table, rows)
    bad = rows[~np.isfinite(values)]
    if bad.size:
        raise _explain(expression, table, bad, where)
    return values


def values_or_nan(expression: Expression, table: Table, rows: Ints) -> Floats:
    """As `evaluate`, but a row that it would refuse is NaN."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_values(expression, table, rows), rows.shape)


def condition(expression: Expression, table: Table, rows: Ints, where: str) -> Bools:
    """Which of `rows` meet the condition: those where it is not 0."""
    for name in names(expression):
        table.require(name, where)
    values = _finite(expression, table, rows, where)
    if isinstance(expression, Name) and (odd := rows[(values != 0) & (values != 1)]).size:
        name = expression.value
        table.note(
            odd.min(),
            f'"{name}" is {table.cell(name, odd.min())}, which {where} takes as true, like every value but 0. '
            f"Write {name} == 1 or {name} > 0 to say which you mean.",
        )
    return np.asarray(values != 0)


def _values(expression: Expression, table: Table, rows: Ints) -> Floats:
    match expression:
        case Name(value=name):
            return table.numbers(name)[rows]
        case Number(value=number):
            return np.asarray(number)
        case Call("eq", (Text(value=first), Text(value=second))):
            return np.asarray(float(first == second))
        case Call("eq", (Name(value=name), Text(value=text))):
            return table.equals(name, text)[rows]
        case Call("eq" | "ne" as test, (Name(value=a), Name(value=b))) if _are_labels(table, a, b):
            equal = table.spelled(a).equals(table.spelled(b))[rows]
            return equal if test == "eq" else 1.0 - equal
    assert isinstance(expression, Call)
    function = expression.function
    parts = [_values(part, table, rows) for part in expression.arguments]
    result = NUMPY[function](*parts)
    if function == "where":  # the branch that is not taken cannot matter
        return np.asarray(np.where(np.isfinite(parts[0]), result, np.nan))
    # An infinity is refused where it arises, or x/0 > 1 would pass for true.
    missing = reduce(np.logical_or, map(np.isnan, parts), ~np.isfinite(result))
    if np.any(missing):
        result = np.where(missing, np.nan, result)
        if function in ("mul", "and"):
            result = np.where(reduce(np.logical_or, (part == 0 for part in parts)), 0.0, result)
        elif function == "or":
            result = np.where(reduce(np.logical_or, (np.abs(part) > 0 for part in parts)), 1.0, result)
    return np.asarray(result)


def _are_labels(table: Table, first: str, second: str) -> bool:
    """Whether two columns are compared as labels: they hold words, or ids too long for floating point."""
    numbers = table.numbers(first), table.numbers(second)
    if any(np.isnan(values).all() or (np.abs(values) >= 2**53).any() for values in numbers):
        return True
    gaps = all(np.isnan(values).any() for values in numbers)
    return gaps and all(table.spelled(name).words.any() for name in (first, second))


def _explain(expression: Expression, table: Table, bad: Ints, where: str) -> InputError:
    row = int(bad.min())
    others = f" ({bad.size - 1:,} more rows fail too)" if bad.size > 1 else ""
    culprit = _innermost_failure(expression, table, np.array([row]))
    columns = names(culprit)
    if isinstance(culprit, Name) or _compares_labels(culprit, table):
        column = next((name for name in columns if not table.cell(name, row)), columns[0])
        cell = table.cell(column, row)
        fault = f'holds "{cell}", which is not a finite number' if cell else "has a missing value"
        return table.error(
            row,
            f'column "{column}" {fault}, and {where} uses it{others}. {remedy(table, column, row, where)}',
        )
    cells = ", ".join(f"{name} = {table.cell(name, row)}" for name in columns)
    return table.error(
        row,
        f"{where} is not finite{' at ' + cells if cells else ''}{others}. "
        "Look for a division by 0, a log or root out of range, or an overflow.",
    )


def _compares_labels(expression: Expression, table: Table) -> bool:
    match expression:
        case Call("eq", (_, Text())):
            return True
        case Call("eq" | "ne", (Name(value=first), Name(value=second))):
            return _are_labels(table, first, second)
    return False


def _innermost_failure(expression: Expression, table: Table, row: Ints) -> Expression:
    if isinstance(expression, Call) and not _compares_labels(expression, table):
        parts = expression.arguments
        if expression.function == "where":
            with np.errstate(all="ignore"):
                parts = parts[0], parts[2 if np.all(_values(parts[0], table, row) == 0) else 1]
        for part in parts:
            with np.errstate(all="ignore"):
                if not np.isfinite(_values(part, table, row)).all():
                    return _innermost_failure(part, table, row)
    return expression
