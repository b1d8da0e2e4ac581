"""What the assumed values say about single tasks: which levels are liked better, and which choices are certain."""

import numpy as np
from scipy.special import logsumexp

from choicezoo.data.arrays import Floats, Ints
from choicezoo.simulate.designs.answers import first_choices
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.designs.rules import Dominance

_CONTEXTS = 16  # tasks in which each attribute's levels are compared
_CERTAIN = 0.95


def dominance(profiles: Profiles, beliefs: Beliefs) -> Dominance:
    """Levels are ordered by the odds that they give their alternative, at the median tastes of each class and kind."""
    contexts, appeal = profiles.any_tasks[:_CONTEXTS], {}
    for attribute, size in enumerate(profiles.sizes):
        odds = []
        for alternative in range(len(profiles.labels)):
            tasks = np.repeat(contexts[:, None], size, axis=1)
            tasks[:, :, alternative, attribute] = np.arange(size)
            found = first_choices(profiles, np.concatenate(tasks), beliefs.raw, beliefs.medians).answers
            lead = found[:, :, alternative] - logsumexp(np.delete(found, alternative, axis=2), axis=2)
            odds.append(lead.swapaxes(1, 2).reshape(-1, size))
        appeal[attribute] = np.array(odds)
    return Dominance.of(profiles.active, appeal)


def certainty_warnings(profiles: Profiles, beliefs: Beliefs, levels: Ints) -> list[str]:
    """A search steers clear of certain choices, so tasks drawn at random are looked at too."""
    for tasks, words in ((np.concatenate(levels), "the design's"), (profiles.any_tasks, "randomly drawn")):
        if (share := (_likeliest(profiles, beliefs, tasks) > _CERTAIN).mean()) > 0.5:
            return [
                f"At the assumed values, one alternative has a probability over {_CERTAIN:.0%} in {share:.0%} of "
                f"{words} tasks. Real choices are seldom so certain. Check the values against the attributes' units."
            ]
    return []


def _likeliest(profiles: Profiles, beliefs: Beliefs, tasks: Ints) -> Floats:
    """For each task, the largest share that an alternative gets in the population."""
    found = first_choices(profiles, tasks, beliefs.raw, beliefs.normals(128, 16, 0))
    shares = np.exp(found.answers + found.states[:, None, None]).sum(axis=3)
    return np.asarray(np.average(shares, axis=0, weights=profiles.plan.kind_counts).max(axis=1))
