"""Fitting a demand model."""

from dataclasses import replace

from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.demand.instruments import endogenous_columns
from choicezoo.inference.demand.moments import Moments
from choicezoo.inference.demand.report import report_fit
from choicezoo.inference.demand.result import DemandResult
from choicezoo.inference.demand.search import explore, objective_at, settled
from choicezoo.inference.demand.start import given_start, start_values
from choicezoo.inference.results.result import Setting
from choicezoo.models.demand.consumers import Sampling, is_simulated
from choicezoo.models.demand.model import Demand
from choicezoo.models.demand.setup import Markets
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import DRAW_TYPES, name_of, point_set

RESULT = DemandResult

ESTIMATORS = {
    "least-squares": "nonlinear least squares",
    "gmm": "one-step GMM",
    "two-step-gmm": "two-step GMM",
}


def fit(
    model: Demand,
    table: TableLike,
    *,
    agents: TableLike | None = None,
    estimator: str | None = None,
    draws: int | None = None,
    draw_type: str | PointSet | None = None,
    antithetic: bool = False,
    seed: int = 0,
    start: object = None,
    starts: int = 1,
    initial_update: bool = False,
    simulation_error: str = "newton",
    randomisations: int = 8,
    max_iterations: int = 400,
) -> DemandResult:
    estimator = _estimator(model, estimator, initial_update)
    given, initial_update = given_start(model, start), initial_update or bool(model.micro)
    measured = one_of("simulation_error", simulation_error, ("newton", "none")) == "newton"
    count = whole_number("randomisations", randomisations, 2, 10_000)
    iterations = whole_number("max_iterations", max_iterations)
    tries = whole_number("starts", starts, most=10_000)
    markets, points = Markets.of(model, table, agents), point_set(draw_type or "sobol")
    endogenous_columns(markets)
    for role, column in model.columns.named().items():
        markets.products.table.require(column, f"[columns] {role}")
    sampling = Sampling.of(markets, draws, point_set(points, antithetic), seed)
    moments = Moments.of(markets, estimator != "least-squares")
    raw, units = start_values(markets, moments, given)

    objective = objective_at(markets, sampling, moments, raw)
    if initial_update and not objective.solve(raw[objective.searched]).whole.failed:
        objective = objective.reweighted(raw[objective.searched], efficient=False)
    objective, optimum = settled(objective, units, iterations)
    lower, warnings = explore(objective, optimum, given, tries, iterations)
    if lower is not None:
        objective, optimum = settled(
            objective_at(markets, sampling, objective.moments, lower), units, iterations
        )
    if estimator == "two-step-gmm" and not optimum.problem:
        objective = objective.reweighted(optimum.point, efficient=True)
        optimum = objective.minimise(units, iterations, optimum)
    elif estimator == "two-step-gmm":
        optimum = replace(optimum, problem=f"in the first step, {optimum.problem}")

    settings: dict[str, Setting] = {"estimator": estimator}
    if initial_update:
        settings["first_weights"] = "updated at the start"
    if markets.listed or is_simulated(markets):
        settings["draws"] = sampling.size or "the agents table"
    if is_simulated(markets):
        settings |= {"draw_type": name_of(sampling.points), "seed": seed}
    redrawn = count if measured and is_simulated(markets) else 0
    fields, statistics = report_fit(objective, optimum, units, redrawn, warnings)
    return RESULT(
        **fields,
        statistics=statistics,
        model=model,
        title=f"{_title(model, plain=sampling.size == 1 and not is_simulated(markets))}, by {ESTIMATORS[estimator]}",
        settings=settings,
        data_hash=markets.products.table.digest(),
        state={
            "raw": objective.solve(optimum.point).raw,
            "reference": objective.simulator.reference,
            "draws": sampling.size,
            "points": [name_of(points) if name_of(points) in DRAW_TYPES else "sobol", bool(antithetic)],
            "seed": seed,
            "columns": markets.products.table.columns_read(),
        },
    )


def _estimator(model: Demand, estimator: str | None, initial_update: bool) -> str:
    if not isinstance(initial_update, bool):
        raise InputError(f"initial_update must be true or false, not {initial_update!r}.")
    needs = {"[supply]": model.supply, "[micro]": model.micro, "initial_update": initial_update}
    instrumented = model.instruments or model.endogenous or model.columns.nest or any(needs.values())
    estimator = one_of("estimator", estimator or ("gmm" if instrumented else "least-squares"), ESTIMATORS)
    for key, given in needs.items():
        if given and estimator == "least-squares":
            raise InputError(f"{key} needs the estimator gmm or two-step-gmm, not least-squares.")
    return estimator


def _title(model: Demand, plain: bool) -> str:
    name = "nested logit" if model.columns.nest else "logit"
    name = "limited-information" if model.awareness else name if plain else f"random-coefficient {name}"
    return (
        f"{name.capitalize()} demand"
        + (" and supply" if model.supply else "")
        + (" with micro moments" if model.micro else "")
    )
