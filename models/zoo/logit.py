"""The logit: independent extreme value errors. McFadden (1974)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.choice import Choice, log_sum_by_task
from choicezoo.models.zoo.outcome import Row


@dataclass(frozen=True, kw_only=True)
class Logit(Choice):
    kind = "logit"
    title = "logit"

    def log_probability(self, row: Row) -> Tensor:
        utility = row["utility"]
        return -pt.logsumexp(utility - utility[0])

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        return values["utility"] + random.gumbel(size=len(values["utility"]))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        return log_sum_by_task(values["utility"], choices)
