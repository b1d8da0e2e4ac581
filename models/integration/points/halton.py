"""Halton sequences: standard or scrambled, fixed or shifted. Bhat (2003), sections 2 to 4."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import count, islice
from math import isqrt

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import whole_number
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.kernels import noise, radical_inverses

# Braaten and Weller (1979), as Bhat prints them, with the 21 that his last row lacks.
_PUBLISHED = (
    "0 1",
    "0 2 1",
    "0 3 1 4 2",
    "0 4 2 6 1 5 3",
    "0 5 8 2 10 3 6 1 9 7 4",
    "0 6 10 2 8 4 12 1 9 5 11 3 7",
    "0 8 13 3 11 5 16 1 10 7 14 4 12 2 15 6 9",
    "0 9 14 3 17 6 11 1 15 7 12 4 18 8 2 16 10 5 13",
    "0 11 17 4 20 7 13 2 22 9 15 5 18 1 14 10 21 6 16 3 19 8 12",
    "0 15 7 24 11 20 2 27 9 18 4 22 13 26 5 16 10 23 1 19 28 6 14 17 3 25 12 8 21",
)


@dataclass(frozen=True, kw_only=True)
class Halton(PointSet):
    """One Halton sequence, with a prime for each dimension, cut into consecutive blocks for the respondents.

    Parameters
    ----------
    scrambled
        Whether to permute the digits, as Braaten and Weller (1979) do.
    shifted
        Whether to add one random number to each dimension, modulo 1.
    shuffled
        Whether to put each task's intra draws in a random order.
    start
        The index of the first point. It is 100 in Train's code, mlogit and xlogit.

    Examples
    --------
    >>> cz.points(4, 1, cz.Halton(start=1)).ravel().tolist()
    [0.5, 0.25, 0.75, 0.125]
    """

    scrambled: bool = False
    shifted: bool = False
    shuffled: bool = False
    start: int = 100

    def __post_init__(self) -> None:
        whole_number("start", self.start, most=2**40)

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        out = np.empty((dimensions, len(streams.ids), size))
        for dimension in range(dimensions):
            base = prime(streams.first + dimension)
            digits = braaten_weller(base) if self.scrambled else np.arange(base)
            shift = _shift(streams.seed, streams.first, dimension) if self.shifted else 0.0
            radical_inverses(digits, self.start + streams.ids * size, shift, out[dimension])
        return out

    @property
    def independent(self) -> bool:
        return False

    @property
    def dealt_in_order(self) -> bool:
        return not (self.shuffled or self.shifted)

    def randomised(self) -> PointSet:
        return replace(self, shifted=True)


@lru_cache(maxsize=1024)
def _shift(seed: int, first: int, dimension: int) -> float:
    """All streams share it, since they are parts of one sequence."""
    return float(noise(Streams(np.zeros(1, dtype=np.int64), seed, first).keys(dimension), 1)[0, 0])


@cache
def prime(index: int) -> int:
    primes = (n for n in count(2) if all(n % factor for factor in range(2, isqrt(n) + 1)))
    return next(islice(primes, index, None))


@cache
def braaten_weller(base: int) -> Ints:
    """The published permutation, or past 29 one made by their rule.

    The rule takes next the digit that gives the points so far the least mean-square discrepancy.
    """
    for row in _PUBLISHED:
        if len(row.split()) == base:
            return np.array(row.split(), dtype=np.int64)
    digits = np.arange(base)
    chosen, overlap = [0], np.zeros(base, dtype=np.int64)
    for n in range(1, base):
        # The part of Warnock's formula that depends on the new point, in whole numbers so that ties are exact.
        cost = base * (2 * overlap + base - digits) + n * digits**2
        cost[chosen] = np.iinfo(np.int64).max
        chosen.append(int(np.argmin(cost)))
        overlap += base - np.maximum(digits, chosen[-1])
    return np.array(chosen, dtype=np.int64)
