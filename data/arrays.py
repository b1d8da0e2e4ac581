"""Array types, and ragged arrays stored by offsets."""

from itertools import pairwise
from typing import cast

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Bools = NDArray[np.bool_]


def offsets_of(counts: Ints) -> Ints:
    """Where each group starts, followed by the total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def compact(indices: Ints) -> Ints:
    """The same indices in half the memory, if they fit. They are for looking up, not for arithmetic or kernels."""
    return cast(Ints, indices.astype(np.int32)) if indices.max(initial=0) < 2**31 else indices


def owners(offsets: Ints) -> Ints:
    """The group that each element belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def padded(offsets: Ints, fill: int) -> Ints:
    """Element indices as (group, place), with `fill` where a group is shorter than the longest."""
    counts = np.diff(offsets)
    places = np.arange(max(counts.max(initial=0), 1))
    return np.where(places < counts[:, None], offsets[:-1, None] + places, fill)


def sum_by(groups: Ints, values: Floats) -> Floats:
    """Add up the rows of `values` that share a group."""
    return np.column_stack([np.bincount(groups, column) for column in values.T]).astype(np.float64)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The runs start, start + 1, ... of the given lengths, end to end."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)


def blocks(sizes: Floats | Ints, limit: float) -> list[tuple[int, int]]:
    """Consecutive (first, stop) ranges, each at most `limit` in size beyond its first element."""
    stops = np.flatnonzero(np.diff(np.cumsum(sizes) // limit)) + 1
    return list(pairwise([0, *stops.tolist(), len(sizes)]))
