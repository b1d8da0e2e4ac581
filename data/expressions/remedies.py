"""What to tell the user to do about a cell that an expression cannot use."""

from choicezoo.data.errors import as_name, as_quoted
from choicezoo.data.tables.cells import MISSING
from choicezoo.data.tables.table import Table


def remedy(table: Table, column: str, row: int, where: str) -> str:
    name, cell = as_name(column), table.cell(column, row)
    if cell.lower() not in MISSING and table.is_text(column):
        compare = f"To use a column of labels, compare it with one: ({name} == {as_quoted(cell)})."
        if any(map(str.isdigit, cell)):
            return f"Save the column as plain numbers, with no units or symbols. {compare}"
        return compare
    empty = table.equals(column, "") == 1
    tests = [f"{name} != ''"] if empty.any() else []
    if not empty[row]:
        tests.append(f"{name} != {as_quoted(cell)}")
    usable = " and ".join(tests)
    if where == "keep":
        return f"Correct the cell, or drop such rows first: keep = {_in_toml(f'{usable} and ...')}."
    if table.alternative_column and empty[row] and table.fills_an_alternative(empty):
        guard = (
            f"({as_name(table.alternative_column)} != {as_quoted(table.cell(table.alternative_column, row))})"
        )
        if table.alternative_column not in table.added_columns:
            return f"If that alternative is an opt-out, multiply the term by {guard}. Otherwise, fill in its cells."
        return (
            f"If these rows are opt-outs, multiply the term by ({name} != ''). Otherwise, fill in the cells."
        )
    usual = "Correct the cell, or drop the row with keep."
    if table.alternative_column:
        return f"{usual} To drop every such task: keep = {_in_toml(f'all({usable})')}."
    return f"{usual} To drop every such row: keep = {_in_toml(usable)}."


def _in_toml(expression: str) -> str:
    return f'"{expression.replace("\\", "\\\\").replace('"', '\\"')}"'
