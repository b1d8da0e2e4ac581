"""Fitting a mixed logit or probit."""

from typing import Any

from choicezoo.data.errors import one_of, whole_number
from choicezoo.inference.msl.diagnose import check_before
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.options import given_rule
from choicezoo.inference.msl.report import report_fit
from choicezoo.inference.msl.search import search
from choicezoo.inference.msl.simulation_error import METHODS
from choicezoo.inference.msl.simulation_error import simulation_error as measure_simulation
from choicezoo.inference.progress import report
from choicezoo.inference.results.result import Result
from choicezoo.models.kernels.integral import integrate
from choicezoo.models.kernels.jit import needs_compiling
from choicezoo.models.likelihood.pilot import pilot
from choicezoo.models.likelihood.setup import Setup
from choicezoo.models.specification.mixed import MixedModel
from choicezoo.models.specification.space import Space

RESULT = Result


def fit(
    model: MixedModel,
    table: Any,
    *,
    estimator: str = "panel",
    draws: Any = None,
    intra_draws: Any = None,
    draw_type: Any = None,
    antithetic: bool = False,
    seed: int = 0,
    simulation_error: str = "newton",
    randomisations: int | None = None,
    max_iterations: int = 400,
) -> Result:
    one_of("simulation_error", simulation_error, METHODS)
    count = None if randomisations is None else whole_number("randomisations", randomisations, 2, 10_000)
    iterations = whole_number("max_iterations", max_iterations)
    setup, space = Setup.of(model, table), Space(model)
    rule = given_rule(setup, estimator, draws, intra_draws, draw_type, antithetic, seed)
    warnings = check_before(setup, estimator)
    objective, first = LogLikelihood(rule, space), pilot(setup)
    if needs_compiling(integrate):
        report("Compiling for this processor. This happens once, and takes under a minute.", at_once=True)
    optimum = search(objective, first, iterations)
    simulation = measure_simulation(objective, optimum, seed, simulation_error, count)
    return RESULT(**report_fit(objective, optimum, first, simulation, warnings))
