"""How much of each good was consumed, out of a budget."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout, key_of
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate, values_or_nan
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Expression, interpret, names
from choicezoo.data.tables.table import Table

# Spending may differ from a stated budget by this share of it, since the cells are rounded.
_ROUNDING = 5e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Consumption(Choices):
    """Tasks whose options are goods. The layout's `data` has quantity, and may have price and budget."""

    layout: Layout
    is_outside: np.ndarray  # (option,)
    quantity: Floats  # (option,); empty if the table was read without its answers
    budget: Floats  # (task,)


def arrange_consumption(table: Table, layout: Layout, outside: str | None, answered: bool) -> Consumption:
    """Without a budget in the layout, a task's is what the table says it spent."""
    goods = arrange(table, layout, with_choices=False)
    price = _by_option(goods, layout, "price", 1.0)
    _refuse(goods, price <= 0, price, "has a price of {:g}. A price must be above 0.")
    is_outside = np.array([good == outside for good in goods.alternatives])[goods.option_alternative]
    if outside is not None:
        _require_outside(goods, outside, is_outside)
    quantity, budget = np.empty(0), None
    if "budget" in layout.data:
        budget = _values(layout.data["budget"][None], table, goods.task_row, "budget")
    if answered or budget is None:
        advice = "" if answered else " (without the key budget, the quantities say what it is)"
        quantity = _by_option(goods, layout, "quantity", 0.0, advice)
        _refuse(
            goods,
            quantity < 0,
            quantity,
            "has a quantity of {:g}. Make it 0 or more, or drop the row with keep.",
        )
        spent = np.bincount(goods.option_task, price * quantity)
        if answered:
            _check_answers(goods, layout, quantity, is_outside, spent, budget)
        budget = spent if budget is None else budget
    if (budget <= 0).any():
        raise table.error(
            goods.task_row[budget <= 0].min(), "there is nothing to spend in this task. Drop it with keep."
        )
    shared = {field.name: getattr(goods, field.name) for field in fields(goods)}
    return Consumption(**shared, layout=layout, is_outside=is_outside, quantity=quantity, budget=budget)


def quantity_columns(goods: Consumption, quantity: Floats) -> dict[str, Floats]:
    """Cells that make the layout's expressions give these quantities, as {column: (row of the table,)}.

    Where an expression adds up several columns, the first gets the whole amount and the others get 0.
    """
    table, data, cells = goods.table, goods.layout.data, dict[str, Floats]()
    inputs = {
        name for key in ("price", "budget") for part in data.get(key, {}).values() for name in names(part)
    }

    def value(expression: Expression, rows: Ints) -> Floats:
        return _with_cells(expression, table, cells, rows)

    # A good that is what the others leave comes last, when it is already settled.
    for label, expression in sorted(data["quantity"].items(), key=lambda item: len(names(item[1]))):
        own = _of_good(goods, label)
        rows, wanted = goods.option_row[own], quantity[own]
        free = [name for name in names(expression) if name not in cells and name not in inputs]
        remainder = any(name in cells for name in names(expression))
        with np.errstate(all="ignore"):
            if free and not (remainder and all(map(table.has, free))):
                cells |= {name: np.zeros(len(table)) for name in free}
                at_zero = value(expression, rows)
                cells[free[0]][rows] = 1
                cells[free[0]][rows] = (wanted - at_zero) / (value(expression, rows) - at_zero)
            if not np.allclose(value(expression, rows), wanted, atol=1e-9 * goods.budget.max()):
                raise InputError(
                    f"{key_of('quantity', label)}: a simulated quantity cannot be written back to this "
                    "expression's columns. Give the good a column of its own, and name budget."
                )
    return cells


def written_quantities(goods: Consumption, cells: Mapping[str, Floats]) -> Floats:
    """The inverse of `quantity_columns`."""
    quantity = np.zeros(len(goods.option_row))
    for label, expression in goods.layout.data["quantity"].items():
        own = _of_good(goods, label)
        quantity[own] = _with_cells(expression, goods.table, cells, goods.option_row[own])
    return quantity


def _with_cells(expression: Expression, table: Table, cells: Mapping[str, Floats], rows: Ints) -> Floats:
    given = {
        name: (cells[name] if name in cells else table.numbers(name))[rows] for name in names(expression)
    }
    return np.asarray(interpret(expression, given, NUMPY))


def _of_good(goods: Choices, label: str | None) -> np.ndarray:
    """Which options an expression with this label is for."""
    matches = [label in (None, good) for good in goods.alternatives]
    return np.asarray(np.array(matches)[goods.option_alternative])


def _values(expression: Expression, table: Table, rows: Ints, where: str) -> Floats:
    for name in names(expression):
        table.require(name, where)
    return evaluate(expression, table, rows, where)


def _by_option(goods: Choices, layout: Layout, key: str, default: float, advice: str = "") -> Floats:
    values = np.full(len(goods.option_row), default)
    for label, expression in layout.data.get(key, {}).items():
        own = _of_good(goods, label)
        values[own] = _values(expression, goods.table, goods.option_row[own], key_of(key, label) + advice)
    return values


def _refuse(goods: Choices, wrong: np.ndarray, values: Floats, fault: str) -> None:
    if wrong.any():
        option = np.flatnonzero(wrong)[np.argmin(goods.option_row[wrong])]
        good = goods.alternatives[goods.option_alternative[option]]
        raise goods.table.error(goods.option_row[option], f'"{good}" {fault.format(values[option])}')


def _require_outside(goods: Choices, outside: str, is_outside: np.ndarray) -> None:
    if outside not in goods.alternatives:
        raise InputError(f'outside: "{outside}" is not a good. {suggestion(outside, goods.alternatives)}')
    if (lacking := np.bincount(goods.option_task, is_outside) == 0).any():
        raise goods.table.error(
            goods.task_row[lacking].min(), f'the outside good "{outside}" must be available in every task.'
        )


def _check_answers(
    goods: Choices,
    layout: Layout,
    quantity: Floats,
    is_outside: np.ndarray,
    spent: Floats,
    budget: Floats | None,
) -> None:
    table = goods.table
    fault = "is the outside good, which is always consumed, but its quantity is 0. Drop the row with keep."
    _refuse(goods, is_outside & (quantity == 0), quantity, fault)
    for label, expression in layout.data["quantity"].items() if layout.available else ():
        unavailable = goods.row_task >= 0
        if layout.columns.alternative and label is not None:
            unavailable &= table.equals(layout.columns.alternative, label) == 1
        unavailable[goods.option_row[_of_good(goods, label)]] = False
        rows = np.flatnonzero(unavailable)
        if (
            all(map(table.has, names(expression)))
            and (used := values_or_nan(expression, table, rows) > 0).any()
        ):
            good = label or table.cell(str(layout.columns.alternative), rows[used][0])
            raise table.error(
                rows[used][0],
                f'"{good}" is consumed, but is not available. Check [available] or drop the row with keep.',
            )
    if budget is not None and (off := np.abs(spent - budget) > _ROUNDING * np.abs(budget)).any():
        task = np.flatnonzero(off)[np.argmin(goods.task_row[off])]
        raise table.error(
            goods.task_row[task],
            f"the goods cost {spent[task]:g} in all, but the budget is {budget[task]:g}. The whole budget must be "
            "spent, so put the rest in an outside good.",
        )
