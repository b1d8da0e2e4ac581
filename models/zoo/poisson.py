"""A count, such as the number of trips in a week."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.arrange import arrange, task_values
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.tables.table import Table
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.outcome import Answers, Formula, Outcome, Row, Statement, by_table_row


@dataclass(frozen=True, kw_only=True)
class Poisson(Outcome):
    """A Poisson count.

    Parameters
    ----------
    log_rate
        An expression for the log of the count's mean.
    """

    kind = "poisson"
    title = "Poisson model"
    figures = ("mean",)

    log_rate: str

    def formulas(self) -> dict[str, Formula]:
        return {"log_rate": Formula(self.log_rate)}

    @property
    def statement(self) -> Statement:
        return "The count y is Poisson. Its mean m is exp of log_rate.", (r"P(y) = \frac{m^y \exp(-m)}{y!}",)

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange(table, layout, with_choices=False)
        if not answered:
            return Answers(choices)
        counts = task_values(choices, self.columns["response"], "[columns] response")
        if (wrong := np.flatnonzero((counts < 0) | (counts % 1 != 0))).size:
            message = f"{counts[wrong[0]]:g} is not a count. Correct it, or list it in missing."
            raise table.error(choices.task_row[wrong[0]], message)
        return Answers(choices, by_row={"count": counts})

    def log_probability(self, row: Row) -> Tensor:
        return row["count"] * row["log_rate"] - pt.exp(row["log_rate"]) - pt.gammaln(row["count"] + 1)

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        return {self.columns["response"]: by_table_row(choices, random.poisson(np.exp(values["log_rate"])))}

    def forecast(self, values: Mapping[str, Floats], choices: Choices, uniforms: Floats) -> list[Floats]:
        return [np.exp(values["log_rate"])]
