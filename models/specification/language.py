"""Reading a model's expressions, with its [define] table and the placeholders {alt} and {item}."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from choicezoo.data.choices.layout import key_of
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.parse import FUNCTIONS, MAX_DEPTH, MAX_PARTS, parse
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text, call, total
from choicezoo.models.keys import as_table, as_text

ALT, ITEM = "{alt}", "{item}"
MAX_TEXT = 1_000_000
ZERO = Number(0.0)

type ByLabel = dict[str | None, Expression]  # the key None stands for every alternative


def as_definitions(given: object, coefficients: Iterable[str]) -> dict[str, str]:
    """The [define] table, checked."""
    definitions = {
        name: as_text(f"[define] {name}", text) for name, text in as_table("[define]", given).items()
    }
    for name in definitions:
        if not name.isidentifier():
            raise InputError(
                f'[define] "{name}": use letters, digits and _, and start with a letter. Its expression may hold {ALT}.'
            )
        if name in coefficients:
            raise InputError(f'"{name}" is both in [define] and a coefficient. Rename one.')
    return definitions


@dataclass(frozen=True, eq=False)
class Language:
    """`functions` are those beyond the usual ones, such as coded coefficients. `item` replaces {item}."""

    definitions: Mapping[str, str]
    functions: Mapping[str, int | None] = field(default_factory=dict)
    item: str | None = None

    def read(self, text: str, where: str, label: str | None = None) -> Expression:
        """One expression, with each defined name replaced by its definition."""
        return _Expansion(self, where, label).of(text, where, ()).expression

    def by_label(self, given: str | Mapping[str, str], key: str, labels: Sequence[str]) -> ByLabel:
        """An expression for each alternative, or one for all of them."""
        if isinstance(given, str):
            if not (labels and self.holds(given, ALT)):
                return {None: self.read(given, key)}
            given = dict.fromkeys(labels, given)
        for label in given:
            if labels and label not in labels:
                raise InputError(f'[{key}]: "{label}" is not an alternative. {suggestion(label, labels)}')
        if sum(len(text) + text.count(ALT) * len(label) for label, text in given.items()) > MAX_TEXT:
            raise InputError(
                f"{key}: written out for every alternative, it is longer than the limit of {MAX_TEXT:,} characters. "
                "Use long data, which need one expression."
            )
        return {label: self.read(text, key_of(key, label), label) for label, text in given.items()}

    def holds(self, text: str, placeholder: str) -> bool:
        """Whether the text, or a definition that it may use, has the placeholder."""
        return any(placeholder in part for part in self.with_definitions(text))

    def with_definitions(self, text: str) -> list[str]:
        texts, seen = [text], set[str]()
        for part in texts:
            for word in re.findall(r"\w+", part):
                if word in self.definitions and word not in seen:
                    seen.add(word)
                    texts.append(self.definitions[word])
        return texts


@dataclass(frozen=True)
class _Sized:
    expression: Expression
    parts: int = 1
    depth: int = 1


class _Expansion:
    """Definitions may use each other, so a short file can stand for a huge expression. Its size is counted."""

    def __init__(self, language: Language, where: str, label: str | None) -> None:
        self._language, self._where, self._label = language, where, label
        self._done: dict[str, _Sized] = {}

    def of(self, text: str, where: str, path: tuple[str, ...]) -> _Sized:
        for placeholder, value in ((ITEM, self._language.item), (ALT, self._label)):
            text = text if value is None else text.replace(placeholder, value)
        if ITEM in text:
            raise InputError(f"{where} holds {ITEM}, so its outcome must list items.")
        parsed = parse(text, where, {**FUNCTIONS, **self._language.functions})
        parsed = parsed if self._label is None else _without_absent_terms(parsed)
        return self._replaced(parsed, path) if self._language.definitions else _Sized(parsed)

    def _replaced(self, expression: Expression, path: tuple[str, ...]) -> _Sized:
        if isinstance(expression, Name) and expression.value in self._language.definitions:
            name = expression.value
            if name in path:
                circle = " uses ".join([*path[path.index(name) :], name])
                raise InputError(
                    f"[define]: {circle}, which has no end. A definition cannot take a column's name."
                )
            if len(path) > MAX_DEPTH:
                raise InputError(f"[define]: the definitions nest deeper than the limit of {MAX_DEPTH}.")
            if name not in self._done:
                self._done[name] = self.of(
                    self._language.definitions[name], f"[define] {name}", (*path, name)
                )
            return self._done[name]
        if not isinstance(expression, Call):
            return _Sized(expression)
        parts = [self._replaced(argument, path) for argument in expression.arguments]
        size, depth = 1 + sum(part.parts for part in parts), 1 + max(part.depth for part in parts)
        if size > MAX_PARTS or depth > 2 * MAX_DEPTH:
            raise InputError(
                f"{self._where}: with [define] written out, the expression is over the limit of {MAX_PARTS:,} parts "
                f"or of {2 * MAX_DEPTH} levels."
            )
        return _Sized(call(expression.function, *(part.expression for part in parts)), size, depth)


def _without_absent_terms(expression: Expression) -> Expression:
    """A term times ('{alt}' != 'none') is 0 for that alternative, whose columns then need not exist."""
    if not isinstance(expression, Call):
        return expression
    if expression.function == "mul" and any(_settled(part) is False for part in expression.arguments):
        return ZERO
    if expression.function == "where" and (truth := _settled(expression.arguments[0])) is not None:
        return _without_absent_terms(expression.arguments[1 if truth else 2])
    parts = [_without_absent_terms(part) for part in expression.arguments]
    absent = [new == ZERO != old for new, old in zip(parts, expression.arguments, strict=True)]
    if any(absent) and expression.function == "add":
        return total(*(part for part, gone in zip(parts, absent, strict=True) if not gone))
    return (
        ZERO if any(absent) and expression.function in ("neg", "mul") else call(expression.function, *parts)
    )


def _settled(condition: Expression) -> bool | None:
    """The truth of a test of equality between constants, or None for anything else."""
    match condition:
        case Call("eq" | "ne" as test, (Text() | Number() as first, Text() | Number() as second)):
            return (first == second) == (test == "eq")
        case Call("not", (inner,)) if (truth := _settled(inner)) is not None:
            return not truth
    return None
