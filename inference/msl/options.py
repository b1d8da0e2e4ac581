"""From the options of `fit` and `sample` to a rule of integration."""

import numpy as np
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.exact_probit import ExactProbit
from choicezoo.models.integration.given_draws import ESTIMATORS, OPTIONS, GivenDraws
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import MAX_DRAWS, point_set
from choicezoo.models.integration.rule import Rule
from choicezoo.models.specification.binding import Setup

# For the levels whose draws are not given, when the rule is not adaptive.
DEFAULTS = {"inter": 1024, "occasion": 32, "intra": 128}


def choose_rule(
    setup: Setup,
    estimator: str = "panel",
    *,
    draws: ArrayLike | None = None,
    occasion_draws: ArrayLike | None = None,
    intra_draws: ArrayLike | None = None,
    draw_type: str | PointSet | None = None,
    antithetic: bool = False,
    seed: int = 0,
) -> Rule:
    model = setup.model
    one_of("estimator", estimator, [*ESTIMATORS, "exact"])
    given = {
        level: _draws(name, x)
        for (level, name), x in zip(OPTIONS.items(), (draws, occasion_draws, intra_draws), strict=True)
        if x is not None
    }
    points = point_set("sobol" if draw_type is None else draw_type, antithetic)
    if estimator == "exact":
        if given or draw_type:
            raise InputError("the exact estimator takes no draws. Leave them out, or leave out estimator.")
        return ExactProbit(setup)
    if estimator != "panel" and (model.classes > 1 or model.tastes.varying("occasion")):
        raise InputError(f"the {estimator} estimator is not defined for classes or occasions. Use panel.")
    if estimator != "panel" and any(named.level != "intra" for named in model.named_outcomes):
        raise InputError(f"the {estimator} estimator is not defined for an outcome with per. Use panel.")
    if (
        estimator == "panel"
        and model.tastes.levels
        and "inter" in given
        and not model.tastes.varying("inter")
    ):
        given = {model.tastes.levels[0]: given.pop("inter"), **given}  # draws are the outermost level's
    outermost = "inter" if estimator != "panel" else (*model.tastes.levels, "inter")[0]
    counts = {level: count for level, count in given.items() if isinstance(count, int)}
    if (
        model.tastes.levels
        and estimator in ("panel", "pooled")
        and outermost not in given
        and counts == given
    ):
        return AdaptiveRule.initial(
            setup, estimator == "pooled", points if draw_type or antithetic else None, counts, seed
        )
    return GivenDraws(setup, estimator, points, DEFAULTS | given, seed)


def _draws(name: str, value: ArrayLike) -> int | Floats:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return whole_number(name, value, most=MAX_DRAWS)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or an array of standard normal draws.") from None
    if array.ndim not in (2, 3) or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with the axes (respondent or task, draw, coefficient).")
    if array.size >= 30 and array.min() >= 0:
        raise InputError(f"{name} has no negative value. Give standard normal draws, not uniform ones.")
    return array.reshape(-1, *array.shape[-2:])
