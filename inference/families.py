"""`fit` and `load`, which pass each model to its family."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike
from choicezoo.inference.options import fit_with
from choicezoo.inference.results.result import Interrupted, Result
from choicezoo.inference.results.storage import read_fields
from choicezoo.models.files import as_model
from choicezoo.models.keys import Model


def _family(model: Model) -> tuple[Callable[..., Result], type[Result]]:
    """The function that fits a model, and the class of its result. Each family is imported only when it is used."""
    if model.kind == "demand":
        from choicezoo.inference.demand import fit as demand

        return demand.fit, demand.RESULT
    if model.kind == "dynamic":
        from choicezoo.inference.ccp import fit as dynamic

        return dynamic.fit, dynamic.RESULT
    from choicezoo.inference.msl import fit as choice
    from choicezoo.inference.post.result import ChoiceResult

    return choice.fit, ChoiceResult


def _as(kind: type[Result], result: Result) -> Result:
    """The same result, with the methods of its family."""
    return (
        result
        if isinstance(result, kind)
        else kind(**{f.name: getattr(result, f.name) for f in fields(result)})
    )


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
    function, kind = _family(model)
    options |= {"estimator": estimator, "draws": draws, "intra_draws": intra_draws, "draw_type": draw_type}
    options |= {"seed": seed, "method": method, "threads": threads, "progress": progress}
    try:
        return _as(kind, fit_with(function, model, table, scheduler=scheduler, agents=agents, **options))
    except Interrupted as interruption:
        raise Interrupted(_as(kind, interruption.result)) from None


def load(path: PathLike, *, model: Model | None = None) -> Any:
    """The result that `Result.save` or `--out` wrote. No code in the file is ever run.

    Parameters
    ----------
    path
        A result in JSON, or a posterior in NetCDF, which comes as `as_result` gives it.
    model
        The model that was fitted, if it has a Python function. The file holds no code, so without this the
        result has its estimates, but can do nothing that evaluates the likelihood.

    Returns
    -------
    Result
        Of the same class as the one that was saved.
    """
    result = _read(path)
    if model is None:
        return result
    model = as_model(model)
    given, stored = (_without_function_names(one.to_dict()) for one in (model, result.model))
    if differing := [key for key in given | stored if key != "start" and given.get(key) != stored.get(key)]:
        raise InputError(f"{path} is the result of another model: it differs in {listing(differing)}.")
    return replace(result, model=model)


def _read(path: PathLike) -> Result:
    file = Path(path).expanduser()
    with suppress(OSError), file.open("rb") as content:
        if content.read(4) == b"\x89HDF":
            from choicezoo.inference.bayes.posterior import (  # ArviZ is slow to import
                as_result,
                read_posterior,
            )

            return as_result(read_posterior(file))
    stored = read_fields(path)
    try:
        return _family(stored["model"])[1](**stored)
    except TypeError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _without_function_names(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_function_names(x) if isinstance(x, dict) else x
        for key, x in keys.items()
        if key != "python"
    }
