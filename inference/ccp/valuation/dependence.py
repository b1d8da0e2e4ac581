"""Finding finite dependence: choices that, made after each of today's, lead to the same distribution of states."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.transitions.motion import Motions

# For each of today's choices, the choices of the next few periods. All are equally long.
type Sequences = tuple[tuple[int, ...], ...]

# The longest run of one choice that is tried, and the most sequences of any one length that mix choices.
LONGEST = 6
_MOST_MIXED = 64


def find_sequences(menu: Menu, motions: Motions, reference: int | None = None) -> Sequences | None:
    """The shortest sequences that end the dependence on today's choice, or None.

    With `reference`, they repeat that choice. Otherwise a run of one choice, and first of a terminal one, is
    preferred to sequences of the same length that differ, such as work then home against home then work.
    """
    choices = len(menu.labels)
    references = np.argsort(~menu.terminal, kind="stable").tolist() if reference is None else [reference]
    for length in range(1, min(LONGEST, menu.space.horizon or LONGEST) + 1):
        for choice in references:
            if found := _agreeing(menu, motions, [(choice,) * length]):
                return found
        mixed = reference is None and choices**length <= _MOST_MIXED
        if mixed and (found := _agreeing(menu, motions, list(product(range(choices), repeat=length)))):
            return found
    return None


def ignores_choices(menu: Menu, motions: Motions) -> bool:
    """Whether no choice changes the next state."""
    return _agreeing(menu, motions, [()]) is not None


def _agreeing(menu: Menu, motions: Motions, candidates: Sequence[tuple[int, ...]]) -> Sequences | None:
    """A candidate for each of today's choices, such that all lead to the same states."""
    prints = _fingerprints(menu, motions, candidates)
    for first in range(len(candidates)):
        picks = [first]
        for choice in range(1, len(menu.labels)):
            earlier = prints[picks, np.arange(choice), choice]
            agree = np.abs(prints[:, choice, :choice] - earlier).max(axis=1) < 1e-12
            if not agree.any():
                break
            picks.append(int(agree.argmax()))
        else:
            return tuple(candidates[pick] for pick in picks)
    return None


def _fingerprints(menu: Menu, motions: Motions, candidates: Sequence[tuple[int, ...]]) -> Floats:
    """(candidate, choice, other choice): a random summary of where the choice and then the candidate lead.

    It covers the periods and states in which both choices are available. Two matrices that agree on random vectors
    are the same matrix.
    """
    random, space, length = np.random.default_rng(0), menu.space, len(candidates[0])
    probe, steady = random.random(space.size), motions.steady and menu.steady
    prints = np.zeros((len(candidates), len(menu.labels), len(menu.labels)))
    # Where a sequence reaches the horizon, nothing follows it.
    for period in range(1 if steady else space.periods - length - 1):
        means = np.tile(probe, (len(candidates), 1))
        for step in reversed(range(length)):
            later = 0 if steady else period + step + 1
            ahead = motions[later].expect(means)
            for place, candidate in enumerate(candidates):
                means[place] = (menu.taking(candidate[step], later) * ahead[place]).sum(axis=0)
        available = menu.available_in(period)
        weighted = motions[period].expect(means) * available * random.normal(size=space.size)
        prints += weighted @ available.T / np.sqrt(space.size * space.periods)
    return prints
