"""From the options of `fit` to a rule of integration."""

from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.models.draws.catalogue import MAX_DRAWS, point_set
from choicezoo.models.likelihood.estimators import ESTIMATORS, GivenDraws
from choicezoo.models.likelihood.setup import Setup

DRAWS = 1024
INTRA_DRAWS = 128


def given_rule(
    setup: Setup, estimator: str, draws: Any, intra_draws: Any, draw_type: Any, antithetic: bool, seed: int
) -> GivenDraws:
    one_of("estimator", estimator, ESTIMATORS)
    outer = DRAWS if draws is None else _draws("draws", draws)
    if intra_draws is not None:
        inner = _draws("intra_draws", intra_draws)
    elif estimator == "panel" and not setup.model.tastes.varying("inter"):
        outer, inner = DRAWS, outer  # the tasks' draws are the only ones
    else:
        inner = INTRA_DRAWS
    return GivenDraws(setup, estimator, point_set(draw_type or "sobol", antithetic), outer, inner, seed)


def _draws(name: str, value: Any) -> int | Floats:
    if np.ndim(value) == 0:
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
