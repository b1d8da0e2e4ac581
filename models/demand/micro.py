"""Micro moments: what the model expects of the statistics in [micro]. Conlon and Gortmaker (2025)."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, call, names, product, substitute
from choicezoo.models.demand.block import BlockDemand
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, SolvedBlock
from choicezoo.models.demand.survey_values import INSIDE, Expectations, Term, survey_terms
from choicezoo.models.demand.surveys import SECOND, Survey


@dataclass(frozen=True, eq=False)
class _Sample:
    """A survey in terms of `parts`, the expressions whose sums over the sampled consumers it needs.

    A mean is a function of two parts, its condition and that times its quantity. A covariance has four.
    `places` gives each moment's parts.
    """

    where: str
    survey: Survey
    chance: Expression
    markets: Bools
    parts: list[Expression]
    places: list[list[int]]

    @classmethod
    def of(cls, label: str, survey: Survey, markets: Markets) -> "_Sample":
        where, parts, places = f"[micro.{label}]", dict[Expression, int](), []
        for moment in survey.moments:
            given, *quantities = (_resolved(part, markets, where) for part in moment.expressions())
            condition = given if moment.given is None else _condition(given)
            factors = [[], *([x] for x in quantities), *([quantities] if len(quantities) == 2 else [])]
            places.append([parts.setdefault(product(condition, *x), len(parts)) for x in factors])
        chance = product(
            _resolved(survey.chance(), markets, where), *([Name(INSIDE)] if not survey.outside else [])
        )
        return cls(where, survey, chance, _surveyed(survey, markets, where), list(parts), places)

    def statistics(self, sums: Floats) -> tuple[Floats, Floats]:
        """Each moment from the parts' sums, and the Jacobian (moment, part)."""
        values, jacobian = np.empty(len(self.places)), np.zeros((len(self.places), len(sums)))
        for row, places in enumerate(self.places):
            count, means = sums[places[0]], sums[places[1:]] / sums[places[0]]
            if len(means) == 1:
                values[row], by_means = means[0], np.ones(1)
            else:
                values[row], by_means = means[2] - means[0] * means[1], np.array([-means[1], -means[0], 1])
            np.add.at(jacobian[row], places, np.array([-by_means @ means, *by_means]) / count)
        return values, jacobian


class MicroMoments:
    """Give `follow` to `Simulator.invert`, and then read `expected`."""

    def __init__(self, simulator: Simulator) -> None:
        markets, self.simulator = simulator.markets, simulator
        self._samples = [_Sample.of(label, survey, markets) for label, survey in markets.model.micro.items()]
        self.labels = [
            f"{name}: {m.label}" for name, survey in markets.model.micro.items() for m in survey.moments
        ]
        self.observed = np.array([m.value for sample in self._samples for m in sample.survey.moments])
        self._terms = [
            [[self._part(sample, part, at) for part in sample.parts] for sample in self._samples]
            for at in range(len(simulator.blocks))
        ]
        # For each survey, as (block, part, the sum and then its slope by each wanted parameter).
        self._sums = [
            np.zeros((len(simulator.blocks), len(x.parts), 1 + len(simulator.wanted))) for x in self._samples
        ]
        self._check_conditions()

    def follow(self, block: SolvedBlock) -> None:
        at, demand, slopes, expectations = block.at, block.demand, block.slopes, Expectations(block.choices)
        for sums, parts in zip(self._sums, self._terms[at], strict=True):
            for out, terms in zip(sums[at], parts, strict=True):
                if terms:
                    out[0], by_utilities, by_rho = expectations.total(terms)
                    out[1:] = slopes.over_consumers(by_utilities).sum(axis=(0, 1))
                    if demand.rho_place is not None:
                        out[1 + demand.rho_place] += by_rho

    def expected(self) -> tuple[Floats, Floats]:
        """The model's value of each moment in the latest inversion, and its slopes as (moment, parameter)."""
        values, slopes = [], []
        for sample, by_block in zip(self._samples, self._sums, strict=True):
            sums = by_block.sum(axis=0)
            found, jacobian = sample.statistics(sums[:, 0])
            values.append(found)
            slopes.append(jacobian @ sums[:, 1:])
        return np.concatenate(values), np.concatenate(slopes)

    def covariance(self, raw: Floats, xi: Floats) -> Floats:
        """The sampling covariance of the surveys' statistics, under the model. Surveys are independent."""
        moments = [np.zeros((len(self.simulator.blocks), *(len(x.parts) + 1,) * 2)) for x in self._samples]

        def run(at: int, demand: BlockDemand) -> None:
            expectations = Expectations(demand.choices(xi[demand.block.products]))
            for sample, out in zip(self._samples, moments, strict=True):
                parts, totals = [product(), *sample.parts], dict[Expression, float]()
                for (a, first), (b, second) in combinations_with_replacement(enumerate(parts), 2):
                    if (both := product(first, second)) not in totals:
                        totals[both] = expectations.total(self._part(sample, both, at))[0]
                    out[at, a, b] = out[at, b, a] = totals[both]

        self.simulator.each_block(raw, run)
        blocks = []
        for sample, by_block in zip(self._samples, moments, strict=True):
            sums = by_block.sum(axis=0)
            means, products = sums[0, 1:] / sums[0, 0], sums[1:, 1:] / sums[0, 0]
            jacobian = sample.statistics(means)[1]
            blocks.append(
                jacobian @ (products - np.outer(means, means)) @ jacobian.T / sample.survey.observations
            )
        return np.asarray(linalg.block_diag(*blocks))

    def _part(self, sample: _Sample, part: Expression, at: int) -> list[Term]:
        """The terms of a part times the chance of being sampled, in the markets of one block."""
        consumers = self.simulator.blocks[at].consumers
        if not (surveyed := sample.markets[consumers.markets]).any():
            return []
        terms = survey_terms(
            product(sample.chance, part), self.simulator.markets.products, consumers, sample.where
        )
        return [Term(term.personal, term.chosen * surveyed[:, None, None]) for term in terms]

    def _check_conditions(self) -> None:
        for number, sample in enumerate(self._samples):
            for moment, places in zip(sample.survey.moments, sample.places, strict=True):
                terms = (term for block in self._terms for term in block[number][places[0]])
                if not any((x.personal.any(axis=2) & x.chosen.any(axis=2)).any() for x in terms):
                    raise InputError(
                        f'{sample.where}: nobody who is sampled counts in the "{moment.label}". Check given, '
                        "sampled and markets."
                    )


def _resolved(expression: Expression, markets: Markets, where: str) -> Expression:
    """The expression with consumers' columns and `inside` marked, so that its other names are the products'."""
    table, marked = markets.products.table, dict[str, Expression]()
    for name in names(expression):
        column = name.removeprefix(SECOND)
        if column in markets.personal:
            marked[name] = Name(f"${column}")
        elif column == "inside" and not table.has(column):
            marked[name] = Name(name.replace(column, INSIDE))
        elif not table.has(column):
            hint = suggestion(column, [*table.columns, *markets.personal, "inside"])
            raise InputError(
                f'{where}: "{column}" is a column of neither the products nor the consumers. {hint}'
            )
    return substitute(expression, marked)


def _surveyed(survey: Survey, markets: Markets, where: str) -> Bools:
    products, column = markets.products, markets.model.columns.market
    if not survey.markets:
        return np.ones(len(products.markets), dtype=bool)
    if column is None:
        raise InputError(f"{where} lists markets, so name market in [columns].")
    labels, chosen = products.table.labels(column), np.zeros(len(products.markets), dtype=bool)
    for label in survey.markets:
        if not (found := np.isin(products.markets, labels.texts[labels.matches(label)])).any():
            raise InputError(f'{where}: there is no market "{label}". {suggestion(label, products.markets)}')
        chosen |= found
    return chosen


def _condition(given: Expression) -> Expression:
    """1 where `given` is not 0. Conditions that must all hold are multiplied, so that they separate."""
    if isinstance(given, Call) and given.function in ("and", "mul"):
        return product(*map(_condition, given.arguments))
    return call("ne", given, Number(0.0))
