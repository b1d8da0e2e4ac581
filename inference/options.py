"""Calling a family's own `fit` with the options that every family shares."""

import inspect
from collections.abc import Callable
from typing import Any

from choicezoo.data.errors import InputError, suggestion, whole_number
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.keys import Model


def fit_with(
    function: Callable[..., Result],
    model: Model,
    table: Any,
    *,
    seed: int = 0,
    method: str = "msl",
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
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
        return function(model, table, **given, **({"seed": seed} if "seed" in known else {}))
