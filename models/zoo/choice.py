"""One choice among alternatives that each have a utility."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.strata import as_population_shares, weighted_to_population
from choicezoo.data.errors import InputError, warn
from choicezoo.data.tables.labels import as_written
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_table, as_text, as_texts, name_list
from choicezoo.models.zoo.outcome import Answers, Formula, Outcome, Texts, by_table_row


@dataclass(frozen=True, kw_only=True)
class Choice(Outcome):
    """Its probability depends only on differences in utility. In each vector, the chosen alternative is first."""

    answer = "choice"
    categorical = True
    allows_sampling: ClassVar[bool] = False  # of alternatives

    utility: Texts
    alternatives: Sequence[str] = ()
    available: Texts | None = None
    scale: str | None = None
    sampling_probability: Texts | None = None
    population_shares: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("alternatives", name_list("alternatives", self.alternatives, numbers=True))
        self._put("utility", as_texts("utility", self.utility))
        self._put("available", None if self.available is None else as_texts("available", self.available))
        self._put("scale", None if self.scale is None else as_text("scale", self.scale))
        shares = as_population_shares(as_table("[population_shares]", self.population_shares))
        self._put("population_shares", shares)
        if shares and self.answer != "choice":
            raise InputError("[population_shares] is for a single choice. Give weights in [columns] instead.")
        if self.sampling_probability is not None and not self.allows_sampling:
            raise InputError(
                f"sampling_probability is for a logit without nests. In a {self.title}, the odds between two "
                "alternatives depend on those that were left out, so no such correction holds. Use all of them."
            )

    @classmethod
    def like(cls, other: "Choice") -> Self:
        """A choice with another outcome's utilities, as it is made from all alternatives."""
        keys = {key.name: getattr(other, key.name) for key in fields(Choice)}
        del keys["sampling_probability"]
        return cls(**keys)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.alternatives or (() if isinstance(self.utility, str) else self.utility))

    @property
    def availability(self) -> Texts | None:
        return self.available

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if len(self.labels) == 1 or not (self.labels or layout.columns.alternative):
            raise InputError(
                "the model needs at least two alternatives. For wide data, list them in alternatives or give "
                "[utility] an entry for each. For long data, name alternative in [columns]."
            )

    def formulas(self) -> dict[str, Formula]:
        return {"utility": Formula(self.utility, by_alternative=True, scale=self.scale)}

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange(table, layout, answered)
        order = chosen_first(choices.option_offsets, choices.chosen) if answered else None
        if self.population_shares:
            choices = self._weighted(choices, layout, answered)
        return Answers(choices, by_alternative=self.describe_options(choices, answered), order=order)

    def _weighted(self, choices: Choices, layout: Layout, answered: bool) -> Choices:
        """A table to predict on is the choice-based sample if it has the choices, and otherwise the population."""
        if answered:
            return weighted_to_population(choices, self.as_numbers(choices, None), self.population_shares)
        table, column = choices.table, self.columns["choice"]
        if not table.has(column) or table.equals(column, "").all():
            return choices
        try:  # a scenario may take away what was chosen
            sample = arrange(table, replace(layout, available={}))
            return replace(choices, weights=self._weighted(sample, layout, answered=True).weights)
        except InputError as error:
            warn(f"Totals over this table are not weighted by [population_shares], because: {error}")
            return choices

    def describe_options(self, choices: Choices, answered: bool) -> dict[str, Floats]:
        """Numbers about each option that `log_probability` needs, as (option,)."""
        return {}

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        """A random number for each option, of which the largest in a task is the choice."""
        raise InputError(f"a {self.kind} outcome cannot be simulated.")

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        """The mean of a task's highest utility with its error, up to a constant. Arrays end with an axis of draws."""
        raise InputError(f"a {self.kind} model has no expected maximum utility, so it has no surplus.")

    def steepness(self, parameters: Mapping[str, float]) -> float:
        """How much faster than a logit's the probability changes with utility. It sets the inner quadrature."""
        return 1.0

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        chosen = best_options(self.with_errors(values, choices, random), choices)
        return {self.columns["choice"]: self.cells(choices, chosen)}

    def cells(self, choices: Choices, options: Ints) -> np.ndarray:
        """A column of the table that picks out one option in each task, by its label or by a mark in its row."""
        if self.columns.get("alternative"):
            marks = np.zeros(len(choices.table), dtype=np.int64)
            marks[choices.option_row[options]] = 1
            return marks
        labels = pd.Index(as_written(choices.alternatives)).to_numpy()
        return by_table_row(choices, labels[choices.option_alternative[options]])

    def picks(self, alternatives: int) -> int:
        """How many of a task's alternatives an answer names, in order."""
        return 1

    def answer_cells(self, answers: Ints, alternatives: int) -> dict[str, np.ndarray]:
        """For answers as (answer, pick), the cells of each column in a long table, as (answer, alternative)."""
        return {self.columns["choice"]: 1 * (answers == np.arange(alternatives))}

    def places(self, choices: Choices, cells: np.ndarray) -> np.ndarray:
        """The place among the alternatives of the option that `cells` picks out in each task."""
        labels = pd.Index(as_written(choices.alternatives)).to_numpy()[choices.option_alternative]
        picked = cells[choices.option_row] == (1 if self.columns.get("alternative") else labels)
        return np.asarray(choices.option_alternative[picked], np.int32)

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """The chosen alternative's place among the alternatives."""
        if simulated is None:
            return choices.option_alternative[choices.chosen].astype(np.int32)
        return self.places(choices, simulated[self.columns["choice"]])


def best_options(values: Floats, choices: Choices) -> Ints:
    """The option with the largest value in each task."""
    starts = choices.option_offsets[:-1]
    is_best = values == np.fmax.reduceat(values, starts)[choices.option_task]
    return np.minimum.reduceat(np.where(is_best, np.arange(len(values)), len(values)), starts)


def chosen_first(offsets: Ints, chosen: Ints) -> Ints:
    """An order of all options in which each task's chosen one comes first, and the others keep their order."""
    order = np.arange(offsets[-1])
    order -= order <= np.repeat(chosen, np.diff(offsets))
    order[offsets[:-1]] = chosen
    return order


def log_sum_by_task(values: Floats, choices: Choices) -> Floats:
    """The log-sum-exp of each task's options. The first axis of `values` is the option."""
    starts = choices.option_offsets[:-1]
    top = np.maximum.reduceat(values, starts)
    return np.asarray(top + np.log(np.add.reduceat(np.exp(values - top[choices.option_task]), starts)))
