"""A continuous answer with a normal error, such as an indicator of a latent variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.arrange import arrange, task_values
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_text
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.outcome import POSITIVE, Answers, Formula, Outcome, Row, Statement, by_table_row


@dataclass(frozen=True, kw_only=True)
class NormalOutcome(Outcome):
    """`Continuous` describes the keys."""

    kind = "normal"
    title = "normal regression"
    figures = ("mean",)
    normalisation = "An sd that runs to 0 means that the mean explains its answers exactly."

    mean: str
    sd: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("mean", as_text("mean", self.mean))
        self._put("sd", None if self.sd is None else as_text("sd", self.sd))

    def formulas(self) -> dict[str, Formula]:
        return {"mean": Formula(self.mean), **({"sd": Formula(self.sd)} if self.sd else {})}

    @property
    def statement(self) -> Statement:
        return "The answer y is normal.", (r"y \sim N(\text{mean}, \text{sd}^2)",)

    def log_probability(self, row: Row) -> Tensor:
        error = (row["answer"] - row["mean"]) / row["sd"]
        return -0.5 * error * error - pt.log(row["sd"]) - np.float64(0.5 * math.log(2 * math.pi))

    def parameters(self) -> tuple[Parameter, ...]:
        return () if self.sd else (Parameter("sd", "sd", limits=POSITIVE),)

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange(table, layout, with_choices=False)
        if not answered:
            return Answers(choices)
        return Answers(
            choices, {"answer": task_values(choices, self.columns["response"], "[columns] response")}
        )

    def start_values(self, choices: Choices, known: Mapping[str, float]) -> dict[str, float]:
        """The best sd for a mean of 0, which is where the coefficients start."""
        return {"sd": math.sqrt(np.mean(self.as_numbers(choices, None) ** 2)) or 1.0}

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        answers = values["mean"] + values["sd"] * random.standard_normal(choices.n_tasks)
        return {self.columns["response"]: by_table_row(choices, answers)}

    def forecast(self, values: Mapping[str, Floats], choices: Choices, uniforms: Floats) -> list[Floats]:
        return [values["mean"]]
