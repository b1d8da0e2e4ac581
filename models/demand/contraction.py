"""The kernel that inverts shares: Berry, Levinsohn and Pakes's contraction, with Anderson's acceleration.

In each market, product j's share is the sum over consumers i of

    weight[i] * counted[j, i] * w[j] / (outside[i] + sum over r of known[r, i] * w[r] + unknown[j, i] * w[j]),

with w = exp(utility). When everyone knows every product, `counted` is `known` and `unknown` is empty.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.numba_kernels import called, inlined, kernel
from choicezoo.models.compiler.numba_lanes import (
    WIDTH,
    broadcast,
    lane_numbers,
    lane_sum,
    load,
    store,
    where_less,
)

TOLERANCE = 1e-13  # in the log of every share
_STEPS = 150
_MEMORY = 10
_LONGEST_LEAP = 10.0


class Odds(NamedTuple):
    known: Floats  # (market, product, consumer)
    unknown: Floats
    counted: Floats
    outside: Floats  # (market, consumer)
    weights: Floats


@called
def _gaps(odds: Odds, market: int, target: Floats, point: Floats, work: Floats, gaps: Floats) -> float:
    """Put the observed less the simulated log shares in `gaps`, and return the largest in size."""
    _, count, size = odds.known.shape
    w, first = count * WIDTH, market * count * size
    for j in range(count):
        work[w + j] = np.exp(point[j])
        store(work, j * WIDTH, WIDTH, broadcast(0.0))
    for start in range(0, size, WIDTH):
        left = size - start
        total = load(odds.outside, market * size + start, left)
        for j in range(count):
            total += load(odds.known, first + j * size + start, left) * work[w + j]
        weights = where_less(lane_numbers(), left, load(odds.weights, market * size + start, left), 0.0)
        part = weights / total
        for j in range(count):
            at = first + j * size + start
            if len(odds.unknown):
                part = weights / (total + load(odds.unknown, at, left) * work[w + j])
            store(work, j * WIDTH, WIDTH, load(work, j * WIDTH, WIDTH) + part * load(odds.counted, at, left))
    worst = 0.0
    for j in range(count):
        gaps[j] = np.log(target[j] / (work[w + j] * lane_sum(load(work, j * WIDTH, WIDTH))))
        worst = max(worst, abs(gaps[j])) if np.isfinite(gaps[j]) else np.inf
    return worst


@inlined
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@inlined
def _add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@called
def _remember(changes: Floats, moves: Floats, kept: int) -> int:
    """Make the newest change in the gaps orthonormal to the others, and keep the moves in step with them."""
    before = _dot(changes[kept], changes[kept])
    for earlier in range(kept):
        overlap = _dot(changes[earlier], changes[kept])
        _add(changes[kept], -overlap, changes[earlier])
        _add(moves[kept], -overlap, moves[earlier])
    after = _dot(changes[kept], changes[kept])
    if not after > 1e-10 * before:
        return 0
    scale = 1 / np.sqrt(after)
    for j in range(changes.shape[1]):
        changes[kept, j] *= scale
        moves[kept, j] *= scale
    return kept + 1


@called
def _solve(odds: Odds, market: int, target: Floats, best: Floats, work: Floats, rows: Floats) -> float:
    """A leap is kept only if it narrows the gaps. Otherwise a plain step follows, which cannot widen them."""
    changes, moves = rows[:_MEMORY], rows[_MEMORY : 2 * _MEMORY]
    gaps, trial, trial_gaps, leap = rows[-1], rows[-2], rows[-3], rows[-4]
    worst, kept, reach = _gaps(odds, market, target, best, work, gaps), 0, _LONGEST_LEAP
    for _ in range(_STEPS):
        if not TOLERANCE < worst < np.inf:
            break
        for j in range(len(best)):
            leap[j] = 0.0
        for earlier in range(kept):
            _add(leap, -_dot(changes[earlier], gaps), moves[earlier])
        length = np.sqrt(_dot(leap, leap) / len(best))
        damping = reach / max(length, reach)
        for j in range(len(best)):
            trial[j] = best[j] + gaps[j] + damping * leap[j]
        found = _gaps(odds, market, target, trial, work, trial_gaps)
        if kept and not (found < worst or _dot(trial_gaps, trial_gaps) < _dot(gaps, gaps)):
            kept, reach = 0, max(min(reach, length) / 4, worst)
            continue
        reach = min(2 * reach, _LONGEST_LEAP) if kept else reach
        kept %= _MEMORY
        for j in range(len(best)):
            changes[kept, j] = trial_gaps[j] - gaps[j]
            moves[kept, j] = trial[j] - best[j] + changes[kept, j]
            best[j], gaps[j] = trial[j], trial_gaps[j]
        worst, kept = found, _remember(changes, moves, kept)
    return worst


@kernel
def contract(odds: Odds, shares: Floats, utilities: Floats) -> Floats:
    """Move `utilities` (market, product) to where they give `shares`. Returns each market's largest gap."""
    markets, count = shares.shape
    work, rows, gaps = np.empty(count * (WIDTH + 1)), np.empty((2 * _MEMORY + 4, count)), np.empty(markets)
    for market in range(markets):
        gaps[market] = _solve(odds, market, shares[market], utilities[market], work, rows)
    return gaps
