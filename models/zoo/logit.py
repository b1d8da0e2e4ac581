"""The logit: independent extreme value errors. McFadden (1974)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.sampled import sampling_corrections
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_texts
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.choice import Choice, log_sum_by_task
from choicezoo.models.zoo.outcome import Answers, Formula, Outcome, Row, Statement


@dataclass(frozen=True, kw_only=True)
class Logit(Choice):
    """In a sample of alternatives, each utility is less the log of its chance of being drawn. McFadden (1978)."""

    kind = "logit"
    title = "logit"
    allows_sampling = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampling_probability is not None:
            self._put("sampling_probability", as_texts("sampling_probability", self.sampling_probability))

    @property
    def statement(self) -> Statement:
        if self.sampling_probability is None:
            return "The chance of choosing i, among the available alternatives j, is a logit.", (
                r"P(i) = \frac{\exp V_i}{\sum_j \exp V_j}",
            )
        return "The choice of i is among a sample of alternatives j, each drawn with the chance q.", (
            r"P(i) = \frac{\exp(V_i - \log q_i)}{\sum_j \exp(V_j - \log q_j)}",
        )

    def log_probability(self, row: Row) -> Tensor:
        utility = row["utility"] + row["correction"] if "correction" in row else row["utility"]
        return -pt.logsumexp(utility - utility[0])

    def data(self) -> dict[str, Formula]:
        chance = self.sampling_probability
        return {} if chance is None else {"sampling_probability": Formula(chance, by_alternative=True)}

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        answers = super().read(table, layout, answered)
        if self.sampling_probability is None:
            return answers
        return replace(answers, by_alternative={"correction": sampling_corrections(answers.choices, layout)})

    def predicted_as(self) -> Outcome:
        return self if self.sampling_probability is None else self.like(self)

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        return values["utility"] + values.get("correction", 0.0) + random.gumbel(size=len(values["utility"]))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        return log_sum_by_task(values["utility"], choices)
