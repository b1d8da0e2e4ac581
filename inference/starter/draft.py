"""The keys of a multinomial logit for a guessed layout."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from choicezoo.data.errors import as_name, as_quoted
from choicezoo.data.guess.attributes import Screening, Term, can_be_written, screen
from choicezoo.data.guess.guess import Attribute, Guess

_MOST_CONSTANTS = 20
_MOST_COVARIATES = 12


@dataclass
class Draft:
    """A model file before it is written. In `utility` and `available`, the key None stands for all alternatives."""

    guess: Guess
    utility: dict[str | None, list[str]] = field(default_factory=dict)  # the terms of a sum
    available: dict[str | None, str] = field(default_factory=dict)
    keep: str | None = None
    constants: str | None = None
    coefficients: dict[str, tuple[str, ...]] = field(default_factory=dict)  # with the levels of a coded one
    held: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason, by column
    unused_covariates: list[str] = field(default_factory=list)


class _Names:
    """Names for coefficients that differ from each other and from every column."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._taken = {column.lower() for column in columns}

    def new(self, wanted: str) -> str:
        stem = "_".join(re.findall(r"[^\W_]+", wanted))
        name = stem = "".join(letter for letter in stem if f"b{letter}".isidentifier())
        count = 1
        while name.lower() in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name.lower())
        return name


def draft_model(guess: Guess, columns: Iterable[str]) -> Draft:
    """Constants, and a fixed coefficient for each attribute. With no attribute, covariates explain the choice."""
    screening, names = screen(guess), _Names(columns)
    draft = Draft(guess, available=_availability(guess, screening), left_out=screening.left_out)
    draft.keep = _keep(guess)
    one_for_all = guess.is_long or (
        guess.attributes and all(term.attribute.pattern for term in screening.terms)
    )
    draft.utility = {label: [] for label in ([None] if one_for_all else guess.alternatives)}
    has_labels = not guess.is_long or "alternative" in guess.roles
    if has_labels and len(guess.alternatives) <= _MOST_CONSTANTS:
        draft.constants = names.new("asc")
        for terms in draft.utility.values():
            terms.append(draft.constants)
    for term in screening.terms:
        name = names.new(f"b_{term.attribute.name}")
        draft.coefficients[name] = term.levels
        for label, terms in draft.utility.items():
            if label is None or label in term.attribute.columns:
                terms.append(_written(guess, term, name, label))
    used = [] if one_for_all or guess.attributes else _add_covariates(draft, names)
    draft.unused_covariates = [column.name for column in guess.covariates if column.name not in used]
    return draft


def _keep(guess: Guess) -> str | None:
    """The condition that leaves out the rows of wide data in which none of the alternatives is chosen."""
    if guess.is_long or guess.chosen.sum() > guess.option_task.max():
        return None
    choice = as_name(guess.roles["choice"])
    return f"{choice} != '' and {choice} in [{', '.join(map(as_quoted, guess.alternatives))}]"


def _column(attribute: Attribute, label: str | None) -> str:
    """The attribute's column as an expression spells it, for one alternative or for all."""
    if label is not None:
        return as_name(attribute.columns[label].name)
    if attribute.pattern is None:  # long data, in which some alternatives lack it
        return as_name(attribute.name)
    plain = all(as_name(column.name) == column.name for column in attribute.columns.values())
    return attribute.pattern if plain else f"`{attribute.pattern}`"


def _written(guess: Guess, term: Term, coefficient: str, label: str | None) -> str:
    column = _column(term.attribute, label)
    text = f"{coefficient}({column})" if term.levels else f"{coefficient}*{column}"
    if guess.is_long:
        for lacking in (one for one in guess.alternatives if one not in term.attribute.columns):
            text += f"*({as_name(guess.roles['alternative'])} != {as_quoted(lacking)})"
    return text


def _availability(guess: Guess, screening: Screening) -> dict[str | None, str]:
    attribute = screening.availability
    if attribute is None:
        return {}
    test = " != ''" if screening.empty_is_unavailable else ""
    labels: list[str | None] = [None] if attribute.pattern else [*attribute.columns]
    return {label: _column(attribute, label) + test for label in labels}


def _add_covariates(draft: Draft, names: _Names) -> list[str]:
    """Give the first covariates of numbers a coefficient for each alternative but the base, and name them."""
    usable = [
        column.name
        for column in draft.guess.covariates
        if not (column.is_text or column.empty.any() or column.suggests("weight"))
        and column.n_values > 1
        and can_be_written(column.name)
    ][:_MOST_COVARIATES]
    for label in draft.guess.alternatives[1:]:
        for column in usable:
            name = names.new(f"b_{column}_{label}")
            draft.coefficients[name] = ()
            draft.utility[label].append(f"{name}*{as_name(column)}")
    return usable
