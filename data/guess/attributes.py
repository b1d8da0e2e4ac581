"""Which of a table's attributes can go in a utility, and which say what was on offer."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.guess.columns import suggests
from choicezoo.data.guess.guess import Attribute, Guess

_MOST_LEVELS = 20


@dataclass(frozen=True)
class Term:
    """An attribute that can go in the utility. One of text has `levels`, and one of numbers has none."""

    attribute: Attribute
    levels: tuple[str, ...] = ()


@dataclass
class Screening:
    """`availability` is 0, or with `empty_is_unavailable` empty, where an alternative was not on offer."""

    terms: list[Term] = field(default_factory=list)
    availability: Attribute | None = None
    empty_is_unavailable: bool = False
    left_out: dict[str, str] = field(default_factory=dict)  # the reason, by attribute


def screen(guess: Guess) -> Screening:
    found = Screening()
    offered = _find_availability(guess, found)
    for attribute in guess.attributes:
        if attribute is found.availability and not found.empty_is_unavailable:
            continue
        attribute = _without_blank_alternatives(guess, attribute, offered)
        used = offered & _has(guess, attribute)
        levels = _levels(guess, attribute, used)
        if reason := _fault(guess, attribute, levels, offered):
            found.left_out[attribute.name] = reason
        else:
            found.terms.append(Term(attribute, levels))
    return found


def can_be_written(name: str) -> bool:
    """Whether an expression can spell this column's name."""
    return name.isprintable() and not any(mark in name for mark in ("`", "{alt}", "{item}"))


def _has(guess: Guess, attribute: Attribute) -> Bools:
    """The options whose alternative has the attribute."""
    return np.array([label in attribute.columns for label in guess.alternatives])[guess.option_alternative]


def _cells(guess: Guess, attribute: Attribute, *, as_text: bool = False) -> np.ndarray:
    """Each option's value, which is missing for an empty cell and 0 where the alternative has no column."""
    values = np.zeros(len(guess.option_row), dtype=object if as_text else float)
    for column in set(attribute.columns.values()):
        owns = np.array([attribute.columns.get(label) is column for label in guess.alternatives])
        options = owns[guess.option_alternative]
        cells = (
            np.array([*column.labels.texts, None], dtype=object)[column.codes] if as_text else column.numbers
        )
        values[options] = cells[guess.option_row[options]]
    return values


def _empty(guess: Guess, attribute: Attribute) -> Bools:
    return np.asarray(pd.isna(_cells(guess, attribute, as_text=True)))


def _find_availability(guess: Guess, found: Screening) -> Bools:
    """The options that were on offer: by a column named for it, or else those whose attributes are not all empty."""
    for attribute in guess.attributes:
        if suggests(attribute.name, "available"):
            flags = np.where(_has(guess, attribute), _cells(guess, attribute), 1)
            if np.isin(flags, (0, 1)).all() and flags[guess.chosen].mean() > 0.99:
                found.availability = attribute
                return np.asarray(flags == 1)
    offered = np.ones(len(guess.chosen), dtype=bool)
    if guess.attributes:
        first, *others = guess.attributes
        blank = _empty(guess, first)
        for attribute in others:
            blank &= _empty(guess, attribute) | ~_has(guess, attribute)
        if blank.any() and not blank[guess.chosen].any() and (blank == _empty(guess, first)).all():
            found.availability, found.empty_is_unavailable = first, True
            return ~blank
    return offered


def _without_blank_alternatives(guess: Guess, attribute: Attribute, offered: Bools) -> Attribute:
    """An alternative whose cells are all empty, such as choosing none, does not have the attribute."""
    filled = np.unique(guess.option_alternative[offered & ~_empty(guess, attribute)])
    labels = {guess.alternatives[place] for place in filled}
    if labels >= set(attribute.columns) or (guess.is_long and "alternative" not in guess.roles):
        return attribute
    columns = {label: column for label, column in attribute.columns.items() if label in labels}
    return replace(attribute, columns=columns, pattern=None)


def _levels(guess: Guess, attribute: Attribute, used: Bools) -> tuple[str, ...]:
    if not any(column.is_text for column in attribute.columns.values()):
        return ()
    return tuple(sorted(set(_cells(guess, attribute, as_text=True)[used]) - {None}))


def _fault(guess: Guess, attribute: Attribute, levels: tuple[str, ...], offered: Bools) -> str | None:
    """Why the attribute cannot go in a first model."""
    if not all(can_be_written(column.name) for column in attribute.columns.values()):
        return "an expression cannot spell its name"
    if suggests(attribute.name, "rank"):
        return 'it looks like a ranking, which kind = "ranked" can fit'
    if count := int((_empty(guess, attribute) & offered).sum()):
        return f"it has empty cells ({count:,}): fill them in, or drop their tasks with keep"
    if len(levels) > _MOST_LEVELS:
        return f"it holds {len(levels):,} different texts"
    if levels:
        codes = pd.factorize(_cells(guess, attribute, as_text=True))[0].astype(float)
        low, high = _task_ranges(guess, codes, offered)
        return None if len(levels) > 1 and (low < high).any() else "it does not vary within a task"
    values = _cells(guess, attribute)
    if np.isnan(values[offered]).any():
        return None  # the trial fit names the cell that is not a number
    low, high = _task_ranges(guess, values, offered)
    if not (low < high).any():
        return "it does not vary within a task"
    chosen, tasks = values[guess.chosen & offered], guess.option_task[guess.chosen & offered]
    if (chosen == low[tasks]).all() or (chosen == high[tasks]).all():
        return "the chosen alternative always has its highest value, or always its lowest"
    return None


def _task_ranges(guess: Guess, values: Floats, offered: Bools) -> tuple[Floats, Floats]:
    low, high = (np.full(guess.option_task.max() + 1, bound) for bound in (np.inf, -np.inf))
    np.minimum.at(low, guess.option_task[offered], values[offered])
    np.maximum.at(high, guess.option_task[offered], values[offered])
    return low, high
