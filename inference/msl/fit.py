"""Fitting a model of individual answers."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from numpy.typing import ArrayLike

from choicezoo.data.errors import InputError, one_of, real_number, warn, whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.estimate import estimate
from choicezoo.inference.msl.multistart import default_starts
from choicezoo.inference.msl.newton.search import applies, newton_estimate
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.options import choose_rule
from choicezoo.inference.msl.prepare import prepare
from choicezoo.inference.msl.report import report_fit, report_interruption
from choicezoo.inference.msl.simulation_error import METHODS, REFITS, measure_simulation
from choicezoo.inference.results.result import Interrupted, Result
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import MAX_DRAWS
from choicezoo.models.integration.rule import Rule
from choicezoo.models.keys import numbers_by_parameter
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space


def fit(
    model: ChoiceModel,
    table: TableLike,
    *,
    estimator: str = "panel",
    draws: ArrayLike | None = None,
    occasion_draws: ArrayLike | None = None,
    intra_draws: ArrayLike | None = None,
    draw_type: str | PointSet | None = None,
    antithetic: bool = False,
    seed: int = 0,
    method: str = "msl",
    scheduler: object = None,
    start: object = None,
    starts: int | None = None,
    tolerance: float | None = None,
    max_draws: int | None = None,
    max_iterations: int = 400,
    simulation_error: str = "newton",
    randomisations: int | None = None,
) -> Result:
    one_of("method", method, ("msl", "map"))
    one_of("simulation_error", simulation_error, METHODS)
    count = None if randomisations is None else whole_number("randomisations", randomisations, 2, 10_000)
    budget = _budget(tolerance, max_draws, None if simulation_error == "refit" else count, max_iterations)
    setup = Setup.of(model, table)
    model, space = setup.model, Space(setup.model)
    sizes = {"draws": draws, "occasion_draws": occasion_draws, "intra_draws": intra_draws}
    rule = choose_rule(setup, estimator, **sizes, draw_type=draw_type, antithetic=antithetic, seed=seed)
    adaptive = isinstance(rule, AdaptiveRule)
    if not adaptive and model.tastes.levels and (tolerance or max_draws):
        raise InputError("tolerance and max_draws steer the adaptive draws, which these options turn off.")
    if starts is None:
        starts = default_starts(setup) if start is None else 1
    starts = whole_number("starts", starts, most=10_000)
    first, prior, warnings = prepare(
        setup, space, estimator, _start(space, start), with_prior=method == "map"
    )
    with ExitStack() as stack:
        make: Callable[[Rule], Likelihood] = Likelihood
        if scheduler is not None:
            from choicezoo.inference.msl.shards import sharded

            make = stack.enter_context(sharded(setup, scheduler))
        objective = LogLikelihood(rule, space, prior, make)
        if objective.likelihood.kernels.obstacle:  # said before the wait, as well as in the result
            warn(objective.likelihood.kernels.warning)
        try:
            found, refits = None, (count or REFITS) if simulation_error == "refit" else 0
            if applies(objective, first.start, budget):
                found = newton_estimate(objective, first, starts, seed, budget, refits)
            if found is None:
                found = estimate(objective, first, starts, seed, budget)
                if simulation_error != "newton" or not adaptive:
                    pooled = found.simulation.pooled if found.simulation else 1
                    error = measure_simulation(
                        found.objective, found.optimum, seed, simulation_error, count, pooled
                    )
                    found = replace(found, simulation=error)
            if simulation_error == "none":
                found = replace(found, simulation=None)
        except KeyboardInterrupt:
            raise Interrupted(Result(**report_interruption(objective, first))) from None
    return report_fit(replace(found, warnings=warnings + found.warnings), first, budget)


def _budget(tolerance: float | None, max_draws: int | None, count: int | None, iterations: int) -> Budget:
    if tolerance is not None and not real_number("tolerance", tolerance) > 0:
        raise InputError(f"tolerance is in standard errors, and must be above 0, not {tolerance}.")
    most = Budget.max_draws if max_draws is None else whole_number("max_draws", max_draws, most=MAX_DRAWS)
    limit = whole_number("max_iterations", iterations)
    return Budget(tolerance or Budget.tolerance, most, count or Budget.randomisations, limit)


def _start(space: Space, start: object) -> dict[str, float]:
    """[start], overridden by values or by those of an earlier result's parameters that this model has."""
    if isinstance(start, Result):
        start = {name: value for name, value in start.estimates.dropna().items() if name in space.names}
    given = numbers_by_parameter("start", {} if start is None else start, space.names)
    space.model.check_ranges(given, "start")
    return {**space.model.start, **given}
