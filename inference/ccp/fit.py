"""Fitting a dynamic model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.errors import InputError, listing, one_of, whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.ccp.estimators import full, two_step
from choicezoo.inference.ccp.estimators.unrestricted import unrestricted
from choicezoo.inference.ccp.first_stage.probabilities import (
    FirstStage,
    LogitStage,
    default_kind,
    first_stage_of,
)
from choicezoo.inference.ccp.first_stage.smoothing import spline_stage
from choicezoo.inference.ccp.report import report_fit
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.unobserved.em import expectation_maximisation
from choicezoo.inference.ccp.unobserved.full import full_mixture
from choicezoo.inference.ccp.unobserved.mixture import Mixture
from choicezoo.inference.ccp.unobserved.starts import STARTS, starting_points
from choicezoo.inference.ccp.valuation.recursions import Followed, Valuation
from choicezoo.inference.optimisation.climb import Objective
from choicezoo.inference.results.result import Result
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.scenario import allowed_discount
from choicezoo.models.keys import numbers_by_parameter

RESULT = DynamicResult

# The options that each estimator takes.
ESTIMATORS = {
    "nfxp": ("method",),
    "npl": ("first_stage", "rounds"),
    "qml": ("first_stage", "reference"),
    "minimum-distance": ("first_stage", "reference"),
    "simulated-moments": ("first_stage", "draws"),
    "anchored": ("first_stage", "reference"),
    "unrestricted": ("first_stage", "reference"),
}
_WITH_TYPES = ("nfxp", "qml", "anchored")
_TITLES = {"qml": "quasi-maximum likelihood", "anchored": "backward recursion from the last periods' CCPs"}


@dataclass(frozen=True)
class _Options:
    estimator: str
    first_stage: object
    reference: int | None
    draws: int | None
    rounds: int | None
    starts: int
    seed: int


def fit(
    model: DynamicLogit,
    table: TableLike,
    *,
    estimator: str = "nfxp",
    first_stage: object = None,
    reference: object = None,
    draws: int | None = None,
    rounds: int | None = None,
    method: str = "msl",
    start: object = None,
    starts: int | None = None,
    seed: int = 0,
    max_iterations: int = 400,
) -> DynamicResult:
    """Estimate a dynamic model. The manual's page on dynamic estimators describes each option."""
    one_of("estimator", estimator, ESTIMATORS)
    mode = one_of("method", method, ("msl", "map")) == "map"
    given = {"first_stage": first_stage, "reference": reference, "draws": draws, "rounds": rounds}
    for name, value in (given | {"method": mode or None}).items():
        if value is not None and name not in ESTIMATORS[estimator]:
            takers = listing(other for other, options in ESTIMATORS.items() if name in options)
            raise InputError(
                f"the {estimator} estimator has no use for {name}. Leave it out, or use: {takers}."
            )
    if model.types and estimator not in _WITH_TYPES:
        raise InputError(f"a model with [types] takes the estimator anchored, nfxp or qml, not {estimator}.")
    if starts is not None and whole_number("starts", starts, most=10_000) > 1 and not model.types:
        raise InputError(
            "starts is for a dynamic model with [types], whose likelihood can have several maxima."
        )
    with np.errstate(all="ignore"):  # a trial value may overflow, which the optimiser takes as a wall
        setup = Setup(model, table, whole_number("max_iterations", max_iterations), _start(model, start))
        options = _Options(
            estimator,
            first_stage,
            setup.choice(reference),
            None if draws is None else whole_number("draws", draws, 2, 10**8),
            None if rounds is None else whole_number("rounds", rounds, most=10_000),
            starts or (STARTS if start is None else 1),
            seed,
        )
        if estimator == "unrestricted":
            stage = _first_stage(setup, "frequencies" if first_stage is None else first_stage, None)
            return unrestricted(setup, stage, options.reference)
        if estimator == "nfxp":
            estimate = _full_solution(setup, options, mode)
        else:
            estimate = _with_types(setup, options) if model.types else _without_types(setup, options)
        return report_fit(setup, estimator, estimate)


def _start(model: DynamicLogit, start: object) -> dict[str, float]:
    """Values by name, or those of an earlier result's parameters that this model has."""
    if isinstance(start, Result):
        start = {name: value for name, value in start.estimates.dropna().items() if name in model.parameters}
    given = numbers_by_parameter("start", {} if start is None else start, model.parameters)
    allowed_discount(given.get("discount", 0.0), model.space, "start: discount")
    return given


def _full_solution(setup: Setup, options: _Options, mode: bool) -> Estimate:
    if not mode and not setup.model.types:
        return full.full_solution(setup)
    mixture, prior = Mixture(setup, Valuation(setup.sample, setup.problem)), None
    if mode:
        from choicezoo.inference.ccp.bayes.priors import LogPrior  # which waits for PyMC

        prior = LogPrior(setup.model, mixture.names, mixture.units)
        setup.given |= prior.inside(starting_points(mixture, 1, options.seed)[0])
    if setup.model.types:
        estimate = full_mixture(setup, mixture, starting_points(mixture, options.starts, options.seed), prior)
    else:
        estimate = full.full_solution(setup, prior)
    if prior is None:
        return estimate
    # A prior is a penalty like the spline's, and the sandwich alone would leave out the error that it allows.
    inverse = estimate.optimum.inverse
    smoothing = inverse @ prior(estimate.optimum.point).curvature @ inverse
    return replace(estimate, smoothing=smoothing, priors=prior.descriptions, settings={"method": "map"})


def _without_types(setup: Setup, options: _Options) -> Estimate:
    def followed(stage: FirstStage) -> Followed:
        setup.require_future(stage)
        return Followed(setup.sample, setup.problem, stage.log_p)

    def valued(stage: FirstStage) -> Followed:
        return _valuation(setup, options, stage)

    given = options.first_stage
    if options.estimator == "npl" and options.rounds is None:  # the limit does not depend on the first stage
        return full.nested_pseudo_likelihood(setup, _first_stage(setup, given, None), None)
    if options.estimator == "npl":
        stage = _first_stage(setup, given, lambda it: two_step.likelihood_of(followed(it)))
        return full.nested_pseudo_likelihood(setup, stage, options.rounds)
    if options.estimator == "simulated-moments":  # whose limit, with ever more paths, is this distance
        stage = _first_stage(setup, given, lambda it: two_step.distance_of(followed(it), it))
        return two_step.simulated_moments(setup, stage, options.draws, options.seed)
    if options.estimator == "minimum-distance":
        stage = _first_stage(setup, given, lambda it: two_step.distance_of(valued(it), it))
        return two_step.minimum_distance(setup, stage, valued(stage))
    anchored = options.estimator == "anchored"
    stage = _first_stage(setup, given, None if anchored else lambda it: two_step.likelihood_of(valued(it)))
    return two_step.quasi_likelihood(setup, stage, valued(stage), _TITLES[options.estimator])


def _with_types(setup: Setup, options: _Options) -> Estimate:
    given = "logit" if options.first_stage is None else options.first_stage
    stage = None if isinstance(given, str) and given == "spline" else first_stage_of(setup.sample, given)
    if not isinstance(stage, LogitStage):
        raise InputError('with [types], first_stage must be "logit" or a list of the logit\'s terms.')
    valuation, title = _valuation(setup, options, stage), _TITLES[options.estimator]
    return expectation_maximisation(setup, stage, valuation, title, options.starts, options.seed)


def _valuation(setup: Setup, options: _Options, stage: FirstStage) -> Followed:
    if options.estimator != "anchored":
        return setup.valuation(stage, options.reference)
    if setup.sample.complete:
        raise InputError("the anchored estimator is for data that end before a finite horizon. Use nfxp.")
    if (anchored := setup.anchored(stage, options.reference)) is None:
        raise InputError(
            "the anchored estimator needs a choice that erases the past when it is taken for a few periods, such as a "
            "renewal or a terminal choice, and data that last longer than that. Use qml or nfxp."
        )
    return anchored


def _first_stage(
    setup: Setup, given: object, second_stage: Callable[[FirstStage], Objective] | None
) -> FirstStage:
    given = default_kind(setup.sample) if given is None else given
    if isinstance(given, str) and given == "spline":
        return spline_stage(setup, second_stage)
    return first_stage_of(setup.sample, given)
