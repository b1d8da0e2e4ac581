"""Expressions of a table's columns, evaluated to finite numbers or refused by row."""

from functools import reduce

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text, names
from choicezoo.data.tables.table import Table


def evaluate(expression: Expression, table: Table, rows: Ints, where: str) -> Floats:
    """The expression on `rows` of `table`.

    A missing value is an error only where the result depends on it: `0 * x` is 0, and
    `False and x` is false, whatever x is.
    """
    with np.errstate(all="ignore"):
        values = np.broadcast_to(_values(expression, table, rows), rows.shape)
    bad = rows[~np.isfinite(values)]
    if bad.size:
        raise _explain(expression, table, bad, where)
    return values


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
        case Call("eq" | "ne" as test, (Name(value=a), Name(value=b))) if table.is_text(a):
            equal = table.labels(a).equals(table.labels(b))[rows]
            return equal if test == "eq" else 1.0 - equal
    assert isinstance(expression, Call)
    function = expression.function
    parts = [_values(part, table, rows) for part in expression.arguments]
    result = NUMPY[function](*parts)
    missing = reduce(np.logical_or, map(np.isnan, parts))
    if np.any(missing) or not np.all(np.isfinite(result)):
        result = np.where(missing, np.nan, result)
        if function in ("mul", "and"):
            result = np.where(reduce(np.logical_or, (part == 0 for part in parts)), 0.0, result)
        elif function == "or":
            result = np.where(reduce(np.logical_or, (np.abs(part) > 0 for part in parts)), 1.0, result)
    return np.asarray(result)


def _explain(expression: Expression, table: Table, bad: Ints, where: str) -> InputError:
    row = int(bad.min())
    others = f" ({bad.size - 1:,} more rows fail too)" if bad.size > 1 else ""
    culprit = _innermost_failure(expression, table, np.array([row]))
    columns = names(culprit)
    if isinstance(culprit, Name) or (isinstance(culprit, Call) and culprit.function in ("eq", "ne")):
        column = next((name for name in columns if not table.cell(name, row)), columns[0])
        cell = table.cell(column, row)
        fault = f'holds "{cell}", which is not a finite number' if cell else "has a missing value"
        return table.error(
            row,
            f'column "{column}" {fault}, and {where} uses it{others}. '
            "Correct the cell, or drop the row with keep.",
        )
    cells = ", ".join(f"{name} = {table.cell(name, row)}" for name in columns)
    return table.error(
        row,
        f"{where} is not finite{' at ' + cells if cells else ''}{others}. "
        "Look for a division by 0, a log or root out of range, or an overflow.",
    )


def _innermost_failure(expression: Expression, table: Table, row: Ints) -> Expression:
    if isinstance(expression, Call) and not any(isinstance(part, Text) for part in expression.arguments):
        for part in expression.arguments:
            with np.errstate(all="ignore"):
                if not np.isfinite(_values(part, table, row)).all():
                    return _innermost_failure(part, table, row)
    return expression
