"""The [membership] table: for each class, an expression that adds to its log-odds."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.terms import lift_data
from choicezoo.data.expressions.tree import Expression, Name, names, substitute
from choicezoo.models.keys import as_table, as_text, name_list
from choicezoo.models.specification.language import Language


def as_membership(given: object, classes: int) -> tuple[str, ...] | dict[str, str]:
    """The key, checked: a list of columns, or a table of expressions by the number of the class."""
    if not isinstance(given, Mapping):
        return name_list("membership", given)
    table = {
        key: as_text(f"[membership] {key}", text) for key, text in as_table("[membership]", given).items()
    }
    if table and classes == 1:
        raise InputError("membership explains who is in which class, so it needs classes of at least 2.")
    for key in table:
        if key not in map(str, range(1, classes + 1)):
            raise InputError(f'[membership]: "{key}" is not a class. They are numbered from 1 to {classes}.')
    return table


class Membership(NamedTuple):
    """`terms` are as in `Classes`. `data` has the expression of the table's columns that each "$" column holds."""

    terms: dict[int, Expression]
    data: dict[str, Expression]

    @classmethod
    def of(cls, written: Mapping[int, Expression], coefficients: Collection[str]) -> "Membership":
        found: dict[Expression, Name] = {}
        lifted = {group: lift_data(term, coefficients, found) for group, term in written.items()}
        columns = {name.value: Name(f"${name.value}") for name in found.values()}
        return cls(
            {group: substitute(term, columns) for group, term in lifted.items()},
            {name.value: part for part, name in found.items()},
        )


def parsed_membership(given: object, language: Language) -> dict[int, Expression]:
    """Each expression of a checked [membership] table, by the class's number from 0."""
    texts = given if isinstance(given, Mapping) else {}
    return {int(key) - 1: language.read(text, f"[membership] {key}") for key, text in texts.items()}


def used_names(written: Mapping[int, Expression]) -> set[str]:
    return {name for term in written.values() for name in names(term)}
