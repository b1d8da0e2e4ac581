"""The mean utilities that give the observed shares."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.demand.contraction import TOLERANCE, contract
from choicezoo.models.demand.shares import Shares

_NEWTON_STEPS = 300


def solve(shares: Shares, observed: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The means as (market, product), and each market's largest error in a log share.

    The contraction crawls where some consumers hardly ever take the outside good. Newton's method finishes there.
    """
    means = start.copy()
    gaps = contract(shares.odds, observed, means)
    if (slow := ~(gaps <= TOLERANCE)).any():
        rest = shares.of_markets(slow)
        found = _newton(rest, observed[slow], start[slow])
        gaps[slow] = contract(rest.odds, observed[slow], found)
        means[slow] = found
    return means, gaps


def _newton(shares: Shares, observed: Floats, means: Floats) -> Floats:
    """The slopes of log shares are diagonally dominant, so with the largest gap on the diagonal no step exceeds 1."""
    for _ in range(_NEWTON_STEPS):
        parts, responses = shares.responses(means)
        simulated = parts.sum(axis=2)[:, :, None]
        gaps = np.log(observed[:, :, None] / simulated)
        worst = np.abs(gaps).max(axis=1, keepdims=True)
        moving = worst[:, 0, 0] > TOLERANCE / 2
        if not np.isfinite(worst).all() or not moving.any():
            break
        slopes = responses["utility"].by_products() / simulated + worst * np.eye(means.shape[1])
        means[moving] += np.linalg.solve(slopes[moving], gaps[moving])[:, :, 0]
    return means
