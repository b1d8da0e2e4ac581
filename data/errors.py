"""The error for bad input, and the pieces its messages share."""

import difflib
import keyword
import numbers
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_FILTERS = threading.RLock()


class InputError(ValueError):
    """A model, table or option cannot be used. The message says what, where, and what to do.

    Examples
    --------
    >>> try:
    ...     cz.read_model("nowhere.toml")
    ... except cz.InputError as error:
    ...     print("nowhere.toml" in str(error))
    True
    """


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the user's own line of code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("choicezoo.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def ignoring_warnings(start: str = "") -> Iterator[None]:
    """Hide a library's warnings. Threads take turns, since two that overlapped would hide them for good."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", start)
        yield


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names joined for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def as_name(column: str) -> str:
    """A column as an expression spells it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def as_quoted(label: str) -> str:
    """A label as an expression spells it."""
    return f'"{label}"' if "'" in label else f"'{label}'"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower()[:200], by_lower, n=1)
    if nearest:
        return f'Did you mean "{by_lower[nearest[0]]}"?'
    return f"Choose from: {listing(by_lower.values())}." if by_lower else "There are none to choose from."


def whole_number(name: str, value: object, least: int = 1, most: int = 2**62) -> int:
    """`value` as an int, refused unless it is a whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}.")
    return int(value)


def real_number(name: str, value: object) -> float:
    """`value` as a float, refused unless it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e308 < value < 1e308:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """`value`, refused unless it is one of the known words."""
    options = list(known)
    if not isinstance(value, str) or value not in options:
        hint = suggestion(value, options)
        everything = (
            f" Choose from: {listing(options)}." if hint.startswith("Did") and len(options) <= 12 else ""
        )
        raise InputError(f'{name}: "{value}" is not known. {hint}{everything}')
    return value
