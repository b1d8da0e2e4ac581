"""The likelihood-ratio test of one fit against a special case of it."""

import numpy as np
import pandas as pd
from scipy.special import binom, chdtrc

from choicezoo.data.errors import InputError
from choicezoo.inference.results.result import Result
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.tastes.coefficients import Parameter


def likelihood_ratio(full: Result, restricted: Result, counts: bool) -> pd.Series:
    for result in (full, restricted):
        if not isinstance(result, Result) or not isinstance(result.model, ChoiceModel):
            raise InputError("the test needs two fits of logit or probit models.")
        if "raw" not in result.state or result.priors:
            raise InputError(
                "the test needs two fits by maximum likelihood. Compare posteriors with az.compare."
            )
        result.require_converged()
        if result.settings.get("estimator", "panel") not in ("panel", "panel-fresh", "single-draw", "exact"):
            raise InputError(
                "a pooled estimator does not maximise the likelihood, so the test does not hold for it."
            )
    if full.state["choices"] != restricted.state["choices"]:
        raise InputError(
            "the two fits are of different choices or weights, so their likelihoods cannot be compared."
        )
    if not (counts or _weights_are_counts(full)):
        raise InputError(
            "with sampling weights, the statistic is not chi-squared. Test with the robust standard errors, as "
            "summary and delta_method do. If the weights count identical respondents, give counts=True."
        )
    if _kinds(full) != _kinds(restricted) or full.model.classes != restricted.model.classes:
        raise InputError(
            "the test does not hold across kinds of model or numbers of classes. Compare their BIC."
        )
    degrees = int(full.statistics["n_parameters"] - restricted.statistics["n_parameters"])
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    own_noise, other_noise = (one.statistics.get("log_likelihood_noise", 0.0) for one in (full, restricted))
    noise = 2 * float(np.hypot(own_noise, other_noise))
    if degrees < 1 or statistic < -4 * noise - 1e-3:
        raise InputError(
            "the restricted fit must be a special case of this one, with fewer parameters and no better a fit."
        )
    # Each variance or nest that the restriction puts on its boundary is there half of the time (Self and Liang 1987).
    edge = min(
        sum(
            _at_boundary(parameter, restricted)
            for parameter in full.model.parameters
            if parameter.name not in full.held
        ),
        degrees,
    )
    tails = [
        chdtrc(degrees - count, max(statistic, 0.0)) if degrees > count else float(statistic <= 0)
        for count in range(edge + 1)
    ]
    p_value = float(binom(edge, np.arange(edge + 1)) @ tails) / 2**edge
    return pd.Series(
        {
            "statistic": max(statistic, 0.0),
            "df": degrees,
            "on_boundary": edge,
            "p_value": p_value,
            "simulation_err": noise,
        }
    )


def _weights_are_counts(result: Result) -> bool:
    if "counted" in result.state:
        return bool(result.state["counted"])
    # Release 1 stored less. Its robust variances are about the mean weight times the plain ones.
    ratios = np.diag(result.robust_covariance) / np.diag(result.covariance)
    large = result.model.columns.weight and np.fmin.reduce(ratios, initial=np.inf) > 4
    return not (result.state["weighted"] or large)


def _at_boundary(parameter: Parameter, restricted: Result) -> bool:
    limit = {"sigma": 0.0, "nest": 1.0}.get(parameter.kind)
    absent = parameter.name not in restricted.estimates
    if parameter.kind == "allocation":
        return absent or (
            parameter.name in restricted.held and restricted.estimates[parameter.name] in (0, 1)
        )
    return limit is not None and (absent or restricted.model.hold.get(parameter.name) == limit)


def _kinds(result: Result) -> list[str]:
    return [named.outcome.kind for named in result.model.named_outcomes]
