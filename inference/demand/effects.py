"""The effects of a scenario, summed up over all markets, by market or by firm."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.markets.scenario import NEW, Scenario
from choicezoo.models.demand.industry import Industry

STATES = ("before", "after", "change", "percent change")


class Effects:
    """Call it with the industry before and after, for a series by (figure, state) and any group.

    A firm is the one that had the product before. Markets that the scenario leaves out do not count.
    """

    def __init__(self, scenario: Scenario, by: str | None) -> None:
        before, after = scenario.before, scenario.products
        self.scenario, self.by = scenario, by
        # Every product that is in either table: those of the scenario, and then those that it drops.
        place = np.full(len(before.markets), -1)
        place[scenario.markets] = np.arange(len(after.markets))
        self._dropped = np.setdiff1d(np.flatnonzero(place[before.market] >= 0), scenario.source)
        self._market = np.concatenate([after.market, place[before.market[self._dropped]]])
        self._group, self._labels = np.zeros_like(self._market), pd.Index([""])
        if by == "market":
            self._group, self._labels = self._market, pd.Index(after.markets)
        elif by == "firm":
            column = before.columns.needed("firm", "effects by firm")
            old, new = (
                np.array(x.table.labels(column).texts, dtype=object)[x.table.labels(column).codes[x.rows]]
                for x in (before, after)
            )
            firms = np.concatenate(
                [np.where(scenario.source == NEW, new, old[scenario.source]), old[self._dropped]]
            )
            self._labels = (
                before.table.labels(column)
                .texts.union(pd.Index(firms).unique(), sort=False)
                .intersection(firms, sort=False)
            )
            self._group = self._labels.get_indexer(firms)

    def __call__(self, before: Industry, after: Industry) -> pd.Series:
        solved = ~np.isnan(after.products.totals(after.prices))
        with np.errstate(all="ignore"):
            figures = {
                "price": self._means(before.prices, after.prices, solved),
                "cost": self._means(before.costs, after.costs, solved),
                "markup": self._means(before.markups, after.markups, solved),
                "share": self._totals(before.shares, after.shares, solved),
                "profit": self._totals(before.profits, after.profits, solved),
            }
            if self.by != "firm":
                figures["consumer surplus"] = self._of_markets(before.surplus, after.surplus, solved)
                figures["concentration"] = self._of_markets(before.concentration, after.concentration, solved)
        # Codes in order of appearance, so that the rows stay in this order and can still be looked up quickly.
        levels, values = [list(figures), STATES, self._labels], np.array(list(figures.values()))
        index = pd.MultiIndex(
            levels, np.indices(values.shape).reshape(3, -1), names=["figure", "state", self.by]
        )
        return pd.Series(values.ravel(), index if self.by else index.droplevel(2))

    def _pairs(self, old: Floats, new: Floats) -> tuple[Floats, Floats]:
        """Each product's values, with NaN where it is not sold."""
        gone = np.full(len(self._dropped), np.nan)
        return np.concatenate([self.scenario.carried(old), old[self._dropped]]), np.concatenate([new, gone])

    def _sums(self, values: Floats, solved: Bools) -> Floats:
        counted = solved[self._market] & ~np.isnan(values)
        return np.asarray(np.bincount(self._group[counted], values[counted], len(self._labels)), dtype=float)

    def _means(self, old: Floats, new: Floats, solved: Bools) -> list[Floats]:
        """Means over products. A change is over those that are sold both before and after."""
        old, new = self._pairs(old, new)
        states = old, new, new - old, 100 * (new - old) / np.abs(old)
        return [self._sums(x, solved) / self._sums(~np.isnan(x) * 1.0, solved) for x in states]

    def _totals(self, old: Floats, new: Floats, solved: Bools) -> list[Floats]:
        """Sums over products, for each market."""
        markets = solved if self.by == "market" else solved.sum()
        return _compared(*(self._sums(x, solved) / markets for x in self._pairs(old, new)))

    def _of_markets(self, old: Floats, new: Floats, solved: Bools) -> list[Floats]:
        old = old[self.scenario.markets]
        if self.by == "market":
            return _compared(np.where(solved, old, np.nan), new)
        return _compared(*(x[solved].sum(keepdims=True) / solved.sum() for x in (old, new)))


def _compared(old: Floats, new: Floats) -> list[Floats]:
    return [old, new, new - old, np.where(old == 0, np.nan, 100 * (new - old) / np.abs(old))]
