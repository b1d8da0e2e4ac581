"""Calling a family's own `fit` with the options that every family shares."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, is_dataclass, replace

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError, suggestion, whole_number
from choicezoo.data.stored import jsonable, library_versions
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.keys import Model

# In recorded options: the key of a point set's class, and what stands for an array or a table.
POINT_SET = "point set"
LEFT_OUT = {"left out": True}


def fit_with(
    function: Callable[..., Result],
    model: Model,
    table: TableLike,
    *,
    seed: int = 0,
    method: str = "msl",
    threads: int | None = None,
    progress: bool = True,
    **options: object,
) -> Result:
    """An option that is None is left out, and one that `function` does not take is refused."""
    known = list(inspect.signature(function).parameters)[2:]
    options["method"] = None if method == "msl" else method
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in known:
            raise InputError(f"a {model.kind} model has no option {name}. {suggestion(name, known)}")
    seed = whole_number("seed", seed, least=0)
    with using_threads(threads), showing_progress(progress):
        given |= {"seed": seed} if "seed" in known else {}
        result = function(model, table, **given)
    return replace(
        result, state={**result.state, "options": recorded_options(given), "versions": library_versions()}
    )


def recorded_options(options: Mapping[str, object]) -> dict[str, object]:
    """The options that the estimates depend on, as JSON, from which an appendix writes the same call."""
    ignored = ("scheduler", "threads", "progress")
    return {name: _recorded(name, x) for name, x in options.items() if name not in ignored and x is not None}


def _recorded(name: str, value: object) -> object:
    if isinstance(value, Model):
        return value.to_dict()
    if isinstance(value, Result):
        value = value.estimates
    if name == "start" and isinstance(value, Mapping | pd.Series):
        return jsonable(dict(value.items()))
    if is_dataclass(value) and not isinstance(value, type) and name == "draw_type":
        return {POINT_SET: type(value).__name__, "arguments": jsonable(asdict(value))}
    is_words = isinstance(value, list | tuple) and all(isinstance(part, str) for part in value)
    is_plain = is_words or isinstance(value, str | int | float | np.generic)
    return jsonable(value) if is_plain and name != "agents" else LEFT_OUT
