"""Scrambled Sobol points."""

import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.cache_folder import cached
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.kernels import owen_scramble

_KEPT_DIMENSIONS, _KEPT_POWER = 20, 12


@dataclass(frozen=True)
class Sobol(PointSet):
    """SciPy's Sobol sequence, with Owen's scrambling anew for each stream. Best at a power of 2."""

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        digits = sobol_digits(dimensions, (size - 1).bit_length())
        out = np.empty((dimensions, len(streams.ids), size))
        for dimension in range(dimensions):
            owen_scramble(digits[dimension, :size], streams.keys(dimension), out[dimension])
        return out


@lru_cache(maxsize=32)
def sobol_digits(dimensions: int, power: int) -> NDArray[np.uint32]:
    """The first 2**power points, as (dimension, point). The usual ones are cached, as SciPy is slow to import."""
    if dimensions > _KEPT_DIMENSIONS or power > _KEPT_POWER:
        return _from_scipy(dimensions, power)
    description = f"Sobol {_KEPT_DIMENSIONS} {_KEPT_POWER} {scipy.__version__} {sys.byteorder}"
    kept = cached(description, lambda: _from_scipy(_KEPT_DIMENSIONS, _KEPT_POWER).tobytes())
    return np.frombuffer(kept, np.uint32).reshape(_KEPT_DIMENSIONS, -1)[:dimensions, : 2**power].copy()


def _from_scipy(dimensions: int, power: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(power)
    return np.ascontiguousarray(points.T * 2**32, dtype=np.uint32)
