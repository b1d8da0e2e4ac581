"""Multi-product Bertrand pricing in a block of markets: its first-order conditions, and their derivatives.

With margins m and an ownership matrix O, product j's price is right when

    F[j] = s[j] + sum over k of O[j, k] * m[k] * ds[k]/dp[j] = 0.

In a logit or nested logit, F[j] is the sum over consumers of weight * s[j] * (1 + a[j] * r[j]). There a is
the slope of utility in price, and r is the owner's gain from a rise in j's utility, per unit of s[j].
Arrays are (market, product, consumer) unless stated.
"""

from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.demand.block import BlockDemand
from choicezoo.models.demand.choices import Choices
from choicezoo.models.demand.column import Column
from choicezoo.models.demand.inversion import solved
from choicezoo.models.demand.sums import OwnSlopes, Slopes

_STEP = 1e-5  # of a price's differences, in units of the mean margin


class Pricing:
    """A block's demand at some `prices`, with its `ownership` as (market, price, profit).

    `xi` and `prices` are (market, product). `choices` are those at these prices, if they are at hand.
    """

    def __init__(
        self,
        demand: BlockDemand,
        price: Column,
        ownership: Floats,
        xi: Floats,
        prices: Floats | None = None,
        choices: Choices | None = None,
    ) -> None:
        self.demand, self.price, self.ownership, self.xi = demand, price, ownership, xi
        self.prices = price.values[demand.block.products] if prices is None else prices
        self.data = price.data(demand.block.products, self.prices, 1)
        self.choices = choices or demand.choices(xi, self.data)
        self._by_price = {key: demand.index(key, self.data, 1) for key in demand.functions}

    def at(self, prices: Floats, markets: Ints | None = None) -> "Pricing":
        """The same at other prices, in all the block's markets or in some."""
        if markets is None:
            return Pricing(self.demand, self.price, self.ownership, self.xi, prices)
        demand = self.demand.of_markets(markets)
        return Pricing(demand, self.price, self.ownership[markets], self.xi[markets], prices[markets])

    @property
    def price_coefficients(self) -> Floats:
        """The slope of each utility in its product's price."""
        return self._by_price["utility"]

    @cached_property
    def derivatives(self) -> Floats:
        """The derivatives of the shares by the prices, as (market, share, price)."""
        first, *others = (x.to(OwnSlopes(self._by_price[key])) for key, x in self.choices.responses.items())
        return np.asarray(sum(others, first))

    @cached_property
    def by_margins(self) -> Floats:
        """The derivatives of the first-order conditions by the margins, as (market, condition, margin)."""
        return self.ownership * self.derivatives.swapaxes(1, 2)

    @property
    def direct(self) -> Floats:
        """The part of each share's derivative by its price that ignores rivals: Morrow and Skerlos's Lambda."""
        return np.asarray(
            sum(OwnSlopes(self._by_price[key]).diagonal(x.own) for key, x in self.choices.responses.items())
        )

    def margins(self) -> Floats:
        """The margins at which these prices meet the first-order conditions, as (market, product)."""
        return -solved(self.by_margins, self.choices.shares[:, :, None])[:, :, 0]

    def conditions(self, margins: Floats) -> Floats:
        """The first-order conditions F, as (market, product)."""
        return np.asarray(self.choices.shares + (self.by_margins @ margins[:, :, None])[:, :, 0])

    def by_prices(self, margins: Floats) -> Floats:
        """The derivatives of the conditions by the prices, with costs held, as (market, condition, price)."""
        if self.demand.block.sets is not None:
            return self._differenced(margins)
        curvature = None
        if not self.price.linear:
            data = self.price.data(self.demand.block.products, self.prices, 2)
            curvature = OwnSlopes(self.demand.index("utility", data, 2))
        return self.by_margins + self._moved(margins, OwnSlopes(self.price_coefficients), curvature, None)

    def pass_through(self, margins: Floats) -> Floats:
        """The derivatives of the equilibrium prices by the costs, as (market, price, cost)."""
        return solved(self.by_prices(margins), self.by_margins)

    def margin_slopes(self, margins: Floats, slopes: Slopes) -> Floats:
        """The slopes of `margins`, as (market, product, parameter), when the utilities have these `slopes`."""
        coefficients = self.demand.slopes("utility", self.data, 1)
        return -solved(self.by_margins, self._moved(margins, slopes, coefficients, self.demand.rho_place))

    def _moved(
        self,
        margins: Floats,
        utilities: Slopes | OwnSlopes,
        coefficients: Slopes | OwnSlopes | None,
        rho_place: int | None,
    ) -> Floats:
        """The slopes of the conditions with the margins held, from those of the utilities and of their slopes a.

        The gain r[j] is j's margin less `overall`, its owner's expected margin. With nests, (scale - 1) times
        its margin less the same expectation within j's nest is added.
        """
        parts, chances, within = self.choices.parts, self.choices.probabilities, self.choices.within
        stakes, scale = self.ownership * margins[:, None], 1.0 if within is None else within.scale
        steep, overall = parts * self.price_coefficients, stakes @ chances
        gain = margins[:, :, None] - overall
        if within is not None:
            same = within.nests.same
            in_nest = (stakes * same) @ within.probabilities
            gain += (scale - 1) * (margins[:, :, None] - in_nest)
        summands = parts + steep * gain
        moved = utilities.over_consumers(summands) - utilities.over_pairs(steep, stakes, chances)
        moved = scale * moved - utilities.over_rivals(summands - steep * overall, chances)
        if coefficients is not None:
            moved += coefficients.over_consumers(parts * gain)
        if within is None:
            return np.asarray(moved)
        nested = utilities.over_pairs(scale * steep * in_nest - summands, same, within.probabilities)
        nested -= scale * utilities.over_pairs(steep, stakes * same, within.probabilities)
        for member in within.nests.members():
            nested += utilities.over_rivals(
                steep * (stakes @ (chances * member)), within.probabilities * member
            )
        moved += (scale - 1) * nested
        if rho_place is not None:
            moved[:, :, rho_place] += scale**2 * (steep * (margins[:, :, None] - in_nest)).sum(axis=2)
        return np.asarray(moved)

    def _differenced(self, margins: Floats) -> Floats:
        """`by_prices` under limited information, where the conditions have no such simple form."""
        steps, columns = _STEP * np.abs(margins).mean(axis=1, keepdims=True), []
        for unit in np.eye(margins.shape[1]):
            moves = steps * unit, -steps * unit
            above, below = (self.at(self.prices + x).conditions(margins + x) for x in moves)
            columns.append((above - below) / (2 * steps))
        return np.stack(columns, axis=2)
