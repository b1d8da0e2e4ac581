"""Warning of a missing-value code where an expression takes it for a number."""

from collections.abc import Callable, Iterator

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import listing, warn
from choicezoo.data.expressions.tree import Call, Expression, Name, call, names
from choicezoo.data.tables.table import Table

_ORDERINGS = ("lt", "le", "gt", "ge")
_COMPARISONS = ("eq", "ne", *_ORDERINGS)


def note_codes(
    expression: Expression, table: Table, rows: Ints, values_of: Callable[[Expression, Ints], Floats]
) -> None:
    """Warn of each likely code in `rows` that the expression's value depends on. `values_of` evaluates."""
    for name in names(expression):
        if not len(codes := table.likely_codes(name)):
            continue
        column = table.numbers(name)
        coded = np.isin(column[rows], codes)
        if not coded.any():
            continue
        doubled = Name(table.derive(np.where(np.isin(column, codes), 2 * column, column)))
        moved, affected = _in_arithmetic(expression, name, doubled), rows[coded]
        if moved != expression:
            affected = affected[values_of(moved, affected) != values_of(expression, affected)]
        elif (
            not _misplaces(expression, name, rows[coded], rows[~coded], values_of) or np.abs(codes).max() < 10
        ):
            continue
        if affected.size:
            _note(table, name, int(affected.min()), codes)


def _in_arithmetic(expression: Expression, name: str, other: Name) -> Expression:
    """The expression with `other` for `name`, except in comparisons, which may be guards against the code."""
    if not isinstance(expression, Call):
        return other if expression == Name(name) else expression
    if expression.function in _COMPARISONS:
        return expression
    return call(expression.function, *(_in_arithmetic(part, name, other) for part in expression.arguments))


def _comparisons(expression: Expression, name: str) -> Iterator[Call]:
    if isinstance(expression, Call) and name in names(expression):
        if expression.function in _COMPARISONS:
            yield expression
        else:
            for part in expression.arguments:
                yield from _comparisons(part, name)


def _misplaces(
    expression: Expression,
    name: str,
    coded: Ints,
    others: Ints,
    values_of: Callable[[Expression, Ints], Floats],
) -> bool:
    """Whether a threshold puts the code among real values, and no comparison tells it from them."""
    tests = list(_comparisons(expression, name))
    singled_out = any(not np.isin(values_of(test, coded), values_of(test, others)).any() for test in tests)
    return not singled_out and any(test.function in _ORDERINGS for test in tests)


def _note(table: Table, name: str, row: int, codes: Floats) -> None:
    header, column = table.header(name), table.numbers(name)
    if header in table.codes_noted:
        return
    table.codes_noted.add(header)
    coded, cell = np.isin(column, codes), f"{column[row]:.10g}"
    others = column[~coded & ~np.isnan(column)]
    label = table.value_labels(name).get(cell)
    why = (
        f'is labelled "{label}"'
        if label
        else f"is far from its other values ({others.min():g} to {others.max():g})"
    )
    key = header if header.isascii() and header.isidentifier() else f'"{header}"'
    table.note(
        row,
        f'{cell} in column "{header}" {why}, and looks like a code for a missing value. It was used as a number, '
        f"and the column has {coded.sum():,} such cells. If it is a code, add {key} = "
        f"[{listing((f'{code:.10g}' for code in codes), 50)}] to the model's [missing]. If not, add {key} = [].",
    )
    if table.warns_at_once:
        warn(table.notes[-1])
