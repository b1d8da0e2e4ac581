"""Random numbers inside Numba's kernels."""

import numpy as np
from numpy.typing import NDArray

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel


@inlined
def split_mix(key: np.uint64, counter: int) -> np.uint64:
    """Word `counter` of the stream `key`, by SplitMix64. Steele, Lea and Flood (2014)."""
    x = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def shuffle_rows(keys: NDArray[np.uint64], values: Floats | Ints) -> None:
    """Put each row in the random order that Fisher and Yates's shuffle makes of its key's stream."""
    for row in range(len(values)):
        for place in range(values.shape[1]):
            uniform = (np.int64(split_mix(keys[row], place) >> np.uint64(12)) + 0.5) * 2.0**-52
            other = min(int(uniform * (place + 1)), place)
            values[row, place], values[row, other] = values[row, other], values[row, place]
