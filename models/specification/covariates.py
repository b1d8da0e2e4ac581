"""What `shifts` and `membership` list: columns of numbers, columns of text, and expressions."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.arrange import respondent_values
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, Name, Text, call, names
from choicezoo.data.tables.roles import level_codes
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_table, name_list
from choicezoo.models.specification.language import Language

MAX_CATEGORIES = 50


def as_categories(given: object) -> dict[str, tuple[str, ...]]:
    """The [categories] table, checked."""
    categories = {
        column: name_list(f"[categories] {column}", levels, numbers=True)
        for column, levels in as_table("[categories]", given).items()
    }
    for column, levels in categories.items():
        if len(levels) < 2:
            raise InputError(
                f"[categories] {column}: list at least two values of the column, with the base first."
            )
    return categories


@dataclass(frozen=True, eq=False)
class Covariates:
    """A column with the `categories` x, y, z stands for the indicators `column_y` and `column_z`.

    `roles` has each entry as the user listed it, and whether that was in shifts or in membership. `others` are
    the parts of the [membership] table that are only data.
    """

    roles: Mapping[str, str]
    categories: Mapping[str, Sequence[str]]
    language: Language
    others: Mapping[str, Expression]

    def __post_init__(self) -> None:
        for column in self.categories:
            if column not in self.roles:
                raise InputError(
                    f'[categories]: "{column}" is in neither shifts nor membership. {suggestion(column, self.roles)}'
                )

    def spelled_out(self, entries: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for entry in entries for name in self._indicators(entry) or [entry])

    def expressions(self, table: Table) -> dict[str, Expression]:
        """What each name of `spelled_out` stands for. A column's own name wins over reading it as an expression."""
        found = dict(self.others)
        for entry, role in self.roles.items():
            plain = table.has(entry) or (entry.isidentifier() and entry not in self.language.definitions)
            found |= self._indicators(entry) or {
                entry: Name(entry) if plain else self.language.read(entry, role)
            }
        return found

    def values(self, choices: Choices) -> dict[str, Floats]:
        """Each respondent's value of each."""
        table, rows = choices.table, np.flatnonzero(choices.row_task >= 0)
        for column, found in self.unlisted(choices).items():
            raise InputError(
                f'{self.roles[column]}: "{column}" holds text, and only a fit finds its categories by itself. Add '
                f"{column} = {json.dumps(found, ensure_ascii=False)} to [categories], with the base first."
            )
        for column, levels in self.categories.items():
            table.require(column, self.roles[column])
            listed = call("or", *(call("eq", Name(column), Text(level)) for level in levels))
            if (wrong := rows[evaluate(listed, table, rows, self.roles[column]) == 0]).size:
                cell = table.cell(column, wrong[0])
                hint = suggestion(cell, levels)
                raise table.error(wrong[0], f'"{cell}" in "{column}" is not one of its categories. {hint}')
        roles = {name: role for entry, role in self.roles.items() for name in self.spelled_out([entry])}
        return {
            name: respondent_values(choices, part, roles.get(name, "membership"))
            for name, part in self.expressions(table).items()
        }

    def unlisted(self, choices: Choices) -> dict[str, list[str]]:
        """The sorted labels of each column of text that `categories` lacks."""
        table, rows, found = choices.table, np.flatnonzero(choices.row_task >= 0), {}
        for entry, role in self.roles.items():
            if entry in self.categories or not table.has(entry) or not table.is_text(entry):
                continue
            levels = table.labels(entry).texts[np.unique(level_codes(table, entry, rows, role))].tolist()
            if not 2 <= len(levels) <= MAX_CATEGORIES:
                raise InputError(
                    f'{role}: "{entry}" holds text, with {len(levels):,} different values. To stand for categories it '
                    f"needs from 2 to {MAX_CATEGORIES}. Save numbers with no units or symbols."
                )
            found[entry] = levels
        return found

    def columns(self, table: Table) -> list[str]:
        """The columns that they use."""
        return [name for part in self.expressions(table).values() for name in names(part)]

    def _indicators(self, entry: str) -> dict[str, Expression]:
        levels = self.categories.get(entry, ())
        return {f"{entry}_{level}": call("eq", Name(entry), Text(level)) for level in levels[1:]}
