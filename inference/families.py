"""`fit` and `load`, which pass each model to its family."""

import inspect
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from choicezoo.data.errors import InputError, suggestion, whole_number
from choicezoo.data.files import PathLike
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.inference.results.storage import read_fields
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.files import as_model

# By family of models, a module with `fit(model, table, *, ...)` and with `RESULT`, the class of what it returns.
FAMILIES = {
    "choice": "choicezoo.inference.msl.fit",
    "demand": "choicezoo.inference.demand.fit",
    "dynamic": "choicezoo.inference.ccp.fit",
}


def fit(
    model: Any,
    table: Any,
    *,
    estimator: str | None = None,
    draws: Any = None,
    intra_draws: Any = None,
    draw_type: Any = None,
    seed: int = 0,
    method: str = "msl",
    threads: int | None = None,
    scheduler: str | None = None,
    agents: Any = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Estimate `model` (an object or a file) on `table` (a data frame or a file), and return a `Result`.

    `draws` and `intra_draws` are the draws for each respondent and for each task: a number of `draw_type`,
    or your own standard normals. The same `seed` gives the same digits on any number of `threads`. Each
    family's page in the manual lists its estimators and its further options.

    Bad input raises `InputError`. A fit that fails returns a result whose `converged` is false.
    """
    model = as_model(model)
    function = import_module(FAMILIES[model.family or model.kind]).fit
    known = list(inspect.signature(function).parameters)[2:]
    options |= {"estimator": estimator, "draws": draws, "intra_draws": intra_draws, "draw_type": draw_type}
    options |= {"method": None if method == "msl" else method, "scheduler": scheduler, "agents": agents}
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in known:
            raise InputError(f"a {model.kind} model has no option {name}. {suggestion(name, known)}")
    seed = whole_number("seed", seed, least=0)
    with using_threads(threads), showing_progress(progress):
        return function(model, table, **given, **({"seed": seed} if "seed" in known else {}))


def load(path: PathLike) -> Any:
    """The result that `Result.save` or `--out` wrote. A posterior in NetCDF comes as `as_result` gives it."""
    file = Path(path).expanduser()
    with suppress(OSError), file.open("rb") as content:
        if content.read(4) == b"\x89HDF":
            posterior = import_module("choicezoo.inference.bayes.posterior")
            return posterior.as_result(posterior.read_posterior(file))
    fields = read_fields(path)
    kind: type[Result] = import_module(FAMILIES[fields["model"].family or fields["model"].kind]).RESULT
    try:
        return kind(**fields)
    except TypeError as error:
        raise InputError(f"{path} is damaged: {error}") from None
