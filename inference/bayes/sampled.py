"""What either formulation's sampler takes and returns."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.integration.rule import Rule

NOT_FINITE = "the posterior is not finite at the start values. Check [priors], or give some in [start]."


class SamplerSettings(TypedDict):
    """The checked arguments of `sample`, under the names that nutpie and a stored posterior use too."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float


@dataclass(frozen=True, eq=False)
class Sampled:
    """The draws.

    Attributes
    ----------
    points
        The coordinates, as (chain, draw, coordinate).
    statistics
        The sampler's own, each as (chain, draw).
    rule
        What the sampler integrated by.
    tastes
        Each respondent's coefficients as (draw, respondent), with the chains end to end, if they were sampled.
    """

    points: Floats
    statistics: dict[str, np.ndarray]
    rule: Rule
    tastes: dict[str, Floats] | None = None
