"""A choice-based sample: respondents were recruited by what they chose. Manski and Lerman (1977)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, listing, real_number, suggestion

_ROUNDING = 5e-3


def as_population_shares(given: Mapping[str, object]) -> dict[str, float]:
    """The [population_shares] table, checked."""
    shares = {label: real_number(f"[population_shares] {label}", share) for label, share in given.items()}
    if shares and (min(shares.values()) <= 0 or abs(sum(shares.values()) - 1) > _ROUNDING):
        raise InputError("[population_shares] must each be above 0, and add up to 1.")
    return shares


def weighted_to_population(choices: Choices, chosen: Ints, shares: Mapping[str, float]) -> Choices:
    """The sample with its weights times population share over sample share. `chosen` is each task's alternative."""
    table, labels = choices.table, choices.alternatives
    for label in shares:
        if label not in labels:
            raise InputError(
                f'[population_shares]: "{label}" is not an alternative. {suggestion(label, labels)}'
            )
    if (repeats := np.flatnonzero(np.diff(choices.task_offsets) > 1)).size:
        raise table.error(
            choices.task_row[choices.task_offsets[repeats[0]] + 1],
            "this is the respondent's second task, and [population_shares] is for one choice by each respondent. "
            "For a panel, give each respondent's own weight in [columns], and read the robust errors.",
        )
    population = np.array([shares.get(label, 0.0) for label in labels]) / sum(shares.values())
    sample = np.bincount(chosen, choices.weights, len(labels)) / choices.weights.sum()
    if unlisted := [labels[index] for index in np.flatnonzero((population == 0) & (sample > 0))]:
        raise InputError(f"[population_shares] has no share for {listing(unlisted)}, which some chose.")
    if unseen := [labels[index] for index in np.flatnonzero((population > 0) & (sample == 0))]:
        raise InputError(
            f"{table.source}: no one chose {listing(unseen)}, so no weight can give it its share in "
            "[population_shares]. Leave the alternative out of the model."
        )
    ratios = population / np.where(sample > 0, sample, 1)
    return replace(choices, weights=choices.weights * ratios[chosen], strata=chosen)
