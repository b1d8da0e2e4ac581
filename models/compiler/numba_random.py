"""Random numbers inside Numba's kernels."""

import numpy as np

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
def shuffles(uniforms: Floats) -> Ints:
    """For each row of uniforms, the random order that Fisher and Yates's shuffle makes of them."""
    out = np.zeros(uniforms.shape, dtype=np.int64)
    for row in range(len(out)):
        for place in range(out.shape[1]):
            other = min(int(uniforms[row, place] * (place + 1)), place)
            out[row, place] = out[row, other]
            out[row, other] = place
    return out
