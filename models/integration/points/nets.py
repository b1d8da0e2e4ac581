"""Randomised (0, m, s)-nets. Sandor, section 4.1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, whole_number
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.galois import field, prime_power
from choicezoo.models.integration.points.kernels import noise, permutations

_LARGEST_BASE = 1024


@dataclass(frozen=True)
class Net(PointSet):
    """A net of b**m points, with one in every elementary interval of volume b**-m.

    The exponent m is at least 2, and there are at most b + 1 dimensions. Each digit of each coordinate is permuted at
    random, and each point is placed at random within its cell.

    Parameters
    ----------
    base
        The prime power b. The default is the smallest that fits.

    Examples
    --------
    >>> cells = (3 * cz.points(9, 2, cz.Net(3))).astype(int)
    >>> len(np.unique(cells, axis=0))
    9
    """

    base: int | None = None

    def __post_init__(self) -> None:
        if self.base is not None and not prime_power(whole_number("base", self.base, 2, _LARGEST_BASE)):
            raise InputError(f"a net's base must be a prime or a power of one, not {self.base}.")

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        base, m = self._shape(size, dimensions)
        out = np.empty((dimensions, len(streams.ids), size))
        for dimension, digits in enumerate(_digits(base, m, dimensions)):
            out[dimension] = noise(streams.keys(dimension), size)
            for place in reversed(range(m)):
                out[dimension] += permutations(streams.keys(dimension, 1 + place), base)[:, digits[place]]
                out[dimension] /= base
        return out

    def size_at_least(self, size: int, dimensions: int) -> int:
        return min((n for n in _shapes(self.base, dimensions) if n >= size), default=size)

    def _shape(self, size: int, dimensions: int) -> tuple[int, int]:
        shapes = _shapes(self.base, dimensions)
        if size in shapes:
            return shapes[size]
        if not shapes:
            most = (self.base or _LARGEST_BASE) + 1
            hint = (
                ""
                if dimensions > _LARGEST_BASE
                else f" For {dimensions}, use base {_least_base(dimensions)}."
            )
            raise InputError(f"a net in base {most - 1} has at most {most} dimensions.{hint}")
        below, above = [n for n in shapes if n < size], [n for n in shapes if n > size]
        nearest = " and ".join(f"{n} (base {shapes[n][0]})" for n in sorted(below)[-1:] + sorted(above)[:1])
        raise InputError(
            f"no net has {size} points in {dimensions} dimensions. The nearest that exist: {nearest}."
        )


@lru_cache(maxsize=16)
def _shapes(base: int | None, dimensions: int) -> dict[int, tuple[int, int]]:
    """The base and the power of each size that exists."""
    bases = [base] if base else filter(prime_power, range(_LARGEST_BASE, 1, -1))
    return {b**m: (b, m) for b in bases for m in range(2, 32) if dimensions <= b + 1 and b**m < 2**32}


def _least_base(dimensions: int) -> int:
    return next(filter(prime_power, range(dimensions - 1, 2 * dimensions)))


@lru_cache(maxsize=16)
def _digits(base: int, m: int, dimensions: int) -> Ints:
    """Faure's construction, as (dimension, digit, point).

    A point is a polynomial of degree below m. Its digits are its Taylor coefficients about one element of
    the field in each dimension, and its own coefficients from the top in the first.
    """
    add, multiply = field(base)
    coefficients = np.arange(base**m) // base ** np.arange(m)[:, None] % base
    out = [coefficients[::-1]]
    for centre in range(dimensions - 1):
        taylor = coefficients.copy()
        for done in range(m):
            for power in range(m - 2, done - 1, -1):
                taylor[power] = add[taylor[power], multiply[centre, taylor[power + 1]]]
        out.append(taylor)
    return np.stack(out)
