"""A draft as a commented model file. Text from the table is escaped, so that it can never become a key."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping

from choicezoo.data.errors import listing
from choicezoo.inference.starter.draft import Draft

_WIDTH = 100
_ROLES = {
    "respondent": "whose task it is",
    "task": "which rows make up one task",
    "alternative": "which alternative a row describes",
}


def model_text(draft: Draft, source: str) -> str:
    parts = (
        _opening(draft, source),
        _top_keys(draft),
        _by_alternative(
            "utility", {label: " + ".join(terms) or "0" for label, terms in draft.utility.items()}
        ),
        _by_alternative("available", draft.available),
        _columns(draft),
        _coefficients(draft),
        _held(draft),
        _unused(draft),
    )
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in parts))) + "\n"


def _opening(draft: Draft, source: str) -> Iterator[str]:
    guess = draft.guess
    layout = "long: a row for each alternative of each task" if guess.is_long else "wide: a row for each task"
    yield from _comment(f"A multinomial logit for {source}, guessed by choicezoo init. Check each line.")
    yield from _comment(
        f"The table is {layout}. It has {guess.option_task.max() + 1:,} tasks and "
        f"{len(guess.alternatives):,} alternatives."
    )
    if not guess.attributes and not guess.is_long:
        yield from _comment(
            "No header names an alternative, so the columns were taken to describe the respondent. If some "
            "describe alternatives, run choicezoo init again with --alternatives."
        )


def _top_keys(draft: Draft) -> Iterator[str]:
    if None in draft.utility:
        if not draft.guess.is_long:
            yield "# {alt} stands for each of the alternatives in turn."
        yield f"utility = {_sum(draft.utility[None])}"
    if draft.constants or not draft.guess.is_long:
        yield f"alternatives = {_list(draft.guess.alternatives)}"
    if None in draft.available:
        yield f"available = {_string(draft.available[None])}  # which alternatives were on offer"
    if draft.keep:
        dropped = draft.guess.option_task.max() + 1 - draft.guess.chosen.sum()
        yield f"keep = {_string(draft.keep)}  # leaves out the rows with no such choice: {dropped:,}"


def _by_alternative(key: str, expressions: Mapping[str | None, str]) -> Iterator[str]:
    if expressions and None not in expressions:
        yield f"[{key}]"
        yield from (f"{_key(str(label))} = {_string(text)}" for label, text in expressions.items())


def _columns(draft: Draft) -> Iterator[str]:
    guess = draft.guess
    meanings = _ROLES | {
        "choice": "tells which row was chosen" if guess.is_long else "the chosen alternative"
    }
    yield "[columns]"
    for role, name in guess.roles.items():
        yield f"{role} = {_string(name)}  # {meanings[role]}"
    if "respondent" not in guess.roles:
        yield '# No column of respondents was found. If people have several tasks each, add respondent = "COLUMN".'
    for column in guess.covariates:
        if column.suggests("weight"):
            yield f"# weight = {_string(column.name)}  # if it holds the respondents' weights"


def _coefficients(draft: Draft) -> Iterator[str]:
    yield '# To let a coefficient vary between respondents, change "fixed" to "normal".'
    yield "[coefficients]"
    if draft.constants:
        yield f'{draft.constants} = "constants"  # one for each alternative but the first'
    for name, levels in draft.coefficients.items():
        if levels:
            yield f'{_key(name)} = {{ distribution = "fixed", dummy = {_list(levels)} }}  # the first is the base'
        else:
            yield f'{_key(name)} = "fixed"'


def _held(draft: Draft) -> Iterator[str]:
    if draft.held:
        yield from _comment(
            "The data cannot determine these parameters, so they are held at 0. Either other terms add up to "
            "the same column, or the term predicts some choices perfectly."
        )
        yield "[hold]"
        yield from (f"{_key(name)} = 0" for name in draft.held)


def _unused(draft: Draft) -> Iterator[str]:
    for name, reason in draft.left_out.items():
        yield from _comment(f"{name} was left out: {reason.removesuffix('.')}.")
    if draft.unused_covariates:
        yield from _comment(
            f"Not used: {listing(draft.unused_covariates, 30)}. A column that describes the respondent can move a "
            'coefficient, as in { distribution = "fixed", shifts = ["COLUMN"] }.'
        )


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(
        printable, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_long_words=False
    )


def _escaped(text: str) -> str:
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in text)


def _string(text: str) -> str:
    return f'"{_escaped(text)}"'


def _key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else _string(text)


def _list(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(_string, texts))}]"


def _sum(terms: list[str]) -> str:
    """The terms added up, over several lines if they are many."""
    lines = [_escaped(terms[0])]
    for term in map(_escaped, terms[1:]):
        if len(lines[-1]) + len(term) > _WIDTH - 16:
            lines.append(f"+ {term}")
        else:
            lines[-1] += f" + {term}"
    return f'"{lines[0]}"' if len(lines) == 1 else '"""\n' + "\n".join(lines) + '\n"""'
