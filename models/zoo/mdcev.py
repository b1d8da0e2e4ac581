"""Multiple discrete-continuous extreme value: which goods are consumed, and how much of each. Bhat (2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, padded
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.quantities import (
    Consumption,
    arrange_consumption,
    quantity_columns,
    written_quantities,
)
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.operations import Operand
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_text, as_texts, name_list
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.choice import chosen_first
from choicezoo.models.zoo.outcome import POSITIVE, Answers, Formula, Outcome, Row, Statement, Texts


@dataclass(frozen=True, kw_only=True)
class MdcevOutcome(Outcome):
    """`MDCEV` describes the keys. In each vector the outside good is first, or else one that was consumed."""

    kind = "mdcev"
    title = "MDCEV model"
    figures = ("quantity", "share", "probability")
    draws_errors = True
    normalisation = (
        "One good needs a utility with no constant. A gamma that grows without bound means no satiation, and a "
        "scale is told from alpha only by prices."
    )

    quantity: Texts
    utility: Texts
    alternatives: Sequence[str] = ()
    outside: str | None = None
    price: Texts | None = None
    budget: str | None = None
    available: Texts | None = None
    gamma: Texts = field(default_factory=dict)
    alpha: str | None = None
    scale: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("alternatives", name_list("alternatives", self.alternatives, numbers=True))
        for key in ("quantity", "utility", "price", "available", "gamma"):
            if (given := getattr(self, key)) is not None:
                self._put(key, as_texts(key, given))
        for key in ("outside", "budget", "alpha", "scale"):
            if (given := getattr(self, key)) is not None:
                self._put(key, as_text(key, given))
        if self.missing:
            raise InputError(
                "missing is for an answer in one column. Drop rows that lack a quantity with keep."
            )
        if self.labels and self.outside not in (None, *self.labels):
            raise InputError(
                f'outside: "{self.outside}" is not a good. {suggestion(self.outside, self.labels)}'
            )
        if not isinstance(self.gamma, str) and self.outside in self.gamma:
            raise InputError(f'[gamma]: "{self.outside}" is the outside good, which has none.')

    @property
    def labels(self) -> tuple[str, ...]:
        tables = (texts for texts in (self.quantity, self.utility) if not isinstance(texts, str))
        return tuple(self.alternatives or next(tables, ()))

    @property
    def availability(self) -> Texts | None:
        return self.available

    def check(self, layout: Layout) -> None:
        if len(self.labels) == 1 or not (self.labels or layout.columns.alternative):
            raise InputError(
                "the model needs at least two goods. For wide data, give [quantity] an entry for each. For long "
                "data, name alternative in [columns]."
            )

    def formulas(self) -> dict[str, Formula]:
        by_good = {"utility": self.utility, "price": self._each(self.price), "gamma": self._each(self.gamma)}
        by_task = {"alpha": self.alpha, "scale": self.scale}
        return {key: Formula(text, by_alternative=True) for key, text in by_good.items() if text} | {
            key: Formula(text) for key, text in by_task.items() if text
        }

    def data(self) -> dict[str, Formula]:
        by_good = {"quantity": self.quantity, "price": self._each(self.price)}
        return {key: Formula(text, by_alternative=True) for key, text in by_good.items() if text} | (
            {"budget": Formula(self.budget)} if self.budget else {}
        )

    @property
    def statement(self) -> Statement:
        words = (
            "The quantities x maximise utility within the budget, given standard extreme value errors. Unless they "
            "are given, alpha is 0 and the scale s is 1. The marginal utilities are:"
        )
        start = r"\frac{\partial U}{\partial x_K} = \exp(V_K + \varepsilon_K / s)"
        inside = start.replace("K", "j") + r" (x_j / \gamma_j + 1)^{\alpha - 1}"
        outside = start.replace("K", r"{\text{outside}}") + r" \, x_{\text{outside}}^{\alpha - 1}"
        return words, (inside, outside) if self.outside else (inside,)

    def log_probability(self, row: Row) -> Tensor:
        """The density of the quantities that are consumed, less the first, which the budget settles."""
        consumed, inside, gamma = row["quantity"] > 0, row["inside"], self._gamma(row, pt)
        price, alpha, scale = (
            row.get("price", pt.ones_like(inside)),
            row.get("alpha", 0.0),
            row.get("scale", 1.0),
        )
        translated, count = row["quantity"] + gamma * inside, pt.where(consumed, np.float64(1), 0.0).sum()
        marginal = scale * (row["utility"] + (alpha - 1) * pt.log(translated / gamma) - pt.log(price))
        jacobian = pt.log(pt.where(consumed, price * translated, 0.0).sum() / price[0])
        jacobian -= pt.where(consumed, pt.log(translated), 0.0).sum()
        return (
            pt.where(consumed, marginal, 0.0).sum()
            - count * pt.logsumexp(marginal)
            + jacobian
            + (count - 1) * (pt.log(pt.as_tensor(scale, dtype="float64")) + pt.log(np.float64(1) - alpha))
            + pt.gammaln(count)
        )

    def parameters(self) -> tuple[Parameter, ...]:
        given = self.labels if isinstance(self.gamma, str) else (self.outside, *self.gamma)
        goods = (good for good in self.labels if good not in given)
        return tuple(Parameter(f"gamma[{good}]", "gamma", other=good, limits=POSITIVE) for good in goods)

    @property
    def open_key(self) -> str | None:
        return None if self.labels else "alternatives"

    def from_data(self, table: Table, layouts: Sequence[Layout]) -> object:
        return arrange(table, layouts[0], with_choices=False).alternatives

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        goods = arrange_consumption(table, layout, self.outside, answered)
        data = {"good": goods.option_alternative * 1.0, "inside": 1.0 - goods.is_outside}
        if not answered:
            return Answers(goods, by_alternative=data)
        candidates = np.flatnonzero(goods.is_outside if self.outside else goods.quantity > 0)
        first = candidates[np.searchsorted(candidates, goods.option_offsets[:-1])]
        order = chosen_first(goods.option_offsets, first)
        return Answers(goods, by_alternative=data | {"quantity": goods.quantity}, order=order)

    def start_values(self, choices: Choices, known: Mapping[str, float]) -> dict[str, float]:
        """Each gamma is in its good's units, so it starts at a usual amount."""
        return {name: float(np.median(x)) for name, x in self._amounts(choices).items() if x.size}

    def undetermined(self, choices: Choices) -> dict[str, tuple[str, ...]]:
        amounts = self._amounts(choices)
        return {
            f'nobody consumes "{gamma.other}". Leave it out, or merge it with another good.': (gamma.name,)
            for gamma in self.parameters()
            if not amounts[gamma.name].size
        }

    def forecast(self, values: Mapping[str, Floats], choices: Choices, uniforms: Floats) -> list[Floats]:
        """The quantities that maximise utility, given the errors. Pinjari and Bhat (2011).

        Goods enter in order of marginal utility at 0 for their price. Each that belongs raises the budget's shadow
        price, and each that does not would lower it, so the shadow price is the largest along that order.
        """
        assert isinstance(choices, Consumption)
        task, places = choices.option_task, padded(choices.option_offsets, -1)
        price, gamma = values.get("price", 1.0), self._gamma(values, np)
        alpha, scale = (
            values[key][task] if key in values else default
            for key, default in (("alpha", 0.0), ("scale", 1.0))
        )
        appeal = (values["utility"] - np.log(-np.log(uniforms)) / scale - np.log(price)) / (1 - alpha)
        appeal = np.exp(appeal - np.maximum.reduceat(appeal, choices.option_offsets[:-1])[task])
        translation = gamma * values["inside"]

        def by_task(x: Floats) -> Floats:
            """As (task, draw, good), with 0 for the goods that a task lacks."""
            return np.where(places[..., None] < 0, 0.0, np.broadcast_to(x, appeal.shape)[places]).swapaxes(
                1, 2
            )

        order = np.argsort(by_task(np.where(values["inside"] > 0, -appeal, -np.inf)), axis=2)
        wanted, offset = (
            np.take_along_axis(by_task(price * x), order, 2).cumsum(axis=2)
            for x in (gamma * appeal, translation)
        )
        shadow = (wanted / (choices.budget[:, None, None] + offset)).max(axis=2)
        quantity = np.maximum(gamma * appeal / shadow[task] - translation, 0.0)
        quantity = np.where((gamma > 0) & (scale > 0) & (alpha < 1), quantity, np.nan)
        return [quantity, price * quantity / choices.budget[task, None], quantity > 0]

    def doubt_about(self, base: Choices, scenario: Choices) -> str:
        assert isinstance(base, Consumption)
        assert isinstance(scenario, Consumption)
        if self.budget or not self.price or np.isclose(base.budget.mean(), scenario.budget.mean()):
            return ""
        return (
            "has another budget than the first, since a budget is prices times quantities unless the model names "
            "it. To change prices within the same budget, put that in a column and give the key budget"
        )

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        assert isinstance(choices, Consumption)
        one_draw = {name: x[:, None] if np.ndim(x) else x for name, x in values.items()}
        quantity = self.forecast(one_draw, choices, random.random((len(choices.option_row), 1)))[0][:, 0]
        if (failed := np.isnan(quantity)).any():
            raise choices.table.error(
                choices.option_row[failed].min(), "gamma and scale must be above 0, and alpha under 1."
            )
        return quantity_columns(choices, quantity)

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """How many goods are consumed."""
        assert isinstance(choices, Consumption)
        quantity = choices.quantity if simulated is None else written_quantities(choices, simulated)
        return np.bincount(choices.option_task, quantity > 0).astype(np.int32)

    def _each(self, texts: Texts | None) -> Texts | None:
        """A table by good, with 1 for the goods that it leaves out. One expression is for all of them."""
        if isinstance(texts, str):
            return dict.fromkeys(self.labels, texts) if texts and self.labels else texts
        return dict.fromkeys(self.labels, "1") | dict(texts) if texts else texts

    def _gamma(self, row: Mapping[str, Operand], library: ModuleType) -> Operand:
        """Each good's gamma, which is 1 for the outside good."""
        gamma = library.where(row["inside"] > 0, row.get("gamma", np.float64(1)), 1.0)
        for parameter in self.parameters():
            is_good = abs(row["good"] - self.labels.index(parameter.other)) < 0.5
            gamma = library.where(is_good, row[parameter.name], gamma)
        return gamma

    def _amounts(self, choices: Choices) -> dict[str, Floats]:
        """For each gamma, the quantities of its good that are above 0."""
        assert isinstance(choices, Consumption)
        good, amounts = (
            choices.option_alternative[choices.quantity > 0],
            choices.quantity[choices.quantity > 0],
        )
        return {p.name: amounts[good == self.labels.index(p.other)] for p in self.parameters()}
