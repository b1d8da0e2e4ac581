"""Covariances of estimates, and of functions of them."""

from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, sum_by


def sandwich(inverse: Floats, scores: Floats, clusters: Ints) -> Floats:
    """The cluster-robust covariance, with no small-sample factor. `scores` is (observation, parameter)."""
    influence = sum_by(clusters, scores) @ inverse if scores.size else np.zeros((0, len(inverse)))
    return np.asarray(influence.T @ influence)


def jacobian(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """Central differences, as (output, parameter)."""
    if not len(point):
        return np.zeros((len(function(point)), 0))
    changes = [(function(point + step) - function(point - step)) for step in np.diag(steps)]
    return np.asarray(np.column_stack(changes) / (2 * steps))


def delta_method(slopes: Floats, covariance: Floats, unknown: Bools) -> Floats:
    """The covariance of functions with these slopes, with NaN for those that are `unknown`."""
    return np.where(unknown | unknown[:, None], np.nan, slopes @ covariance @ slopes.T)
