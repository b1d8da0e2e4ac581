"""Scrambled Sobol points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from choicezoo.data.arrays import Floats
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.kernels import owen_scramble


@dataclass(frozen=True)
class Sobol(PointSet):
    """SciPy's Sobol sequence, with Owen's scrambling anew for each stream. Best at a power of 2."""

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        digits = _digits(dimensions, (size - 1).bit_length())
        out = np.empty((dimensions, len(streams.ids), size))
        for dimension in range(dimensions):
            owen_scramble(digits[dimension, :size], streams.keys(dimension), out[dimension])
        return out


@lru_cache(maxsize=32)
def _digits(dimensions: int, power: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(power)
    return np.ascontiguousarray(points.T * 2**32, dtype=np.uint32)
