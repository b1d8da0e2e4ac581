"""Covariances of estimates, and of functions of them."""

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, sum_by


def too_few(clusters: Ints, parameters: int) -> bool:
    """Whether a sandwich over these clusters, numbered from 0, would be singular."""
    return bool(clusters.max() < parameters)


def sandwich(inverse: Floats, scores: Floats, clusters: Ints) -> Floats:
    """The cluster-robust covariance, with no small-sample factor, or NaN. `scores` is (observation, parameter)."""
    if too_few(clusters, len(inverse)):
        return np.full_like(inverse, np.nan)
    influence = sum_by(clusters, scores) @ inverse if scores.size else np.zeros((0, len(inverse)))
    return np.asarray(influence.T @ influence)


def within_strata(scores: Floats, strata: Ints, weights: Floats) -> Floats:
    """Weighted scores less their stratum's mean, which cannot vary when each stratum's total weight is set."""
    means = sum_by(strata, scores) / np.bincount(strata, weights).clip(1e-300)[:, None]
    return np.asarray(scores - weights[:, None] * means[strata])


def delta_method(slopes: Floats, covariance: Floats, unknown: Bools) -> Floats:
    """The covariance of functions with these slopes, with NaN for those that are `unknown`."""
    return np.where(unknown | unknown[:, None], np.nan, slopes @ covariance @ slopes.T)
