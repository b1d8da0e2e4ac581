"""Simulated shares of all markets, and the unobserved qualities that make them equal the observed ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.models.compiler.threads import share, using_threads
from choicezoo.models.demand.block import Block, BlockDemand
from choicezoo.models.demand.choices import Choices, Nests
from choicezoo.models.demand.consumers import BLOCK_SIZE, Consumers, Sampling, draw_consumers
from choicezoo.models.demand.contraction import TOLERANCE
from choicezoo.models.demand.inversion import solve
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.shares import ChoiceSets
from choicezoo.models.demand.space import DemandSpace
from choicezoo.models.demand.specification import RHO, DemandSpecification
from choicezoo.models.demand.sums import Slopes
from choicezoo.models.demand.utility import IndexFunction


@dataclass(frozen=True, eq=False)
class SolvedBlock:
    """Block number `at`, with the `xi` and the `choices` that give its shares, and the slopes of its utilities."""

    at: int
    demand: BlockDemand
    xi: Floats
    choices: Choices
    slopes: Slopes


type Follower = Callable[[SolvedBlock], None]


@dataclass(frozen=True, eq=False)
class Inversion:
    xi: Floats  # (product,)
    slopes: Floats  # (product, wanted parameter)
    gaps: Floats  # (market,) the largest error left in a log share
    effective: Floats  # (market,) see `LogitShares.effective_fraction`

    @property
    def failed(self) -> bool:
        return not (self.gaps <= TOLERANCE).all()


class Simulator:
    """Markets with their consumers drawn. Choice sets are drawn under the raw parameters `reference`.

    Slopes are by the `wanted` parameters. `consumers` are used in place of new draws.
    """

    def __init__(
        self,
        markets: Markets,
        sampling: Sampling,
        reference: Floats,
        wanted: Sequence[str] = (),
        consumers: Sequence[Consumers] | None = None,
    ) -> None:
        self.markets, self.sampling, self.reference, self.wanted = markets, sampling, reference, wanted
        self.functions = {key: IndexFunction(x, markets.space, wanted) for key, x in markets.indices.items()}
        self.blocks = [self._block(own) for own in consumers or draw_consumers(markets, sampling)]
        self._latest: Floats | None = None
        self._tangent: tuple[Floats, Inversion] | None = None  # the latest point whose xi has slopes
        # Once it has freed an array this large, glibc keeps a block's temporaries rather than map them anew each time.
        np.empty(8 * BLOCK_SIZE)

    @property
    def consumers(self) -> list[Consumers]:
        return [block.consumers for block in self.blocks]

    def demand(self, block: Block, raw: Floats) -> BlockDemand:
        given, shape = block.consumers.values, block.consumers.weights.shape
        tastes = {key: function.tastes.values(raw, given, shape) for key, function in self.functions.items()}
        place = self.wanted.index(RHO) if block.nests is not None and RHO in self.wanted else None
        return BlockDemand(block, self.functions, raw, tastes, self.markets.space.rho(raw), place)

    def each_block(self, raw: Floats, run: Callable[[int, BlockDemand], object]) -> None:
        """Call `run` with each block's place and its demand at `raw`, on several threads."""

        def run_range(first: int, stop: int) -> None:
            with np.errstate(all="ignore"):
                for at in range(first, stop):
                    run(at, self.demand(self.blocks[at], raw))

        with using_threads(None):
            share(np.array([b.products.size * b.consumers.weights.shape[1] for b in self.blocks]), run_range)

    def by_product(self, raw: Floats, function: Callable[[BlockDemand], Floats]) -> Floats:
        """Join the (market, product, ...) arrays that `function` gives for the blocks, as (product, ...)."""
        found: dict[int, Floats] = {}
        self.each_block(raw, lambda at, demand: found.update({at: function(demand)}))
        out = np.empty((len(self.markets.products.rows), *found[0].shape[2:]))
        for at, block in enumerate(self.blocks):
            out[block.products] = found[at]
        return out

    def by_market(self, raw: Floats, function: Callable[[BlockDemand], Floats]) -> list[Floats]:
        """The (market, ...) arrays that `function` gives for the blocks, as a list in the markets' order."""
        found: dict[int, Floats] = {}
        self.each_block(
            raw,
            lambda _, demand: found.update(zip(demand.block.markets.tolist(), function(demand), strict=True)),
        )
        return [found[market] for market in range(len(found))]

    def shares(self, raw: Floats, xi: Floats) -> Floats:
        out = self.by_product(raw, lambda demand: demand.choices(xi[demand.block.products]).shares)
        if not np.isfinite(out).all():
            row = self.markets.products.rows[~np.isfinite(out)].min()
            raise self.markets.products.table.error(row, "the utility is too large to give a share.")
        return out

    def invert(self, raw: Floats, slopes: bool = False, followers: Sequence[Follower] = ()) -> Inversion:
        """Sandor, section 2.3. The `followers` are called for each block whose shares were reached."""
        products, in_nest = (
            self.markets.products,
            self.markets.space.rho(raw) * self.markets.log_shares_in_nest,
        )
        count, markets = len(products.rows), len(products.markets)
        start = (self.markets.logit_utilities if self._latest is None else self._latest) - in_nest
        out = Inversion(
            np.empty(count), np.zeros((count, len(self.wanted))), np.empty(markets), np.empty(markets)
        )
        reached, expected = np.empty(count), self._expected_xi(raw)

        def run(at: int, demand: BlockDemand) -> None:
            block, (shares, centre) = demand.block, demand.centred_shares()
            first = _nearer(expected[block.products] + centre, start[block.products])
            means, gaps = solve(shares, products.shares[block.products], first)
            out.gaps[block.markets], out.effective[block.markets] = gaps, shares.effective_fraction()
            reached[block.products], out.xi[block.products] = means, means - centre
            if (followers or (slopes and self.wanted)) and (gaps <= TOLERANCE).all():
                out.slopes[block.products] = _followed(
                    at, demand, means - centre, shares.choices(means), followers
                )

        self.each_block(raw, run)
        self._latest = self._latest if out.failed else reached + in_nest
        if slopes and self.wanted and not out.failed:
            self._tangent = raw.copy(), out
        return out

    def slopes(self, raw: Floats, xi: Floats, followers: Sequence[Follower] = ()) -> Floats:
        """The slopes that `invert` would give, had the observed shares come from this xi."""
        out = np.empty((len(xi), len(self.wanted)))

        def run(at: int, demand: BlockDemand) -> None:
            own = xi[demand.block.products]
            out[demand.block.products] = _followed(at, demand, own, demand.choices(own), followers)

        self.each_block(raw, run)
        return out

    def failure(self, inversion: Inversion, where: str) -> str:
        """What to tell the user about an inversion that failed."""
        failed = self.markets.products.markets[~(inversion.gaps <= TOLERANCE)]
        causes = ["fewer consumers know of a product than buy it"] if self.markets.model.awareness else []
        if self.markets.indices["utility"].rest is not None:
            causes.append("the utility is not defined for enough consumers to buy a product")
        if any((own.weights < 0).any() for own in self.consumers):
            causes.append("negative weights make a share negative")
        causes.append("tastes are so large or so spread out that some shares cannot be reached")
        return (
            f"the shares of market {listing(failed, 6)} could not be inverted {where}. That happens when "
            + ", or ".join(causes)
        )

    def _expected_xi(self, raw: Floats) -> Floats:
        """To first order from the latest slopes, or NaN."""
        if self._tangent is None:
            return np.full(len(self.markets.products.rows), np.nan)
        before, found = self._tangent
        places = [self.markets.space.names.index(name) for name in self.wanted]
        with np.errstate(all="ignore"):
            return np.asarray(found.xi + found.slopes @ (raw - before)[places])

    def _block(self, consumers: Consumers) -> Block:
        markets, products = self.markets, consumers.products
        nests = None if markets.nests is None else Nests(markets.nests[products])
        block = Block(consumers, {key: [x[products]] for key, x in markets.data.items()}, nests)
        if not markets.model.awareness:
            return block
        awareness = self.demand(block, self.reference).index("awareness")
        return replace(block, sets=ChoiceSets.drawn(awareness, consumers.uniforms))


def _nearer(expected: Floats, latest: Floats) -> Floats:
    """Each market's `expected` mean utilities, unless they are too far from the `latest` to trust a tangent."""
    return np.where((np.abs(expected - latest) < 1).all(axis=1, keepdims=True), expected, latest)


def _followed(
    at: int, demand: BlockDemand, xi: Floats, choices: Choices, followers: Sequence[Follower]
) -> Floats:
    """Show a block to the followers, and return the slopes of its xi."""
    slopes = demand.utility_slopes(choices)
    for follower in followers:
        follower(SolvedBlock(at, demand, xi, choices, slopes))
    assert slopes.shift is not None
    return slopes.shift


def reference_of(model: DemandSpecification, space: DemandSpace, raw: Floats) -> Floats:
    """`raw`, with the model's [reference] values in place of its own."""
    given = space.partly_raw(model.reference, "[reference]")
    return np.array([given[n] if n in model.reference else x for n, x in zip(space.names, raw, strict=True)])
