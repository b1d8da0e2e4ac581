"""`fit` and `load`, which pass each model to its family."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Unpack, cast, overload

from numpy.typing import ArrayLike

from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.fit_options import ChoiceOptions, DemandOptions, DynamicOptions, FileOptions
from choicezoo.inference.options import fit_with
from choicezoo.inference.results.result import Interrupted, Result
from choicezoo.inference.results.storage import read_fields
from choicezoo.models.files import as_model
from choicezoo.models.keys import Model

if TYPE_CHECKING:
    from distributed import Client

    from choicezoo.inference.ccp.result import DynamicResult
    from choicezoo.inference.demand.result import DemandResult
    from choicezoo.inference.post.result import ChoiceResult
    from choicezoo.models.demand.model import Demand
    from choicezoo.models.dynamic.model import DynamicLogit
    from choicezoo.models.integration.points.base import PointSet
    from choicezoo.models.specification.model import ChoiceModel

    # A file does not tell a type checker its family. Narrow this with `isinstance`.
    type FamilyResult = ChoiceResult | DemandResult | DynamicResult


class _Family(NamedTuple):
    fit: Callable[..., Result]
    result_class: type[Result]


def _family(model: Model) -> _Family:
    """Each family is imported only when it is used."""
    if model.kind == "demand":
        from choicezoo.inference.demand import fit as demand

        return _Family(demand.fit, demand.RESULT)
    if model.kind == "dynamic":
        from choicezoo.inference.ccp import fit as dynamic

        return _Family(dynamic.fit, dynamic.RESULT)
    from choicezoo.inference.msl import fit as choice
    from choicezoo.inference.post.result import ChoiceResult

    return _Family(choice.fit, ChoiceResult)


def _as(kind: type[Result], result: Result) -> Result:
    """The same result, with the methods of its family."""
    return (
        result
        if isinstance(result, kind)
        else kind(**{f.name: getattr(result, f.name) for f in fields(result)})
    )


@overload
def fit(model: "ChoiceModel", table: TableLike, **options: Unpack[ChoiceOptions]) -> "ChoiceResult": ...
@overload
def fit(model: "Demand", table: TableLike, **options: Unpack[DemandOptions]) -> "DemandResult": ...
@overload
def fit(model: "DynamicLogit", table: TableLike, **options: Unpack[DynamicOptions]) -> "DynamicResult": ...
@overload
def fit(model: Model | PathLike, table: TableLike, **options: Unpack[FileOptions]) -> "FamilyResult": ...
def fit(
    model: Model | PathLike,
    table: TableLike,
    *,
    estimator: str | None = None,
    draws: int | ArrayLike | None = None,
    intra_draws: int | ArrayLike | None = None,
    draw_type: "str | PointSet | None" = None,
    seed: int = 0,
    method: str = "msl",
    threads: int | None = None,
    scheduler: "str | Client | None" = None,
    agents: TableLike | None = None,
    progress: bool = True,
    **options: object,
) -> Result:
    """Estimate a model's parameters from a table.

    By default, a model of individual answers is fitted by maximum simulated likelihood, with as many draws as
    `tolerance` needs. A demand model is fitted by GMM or least squares, and a dynamic model by maximum likelihood.

    Parameters
    ----------
    model
        A model, or the path of a model file.
    table
        The data: a data frame, or the path of a CSV, xlsx, Parquet, Stata or SPSS file.
    estimator
        For individual answers, "panel" is the model's own likelihood and the default. "pooled", "pooled-shared",
        "single-draw" and "panel-fresh" are approximations to it, and "exact" is for a small probit. Demand takes
        "least-squares", "gmm" or "two-step-gmm". A dynamic model takes "nfxp" (the default), "npl", "qml",
        "minimum-distance", "simulated-moments", "anchored" or "unrestricted".
    draws
        The number of draws for each respondent, or your own standard normals with the axes (respondent, draw,
        coefficient). By default the fit chooses the number for each respondent. In a demand model it is the number
        of simulated consumers in each market, and for "simulated-moments" the number of simulated paths.
    intra_draws
        As `draws`, for each task, where a coefficient varies between one respondent's tasks.
    draw_type
        The point set: "sobol" (the default), "halton", "halton-shifted", "halton-scrambled", "mlhs", "net",
        "lattice" or "random". `Halton`, `Net` and `Lattice` give further variants.
    seed
        Fixes the random numbers. The same seed gives the same digits on any number of threads.
    method
        "msl" maximises the likelihood, and "map" maximises the posterior density.
    threads
        How many threads to use. The default is one for each core.
    scheduler
        A Dask cluster, or its address, to share the respondents over.
    agents
        For a demand model, the table of consumers.
    progress
        Whether to show progress on standard error.
    **options
        Any of the other parameters that the model's family takes.

    Other Parameters
    ----------------
    start : Mapping[str, float] | Result
        Start values by parameter name, or an earlier result. They take the place of the model's own `start`.
    starts : int
        How many starting points to search from. The default is 1, or more for a model that often has several
        maxima, such as one with latent classes.
    max_iterations : int
        The most steps that one search may take. The default is 400.
    tolerance : float
        The simulation error to reach, in standard errors, when `draws` is not given. The default is 0.05.
    max_draws : int
        The most draws to spend on one respondent in reaching `tolerance`.
    occasion_draws : int | ArrayLike
        As `draws`, for each occasion.
    antithetic : bool
        Whether to pair each draw with its mirror image.
    simulation_error : str
        How to measure the simulation error. "newton", the default, takes one Newton step with each new
        randomisation of the draws. "refit" estimates the model again with each, and "none" skips the measurement.
    randomisations : int
        How many randomisations of the draws that measurement uses.
    initial_update : bool
        For a demand model, whether to update the GMM weights once at the start values.
    first_stage : str | Sequence[str] | ArrayLike
        For a dynamic model, how to estimate the conditional choice probabilities: "spline", "frequencies", "logit",
        a list of the logit's terms, or the probabilities themselves.
    reference : str
        For a dynamic model, the choice in terms of which future values are written.
    rounds : int
        For the "npl" estimator, the number of rounds after which to stop.

    Returns
    -------
    ChoiceResult | DemandResult | DynamicResult
        The result for the model's family. A fit that fails does not raise: its `converged` is false, and its
        `warnings` say why.

    Raises
    ------
    InputError
        If the model, the table or an option is wrong. The message says where, and what to do.
    Interrupted
        On Ctrl-C. Its `result` can be the `start` of another fit.

    Examples
    --------
    >>> model = cz.MixedLogit(
    ...     utility="b_time*time + b_cost*cost",
    ...     coefficients={"b_time": "fixed", "b_cost": "fixed"},
    ...     columns=cz.Columns(respondent="person", task="task", alternative="mode", choice="chosen"),
    ... )
    >>> result = cz.fit(model, "examples/commute.csv")
    >>> result.converged
    True
    >>> list(result.estimates.index)
    ['b_time', 'b_cost']
    """
    parsed = as_model(model)
    function, kind = _family(parsed)
    options |= {"estimator": estimator, "draws": draws, "intra_draws": intra_draws, "draw_type": draw_type}
    try:
        result = fit_with(
            function,
            parsed,
            table,
            seed=seed,
            method=method,
            threads=threads,
            progress=progress,
            scheduler=scheduler,
            agents=agents,
            **options,
        )
        return _as(kind, result)
    except Interrupted as interruption:
        raise Interrupted(_as(kind, interruption.result)) from None


def load(path: PathLike, *, model: Model | None = None) -> "FamilyResult":
    """Open a result that `Result.save` or `--out` wrote. No code in the file is ever run.

    Parameters
    ----------
    path
        A result in JSON, or a posterior in NetCDF, which comes as `as_result` gives it.
    model
        The model that was fitted, if it has a Python function. The file holds no code, so without this the
        result has its estimates, but can do nothing that evaluates the likelihood.

    Returns
    -------
    ChoiceResult | DemandResult | DynamicResult
        A result of the same class as the one that was saved.

    Examples
    --------
    >>> result = cz.fit("examples/journeys_regret.toml", "examples/journeys.csv")
    >>> result.save("fit.json")
    >>> cz.load("fit.json").estimates.equals(result.estimates)
    True
    """
    result = _read(path)
    return cast("FamilyResult", result if model is None else _with_model(result, as_model(model), path))


def _with_model(result: Result, model: Model, path: PathLike) -> Result:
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
        return _family(stored["model"]).result_class(**stored)
    except TypeError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _without_function_names(keys: dict[str, object]) -> dict[str, object]:
    return {
        key: _without_function_names(x) if isinstance(x, dict) else x
        for key, x in keys.items()
        if key != "python"
    }
