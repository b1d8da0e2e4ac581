"""A demand model bound to its tables: the numbers that its shares need, apart from the draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.terms import separated
from choicezoo.data.expressions.tree import Expression, Name, names, substitute
from choicezoo.data.markets.agents import Population, arrange_agents
from choicezoo.data.markets.products import Products, arrange_products
from choicezoo.data.tables.read import read_table
from choicezoo.data.tables.table import Table
from choicezoo.models.demand.specification import DemandSpecification
from choicezoo.models.specification.space import Space


@dataclass(frozen=True, eq=False)
class Markets:
    """`terms` gives the utility and the awareness as {function of the consumer: function of the product}.

    `agents` has each market's rows of the agents table, and is empty without one.
    """

    model: DemandSpecification
    space: Space
    products: Products
    terms: dict[str, dict[Expression, Expression]]
    demographics: list[Population]
    agents: list[Population]
    notes: list[str]

    @classmethod
    def of(
        cls, model: DemandSpecification, source: Any, agents: Any = None, with_shares: bool = True
    ) -> "Markets":
        table, people = read_table(source), None if agents is None else _agents_table(agents)
        keep = None if model.keep is None else parse(model.keep, "keep")
        products = arrange_products(table, model.columns, keep, with_shares)
        demographics = [entry.population(name) for name, entry in model.demographics.items()]
        described = [name for population in demographics for name in population.names]
        personal = _personal_columns(model, table, people, described)
        if unused := [name for name in described if name not in personal]:
            raise InputError(f"[demographics]: the model does not use {listing(unused)}. Name it in shifts.")
        marked = {name: Name(f"${name}") for name in personal}
        tastes = [*model.coefficients, *(name.value for name in marked.values())]
        terms = {
            key: separated(substitute(index, marked), tastes, key) for key, index in model.indices.items()
        }
        wanted = {name: where for name, where in personal.items() if name not in described}
        populations = _populations(model, products, people, wanted)
        notes = [] if people is None else people.notes
        return cls(model, Space(model.individual), products, terms, demographics, populations, notes)

    @cached_property
    def data(self) -> dict[str, Floats]:
        """The functions of the products in `terms`, as (product, term)."""
        return {
            key: np.column_stack([self.products.values(part, key) for part in terms.values()])
            for key, terms in self.terms.items()
        }

    @property
    def used(self) -> list[str]:
        """The products' columns in `terms`."""
        return [name for terms in self.terms.values() for part in terms.values() for name in names(part)]

    @property
    def own_draws(self) -> bool:
        return bool(self.model.agents and self.model.agents.draws)

    @property
    def listed(self) -> bool:
        """Whether the agents table's rows are the consumers themselves, rather than a population to sample."""
        simulated = self.model.individual.tastes.varying("inter") or self.demographics or self.model.awareness
        return self.own_draws or bool(self.agents and not simulated)

    def with_table(self, table: Table) -> "Markets":
        """The same products and consumers, with other values in the products' columns."""
        return replace(self, products=replace(self.products, table=table))


def _agents_table(source: Any) -> Table:
    table = read_table(source)
    if table.source == "the table":
        table.source = "the agents table"
    return table


def _personal_columns(
    model: DemandSpecification, table: Table, people: Table | None, described: list[str]
) -> dict[str, str]:
    """The consumers' columns that the model uses, each with the key that does."""
    found = dict.fromkeys(model.individual.tastes.columns, "shifts")
    for key, index in model.indices.items():
        for name in names(index):
            personal = name in described or name in found or (people is not None and people.has(name))
            if name in table.columns and (personal or name in model.coefficients):
                other = "a coefficient" if name in model.coefficients else "a column of the consumers"
                raise InputError(
                    f'{key}: "{name}" is a column of {table.source} and also {other}. Rename one.'
                )
            if name not in model.coefficients and personal:
                found.setdefault(name, key)
            elif name not in model.coefficients:
                table.require(name, key, model.coefficients)
    return found


def _populations(
    model: DemandSpecification, products: Products, people: Table | None, wanted: dict[str, str]
) -> list[Population]:
    draws, weight = (model.agents.draws, model.agents.weight) if model.agents else ({}, None)
    wanted = wanted | dict.fromkeys(draws.values(), "[agents] draws")
    if people is None:
        if wanted or weight:
            raise InputError(
                f"the model needs the consumers' {listing(wanted or [weight])}. Give a table of them with "
                f"--agents (agents= in Python){'' if model.agents else ', or their distribution in [demographics]'}."
            )
        return []
    if not wanted:
        raise InputError(
            f"the model uses no column of {people.source}. Name some in shifts or in [agents] draws, or "
            "leave the table out."
        )
    populations = arrange_agents(people, products, wanted, weight)
    for column in draws.values():
        if len(people) >= 30 and np.nanmin(people.numbers(column)) >= 0:
            raise InputError(f'{people.source}: "{column}" is never negative. Give standard normal draws.')
    return populations
