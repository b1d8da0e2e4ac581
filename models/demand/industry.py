"""All markets with their firms: costs from prices, prices from costs, and what each side gains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.errors import listing
from choicezoo.data.markets.ownership import Ownership
from choicezoo.data.markets.products import Products
from choicezoo.models.demand.block import BlockDemand
from choicezoo.models.demand.column import Column
from choicezoo.models.demand.equilibrium import find_equilibrium, is_maximum
from choicezoo.models.demand.pricing import Pricing
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator
from choicezoo.models.demand.surplus import consumer_surplus


def price_column(markets: Markets) -> Column:
    return Column(
        markets, markets.model.columns.needed("price", "costs, prices and surplus"), "[columns] price: "
    )


@dataclass(frozen=True, eq=False)
class Industry:
    """Demand at the raw parameters, at some `prices`. Arrays are (product,) unless stated.

    For what concerns consumers alone, `ownership` may be None and `costs` empty.
    """

    simulator: Simulator
    price: Column
    ownership: Ownership | None
    raw: Floats
    xi: Floats
    prices: Floats
    shares: Floats
    costs: Floats

    @property
    def products(self) -> Products:
        return self.simulator.markets.products

    def with_implied_costs(self) -> "Industry":
        """With the marginal costs at which the prices meet the firms' first-order conditions."""
        return replace(self, costs=self.prices - self._by_product(Pricing.margins))

    @cached_property
    def surplus(self) -> Floats:
        """Consumer surplus for each potential consumer, as (market,)."""
        return np.array(self._by_market(consumer_surplus))

    @cached_property
    def concentration(self) -> Floats:
        """The Herfindahl-Hirschman index of the products' sales, from 0 to 10,000, as (market,)."""
        assert self.ownership is not None
        return self.ownership.concentration(self.shares)

    @property
    def markups(self) -> Floats:
        """The Lerner index."""
        return 1 - self.costs / self.prices

    @property
    def profits(self) -> Floats:
        """For each potential consumer."""
        return (self.prices - self.costs) * self.shares

    def pass_through(self) -> list[Floats]:
        """For each market, the derivatives of the equilibrium prices by the costs, as (price, cost)."""
        return self._by_market(lambda pricing: pricing.pass_through(self._margins(pricing)))

    def in_equilibrium(self) -> "Industry":
        """At the prices that the firms would set, searched for from the present ones. NaN where there are none."""

        def search(pricing: Pricing) -> Floats:
            found = find_equilibrium(pricing, self.costs[pricing.demand.block.products])
            return np.stack([found.prices, found.shares], axis=2)

        prices, shares = self._by_product(search).T
        return replace(self, prices=prices, shares=shares)

    def doubts(self, known_negative: Bools | bool = False) -> list[str]:
        """What makes the figures at these prices suspect, by product and market, but for costs known to be negative."""
        products, with_firms = self.products, self.ownership is not None
        found = [] if self.ownership is None else list(self.ownership.notes)

        def examine(pricing: Pricing) -> Floats:
            rising = ((pricing.price_coefficients >= 0) & (pricing.choices.parts != 0)).any(axis=2)
            upward = np.einsum("mjj->mj", pricing.derivatives) >= 0
            concave = (
                is_maximum(pricing, self._margins(pricing))
                if with_firms
                else np.ones(len(rising), dtype=bool)
            )
            return np.stack([rising, upward, np.broadcast_to(~concave[:, None], rising.shape)], axis=2)

        rising, upward, convex = self._by_product(examine).T > 0
        unpriced = np.isnan(self.prices)
        if upward.any():
            found.append(
                f"Demand slopes upward for {products.named(upward)} of {products.table.source}: a higher price "
                "raises the share. No costs make such a price the best one. Check the price coefficient."
            )
        elif rising.any():
            found.append(
                f"Some consumers in market {self._named(rising)} have upward-sloping demand: their price "
                "coefficient is not negative. They would pay any price, so "
                "prices are at most a local equilibrium. A lognormal price coefficient rules this out."
            )
        if unpriced.any():
            found.append(
                f"No equilibrium was found in market {self._named(unpriced)}, so its figures are NaN. There is "
                "none if a firm gains from every rise in its prices, as when demand is inelastic or slopes upward."
            )
        if with_firms and (convex := convex & ~unpriced).any():
            found.append(
                f"In market {self._named(convex)} of {products.table.source}, the prices meet the first-order "
                "conditions but are no equilibrium: some firm's profit is not at a maximum in its own prices. "
                "Any change can then move them far."
            )
        if with_firms and (negative := (self.costs < 0) & ~np.asarray(known_negative)).any():
            found.append(
                f"Marginal cost is negative for {products.named(negative)} of {products.table.source}. Demand "
                "is too inelastic to explain those prices. The costs are kept as they are."
            )
        return found

    def surplus_doubts(self) -> list[str]:
        """A warning for markets that have prices but no surplus."""
        endless = np.isnan(self.surplus)[self.products.market] & ~np.isnan(self.prices)
        if not endless.any():
            return []
        return [
            f"Consumer surplus is NaN in market {self._named(endless)}: some consumers would buy at any price, or "
            "their demand falls too slowly for the area under it to be finite."
        ]

    def _named(self, chosen: Bools) -> str:
        return listing(self.products.markets[np.unique(self.products.market[chosen])], 6)

    def _margins(self, pricing: Pricing) -> Floats:
        return np.asarray(pricing.prices - self.costs[pricing.demand.block.products])

    def _pricing(self, demand: BlockDemand) -> Pricing:
        markets, products = demand.block.markets, demand.block.products
        matrices = np.empty(0) if self.ownership is None else self.ownership.of_block(markets, products)
        return Pricing(demand, self.price, matrices, self.xi[products], self.prices[products])

    def _by_product(self, function: Callable[[Pricing], Floats]) -> Floats:
        return self.simulator.by_product(self.raw, lambda demand: function(self._pricing(demand)))

    def _by_market(self, function: Callable[[Pricing], Floats]) -> list[Floats]:
        return self.simulator.by_market(self.raw, lambda demand: function(self._pricing(demand)))
