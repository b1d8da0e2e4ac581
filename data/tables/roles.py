"""What the tables of choices, markets and panels share: named columns, kept rows, and values by group."""

from dataclasses import MISSING, dataclass, fields

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.evaluate import condition
from choicezoo.data.expressions.tree import Expression
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.ranks import firsts
from choicezoo.data.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The [columns] table. Each field is a part that a column can play, and is optional if it has a default."""

    def __post_init__(self) -> None:
        for field in fields(self):
            name = getattr(self, field.name)
            if (name is not None or field.default is MISSING) and not (
                isinstance(name, str) and name.strip()
            ):
                raise InputError(f"[columns] {field.name} must be the name of a column, not {name!r}.")

    def named(self) -> dict[str, str]:
        """The column for each part that has one."""
        return {field.name: name for field in fields(self) if (name := getattr(self, field.name)) is not None}


def kept_rows(table: Table, keep: Expression | None) -> Ints:
    rows = np.arange(len(table))
    if keep is not None:
        rows = rows[condition(keep, table, rows, "keep")]
        if not rows.size:
            raise InputError(f"keep: no row of {table.source} meets the condition.")
    return rows


def one_for_each(
    table: Table, name: str, rows: Ints, groups: Ints, values: np.ndarray, group: str, role: str
) -> np.ndarray:
    """Each group's value of the column `name`, which is `values` on `rows`. `group` and `role` are for the message."""
    first = firsts(groups)
    if (differs := np.flatnonzero(values != values[first][groups])).size:
        row, earlier = rows[differs[0]], rows[first[groups[differs[0]]]]
        raise table.error(
            row,
            f'"{name}" is {table.cell(name, row)} here, but {table.cell(name, earlier)} in '
            f"{table.place(earlier)} of the same {group}. For {role}, give each {group} one value.",
        )
    return np.asarray(values[first])


def level_codes(table: Table, column: str, rows: Ints, where: str) -> Ints:
    table.require(column, where)
    codes = table.labels(column).codes[rows]
    if (empty := rows[codes < 0]).size:
        raise table.error(empty.min(), f'column "{column}" is empty here, and {where} uses it. Fill it in.')
    table.note_stray(column, rows)
    spellings: dict[str, str] = {}
    for text in table.labels(column).texts[np.unique(codes)].tolist():
        if (first := spellings.setdefault(fold(text), text)) != text:
            note = f'{table.source}: "{first}" and "{text}" in column "{column}" are taken to be different.'
            if note not in table.notes:
                table.notes += [note]
            break
    return codes
