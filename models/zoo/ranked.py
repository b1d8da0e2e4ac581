"""The ranked logit: the best of all, then the best of the rest, and so on. Beggs, Cardell and Hausman (1981)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.rankings import UNRANKED, read_ranks
from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.tables.table import Table
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import NEVER, Tensor
from choicezoo.models.zoo.choice import Choice, best_options
from choicezoo.models.zoo.logit import Logit
from choicezoo.models.zoo.outcome import POSITIVE, Answers, Outcome, Row, Statement

_MOST_SCALES = 100


@dataclass(frozen=True, kw_only=True)
class RankedLogit(Choice):
    """The options come in order of rank. Only the first `depth` ranks are used.

    With `rank_scales`, ranks from 2 up to that one multiply utility by a scale. Later ranks share the last.
    """

    kind = "ranked"
    title = "ranked logit"
    answer = "rank"
    categorical = False

    depth: int | None = None
    rank_scales: bool | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.depth is not None:
            self._put("depth", whole_number("depth", self.depth))
        if not isinstance(self.rank_scales, bool | None):
            most = self._last_rank or _MOST_SCALES
            self._put("rank_scales", whole_number("rank_scales", self.rank_scales, least=2, most=most))
        if self.rank_scales is True and not self._last_rank:
            raise InputError(
                "rank_scales = true needs alternatives or depth. Or give the last rank to scale."
            )

    @property
    def statement(self) -> Statement:
        words = (
            "The alternative i of rank r is a logit choice among the set C of those not ranked above it. Its scale s "
            "is 1 unless it is estimated."
        )
        return words, (r"P = \prod_r \frac{\exp(s_r V_{i(r)})}{\sum_{j \in C_r} \exp(s_r V_j)}",)

    def log_probability(self, row: Row) -> Tensor:
        lead = row["utility"] - row["utility"][0]
        place, scaled = pt.arange(lead.shape[0]), lead[None, :]  # (rank, option)
        if self._scaled_ranks:
            scale = pt.ones_like(lead)
            for rank in self._scaled_ranks:
                scale = pt.where(place >= rank - 1, row[f"scale[{rank}]"], scale)
            scaled, lead = scale[:, None] * scaled, scale * lead
        rest = pt.logsumexp(pt.where(place[None, :] >= place[:, None], scaled, NEVER), axis=1)
        return pt.where(row["ranked"], lead - rest, 0.0).sum()

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"scale[{rank}]", "scale", limits=POSITIVE) for rank in self._scaled_ranks)

    def steepness(self, parameters: Mapping[str, float]) -> float:
        return 2 * max([1.0, *parameters.values()])  # a product of logits is narrower than any one

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if bool(layout.columns.alternative) == ("{alt}" in self.columns["rank"]):
            raise InputError(
                '[columns] rank needs {alt} for wide data, as in "rank_{alt}", and is one column for long data.'
            )

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange(table, layout, with_choices=False)
        if not answered:
            return Answers(choices)
        task, counts = choices.option_task, np.diff(choices.option_offsets)
        ranks = read_ranks(choices, layout, self.missing)
        order = np.lexsort((ranks, task))
        ranked = (ranks < UNRANKED) & (_places(choices, order) <= (self.depth or len(order)))
        orderings = gammaln(counts + 1) - gammaln(counts + 1 - np.bincount(task, ranked))
        return Answers(
            choices, by_alternative={"ranked": ranked.astype(float)}, order=order, log_count=orderings
        )

    def predicted_as(self) -> Outcome:
        return Logit.like(self)

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        ranks, last = np.full(len(values["utility"]), np.nan), int(np.diff(choices.option_offsets).max())
        for rank in range(1, min(last, self.depth or last) + 1):
            scale = values.get(f"scale[{min(rank, max(self._scaled_ranks, default=1))}]", 1.0)
            appeal = scale * values["utility"] + random.gumbel(size=len(ranks))
            best = best_options(np.where(np.isnan(ranks), appeal, -np.inf), choices)
            ranks[best] = np.fmin(ranks[best], rank)  # a short task may have none left
        columns: dict[str, np.ndarray] = {}
        for index, label in enumerate(choices.alternatives):
            name, own = self.columns["rank"].replace("{alt}", label), choices.option_alternative == index
            if name not in columns:
                columns[name] = np.full(len(choices.table), np.nan)
            columns[name][choices.option_row[own]] = ranks[own]
        return columns

    def picks(self, alternatives: int) -> int:
        return min(self.depth or alternatives, alternatives - 1)

    def answer_cells(self, answers: Ints, alternatives: int) -> dict[str, np.ndarray]:
        ranks = np.full((len(answers), alternatives), np.nan)
        np.put_along_axis(ranks, answers, np.arange(1.0, answers.shape[1] + 1)[None], axis=1)
        return {self.columns["rank"]: ranks}

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """The alternatives in order of rank, as the digits of one number. The first three are used."""
        digits = np.zeros(len(choices.option_row))
        for index, label in enumerate(choices.alternatives):
            name, own = self.columns["rank"].replace("{alt}", label), choices.option_alternative == index
            ranks = (choices.table.numbers(name) if simulated is None else simulated[name])[
                choices.option_row[own]
            ]
            used = np.isin(ranks, (1, 2, 3)[: self.depth])
            digits[own] = (
                used * (index + 1) * (len(choices.alternatives) + 1.0) ** np.where(used, ranks - 1, 0)
            )
        return np.bincount(choices.option_task, digits)

    @property
    def _last_rank(self) -> int:
        """The last rank that involves a choice, or 0 if only the data can tell."""
        return min(filter(None, (self.depth, max(len(self.labels) - 1, 0))), default=0)

    @property
    def _scaled_ranks(self) -> range:
        return range(2, (self._last_rank if self.rank_scales is True else self.rank_scales or 0) + 1)


def _places(choices: Choices, order: Ints) -> Ints:
    """Each option's place within its task, from 1, in this order."""
    return np.argsort(order) - choices.option_offsets[choices.option_task] + 1
