"""Randomly shifted Korobov lattices. Sandor, section 4.2."""

from dataclasses import dataclass
from functools import cache
from math import gcd

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, whole_number
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.kernels import noise


@dataclass(frozen=True, kw_only=True)
class Lattice(PointSet):
    """A shifted Korobov lattice: the points i * (1, q, q**2, ...) / n + u, modulo 1.

    Parameters
    ----------
    generator
        The number q. By default, it is searched for the least worst-case error.
    baker
        Whether to fold each coordinate x to |2x - 1|, which suits integrands that are not periodic.

    Examples
    --------
    >>> cz.points(64, 3, cz.Lattice(generator=19)).shape
    (64, 3)
    """

    generator: int | None = None
    baker: bool = True

    def __post_init__(self) -> None:
        if self.generator is not None:
            whole_number("generator", self.generator)

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        generator = self.generator or _best_generator(size, dimensions)
        if gcd(generator, size) > 1:
            raise InputError(f"the lattice generator {generator} shares a factor with the size {size}.")
        shifts = np.stack([noise(streams.keys(dimension), 1) for dimension in range(dimensions)])
        points = _korobov(generator, size, dimensions)[:, None] + shifts
        points -= points >= 1
        return np.abs(2 * points - 1) if self.baker else points


def _korobov(generator: int, size: int, dimensions: int) -> Floats:
    return (
        np.outer([pow(generator, power, size) for power in range(dimensions)], np.arange(size)) % size / size
    )


@cache
def _best_generator(size: int, dimensions: int) -> int:
    """The least P2 criterion, weighted toward projections of low order, among up to 256 candidates."""

    def criterion(generator: int) -> float:
        x = _korobov(generator, size, dimensions)
        return round(float(np.prod(1 + 3 * (x * x - x + 1 / 6), axis=0).mean()), 13)

    candidates = [q for q in range(1, size // 2 + 1) if gcd(q, size) == 1] or [1]
    return min(candidates[:: -(-len(candidates) // 256)], key=criterion)
