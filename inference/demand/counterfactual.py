"""The industry as it was observed, and as it would be in a scenario, at any parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, warn
from choicezoo.data.expressions.tree import names
from choicezoo.data.markets.ownership import Ownership, OwnershipLike
from choicezoo.data.markets.scenario import NEW, RowValues, Scenario, starting_prices
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.demand.fitted import Fitted, with_intervals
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

    @classmethod
    def with_firms(cls, fitted: Fitted, ownership: OwnershipLike | None) -> "Observed":
        return cls(fitted, Ownership(fitted.products, ownership))

    def reported(self, figure: Callable[[Industry], pd.Series], intervals: bool) -> pd.Series | pd.DataFrame:
        """A figure at the estimates, with a warning for each doubt about it."""
        industry = self(self.fitted.raw)
        for doubt in industry.doubts() + (industry.surplus_doubts() if self.ownership is None else []):
            warn(doubt)
        value = figure(industry)
        return (
            with_intervals(self.fitted.result, lambda raw: figure(self(raw)), value) if intervals else value
        )


class Counterfactual:
    """Call it with the observed industry for the one that the scenario's equilibrium gives.

    The search starts from the observed prices the first time, and later from that first equilibrium.
    """

    def __init__(
        self,
        fitted: Fitted,
        table: TableLike,
        costs: RowValues | None,
        xi: RowValues | None,
        ownership: OwnershipLike | None,
        new_ownership: OwnershipLike | None,
    ) -> None:
        markets, simulator, model = fitted.markets, fitted.simulator, fitted.markets.model
        self.observed = Observed.with_firms(fitted, ownership)
        self.scenario = scenario = Scenario.of(fitted.products, table, tuple(model.absorb))
        if new_ownership is None and isinstance(ownership, np.ndarray | list | tuple):
            raise InputError(
                "ownership is an array for the table's rows, so give the scenario's as new_ownership."
            )
        assert model.columns.price is not None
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

    def reported(
        self, figure: Callable[[Industry, Industry], pd.Series], intervals: bool, with_surplus: bool = False
    ) -> pd.Series | pd.DataFrame:
        """A figure of both industries at the estimates, with a warning for each doubt about it."""

        def at(raw: Floats) -> pd.Series:
            moved = self.observed(raw)
            return figure(moved, self(moved))

        before = self.observed(self.observed.fitted.raw)
        after = self(before)
        doubts = [*before.doubts(), *after.doubts(self.scenario.carried(before.costs) < 0)]
        if with_surplus:
            doubts += [*before.surplus_doubts(), *after.surplus_doubts()]
        if after.products.table is not before.products.table:
            doubts += after.products.table.notes
        for doubt in dict.fromkeys(doubts):
            warn(doubt)
        value = figure(before, after)
        return with_intervals(self.observed.fitted.result, at, value) if intervals else value

    def prices_and_shares(self, intervals: bool) -> pd.DataFrame:
        """By row of the scenario."""
        products = self.scenario.products

        def figure(_: Industry, after: Industry) -> pd.Series:
            return pd.Series(np.concatenate([products.by_row(x, None) for x in (after.prices, after.shares)]))

        found, count = self.reported(figure, intervals), len(products.table)
        halves = {"price": found.iloc[:count], "share": found.iloc[count:].reset_index(drop=True)}
        return pd.concat(halves, axis=1).set_axis(products.table.frame.index)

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
