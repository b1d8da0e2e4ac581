"""The loops behind the point sets.

Random numbers are hashes of a key and a counter. So a respondent's draws depend on nothing but the seed and
who they are, and can be made again in any block, thread or process.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel
from choicezoo.models.compiler.numba_lanes import WIDTH, load, store
from choicezoo.models.compiler.numba_special import normal_quantile

type Keys = NDArray[np.uint64]


@inlined
def split_mix(key: np.uint64, counter: int) -> np.uint64:
    """Word `counter` of the stream `key`, by SplitMix64. Steele, Lea and Flood (2014)."""
    x = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _uniform(key: np.uint64, counter: int) -> float:
    return (float(np.int64(split_mix(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def stream_keys(seed: int, salt: int, streams: Ints) -> Keys:
    root = split_mix(split_mix(np.uint64(0), seed), salt)
    keys = np.empty(len(streams), dtype=np.uint64)
    for stream in range(len(streams)):
        keys[stream] = split_mix(root, streams[stream])
    return keys


@kernel
def noise(keys: Keys, count: int) -> Floats:
    """Independent uniforms, as (key, count)."""
    out = np.empty((len(keys), count))
    for row in range(len(keys)):
        for column in range(count):
            out[row, column] = _uniform(keys[row], column)
    return out


@kernel
def permutations(keys: Keys, count: int) -> Ints:
    """An independent random order of range(count) for each key."""
    out = np.zeros((len(keys), count), dtype=np.int64)
    for row in range(len(keys)):
        for place in range(count):
            other = min(int(_uniform(keys[row], place) * (place + 1)), place)
            out[row, place] = out[row, other]
            out[row, other] = place
    return out


@intrinsic  # type: ignore[untyped-decorator]
def _reversed_bits(context: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, values: builder.bitreverse(values[0])


@kernel
def owen_scramble(digits: NDArray[np.uint32], keys: Keys, out: Floats) -> None:
    """Nested scrambling in base 2, by a hash in which each bit depends on the lower ones alone.

    The method is Burley's (2020), with Vegdahl's multipliers. `out` is (key, point).
    """
    for row in range(len(keys)):
        offset, factor = np.uint32(keys[row]), np.uint32(keys[row] >> np.uint64(32) | np.uint64(1))
        for point in range(len(digits)):
            x = _reversed_bits(digits[point])
            x = np.uint32(x ^ x * np.uint32(0x3D20ADEA))
            x = np.uint32(np.uint32(x + offset) * factor)
            x = np.uint32(x ^ x * np.uint32(0x05526C56))
            x = np.uint32(x ^ x * np.uint32(0x53A22864))
            out[row, point] = (_reversed_bits(x) + 0.5) * 2.0**-32


@inlined
def _radical_inverse(index: int, permutation: Ints) -> float:
    value, place = 0.0, 1.0
    while index:
        place /= len(permutation)
        value += permutation[index % len(permutation)] * place
        index //= len(permutation)
    return value


@kernel
def radical_inverses(permutation: Ints, starts: Ints, shift: float, out: Floats) -> None:
    """Runs of the van der Corput sequence with permuted digits, shifted modulo 1. `out` is (run, point)."""
    period = len(permutation)
    while period < 256:
        period *= len(permutation)
    low_digits = np.empty(period)
    for low in range(period):
        low_digits[low] = _radical_inverse(low, permutation)
    for run in range(len(starts)):
        point = 0
        while point < out.shape[1]:
            high, low = divmod(starts[run] + point, period)
            rest = _radical_inverse(high, permutation) / period + shift
            length = min(period - low, out.shape[1] - point)
            source, target = low_digits[low:], out[run, point:]
            for step in range(length):
                value = source[step] + rest
                target[step] = value - (value >= 1.0)
            point += length


@kernel
def to_normal(values: Floats) -> None:
    """Replace uniforms by their normal quantiles."""
    for start in range(0, len(values), WIDTH):
        left = len(values) - start
        store(values, start, left, normal_quantile(load(values, start, left)))
