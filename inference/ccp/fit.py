"""Fitting a dynamic model."""

from typing import Any

import numpy as np

from choicezoo.data.errors import InputError, listing, one_of, whole_number
from choicezoo.inference.ccp.estimators import full, two_step
from choicezoo.inference.ccp.estimators.unrestricted import unrestricted
from choicezoo.inference.ccp.first_stage.probabilities import LogitStage, first_stage_of
from choicezoo.inference.ccp.report import report_fit
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.unobserved import em, mixture
from choicezoo.models.dynamic.model import DynamicLogit

RESULT = DynamicResult

# The options that each estimator takes.
ESTIMATORS = {
    "nfxp": (),
    "npl": ("first_stage",),
    "qml": ("first_stage", "reference"),
    "minimum-distance": ("first_stage", "reference"),
    "simulated-moments": ("first_stage", "draws"),
    "unrestricted": ("first_stage", "reference"),
}


def fit(
    model: DynamicLogit,
    table: Any,
    *,
    estimator: str = "nfxp",
    first_stage: Any = None,
    reference: Any = None,
    draws: int | None = None,
    seed: int = 0,
    max_iterations: int = 400,
) -> DynamicResult:
    one_of("estimator", estimator, ESTIMATORS)
    for name, value in {"first_stage": first_stage, "reference": reference, "draws": draws}.items():
        if value is not None and name not in ESTIMATORS[estimator]:
            takers = listing(other for other, options in ESTIMATORS.items() if name in options)
            raise InputError(
                f"the {estimator} estimator has no use for {name}. Leave it out, or use: {takers}."
            )
    if model.types and estimator not in ("nfxp", "qml"):
        raise InputError(f"a model with [types] takes the estimator nfxp or qml, not {estimator}.")
    paths = None if draws is None else whole_number("draws", draws, 2, 10**8)
    with np.errstate(all="ignore"):  # a trial value may overflow, which the optimiser takes as a wall
        setup = Setup(model, table, whole_number("max_iterations", max_iterations))
        if estimator == "unrestricted":
            stage = first_stage_of(setup.sample, "frequencies" if first_stage is None else first_stage)
            return RESULT(**unrestricted(setup, stage, setup.reference(reference)))
        if model.types:
            estimate = _with_types(setup, estimator, first_stage, reference)
        else:
            estimate = _without_types(setup, estimator, first_stage, reference, paths, seed)
        return RESULT(**report_fit(setup, estimator, estimate))


def _without_types(
    setup: Setup, estimator: str, given: Any, reference: Any, draws: int | None, seed: int
) -> Estimate:
    if estimator == "nfxp":
        return full.full_solution(setup)
    first_stage = first_stage_of(setup.sample, given)
    if estimator == "npl":
        return full.nested_pseudo_likelihood(setup, first_stage)
    if estimator == "simulated-moments":
        return two_step.simulated_moments(setup, first_stage, draws, seed)
    method = two_step.quasi_likelihood if estimator == "qml" else two_step.minimum_distance
    return method(setup, first_stage, setup.reference(reference))


def _with_types(setup: Setup, estimator: str, given: Any, reference: Any) -> Estimate:
    if estimator == "nfxp":
        return mixture.full_mixture(setup)
    first_stage = first_stage_of(setup.sample, "logit" if given is None else given)
    if not isinstance(first_stage, LogitStage):
        raise InputError('with [types], first_stage must be "logit" or a list of the logit\'s terms.')
    return em.expectation_maximisation(setup, first_stage, setup.reference(reference))
