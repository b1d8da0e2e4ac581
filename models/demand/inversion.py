"""The mean utilities that give the observed shares."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.demand.contraction import TOLERANCE, contract
from choicezoo.models.demand.shares import NestedShares, Shares
from choicezoo.models.demand.sums import OwnSlopes

_NEWTON_STEPS = 300
_MOST_DAMPING = 1e8


def solve(shares: Shares, observed: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The means as (market, product), and each market's largest error in a log share, times 1 - rho.

    The contraction crawls in nests, and where some consumers hardly ever take the outside good. Newton's
    method serves there.
    """
    if isinstance(shares, NestedShares):
        return _newton(shares, observed, start.copy())
    means = start.copy()
    gaps = contract(shares.odds, observed, means)
    if (slow := np.flatnonzero(~(gaps <= TOLERANCE))).size:
        rest = shares.of_markets(slow)
        found = _newton(rest, observed[slow], start[slow])[0]
        gaps[slow] = contract(rest.odds, observed[slow], found)
        means[slow] = found
    return means, gaps


def _newton(shares: Shares, observed: Floats, means: Floats) -> tuple[Floats, Floats]:
    """The slopes of log shares are diagonally dominant, so with the largest gap on the diagonal no step exceeds 1.

    A step that widens the gaps is tried again with more on the diagonal, which brings it nearer to the
    contraction's.
    """
    count, size = means.shape
    gaps, slopes = np.full((count, size), np.inf), np.zeros((count, size, size))
    damping, active, trial = np.ones(count), np.arange(count), means.copy()
    tolerance = TOLERANCE * max(shares.scale, 1.0)
    for _ in range(_NEWTON_STEPS):
        choices = shares.choices(trial)
        found = np.log(observed[active] / choices.shares)
        worst, before = np.abs(found).max(axis=1), np.abs(gaps[active]).max(axis=1)
        better = (worst < before * (1 + 1e-6)) | ((found**2).sum(axis=1) < (gaps[active] ** 2).sum(axis=1))
        taken = active[better]
        means[taken], gaps[taken] = trial[better], found[better]
        damping[active] = np.where(better, np.maximum(damping[active] / 2, 1), 4 * damping[active])
        worst = np.where(better, worst, before)
        going = (worst > tolerance / 2) & (worst < np.inf) & (damping[active] < _MOST_DAMPING)
        if not going.any():
            break
        slopes[taken] = (choices.responses["utility"].to(OwnSlopes()) / choices.shares[:, :, None])[better]
        if not going.all():
            active, shares = active[going], shares.of_markets(np.flatnonzero(going))
        diagonal = (damping[active] * worst[going])[:, None, None] * np.eye(size)
        trial = means[active] + solved(slopes[active] + diagonal, gaps[active][:, :, None])[:, :, 0]
    return means, np.abs(gaps).max(axis=1) / max(shares.scale, 1.0)


def solved(matrices: Floats, right: Floats) -> Floats:
    """Each market's solution of its linear equations, and NaN where they are singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return right * np.nan
        return np.concatenate([solved(a[None], b[None]) for a, b in zip(matrices, right, strict=True)])
