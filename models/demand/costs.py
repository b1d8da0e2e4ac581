"""The cost function in [supply]."""

from collections.abc import Sequence

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.utility import IndexFunction

# A cost's log is taken of at least this part of the mean price, so that a search can pass through lower ones.
LEAST_COST = 1e-4


class CostFunction:
    """The expression for each product's cost or log cost, without the error omega."""

    def __init__(self, markets: Markets, wanted: Sequence[str] = ()) -> None:
        assert markets.cost is not None
        assert markets.model.supply is not None
        self.in_logs: bool = markets.model.supply.in_logs
        self.data = markets.cost.data(markets.products)  # (product, part)
        self._function = IndexFunction(markets.cost, markets.space, wanted)

    def values(self, raw: Floats) -> Floats:
        tastes = self._function.tastes.values(raw, {}, (1, 1))
        return self._function.values(tastes, [self.data[None]])[0, :, 0]

    def slopes(self, raw: Floats) -> Floats:
        """As (product, wanted parameter)."""
        terms = self._function.tastes
        slopes = self._function.slopes(
            terms.values(raw, {}, (1, 1)), terms.slopes(raw, {}, (1, 1)), [self.data[None]]
        )
        return np.asarray(slopes.over_consumers(np.ones((1, len(self.data), 1)))[0])

    def explained(self, costs: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """What the function explains, which is the costs or their logs, and its derivative by the costs."""
        if not self.in_logs:
            return costs, np.ones(len(costs))
        floor = LEAST_COST * np.abs(prices).mean()
        floored = np.maximum(costs, floor)
        return np.log(floored), (costs > floor) / floored
