"""What a modeller should be told about a fit, before it and after."""

from collections.abc import Sequence

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.identification import normalisations, require_answers
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import sigma_name
from choicezoo.models.zoo.choice import Choice

# Closer to its boundary than this many standard errors, a parameter adds under 0.05 to the log-likelihood.
_NEAR = 0.3
_EDGE = 1e-4  # an allocation under this is taken for 0


def check_before(setup: Setup, estimator: str) -> list[str]:
    """Refuse what no estimator could tell apart, and warn of what this one cannot."""
    model, choices = setup.model, setup.choices
    if all(isinstance(one.named.outcome, Choice) and one.counts.max() == 1 for one in setup.outcomes):
        raise InputError(
            f"{choices.table.source}: every task has only one alternative, so there is no choice to explain. "
            "Check task and respondent in [columns], and [available]."
        )
    require_answers(setup)
    both = [
        name
        for name, coefficient in model.tastes.coefficients.items()
        if sum(sigma_name(name, level) not in model.hold for level in coefficient.levels) > 1
    ]
    if both and choices.n_tasks == choices.n_respondents:
        raise InputError(
            f"{listing(both)}: intra variation cannot be told apart from inter variation, because each "
            "respondent has only one task. Name respondent in [columns], or keep one of the two levels."
        )
    sampled = any(getattr(named.outcome, "sampling_probability", None) for named in model.named_outcomes)
    if sampled and (model.tastes.levels or model.classes > 1):
        return [
            "With random tastes or classes, the correction for sampled alternatives is an approximation, whose bias "
            "shrinks as the sample of alternatives grows. Check that a larger sample gives the same estimates."
        ]
    if both and estimator.startswith("pooled"):
        return [
            f"The {estimator} estimator treats tasks as unrelated, so it cannot tell the inter from the intra "
            f"variation of {listing(both)}. Only their total is estimated; the split is simulation noise."
        ]
    return []


def wrong_signs(setup: Setup, pilot: Pilot) -> list[str]:
    """Coefficients that can only be positive, where the data ask for a negative one."""
    return [
        f"{name} is {coefficient.name}, so it is positive, but in a plain logit it is {pilot.coefficients[name]:.3g}. "
        f"It probably has the wrong sign in the utility: write -{name} where you have {name}."
        for name, coefficient in setup.model.tastes.coefficients.items()
        if coefficient.positive and pilot.coefficients[name] < 0
    ]


def boundaries(space: Space, raw: Floats, errors: Floats, units: Floats) -> tuple[list[str], list[str]]:
    """Warnings about parameters at the edge of their range, and the names whose errors would mislead."""
    reported, warnings, unknown = dict(zip(space.names, space.reported(raw), strict=True)), [], []
    rests = {name: reported[simplex.open[-1]] for simplex in space.model.simplexes for name in simplex.open}
    for parameter, value, error, unit, free in zip(
        space.parameters, raw, errors, units, space.free, strict=True
    ):
        if not free:
            continue
        if parameter.kind == "sigma" and abs(value) < min(_NEAR * error, 0.2 * unit):
            warnings.append(
                f"{parameter.name} is at its boundary of 0: the data show no such variation. Its standard error "
                "and z do not have their usual meaning. Consider a model without it."
            )
        elif parameter.kind == "allocation" and min(reported[parameter.name], rests[parameter.name]) < _EDGE:
            group = next(simplex for simplex in space.model.simplexes if parameter.name in simplex.names)
            unknown += [parameter.name, *group.open[-1:]]
            warnings.append(
                f"{parameter.name} is at its boundary, {reported[parameter.name]:.2f}: the alternative has left a "
                "nest. It has no standard error. Take it out of that nest, or [hold] the allocation."
            )
        elif parameter.kind == "free nest" and value < 0:
            warnings.append(scale_under_one(parameter.name))
        elif parameter.kind == "nest" and abs(value) < min(_NEAR * error, 0.1):
            unknown.append(parameter.name)
            warnings.append(
                f"{parameter.name} is at its boundary of 1: its alternatives are no closer substitutes than any "
                "others. It has no standard error. Consider a model without this nest. To see how far under 1 "
                "it would go, set bound_nests = false."
            )
        elif (
            parameter.kind == "correlation"
            and parameter.name not in space.model.tastes.direct
            and abs(np.cos(value)) < max(min(_NEAR * error, 0.2), 0.03)
        ):
            unknown.append(parameter.name)
            warnings.append(
                f"{parameter.name} is at its boundary: the correlation matrix is singular, as when a correlation "
                "is 1 or -1. It has no standard error. Consider holding it, or fewer random coefficients."
            )
    return warnings, unknown


def doubts(space: Space, raw: Floats) -> list[str]:
    """What the outcomes have to say about their own parameters' estimates."""
    reported = dict(zip(space.names, space.reported(raw), strict=True))
    return [
        f"{named.full_name(name)} {doubt}"
        for named in space.model.named_outcomes
        for name, doubt in named.outcome.doubts(named.own_values(reported)).items()
    ]


def scale_under_one(name: str) -> str:
    return (
        f"{name} is under 1, so the model is not consistent with utility maximisation for all attribute values. "
        "Substitution can have the wrong sign, and a surplus has no meaning. Try other nests."
    )


def unidentified(model: ChoiceModel, names: Sequence[str]) -> str:
    if advice := normalisations(model, names):
        return " ".join(
            ["The fit is the same over a range of values.", *advice, "Look for collinear columns too."]
        )
    return (
        "The fit is the same over a range of values. Look for an attribute that is the same for all of a task's "
        "alternatives, a constant on every alternative, collinear columns, or a column that predicts some "
        "choices perfectly. Remove or [hold] one parameter."
    )
