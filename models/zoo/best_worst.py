"""The best and the worst of a task's alternatives. Marley and Louviere (2005)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.rankings import Extremes, read_best_and_worst
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.tables.table import Table
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import NEVER, Tensor, element
from choicezoo.models.zoo.choice import Choice, best_options, log_sum_by_task
from choicezoo.models.zoo.logit import Logit
from choicezoo.models.zoo.outcome import POSITIVE, Answers, Outcome, Row, Statement


@dataclass(frozen=True, kw_only=True)
class BestWorstLogit(Choice):
    """The best option comes first, and the worst second.

    The "sequential" method picks the best, and then the worst of the rest, with its own scale if `worst_scale`.
    The "maxdiff" method picks the pair whose utilities differ most.
    """

    kind = "best-worst"
    answer = "best"
    categorical = False

    method: str = "sequential"
    worst_scale: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("method", self.method, ("sequential", "maxdiff"))
        if not isinstance(self.worst_scale, bool | None):
            raise InputError(f"worst_scale must be true or false, not {self.worst_scale!r}.")
        if self.worst_scale and self.method == "maxdiff":
            raise InputError('MaxDiff picks both at once, so it has one scale. Use method = "sequential".')

    @property
    def title(self) -> str:  # type: ignore[override]
        return "best-worst logit" if self.method == "sequential" else "maxdiff logit"

    @property
    def statement(self) -> Statement:
        if self.method == "maxdiff":
            return "The best b and the worst w are chosen as a pair.", (
                r"P(b, w) = \frac{\exp(V_b - V_w)}{\sum_{i \ne j} \exp(V_i - V_j)}",
            )
        return "The best b is chosen, and then the worst w. The scale s is 1 unless it is estimated.", (
            r"P(b, w) = \frac{\exp V_b}{\sum_j \exp V_j} \cdot \frac{\exp(-s V_w)}{\sum_{j \ne b} \exp(-s V_j)}",
        )

    def log_probability(self, row: Row) -> Tensor:
        lead = row["utility"] - row["utility"][0]
        if self.method == "maxdiff":
            return -element(lead, 1) - pt.logsumexp(_log_odds_of_best(lead))
        dislike = row.get("scale[worst]", 1.0) * (element(lead, 1) - lead)
        return -pt.logsumexp(lead) - pt.logsumexp(pt.where(pt.arange(lead.shape[0]) > 0, dislike, NEVER))

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("scale[worst]", "scale", limits=POSITIVE),) if self.worst_scale else ()

    def steepness(self, parameters: Mapping[str, float]) -> float:
        return 2 * max([1.0, *parameters.values()])

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if layout.columns.worst is None:
            raise InputError('[columns] needs the key "worst".')

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        if not answered:
            return Answers(arrange(table, layout, with_choices=False))
        choices = read_best_and_worst(table, layout)
        place, counts = np.full(len(choices.option_row), 2), np.diff(choices.option_offsets)
        place[choices.best], place[choices.worst] = 0, 1
        order = np.lexsort((place, choices.option_task))
        return Answers(choices, order=order, log_count=np.log(counts * (counts - 1)))

    def predicted_as(self) -> Outcome:
        return (Logit if self.method == "sequential" else BestOfPair).like(self)

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        if (lone := choices.task_row[np.diff(choices.option_offsets) == 1]).size:
            raise choices.table.error(
                lone.min(), "a best and a worst need two alternatives, and this task has one."
            )
        first = self.predicted_as()
        assert isinstance(first, Choice)
        best = best_options(first.with_errors(values, choices, random), choices)
        dislike = -values.get("scale[worst]", 1.0) * values["utility"] + random.gumbel(
            size=len(values["utility"])
        )
        dislike[best] = -np.inf
        return {
            self.columns["best"]: self.cells(choices, best),
            self.columns["worst"]: self.cells(choices, best_options(dislike, choices)),
        }

    def picks(self, alternatives: int) -> int:
        return 2

    def answer_cells(self, answers: Ints, alternatives: int) -> dict[str, np.ndarray]:
        best, worst = 1 * (answers.T[:, :, None] == np.arange(alternatives))
        return {self.columns["best"]: best, self.columns["worst"]: worst}

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """The places of the best and the worst among the alternatives, as the digits of one number."""
        if simulated is None:
            assert isinstance(choices, Extremes)
            best, worst = choices.option_alternative[choices.best], choices.option_alternative[choices.worst]
        else:
            best, worst = (self.places(choices, simulated[self.columns[role]]) for role in ("best", "worst"))
        return np.asarray(best * len(choices.alternatives) + worst)


@dataclass(frozen=True, kw_only=True)
class BestOfPair(Choice):
    """The chance of being the best under MaxDiff, whichever is the worst."""

    kind = "maxdiff"
    title = "maxdiff logit"

    def log_probability(self, row: Row) -> Tensor:
        lead = row["utility"] - row["utility"][0]
        odds = _log_odds_of_best(lead)
        return pt.where(lead.shape[0] > 1, odds[0] - pt.logsumexp(odds), 0.0)

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        utility = values["utility"]
        with_itself = utility + log_sum_by_task(-utility, choices)[choices.option_task]
        with np.errstate(divide="ignore"):
            return np.asarray(
                with_itself + np.log(-np.expm1(-with_itself)) + random.gumbel(size=len(utility))
            )

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        raise InputError(
            'MaxDiff picks a pair, not one alternative, so it has no surplus. Use method = "sequential".'
        )


def _log_odds_of_best(utility: Tensor) -> Tensor:
    """For each option, the log of the sum over the others of exp(its utility - theirs)."""
    place = pt.arange(utility.shape[0])
    return utility + pt.logsumexp(pt.where(pt.eq(place[:, None], place), NEVER, -utility), axis=1)
