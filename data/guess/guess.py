"""What the user said about a table, and what was guessed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.guess.columns import Column


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Columns that the user named. `spellings` says how the headers of wide data spell each alternative."""

    choice: str | None = None
    respondent: str | None = None
    task: str | None = None
    alternative: str | None = None
    spellings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Attribute:
    """The column that holds an attribute, for each alternative that has it.

    `pattern` is the one name that serves for all of them: in wide data it holds `{alt}`.
    """

    name: str
    columns: Mapping[str, Column]
    pattern: str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Guess:
    """One way to read a table as choices. An option is one alternative in one task."""

    is_long: bool
    roles: Mapping[str, str]  # the keys of [columns]
    alternatives: tuple[str, ...]
    attributes: tuple[Attribute, ...]
    covariates: tuple[Column, ...]
    option_row: Ints
    option_task: Ints
    option_alternative: Ints
    chosen: Bools  # (option,)
