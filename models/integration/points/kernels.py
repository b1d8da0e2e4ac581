"""The arithmetic behind the point sets.

Random numbers are hashes of a key and a counter. So a respondent's draws depend on nothing but the seed and
who they are, and can be made again in any block, thread or process.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.models.compiler.algebra import add, apply, scaled_by, subtract
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.nodes import (
    WHOLE,
    WORD,
    Array,
    Axis,
    Node,
    items,
    load,
    node,
    number,
    plus,
    position,
    store,
    times,
)

type Keys = NDArray[np.uint64]


def _split_mix(keys: Keys, counters: Ints | int) -> Keys:
    """Word `counter` of the stream `key`, by SplitMix64. Steele, Lea and Flood (2014)."""
    x = keys + (np.atleast_1d(counters) + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x ^= x >> np.uint64(shift)
        x *= np.uint64(multiplier)
    x ^= x >> np.uint64(31)
    return np.asarray(x)


def stream_keys(seed: int, salt: int, streams: Ints) -> Keys:
    return _split_mix(_split_mix(_split_mix(np.zeros(1, dtype=np.uint64), seed), salt), streams)


def noise(keys: Keys, count: int) -> Floats:
    """Independent uniforms, as (key, count)."""
    return ((_split_mix(keys[:, None], np.arange(count)) >> np.uint64(12)).astype(np.int64) + 0.5) * 2.0**-52


def permutations(keys: Keys, count: int) -> Ints:
    """An independent random order of range(count) for each key."""
    orders = np.tile(np.arange(count, dtype=np.int64), (len(keys), 1))
    shuffle(keys, orders)
    return orders


def shuffle(keys: Keys, values: Floats | Ints) -> None:
    """Put each row in its key's random order."""
    # Numba is slow to start, and few rules shuffle.
    from choicezoo.models.compiler.numba_random import shuffle_rows

    shuffle_rows(keys, values)


def owen_scramble(digits: NDArray[np.uint32], keys: Keys, out: Floats) -> None:
    """Nested scrambling in base 2, by a hash in which each bit depends on the lower ones alone.

    The method is Burley's (2020), with Vegdahl's multipliers. `out` is (key, point).
    """
    arrays = {"digits": as_words(digits), "size": np.array([len(digits)]), "out": out}
    _scrambling()(arrays | scrambling_words(keys), 0, len(keys))


def as_words(values: NDArray[np.uint32] | Keys) -> Floats:
    """The lowest 32 bits of each, as a kernel reads them."""
    return values.astype(np.uint32).view(np.int32).astype(float)


def scrambling_words(keys: Keys) -> dict[str, Floats]:
    """The arrays that `scrambled` reads."""
    return {"offsets": as_words(keys), "factors": as_words(keys >> np.uint64(32) | np.uint64(1))}


def scrambled(digits: Node, key: Node) -> Node:
    """The uniform that Owen's scrambling makes of a word of `digits`, under the key with this index."""

    def word(op: str, *args: Node) -> Node:
        return node(op, *args, kind=WORD)

    def mixed(x: Node, multiplier: int) -> Node:
        return word("word_xor", x, word("word_mul", x, word("word", number(multiplier))))

    offset, factor = (word("word", load(Array(name), key)) for name in ("offsets", "factors"))
    x = mixed(word("word_reversed", word("word", digits)), 0x3D20ADEA)
    x = mixed(mixed(word("word_mul", word("word_add", x, offset), factor), 0x05526C56), 0x53A22864)
    return scaled_by(add(node("unsigned", word("word_reversed", x)), number(0.5)), 2.0**-32)


@cache
def _scrambling() -> Kernel:
    with BUILDING:
        _, key = items("key")
        size = load(Array("size", WHOLE), 0)
        point = position(Axis("point", 1, size, size, lanes=host().lanes()))
        uniform = scrambled(load(Array("digits"), point), key)
        return Kernel([store(Array("out"), plus(times(key, size), point), uniform)])


def radical_inverses(permutation: Ints, starts: Ints, shift: float, out: Floats) -> None:
    """Runs of the van der Corput sequence with permuted digits, shifted modulo 1. `out` is (run, point).

    A table has every value of the low digits. A run is cut into pieces over which the high digits stay the same.
    """
    digits, size = tuple(permutation.tolist()), out.shape[1]
    if len(starts) and np.array_equal(starts, np.arange(starts[0], starts[0] + out.size, size)):
        pieces = _pieces_of_one_run(digits, int(starts[0]), out.size)
    else:
        pieces = _pieces(digits, starts, size)
    _adding_digits()(pieces | {"highs": pieces["highs"] + shift, "out": out}, 0, len(pieces["counts"]))


@lru_cache(maxsize=1024)
def _pieces_of_one_run(permutation: tuple[int, ...], start: int, size: int) -> dict[str, np.ndarray]:
    """Finding them takes as long as filling them in, and each new shift of a sequence has the same."""
    return _pieces(permutation, np.array([start]), size)


def _pieces(permutation: tuple[int, ...], starts: Ints, size: int) -> dict[str, np.ndarray]:
    """The arrays that `_adding_digits` reads."""
    table = _low_digits(permutation)
    period = len(table)
    highs = starts[:, None] // period + np.arange((size - 1) // period + 2)
    firsts = np.maximum(highs * period, starts[:, None])
    counts = np.minimum((highs + 1) * period, starts[:, None] + size) - firsts
    used = counts > 0
    highs = highs[used]
    inverses = (
        table[highs] if highs.max(initial=0) < period else _radical_inverse(highs, np.array(permutation))
    )
    return {
        "table": table,
        "highs": inverses / period,
        "lows": firsts[used] % period,
        "counts": counts[used],
        "places": offsets_of(counts[used]),
    }


@lru_cache(maxsize=256)
def _low_digits(permutation: tuple[int, ...]) -> Floats:
    period = len(permutation)
    while period < 1024 and period * len(permutation) < 2**16:
        period *= len(permutation)
    return _radical_inverse(np.arange(period), np.array(permutation))


@cache
def _adding_digits() -> Kernel:
    with BUILDING:
        _, piece = items("piece")
        count, low, place = (load(Array(name, WHOLE), piece) for name in ("counts", "lows", "places"))
        point = position(Axis("point", 1, count, count, lanes=host().lanes()))
        value = add(load(Array("table"), plus(low, point)), load(Array("highs"), piece))
        return Kernel([store(Array("out"), plus(place, point), subtract(value, apply("floor", value)))])


def _radical_inverse(indices: Ints, permutation: Ints) -> Floats:
    values, place = np.zeros(indices.shape), 1.0
    while indices.any():
        place /= len(permutation)
        values += np.where(indices > 0, permutation[indices % len(permutation)] * place, 0.0)
        indices = indices // len(permutation)
    return values


def to_normal(uniforms: Floats, out: Floats) -> None:
    """Write their normal quantiles to `out`, which may be the same array. Both are contiguous."""
    _quantiles()({"values": uniforms, "out": out}, 0, uniforms.size)


@cache
def _quantiles() -> Kernel:
    with BUILDING:
        _, index = items("value", host().lanes(registers=4))
        return Kernel([store(Array("out"), index, apply("normal_quantile", load(Array("values"), index)))])
