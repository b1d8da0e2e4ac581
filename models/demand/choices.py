"""Consumers' choice probabilities in a block of markets, and how the shares answer a change in an index.

Arrays are (market, product, consumer) unless stated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.demand.sums import OwnSlopes, Slopes, distinct_rows


class Nests:
    """Which products share a nest, from each one's `codes` as (market, product)."""

    def __init__(self, codes: Ints) -> None:
        self.codes = codes

    @property
    def same(self) -> Floats:
        """1 for two products of one nest, as (market, product, product). It is too large to keep for all markets."""
        return np.asarray(self.codes[:, :, None] == self.codes[:, None], dtype=float)

    def members(self) -> list[Floats]:
        """For each market's first nest, second nest and so on, 1 for its products, as (market, product, 1)."""
        return list(distinct_rows(self.same)[0].swapaxes(0, 1)[:, :, :, None])

    @cached_property
    def _runs(self) -> tuple[Ints, Ints, Ints]:
        """An order of all products that puts each market's nests together, their starts, and each one's run."""
        cells = (self.codes + (self.codes.max() + 1) * np.arange(len(self.codes))[:, None]).ravel()
        order = np.argsort(cells, kind="stable")
        distinct, starts = np.unique(cells[order], return_index=True)
        return order, starts, np.searchsorted(distinct, cells)

    def reduced(self, operation: np.ufunc, values: Floats) -> Floats:
        """For each product and consumer, the sum or the maximum of the values in its nest."""
        order, starts, run = self._runs
        by_nest = operation.reduceat(values.reshape(len(order), -1)[order], starts)
        return np.asarray(by_nest[run].reshape(values.shape))


@dataclass(frozen=True, eq=False)
class WithinNests:
    """Each product's probability given its nest. `scale` is 1 / (1 - rho).

    A change in rho moves the probabilities as a change of `logs` in the utilities would.
    """

    nests: Nests
    scale: float
    probabilities: Floats
    logs: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """How shares answer a change dV in an index: ds[j] = sum over i of own*dV - cross * (sum over r of rival*dV).

    With nests, `cross` also multiplies (scale - 1) times the mean of dV within the product's nest.
    """

    own: Floats
    cross: Floats
    rival: Floats
    within: WithinNests | None = None

    def to(self, slopes: Slopes | OwnSlopes) -> Floats:
        """The slopes of the shares, as (market, share, parameter or product), when the index has these."""
        found = slopes.over_consumers(self.own)
        found -= slopes.over_rivals(self.cross, self.rival)
        if (within := self.within) is not None:
            found -= (within.scale - 1) * slopes.over_pairs(
                self.cross, within.nests.same, within.probabilities
            )
        return found

    def to_own(self, slopes: OwnSlopes) -> Floats:
        """The diagonal of `to`, as (market, product)."""
        rival, within = self.rival, self.within
        if within is not None:
            rival = rival + (within.scale - 1) * within.probabilities
        return slopes.diagonal(self.own - self.cross * rival)


@dataclass(frozen=True, eq=False)
class Choices:
    """What each consumer buys. `responses` are those of the shares to the utility and to the awareness."""

    parts: Floats  # each consumer's part in each share
    weights: Floats  # (market, consumer), including any importance weights of the choice sets
    log_sums: Floats  # (market, consumer), the expected utility of the best option, the outside good included
    responses: dict[str, Response]

    @cached_property
    def shares(self) -> Floats:
        """As (market, product)."""
        return np.asarray(np.einsum("mji->mj", self.parts))

    @property
    def probabilities(self) -> Floats:
        return self.responses["utility"].rival

    @property
    def within(self) -> WithinNests | None:
        return self.responses["utility"].within

    def by_utilities(self, by_logs: Floats, by_log_outside: Floats, by_logs_within: Floats | None) -> Floats:
        """A number's slopes by the utilities, from those by the log probabilities, overall and within nests."""
        slopes = by_logs - self.probabilities * (by_logs.sum(axis=1) + by_log_outside)[:, None]
        if (within := self.within) is not None:
            inner = (within.scale - 1) * by_logs
            if by_logs_within is not None:
                inner += within.scale * by_logs_within
            slopes += inner - within.probabilities * within.nests.reduced(np.add, inner)
        return np.asarray(slopes)
