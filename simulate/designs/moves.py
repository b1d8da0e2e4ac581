"""Random designs that keep a plan's rules, and their neighbours. Levels are (block, task, alternative, attribute)."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError
from choicezoo.simulate.designs.profiles import Profiles

_REPAIRS = 300  # attempts for each task


def random_design(profiles: Profiles, random: np.random.Generator) -> Ints:
    """Balanced, with as few equal levels within a task as the rules allow."""
    plan = profiles.plan
    levels = np.zeros((plan.blocks, plan.tasks, *profiles.active.shape), dtype=np.int64)
    for attribute, size in enumerate(profiles.sizes):
        shown = np.flatnonzero(profiles.active[:, attribute])
        for block in levels:
            counts = np.zeros(size)
            for task in random.permutation(plan.tasks):
                dealt = np.resize(np.argsort(counts + random.random(size)), len(shown))
                counts += np.bincount(dealt, minlength=size)
                block[task, shown, attribute] = random.permutation(dealt)
    for block in levels:
        _repair(profiles, block, random)
    return levels


def faults(profiles: Profiles, block: Ints) -> Ints:
    """For each task of a block, how many of the plan's rules it breaks."""
    if profiles.plan.repeats:
        return profiles.faults(block)
    hashes = profiles.identity(block)
    return np.asarray(profiles.faults(block) + np.tril(hashes[:, None] == hashes, -1).any(axis=1))


def _repair(profiles: Profiles, block: Ints, random: np.random.Generator) -> None:
    """Change levels at random, and keep each change that breaks no more rules."""
    broken, cells = faults(profiles, block), np.argwhere(profiles.active).tolist()
    for _ in range(_REPAIRS * max(len(block), 10)):
        if not broken.any():
            return
        trial = block.copy()
        task = random.choice(broken.nonzero()[0])
        (alternative, attribute) = cells[random.integers(len(cells))]
        here = task, alternative, attribute
        if profiles.plan.balance:
            there = (
                random.integers(len(block)),
                random.choice(profiles.active[:, attribute].nonzero()[0]),
                attribute,
            )
            trial[here], trial[there] = block[there], block[here]
        else:
            trial[here] = random.integers(profiles.sizes[attribute])
        if (found := faults(profiles, trial)).sum() <= broken.sum() or random.random() < 0.005:
            block[:], broken = trial, found
    remedies = ["remove an entry of forbidden"] if profiles.plan.forbidden else []
    if not profiles.plan.dominant:
        remedies += ["allow dominant alternatives"]
    remedies += (["turn balance off"] if profiles.plan.balance else []) + (
        ["set repeats = true"] if not profiles.plan.repeats else []
    )
    raise InputError(
        f"found no {len(block)} tasks that keep the plan's rules and whose alternatives differ. "
        f"Add levels{''.join(f', or {remedy}' for remedy in remedies)}."
    )


def _swaps(column: Ints) -> Iterator[Ints]:
    """Huber and Zwerina (1996): two alternatives trade their levels."""
    for first, second in combinations(range(len(column)), 2):
        swapped = column.copy()
        swapped[[first, second]] = column[[second, first]]
        yield swapped


def _swaps_and_cycles(column: Ints, size: int) -> Iterator[Ints]:
    """Sandor and Wedel (2001): every level moves on by the same number of places, after any swap."""
    return ((start + turn) % size for start in (column, *_swaps(column)) for turn in range(size))


def _exchanges(column: Ints, size: int) -> Iterator[Ints]:
    """Coordinate exchange: one alternative takes any level. Swaps cross where that would break a rule."""
    yield from _swaps(column)
    for place, level in np.ndindex(len(column), size):
        yield np.where(np.arange(len(column)) == place, level, column)


# Each gives the new columns that one attribute of one task can take.
SEARCHES: dict[str, Callable[[Ints, int], Iterator[Ints]]] = {
    "exchange": _exchanges,
    "swap-cycle": _swaps_and_cycles,
}


def neighbours(profiles: Profiles, block: Ints, tasks: list[int], search: str) -> Ints:
    """The `tasks` as they are, then each change that keeps the rules, as (candidate, task, alternative, attribute).

    Two tasks can only trade a level, which keeps the balance.
    """
    present, plan = block[tasks], profiles.plan
    found = {present.tobytes(): present}
    for attribute, size in enumerate(profiles.sizes):
        shown = profiles.active[:, attribute]
        column = present[:, shown, attribute].ravel()
        for changed in SEARCHES[search](column, size) if len(tasks) == 1 else _swaps(column):
            if not plan.balance or sorted(changed) == sorted(column):
                candidate = present.copy()
                candidate[:, shown, attribute] = changed.reshape(len(tasks), -1)
                found[candidate.tobytes()] = candidate
    candidates = np.array(list(found.values()))
    allowed = ~profiles.faults(candidates).any(axis=1)
    if not plan.repeats:
        hashes = profiles.identity(candidates)
        allowed &= ~np.isin(hashes, profiles.identity(np.delete(block, tasks, axis=0))).any(axis=1)
        allowed &= np.diff(hashes, axis=1).all(axis=1)
    return np.asarray(candidates[allowed])
