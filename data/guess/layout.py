"""Choosing among the ways to read a table, or saying what cannot be told."""

from collections.abc import Mapping
from dataclasses import replace

from choicezoo.data.errors import InputError, listing
from choicezoo.data.guess.columns import Column, read_columns, suggests, words
from choicezoo.data.guess.guess import Guess, Hints
from choicezoo.data.guess.long import block_length, groupings, guess_long
from choicezoo.data.guess.wide import assemble, guess_wide, parallel_headers
from choicezoo.data.tables.table import Table

_MOST_LABELS_WITHOUT_ATTRIBUTES = 12
_OTHER_KINDS = (
    "For ratings, rankings, quantities, market shares or a dynamic model, start from the manual's gallery."
)


def guess_layout(table: Table, hints: Hints) -> tuple[Guess, dict[str, str]]:
    """The one way to read the table as choices, and the reason for each column that cannot be read.

    The cells decide what is possible, and the columns' names choose among the possibilities. If neither
    settles it, the `InputError` says which option of `choicezoo init` would.
    """
    columns, unreadable = read_columns(table)
    hints = _with_exact_headers(table, hints, unreadable)
    if broken := [reason for name, reason in unreadable.items() if _is_an_id_or_choice(name)]:
        raise InputError(broken[0])
    named = [columns[hints.choice]] if hints.choice else _named_as_choice(columns)
    candidates = groupings(columns, hints)
    found = []
    for choice in named or columns.values():
        guess = guess_long(choice, columns, candidates, hints, trusted=bool(named))
        if guess is None and not hints.alternative:
            guess = guess_wide(choice, columns, hints, trusted=bool(named))
        if guess is not None:
            found.append(guess)
    # A column that describes one alternative of wide data is not the choice.
    attributes = {
        column.name
        for guess in found
        if not guess.is_long
        for one in guess.attributes
        for column in one.columns.values()
    }
    found = [guess for guess in found if guess.roles["choice"] not in attributes]
    if len(found) == 1:
        return found[0], unreadable
    if found or len(named) > 1:
        names = [guess.roles["choice"] for guess in found] or [column.name for column in named]
        raise InputError(
            f"{table.source}: cannot tell which column holds the choice. It could be any of {listing(names)}. "
            "Name one with --choice."
        )
    if named:
        return _without_attributes(table, named[0], columns, hints), unreadable
    for column in columns.values():
        _refuse_blocks(table, column)
    raise InputError(
        f"{table.source}: cannot tell which column holds the choice. No column marks one row in each group of rows, "
        "and none holds labels that the headers repeat. Name it with --choice. "
        f"The columns are {listing(columns, 30)}. {_OTHER_KINDS}"
    )


def _is_an_id_or_choice(name: str) -> bool:
    return any(suggests(name, part) for part in ("id", "respondent", "task", "choice"))


def _with_exact_headers(table: Table, hints: Hints, unreadable: Mapping[str, str]) -> Hints:
    headers = {}
    for role in ("choice", "respondent", "task", "alternative"):
        if name := getattr(hints, role):
            table.require(name, f"--{role}")
            headers[role] = table.header(name)
            if headers[role] in unreadable:
                raise InputError(unreadable[headers[role]])
    return replace(hints, spellings=hints.spellings, **headers)


def _named_as_choice(columns: Mapping[str, Column]) -> list[Column]:
    """The columns whose names say that they hold the choice. A name of one word beats longer ones."""
    named = [
        column
        for column in columns.values()
        if column.suggests("choice") and not (column.suggests("id") or column.suggests("task"))
    ]
    return [column for column in named if len(words(column.name)) == 1] or named


def _refuse_blocks(table: Table, choice: Column) -> None:
    if length := block_length(choice):
        raise InputError(
            f'{table.source}: every {length} rows have one 1 in column "{choice.name}", so these look like long data, '
            "but no column says which rows make up a task. Add a column that numbers the tasks."
        )


def _without_attributes(table: Table, choice: Column, columns: Mapping[str, Column], hints: Hints) -> Guess:
    """A table with a row for each task and only covariates, unless it shows signs of another layout."""
    _refuse_blocks(table, choice)
    labels, where = tuple(choice.labels.texts), f'{table.source}: column "{choice.name}"'
    if len(labels) < 2:
        raise InputError(f"{where} has the same value in every row. Name another with --choice.")
    if hints.spellings:
        raise InputError(
            f"{table.source}: no attribute has columns for the alternatives {listing(hints.spellings.values())}. "
            "In --alternatives, spell each as the headers do."
        )
    lists_alternatives = any(
        column.suggests("alternative") and column.is_discrete for column in columns.values()
    )
    if hints.alternative or (lists_alternatives and len(labels) <= 2):
        raise InputError(
            f"{where} seems to mark the chosen rows of long data, but no one or two columns group the rows so that "
            "each group has one mark. Name them with --respondent and --task, or add a column that numbers the tasks."
        )
    if headers := parallel_headers(columns):
        raise InputError(
            f"{where} holds {listing(labels)}, and columns such as {listing(headers, 8)} describe alternatives, but "
            "nothing says which label is which. Give --alternatives LABEL=NAME,LABEL=NAME and so on, where each NAME "
            "is an alternative as the headers spell it."
        )
    if not choice.is_discrete or len(labels) > _MOST_LABELS_WITHOUT_ATTRIBUTES:
        raise InputError(
            f"{where} has {len(labels):,} values, and the headers repeat none of them. If it is not the choice, name "
            f"another with --choice. {_OTHER_KINDS}"
        )
    return assemble(choice, labels, [], columns, hints)
