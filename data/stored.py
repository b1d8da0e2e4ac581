"""What every stored format shares: plain JSON values, and a name and a version that are checked on reading."""

import json
import math
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, overload

import numpy as np

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike
from choicezoo.data.tables.decode import read_bytes

# A JSON object as it is stored and parsed. Its keys have values of different types, which its reader knows.
type JsonObject = dict[str, Any]

_LIBRARIES = ("choicezoo", "numpy", "scipy", "pandas", "numba", "pytensor", "pymc", "nutpie", "arviz")


def library_versions() -> dict[str, str]:
    return dict(_versions())


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}


@overload
def jsonable[K](value: Mapping[K, object]) -> JsonObject: ...
@overload
def jsonable(value: object) -> object: ...
def jsonable(value: object) -> object:
    """Plain Python values, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_version(content: object, kind: str, newest: int, source: object) -> None:
    """Refuse what is not a stored `kind`, or is from a later release."""
    if (
        not isinstance(content, dict)
        or content.get("format") != kind
        or type(content.get("format_version")) is not int
    ):
        raise InputError(f"{source} is not a {kind}.")
    if content["format_version"] > newest:
        raise InputError(
            f"{source} has format version {content['format_version']}, and this choicezoo reads up to "
            f"version {newest}. Upgrade choicezoo to open it."
        )


def read_json(path: PathLike, kind: str, newest: int) -> JsonObject:
    try:
        content = json.loads(read_bytes(Path(path).expanduser()))
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not a {kind}, or is cut short.") from None
    require_version(content, kind, newest, path)
    return dict(content)
