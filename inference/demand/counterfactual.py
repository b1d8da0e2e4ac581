"""The industry as it was observed, and as it would be in a scenario, at any parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import names
from choicezoo.data.markets.ownership import Ownership, OwnershipLike
from choicezoo.data.markets.scenario import NEW, RowValues, Scenario, starting_prices
from choicezoo.data.tables.labels import fold
from choicezoo.inference.demand.fitted import Fitted
from choicezoo.models.demand.consumers import carried_over
from choicezoo.models.demand.costs import CostFunction
from choicezoo.models.demand.industry import Industry, price_column
from choicezoo.models.demand.simulator import Simulator


class Observed:
    """Call it with raw parameters for the industry at the observed prices. Without `ownership` it has no costs."""

    def __init__(self, fitted: Fitted, ownership: Ownership | None) -> None:
        self.fitted, self.ownership, self.price = fitted, ownership, price_column(fitted.markets)

    def __call__(self, raw: Floats) -> Industry:
        fitted, prices = self.fitted, self.price.values
        industry = Industry(
            fitted.simulator,
            self.price,
            self.ownership,
            raw,
            fitted.xi(raw),
            prices,
            fitted.products.shares,
            prices[:0],
        )
        return industry if self.ownership is None else industry.with_implied_costs()


class Counterfactual:
    """Call it with the observed industry for the one that the scenario's equilibrium gives.

    The search starts from the observed prices the first time, and later from that first equilibrium.
    """

    def __init__(
        self,
        fitted: Fitted,
        table: Any,
        costs: RowValues | None,
        xi: RowValues | None,
        ownership: OwnershipLike | None,
        new_ownership: OwnershipLike | None,
    ) -> None:
        markets, simulator, model = fitted.markets, fitted.simulator, fitted.markets.model
        self.observed = Observed(fitted, Ownership(fitted.products, ownership))
        self.scenario = scenario = Scenario.of(fitted.products, table, tuple(model.absorb))
        if new_ownership is None and isinstance(ownership, np.ndarray | list | tuple):
            raise InputError(
                "ownership is an array for the table's rows, so give the scenario's as new_ownership."
            )
        known = scenario.carried(self.observed.price.values)
        prices = starting_prices(scenario.products, model.columns.price, known)
        after = markets.with_products(
            scenario.products.with_values({model.columns.price: prices}), scenario.markets
        )
        consumers = carried_over(simulator.consumers, scenario, simulator.sampling.seed)
        self.simulator = Simulator(after, simulator.sampling, simulator.reference, (), consumers)
        self.price, self.costs, self.xi = price_column(after), costs, xi
        if new_ownership is None:
            self.ownership = Ownership(scenario.products, ownership, "ownership", inherited=True)
        else:
            self.ownership = Ownership(scenario.products, new_ownership, "new_ownership")
        self._start, self._solved = prices, False
        self._functions = None
        if markets.cost is not None:
            self._functions = CostFunction(markets), self._new_cost_function(fitted)

    def __call__(self, before: Industry) -> Industry:
        scenario = self.scenario
        xi = scenario.changed(scenario.carried(before.xi), self.xi, "xi")
        costs = scenario.changed(self._costs(before), self.costs, "costs")
        start = Industry(
            self.simulator, self.price, self.ownership, before.raw, xi, self._start, xi[:0], costs
        )
        after = start.in_equilibrium()
        if not self._solved:
            # Nearby parameters then find the same equilibrium, and give up at once where there is none.
            self._start, self._solved = after.prices, True
        return after

    def doubts(self, before: Industry, after: Industry) -> list[str]:
        """Those of both industries, and the scenario's notes. A cost that was negative before is named once."""
        known = self.scenario.carried(before.costs) < 0
        return list(dict.fromkeys([*before.doubts(), *after.doubts(known), *after.products.table.notes]))

    def _costs(self, before: Industry) -> Floats:
        """The observed costs. With [supply] they move as the cost function does, and a new product's omega is 0."""
        costs = self.scenario.carried(before.costs)
        if self._functions is None:
            return costs
        old, new = self._functions
        level, change = (
            new.values(before.raw),
            new.values(before.raw) - self.scenario.carried(old.values(before.raw)),
        )
        if old.in_logs:
            return np.where(self.scenario.source == NEW, np.exp(level), costs * np.exp(change))
        return np.where(self.scenario.source == NEW, level, costs + change)

    def _new_cost_function(self, fitted: Fitted) -> CostFunction:
        after, share = self.simulator.markets, fitted.markets.model.columns.share
        assert after.cost is not None
        if not any(fold(name) == fold(share) for part in after.cost.parts for name in names(part)):
            return CostFunction(after)
        if self.costs is None:
            raise InputError(
                f'[supply] makes costs depend on "{share}", but equilibria are found for constant marginal costs. '
                "To hold them where the observed shares put them, give costs=lambda costs: costs."
            )
        shares = self.scenario.carried(fitted.products.shares)
        shares = np.where(np.isnan(shares), np.median(fitted.products.shares), shares)
        return CostFunction(replace(after, products=after.products.with_values({share: shares})))
