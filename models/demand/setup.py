"""A demand model bound to its tables: the numbers that its shares need, apart from the draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Name, names, substitute
from choicezoo.data.markets.agents import Population, arrange_agents
from choicezoo.data.markets.products import Products, arrange_products
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.table import Table
from choicezoo.models.demand.index import Index
from choicezoo.models.demand.keys import AgentColumns
from choicezoo.models.demand.space import DemandSpace
from choicezoo.models.demand.specification import DemandSpecification


@dataclass(frozen=True, eq=False)
class Markets:
    """`indices` are the utility and the awareness, by key, and `cost` is the expression in [supply].

    `agents` has each market's rows of the agents table, and is empty without one. `personal` names the
    consumers' columns that the model uses.
    """

    model: DemandSpecification
    space: DemandSpace
    products: Products
    indices: dict[str, Index]
    cost: Index | None
    demographics: list[Population]
    agents: list[Population]
    personal: tuple[str, ...]
    notes: list[str]

    @classmethod
    def of(
        cls,
        model: DemandSpecification,
        source: TableLike,
        agents: TableLike | None = None,
        with_shares: bool = True,
    ) -> "Markets":
        table, people = read_table(source), None if agents is None else _agents_table(agents)
        products = arrange_products(table, model.columns, model.kept, with_shares)
        demographics = [entry.population(name) for name, entry in model.demographics.items()]
        described = [name for population in demographics for name in population.names]
        personal = _personal_columns(model, table, people, described)
        if unused := [name for name in described if name not in personal]:
            raise InputError(f"[demographics]: the model does not use {listing(unused)}. Name it in shifts.")
        marked = {name: Name(f"${name}") for name in personal}
        tastes = [*model.coefficients, *(name.value for name in marked.values())]
        indices = {
            key: Index.of(substitute(index, marked), tastes, key) for key, index in model.indices.items()
        }
        cost = (
            Index.of(model.cost, tastes, model.supply.where)
            if model.supply and model.cost is not None
            else None
        )
        wanted = {name: where for name, where in personal.items() if name not in described}
        populations = _populations(model, products, people, wanted)
        notes = [] if people is None else people.notes
        space = DemandSpace(model)
        return cls(model, space, products, indices, cost, demographics, populations, tuple(personal), notes)

    @cached_property
    def data(self) -> dict[str, Floats]:
        """For each of `indices`, its functions of the products, as (product, part)."""
        return {key: index.data(self.products) for key, index in self.indices.items()}

    @cached_property
    def nests(self) -> Ints | None:
        """Each product's nest, numbered from 0."""
        column = self.model.columns.nest
        return self.products.groups(column, "[columns] nest") if column else None

    @cached_property
    def masses(self) -> Floats:
        """The sum of each market's weights, which is 1 unless they are used as they are."""
        if self.model.agents and self.model.agents.rescale is False:
            return np.array([population.weights.sum() for population in self.agents])
        return np.ones(len(self.products.markets))

    @cached_property
    def logit_utilities(self) -> Floats:
        """The mean utilities that give the shares in a plain logit. Berry (1994)."""
        products = self.products
        return np.log(products.shares / (self.masses - products.totals(products.shares))[products.market])

    @cached_property
    def log_shares_in_nest(self) -> Floats:
        """The log of each product's share of its nest, which rho multiplies in Berry's (1994) regression."""
        shares = self.products.shares
        return np.log(
            shares / (shares if self.nests is None else self.products.totals_within(self.nests, shares))
        )

    @property
    def used(self) -> list[str]:
        """The products' columns in `indices`."""
        return [name for index in self.indices.values() for part in index.parts for name in names(part)]

    @property
    def listed(self) -> bool:
        """Whether the agents table's rows are the consumers themselves, rather than a population to sample."""
        return bool(self.agents) and _lists_consumers(self.model)

    def with_products(self, products: Products, markets: Ints | None = None) -> "Markets":
        """The same model and consumers with other products, in all the markets or in the given ones."""
        agents = self.agents if markets is None or not self.agents else [self.agents[at] for at in markets]
        return replace(self, products=products, agents=agents)


def _lists_consumers(model: DemandSpecification) -> bool:
    simulated = model.individual.tastes.varying("inter") or model.demographics or model.awareness
    return model.own_draws or not simulated


def _agents_table(source: TableLike) -> Table:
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
    for name in () if model.cost is None else names(model.cost):
        if name in model.coefficients and name in table.columns:
            raise InputError(
                f'[supply]: "{name}" is a column of {table.source} and also a coefficient. Rename one.'
            )
    for label, survey in model.micro.items():
        for name in survey.columns:
            if name in described or (people is not None and people.has(name)):
                if name in table.columns:
                    raise InputError(
                        f'[micro.{label}]: "{name}" is a column of {table.source} and also of the consumers. '
                        "Rename one."
                    )
                found.setdefault(name, f"[micro.{label}]")
    return found


def _populations(
    model: DemandSpecification, products: Products, people: Table | None, wanted: dict[str, str]
) -> list[Population]:
    columns = model.agents or AgentColumns()
    draws, weight = columns.draws, columns.weight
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
    populations = arrange_agents(
        people, products, wanted, weight=weight, rescale=columns.rescale, sampled=not _lists_consumers(model)
    )
    for column in draws.values():
        if len(people) >= 30 and np.nanmin(people.numbers(column)) >= 0:
            raise InputError(f'{people.source}: "{column}" is never negative. Give standard normal draws.')
    return populations
