"""Reading a table as wide data: a column of chosen labels, and headers that spell those labels."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from string import ascii_lowercase

import numpy as np

from choicezoo.data.guess.columns import Column, respondent_column, words
from choicezoo.data.guess.guess import Attribute, Guess, Hints

MOST_ALTERNATIVES = 500

# What comes before and after an alternative's spelling in a header, in lower case.
type Frame = tuple[str, str]


def guess_wide(choice: Column, columns: Mapping[str, Column], hints: Hints, *, trusted: bool) -> Guess | None:
    """The wide layout in which `choice` holds the chosen label, if the headers spell those labels.

    A column that is not `trusted` to hold the choice must have all its labels among the headers.
    """
    if not choice.is_discrete or choice.n_values > MOST_ALTERNATIVES:
        return None
    others = {name: column for name, column in columns.items() if column is not choice}
    for spellings in [hints.spellings] if hints.spellings else _possible_spellings(choice):
        if not hints.spellings:
            spellings = {**spellings, **_never_chosen(spellings, others)}
        attributes = _attributes(spellings, others)
        described = {label for attribute in attributes for label in attribute.columns}
        # One alternative, such as choosing none, may have no attributes.
        if attributes and len(spellings) - len(described) <= (1 if trusted else 0):
            if _is_misaligned(spellings, described, others):
                continue
            return assemble(choice, tuple(spellings), attributes, others, hints)
    return None


def assemble(
    choice: Column,
    labels: tuple[str, ...],
    attributes: list[Attribute],
    others: Mapping[str, Column],
    hints: Hints,
) -> Guess:
    used = [column for attribute in attributes for column in attribute.columns.values()]
    rest = [column for column in others.values() if column not in used and column is not choice]
    rows = np.arange(len(choice.codes))
    found = respondent_column(rest, rows)
    named = {
        "respondent": hints.respondent or (found and found.name),
        "task": hints.task,
        "choice": choice.name,
    }
    roles = {role: name for role, name in named.items() if name}
    return Guess(
        is_long=False,
        roles=roles,
        alternatives=labels,
        attributes=tuple(attributes),
        covariates=tuple(column for column in rest if column.name not in roles.values() and not column.is_id),
        option_row=np.repeat(rows, len(labels)),
        option_task=np.repeat(rows, len(labels)),
        option_alternative=np.tile(np.arange(len(labels)), len(rows)),
        chosen=np.column_stack([choice.labels.holding(label) for label in labels]).ravel(),
    )


def parallel_headers(names: Iterable[str]) -> list[str]:
    """Headers that form a grid of attributes by alternatives, as time_car, time_bus, cost_car and cost_bus do."""
    by_other_words: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name in names:
        parts = words(name)
        for place, word in enumerate(parts if len(parts) > 1 else ()):
            by_other_words[*parts[:place], "", *parts[place + 1 :]][word] = name
    rows = [row for row in by_other_words.values() if len(row) > 1]
    for first, second in combinations(rows, 2):
        if len(first.keys() & second.keys()) > 1:
            return [*first.values(), *second.values()]
    return []


def _possible_spellings(choice: Column) -> Iterator[dict[str, str]]:
    """Ways in which headers may spell the labels: as they are, without a shared opening, or 1, 2 as a, b."""
    labels: list[str] = choice.labels.texts.tolist()
    yield {label: label for label in labels}
    if value_labels := choice.labels.names:
        yield {label: value_labels.get(label, label) for label in labels}
    opening = re.sub(r"\d+$", "", os.path.commonprefix(labels))  # noqa: RUF071
    if opening and opening not in labels:
        yield {label: label.removeprefix(opening) for label in labels}
    numbers = [str(place + 1) for place in range(len(labels))]
    letters = list(ascii_lowercase[: len(labels)])
    if labels == numbers and len(letters) == len(labels):
        yield dict(zip(labels, letters, strict=True))
    if [label.lower() for label in labels] == letters:
        yield dict(zip(labels, numbers, strict=True))


def _frames(name: str, spelling: str) -> Iterator[Frame]:
    """Each way to see `spelling` in a header: at either end of it, or as a whole word inside."""
    name = name.lower()
    for match in re.finditer(re.escape(spelling.lower()), name):
        before, after = name[: match.start()], name[match.end() :]
        joined_before, joined_after = (
            _are_joined(before[-1:], spelling[:1]),
            _are_joined(spelling[-1:], after[:1]),
        )
        at_an_end = not (before and after) and not spelling.isdecimal()
        if (before or after) and (at_an_end or not (joined_before or joined_after)):
            yield before, after


def _are_joined(left: str, right: str) -> bool:
    return (left.isalpha() and right.isalpha()) or (left.isdecimal() and right.isdecimal())


def _by_frame(spellings: Mapping[str, str], columns: Mapping[str, Column]) -> dict[Frame, dict[str, Column]]:
    """The columns of each frame that two or more alternatives share. A column joins its fullest frame."""
    found: dict[Frame, dict[str, Column]] = defaultdict(dict)
    for name, column in columns.items():
        for label, spelling in spellings.items():
            for frame in _frames(name, spelling):
                found[frame][label] = column
    taken: set[Column] = set()
    for frame in sorted(found, key=lambda frame: -len(found[frame])):
        if len(found[frame]) > 1 and taken.isdisjoint(found[frame].values()):
            taken.update(found[frame].values())
        else:
            del found[frame]
    return found


def _attributes(spellings: Mapping[str, str], columns: Mapping[str, Column]) -> list[Attribute]:
    attributes = []
    for (before, after), members in _by_frame(spellings, columns).items():
        header = next(iter(members.values())).name
        before, after = header[: len(before)], header[len(header) - len(after) :]
        fits_all = all(
            label in members and members[label].name.lower() == f"{before}{label}{after}".lower()
            for label in spellings
        )
        name = "_".join(re.findall(r"[^\W_]+", f"{before} {after}"))
        attributes.append(Attribute(name, members, f"{before}{{alt}}{after}" if fits_all else None))
    return attributes


def _other_spellings(spellings: Mapping[str, str], columns: Mapping[str, Column]) -> list[str]:
    """What else stands in place of an alternative in the headers of every attribute."""
    by_frame = _by_frame(spellings, columns)
    taken = {column.name for members in by_frame.values() for column in members.values()}
    numbered = all(spelling.isdecimal() for spelling in spellings.values())
    fillers = [
        [
            name[len(before) : len(name) - len(after)]
            for name in columns
            if name not in taken and name.lower().startswith(before) and name.lower().endswith(after)
        ]
        for before, after in by_frame
    ]
    if not fillers or (len(fillers) == 1 and not numbered):
        return []
    in_all = [filler for filler in fillers[0] if filler and all(filler in others for others in fillers)]
    return [filler for filler in in_all if filler.isdecimal() == numbered and filler.isalnum()]


def _never_chosen(spellings: Mapping[str, str], columns: Mapping[str, Column]) -> dict[str, str]:
    """Alternatives that have columns, though no row of the choice column names them."""
    described = {label for members in _by_frame(spellings, columns).values() for label in members}
    if described != set(spellings) or any(label != spelling for label, spelling in spellings.items()):
        return {}
    return {spelling: spelling for spelling in _other_spellings(spellings, columns)}


def _is_misaligned(spellings: Mapping[str, str], described: set[str], columns: Mapping[str, Column]) -> bool:
    """Whether a label has no columns while some columns have no label, as for 0, 1, 2 beside x1, x2, x3."""
    return len(described) < len(spellings) and bool(_other_spellings(spellings, columns))
