"""Numbering groups in time that grows linearly, where the keys allow it."""

import numpy as np

from choicezoo.data.arrays import Ints


def ranks(keys: Ints) -> Ints:
    """Each of the non-negative `keys` as its place among the distinct ones, in rising order."""
    if keys.max(initial=0) < 4 * len(keys):
        present = np.zeros(keys.max() + 1, dtype=bool)
        present[keys] = True
        return keys if present.all() else (np.cumsum(present) - 1)[keys]
    steps = np.diff(keys, prepend=keys[:1])
    if (steps >= 0).all():
        return np.cumsum(steps > 0)
    return np.unique(keys, return_inverse=True)[1]


def nested(outer: Ints, inner: Ints) -> Ints:
    """The ranks of the pairs (outer, inner)."""
    return ranks(outer * (inner.max(initial=0) + 1) + inner)


def firsts(groups: Ints) -> Ints:
    """Where each of the groups 0, 1, ... first appears."""
    first = np.full(groups.max(initial=-1) + 1, len(groups))
    np.minimum.at(first, groups, np.arange(len(groups)))
    return first


def places_within(groups: Ints) -> Ints:
    """How many earlier elements each has in its group."""
    order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
    places = np.empty_like(order)
    places[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return places


def first_repeat(keys: Ints, rows: Ints) -> tuple[int, int] | None:
    """Among sorted keys, the earliest row that repeats one, and the row that it repeats."""
    repeats = np.flatnonzero(np.diff(keys) == 0)
    if not repeats.size:
        return None
    at = repeats[np.argmin(rows[repeats + 1])]
    return int(rows[at + 1]), int(rows[at])
