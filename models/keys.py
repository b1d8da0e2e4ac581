"""Checking the keys of a model file, which are also the arguments of its class."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

from choicezoo.data.choices.layout import key_of
from choicezoo.data.docstrings import InheritsFieldDocs
from choicezoo.data.errors import InputError, real_number, suggestion
from choicezoo.data.expressions.parse import parse

if TYPE_CHECKING:
    import pandas as pd


# A field that may be given as a table of keys, and that holds a T once it is checked. With Any in the union, a type
# checker accepts the table, and still checks each use of the field against T.
type OrTable[T] = T | Any

# The name of an alternative, an item or a level. A number stands for its text.
type Label = str | int | float
# An entry for each `Label`. A mapping's key type must match exactly, so only Any admits text, numbers and a mix.
type ExpressionTable = Mapping[Any, str]
type ShareTable = Mapping[Any, float]
# Values that stand for no answer, or for each column those that stand for an empty cell.
type MissingCodes = Sequence[Label] | Mapping[str, Label | Sequence[Label]]


class Keys(InheritsFieldDocs):
    """A frozen dataclass whose fields are the keys of a table with this `kind`.

    A field whose key would hide a method ends with an underscore, which the key does not.
    """

    kind: ClassVar[str]

    def to_dict(self) -> dict[str, object]:
        """The keys of its file."""
        return {"kind": self.kind, **_fields(self)}

    def given_keys(self) -> dict[str, object]:
        """Every key, with its checked value."""
        return {field.name.removesuffix("_"): getattr(self, field.name) for field in _arguments(self)}

    def _put(self, key: str, value: object) -> None:
        """Replace a key's value by its checked form, while the object is being made."""
        object.__setattr__(self, key, value)


class Model(Keys):
    """The keys of a whole model file. Models of one `family` are fitted by the same function."""

    family: ClassVar[str] = ""

    start: Mapping[str, float]
    hold: Mapping[str, float]

    @classmethod
    def from_dict(cls, keys: Mapping[str, object]) -> Self:
        """The model with these keys, `kind` aside."""
        return from_keys(cls, keys, f"a {cls.kind} model")

    def _put_expression(self, key: str) -> None:
        """Check a key that is one expression, or is left out."""
        if getattr(self, key) is not None:
            self._put(key, as_text(key, getattr(self, key)))
            parse(getattr(self, key), key)


def _arguments(value: object) -> list[dataclasses.Field[object]]:
    assert dataclasses.is_dataclass(value)
    return [field for field in dataclasses.fields(value) if field.init]


def _fields(value: object) -> dict[str, object]:
    plain = {field.name.removesuffix("_"): _plain(getattr(value, field.name)) for field in _arguments(value)}
    return {name: item for name, item in plain.items() if item is not None and item not in ([], {})}


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return value.to_dict() if hasattr(value, "to_dict") else _fields(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def from_keys[T](cls: type[T], given: object, where: str) -> T:
    """An instance of a dataclass, from itself or from a table of its fields."""
    if isinstance(given, cls):
        return given
    keys = as_table(where, given)
    known = {field.name.removesuffix("_"): field for field in _arguments(cls)}
    for key in keys:
        if key not in known:
            raise InputError(f'{where} has no key "{key}". {suggestion(key, known)}')
    for key, field in known.items():
        if field.default is field.default_factory is dataclasses.MISSING and key not in keys:
            raise InputError(f'{where} needs the key "{key}".')
    return cls(**{known[key].name: value for key, value in keys.items()})


def with_fields[T: Keys](keys: T, changes: Mapping[str, object]) -> T:
    """A copy with other values for some fields, which are checked as a file's are."""
    own = {field.name: getattr(keys, field.name) for field in _arguments(keys)}
    return type(keys)(**{**own, **changes})


def as_table(where: str, value: object) -> dict[str, Any]:
    """A table as the user gave it. Its values are still to be checked."""
    if not isinstance(value, Mapping) and not (hasattr(value, "items") and getattr(value, "ndim", 0) == 1):
        raise InputError(f"{where} must be a table of keys and values, not {_shown(value)}.")
    return {str(key): item for key, item in value.items()}


def as_text(where: str, value: object) -> str:
    """An expression. A bare number is one too."""
    if isinstance(value, str | int | float):
        return str(value)
    raise InputError(f"{where} must be an expression in quotes, not {_shown(value)}.")


def as_texts(key: str, given: object) -> str | dict[str, str]:
    """One expression, or a table with one for each alternative."""
    if not isinstance(given, Mapping):
        return as_text(key, given)
    return {label: as_text(key_of(key, label), text) for label, text in as_table(key, given).items()}


def name_list(where: str, value: object, numbers: bool = False) -> tuple[str, ...]:
    """Distinct names or, with `numbers`, labels. One name stands for a list of one."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, Iterable) or isinstance(items, Mapping | set):
        raise InputError(f"{where} must be a list, not {_shown(value)}.")
    names: dict[str, None] = {}
    for item in items:
        if numbers and not isinstance(item, str):
            number = real_number(f"each label in {where}", item)
            item = str(int(item) if number.is_integer() else number)
        if not isinstance(item, str) or not item.strip():
            raise InputError(f"{where} must list names, not {_shown(item)}.")
        if item in names:
            raise InputError(f'{where} lists "{item}" twice.')
        names[str(item)] = None
    return tuple(names)


def flattened(where: str, value: object) -> Iterator[tuple[str, object]]:
    """A table's entries. TOML reads `b.mu = 1` as a table in a table, so those are joined again."""
    for key, item in as_table(where, value).items():
        if isinstance(item, Mapping):
            yield from ((f"{key}.{name}", entry) for name, entry in flattened(where, item))
        else:
            yield key, item


def by_parameter(where: str, value: object, known: Iterable[str]) -> dict[str, object]:
    """A table keyed by parameter name."""
    names, out = list(known), {}
    for given, entry in flattened(where, value):
        name = _spelling(given, names)
        if name not in names:
            raise InputError(f'{where}: "{name}" is not a parameter. {suggestion(name, names)}')
        if name in out:
            raise InputError(f'{where} gives "{name}" twice.')
        out[name] = entry
    return out


def numbers_by_parameter(where: str, value: object, known: Iterable[str]) -> dict[str, float]:
    return {name: real_number(f"{where} {name}", x) for name, x in by_parameter(where, value, known).items()}


def _spelling(name: str, known: list[str]) -> str:
    """corr(b, a) means corr(a,b)."""
    function, _, pair = name.replace(" ", "").removesuffix(")").partition("(")
    options = (f"{function}({','.join(pair.split(',')[::step])})" for step in (1, -1))
    return next((option for option in options if option in known), name)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"a {type(value).__name__}"


class HasEstimates(Protocol):
    """A result, as the layers under `inference` see it."""

    @property
    def estimates(self) -> "pd.Series": ...


# Values of parameters: by name, where a coefficient may have a table of its own, or as a result's estimates.
type Values = Mapping[str, float | Mapping[str, float]] | pd.Series | HasEstimates
