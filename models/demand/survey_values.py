"""A survey's expressions in a block of markets, and their expectations over consumers' choices.

An option is a product or, after them, the outside good. Every column of the products is 0 for it.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.terms import separate
from choicezoo.data.expressions.tree import ONE, Call, Expression, Name, Number, Text, call, names
from choicezoo.data.markets.products import Products
from choicezoo.models.demand.choices import Choices
from choicezoo.models.demand.consumers import Consumers
from choicezoo.models.demand.surveys import SECOND

INSIDE = "%inside"


@dataclass(frozen=True, eq=False)
class Term:
    """A function of the consumer times a function of her choices."""

    personal: Floats  # (market, 1, consumer), or (market, option, consumer) if it does not separate
    chosen: Floats  # (market, first choice, 1), or (market, first choice, second choice)


def survey_terms(expression: Expression, products: Products, consumers: Consumers, where: str) -> list[Term]:
    """Terms that add up to the expression. In it, a consumer's column starts with $."""
    terms = separate(expression, [name for name in names(expression) if name.startswith("$")])
    if terms is None and any(name.startswith(SECOND) for name in names(expression)):
        raise InputError(
            f"{where}: with second(), each expression must be a sum of terms that multiply a function of the "
            "consumer by a function of her choices. Rewrite it."
        )
    markets, options = len(consumers.products), consumers.products.shape[1] + 1
    found = []
    for personal, chosen in (terms or {expression: ONE}).items():
        with np.errstate(all="ignore"):
            of_consumer, of_choices = (
                _values(part, products, consumers, where) for part in (personal, chosen)
            )
        of_choices = of_choices * np.ones((markets, options, 1))
        if of_choices.shape[2] > 1:
            of_choices = np.where(np.eye(options), 0.0, of_choices)
        if not (np.isfinite(of_consumer).all() and np.isfinite(of_choices).all()):
            raise InputError(
                f"{where}: an expression is not finite for some consumer or choice. Look for a division by 0 or a "
                'log of 0. Every column is 0 for the outside good, which given = "inside" leaves out.'
            )
        found.append(Term(of_consumer * consumers.weights[:, None], of_choices))
    return found


def _values(expression: Expression, products: Products, consumers: Consumers, where: str) -> Floats:
    """On the axes (market, first choice, second choice or consumer)."""

    def by_option(values: Floats, name: str) -> Floats:
        options = np.pad(values[consumers.products], ((0, 0), (0, 1)))
        return options[:, None] if name.startswith(SECOND) else options[:, :, None]

    match expression:
        case Number(value=number):
            return np.full((1, 1, 1), number)
        case Name(value=name) if name.startswith("$"):
            return consumers.values[name][:, None]
        case Name(value=name) if name.removeprefix(SECOND) == INSIDE:
            return by_option(np.ones(len(products.rows)), name)
        case Name(value=name):
            return by_option(products.values(Name(name.removeprefix(SECOND)), where), name)
        case Call("eq", (Name(value=name), Text() as text)):
            if name.startswith("$"):
                raise InputError(
                    f'{where}: the consumers\' "{name[1:]}" holds numbers, so compare it with one.'
                )
            return by_option(products.values(call("eq", Name(name.removeprefix(SECOND)), text), where), name)
        case Call("eq" | "ne" as test, (Name(value=a), Name(value=b))) if (
            a.removeprefix(SECOND) == b.removeprefix(SECOND) != INSIDE and a != b
        ):
            labels = products.groups(a.removeprefix(SECOND), where).astype(float) + 1
            return np.asarray(NUMPY[test](by_option(labels, a), by_option(labels, b)))
        case Call("eq", (Text(value=first), Text(value=second))):
            return np.full((1, 1, 1), float(first == second))
    assert isinstance(expression, Call)
    parts = [_values(part, products, consumers, where) for part in expression.arguments]
    result = NUMPY[expression.function](*parts)
    if expression.function == "mul":  # a condition that is 0 excuses what is not defined
        result = np.where(reduce(np.logical_or, (part == 0 for part in parts)), 0.0, result)
    return np.asarray(result)


class Expectations:
    """Sums over a block's consumers and their choices. Arrays are (market, option, consumer)."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.probabilities = np.concatenate(
            [choices.probabilities, np.exp(-choices.log_sums)[:, None]], axis=1
        )

    def total(self, terms: list[Term]) -> tuple[float, Floats, float]:
        """The expectation, its slopes by the utilities, and its direct slope by rho."""
        value, by_rho, by_logs, by_within = 0.0, 0.0, np.zeros_like(self.probabilities), None
        for term in terms:
            if term.chosen.shape[2] == 1:
                summands = self.probabilities * term.chosen
                summands *= term.personal
                value += float(summands.sum())
                by_logs += summands
                continue
            summands, logs, logs_within, rho = self._second_choices.total(term)
            value, by_rho, by_logs = value + float(summands.sum()), by_rho + rho, by_logs + logs
            by_within = logs_within[:, :-1] + (0.0 if by_within is None else by_within)
        return value, self.choices.by_utilities(by_logs[:, :-1], by_logs[:, -1], by_within), by_rho

    @cached_property
    def _second_choices(self) -> "_SecondChoices":
        return _SecondChoices(self.choices, self.probabilities)


class _SecondChoices:
    """The chance of first j and second k is what k gains when j is taken away (Conlon and Gortmaker, 2025).

    That multiplies k's probability by `lift`, and also by `boost` if k is in j's nest. In a plain logit,
    each option is alone in its nest.
    """

    def __init__(self, choices: Choices, probabilities: Floats) -> None:
        self.probabilities, within, options = probabilities, choices.within, probabilities.shape[1]
        self.same = np.tile(np.eye(options), (len(probabilities), 1, 1))
        self.within, self.rho = np.ones_like(probabilities), 0.0
        if within is not None:
            self.same[:, :-1, :-1], self.within[:, :-1] = within.nests.same, within.probabilities
            self.rho = 1 - 1 / within.scale
        self.mates, self.apart = self.same - np.eye(options), 1 - self.same
        # Sums of the others, rather than 1 less its own, keep their digits when one option is almost certain.
        others = self.mates @ self.within
        self.others = np.where(others > 0, others, 1.0)
        self.boost = (others > 0) * self.others**-self.rho
        self.nest = self.same @ probabilities
        self.lift = 1 / (self.apart @ probabilities + self.nest * others * self.boost)

    def total(self, term: Term) -> tuple[Floats, Floats, Floats, float]:
        """The summands, their slopes by the log probabilities and by those within nests, and by rho."""
        far, near = term.chosen * self.apart, term.chosen * self.mates
        to_far, to_near = far @ self.probabilities, near @ self.probabilities
        gain_far, gain_near = term.personal * (self.lift - 1), term.personal * (self.lift * self.boost - 1)
        boosted, left = self.boost * to_near, self.others * self.boost
        by_denominator = -term.personal * self.lift**2 * (to_far + boosted)
        by_probabilities = far.swapaxes(1, 2) @ gain_far + near.swapaxes(1, 2) @ gain_near
        by_probabilities += self.apart @ by_denominator + self.same @ (by_denominator * left)
        through_nest, through_boost = by_denominator * self.nest * left, term.personal * self.lift * boosted
        by_others = ((1 - self.rho) * through_nest - self.rho * through_boost) / self.others
        return (
            gain_far * to_far + gain_near * to_near,
            by_probabilities * self.probabilities,
            (self.mates @ by_others) * self.within,
            -float((np.log(self.others) * (through_nest + through_boost)).sum()),
        )
