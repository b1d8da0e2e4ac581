"""The demand of one block of markets at given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.demand.choices import Choices, Nests
from choicezoo.models.demand.consumers import Consumers
from choicezoo.models.demand.inversion import solved
from choicezoo.models.demand.shares import ChoiceSets, LogitShares, NestedShares, Shares
from choicezoo.models.demand.small_markets import is_small_logit, xi_slopes
from choicezoo.models.demand.sums import OwnSlopes, Slopes
from choicezoo.models.demand.utility import IndexFunction

# By the key of each index, its parts and then any of their derivatives, as `Column.data` gives them.
type Data = Mapping[str, Sequence[Floats]]


@dataclass(frozen=True, eq=False)
class Block:
    """Markets of one shape, with all that does not depend on the parameters.

    `taste_slopes` keeps those of each index whose tastes are linear in the parameters.
    """

    consumers: Consumers
    data: Data
    nests: Nests | None
    sets: ChoiceSets | None = None
    taste_slopes: dict[IndexFunction, Floats] = field(default_factory=dict, init=False)

    @property
    def products(self) -> Ints:
        """As (market, product)."""
        return self.consumers.products

    @property
    def markets(self) -> Ints:
        return self.consumers.markets

    def of_markets(self, chosen: Ints) -> "Block":
        return Block(
            self.consumers.of_markets(chosen),
            {key: [x[chosen] for x in series] for key, series in self.data.items()},
            self.nests and Nests(self.nests.codes[chosen]),
            self.sets and self.sets.of_markets(chosen),
        )


@dataclass(frozen=True, eq=False)
class BlockDemand:
    """`tastes` are those of each index, as (market, taste, consumer).

    `rho_place` is the position of rho among the parameters whose slopes are wanted, if it is one of them.
    """

    block: Block
    functions: Mapping[str, IndexFunction]
    raw: Floats
    tastes: Mapping[str, Floats]
    rho: float
    rho_place: int | None
    _taste_slopes: dict[IndexFunction, Floats] = field(default_factory=dict, init=False)

    def of_markets(self, chosen: Ints) -> "BlockDemand":
        tastes = {key: x[chosen] for key, x in self.tastes.items()}
        return replace(self, block=self.block.of_markets(chosen), tastes=tastes)

    def index(self, key: str, data: Data | None = None, order: int = 0) -> Floats:
        """The utility or the awareness, or its derivative by a column, as (market, product, consumer)."""
        return self.functions[key].values(self.tastes[key], (data or self.block.data)[key][: order + 1])

    def slopes(self, key: str, data: Data | None = None, order: int = 0) -> Slopes:
        """The slopes of the same by the wanted parameters."""
        function, consumers = self.functions[key], self.block.consumers
        known = self.block.taste_slopes if function.linear_tastes else self._taste_slopes
        if function not in known:
            known[function] = function.tastes.slopes(self.raw, consumers.values, consumers.weights.shape)
        return function.slopes(self.tastes[key], known[function], (data or self.block.data)[key][: order + 1])

    def choices(self, xi: Floats, data: Data | None = None) -> Choices:
        """What consumers buy, given `xi` as (market, product)."""
        utility = self.index("utility", data)
        utility += xi[:, :, None]
        return self._shares(utility, data).choices()

    def centred_shares(self) -> tuple[Shares, Floats]:
        """The shares as a function of the mean utilities, and the part of those that is not xi."""
        utility, weights = self.index("utility"), self.block.consumers.weights[:, :, None]
        centre = utility @ weights / weights.sum(axis=1, keepdims=True)
        if not np.isfinite(centre).all():
            able = utility > -np.inf
            centre = np.where(able, utility, 0.0) @ np.abs(weights) / (able @ np.abs(weights))
        utility -= centre
        return self._shares(utility, None), centre[:, :, 0]

    def utility_slopes(self, choices: Choices) -> Slopes:
        """The slopes of the utilities, when xi moves so that the shares stay as they are in `choices`.

        Their `shift` is the slope of xi, from the implicit function theorem.
        """
        slopes = {key: self.slopes(key) for key in self.functions}
        if self.rho_place is not None and choices.within is not None:
            dense = {**slopes["utility"].dense, self.rho_place: choices.within.logs}
            slopes["utility"] = replace(slopes["utility"], dense=dense)
        if choices.parts.shape[2] == 1 and self.block.sets is None:
            # One consumer's shares stay only if each of her utilities does.
            return replace(
                slopes["utility"], shift=-slopes["utility"].over_consumers(np.ones_like(choices.parts))
            )
        if is_small_logit(choices, slopes["utility"]):
            return replace(slopes["utility"], shift=xi_slopes(choices, slopes["utility"]))
        moved = np.sum([choices.responses[key].to(x) for key, x in slopes.items()], axis=0)
        return replace(slopes["utility"], shift=-solved(choices.responses["utility"].to(OwnSlopes()), moved))

    def derivatives(self, choices: Choices, data: Data) -> Floats:
        """The derivatives of the shares by the column of `data`, as (market, share, product)."""
        parts = [
            response.to(OwnSlopes(self.index(key, data, 1))) for key, response in choices.responses.items()
        ]
        return np.asarray(np.sum(parts, axis=0))

    def own_derivatives(self, choices: Choices, data: Data) -> Floats:
        """The diagonal of `derivatives`, as (market, product)."""
        parts = [x.to_own(OwnSlopes(self.index(key, data, 1))) for key, x in choices.responses.items()]
        return np.asarray(np.sum(parts, axis=0))

    def _shares(self, utility: Floats, data: Data | None) -> Shares:
        block, weights = self.block, self.block.consumers.weights
        if block.nests is not None:
            return NestedShares(utility, weights, block.nests, 1 / (1 - self.rho) if self.rho < 1 else np.nan)
        awareness = None if block.sets is None else self.index("awareness", data)
        return LogitShares(utility, weights, awareness, block.sets)
