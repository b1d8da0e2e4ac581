"""Fitting a demand model."""

from dataclasses import replace
from typing import Any

from choicezoo.data.errors import one_of, whole_number
from choicezoo.inference.demand.moments import Moments, endogenous_columns
from choicezoo.inference.demand.objective import Objective
from choicezoo.inference.demand.report import report_fit
from choicezoo.inference.demand.result import DemandResult
from choicezoo.inference.demand.search import explore, settled
from choicezoo.inference.demand.start import start_values
from choicezoo.models.demand.consumers import Sampling, is_simulated
from choicezoo.models.demand.model import Demand
from choicezoo.models.demand.setup import Markets
from choicezoo.models.integration.points.catalogue import DRAW_TYPES, name_of, point_set

RESULT = DemandResult

ESTIMATORS = {
    "least-squares": "nonlinear least squares",
    "gmm": "one-step GMM",
    "two-step-gmm": "two-step GMM",
}


def fit(
    model: Demand,
    table: Any,
    *,
    agents: Any = None,
    estimator: str | None = None,
    draws: Any = None,
    draw_type: Any = None,
    antithetic: bool = False,
    seed: int = 0,
    starts: int = 1,
    simulation_error: str = "newton",
    randomisations: int = 8,
    max_iterations: int = 400,
) -> DemandResult:
    default = "gmm" if model.instruments or model.endogenous else "least-squares"
    estimator = one_of("estimator", estimator or default, ESTIMATORS)
    measured = one_of("simulation_error", simulation_error, ("newton", "none")) == "newton"
    count = whole_number("randomisations", randomisations, 2, 10_000)
    iterations = whole_number("max_iterations", max_iterations)
    tries = whole_number("starts", starts, most=10_000)
    markets, points = Markets.of(model, table, agents), point_set(draw_type or "sobol")
    endogenous_columns(markets)
    sampling = Sampling.of(markets, draws, point_set(points, antithetic), seed)
    moments = Moments.of(markets, estimator != "least-squares")
    start, units = start_values(markets, moments)

    objective, optimum = settled(markets, sampling, moments, start, units, iterations)
    lower, warnings = explore(objective, optimum, tries, iterations)
    if lower is not None:
        objective, optimum = settled(markets, sampling, moments, lower, units, iterations)
    if estimator == "two-step-gmm" and not optimum.problem:
        first = objective.solve(optimum.point)
        objective = Objective(objective.simulator, moments.reweighted(first.xi), first.raw)
        optimum = objective.minimise(units, iterations)
    elif estimator == "two-step-gmm":
        optimum = replace(optimum, problem=f"in the first step, {optimum.problem}")

    settings: dict[str, Any] = {"estimator": estimator} | (
        {"draws": "the agents table"} if markets.listed else {}
    )
    if is_simulated(markets):
        settings = {"estimator": estimator, "draws": sampling.size or settings["draws"]}
        settings |= {"draw_type": name_of(sampling.points), "seed": seed}
    plain = sampling.size == 1 and not is_simulated(markets)
    name = "Logit" if plain else "Limited-information" if model.awareness else "Random-coefficient logit"
    return RESULT(
        **report_fit(objective, optimum, units, count * (measured and is_simulated(markets)), warnings),
        model=model,
        title=f"{name} demand, by {ESTIMATORS[estimator]}",
        settings=settings,
        data_hash=markets.products.table.digest(),
        state={
            "raw": objective.solve(optimum.point).raw,
            "reference": objective.simulator.reference,
            "draws": sampling.size,
            "points": [name_of(points) if name_of(points) in DRAW_TYPES else "sobol", bool(antithetic)],
            "seed": seed,
        },
    )
