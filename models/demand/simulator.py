"""Simulated shares of all markets, and the unobserved qualities that make them equal the observed ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Name
from choicezoo.data.markets.products import Products
from choicezoo.models.compiler.threads import share, using_threads
from choicezoo.models.demand.consumers import Sampling, draw_consumers
from choicezoo.models.demand.contraction import TOLERANCE
from choicezoo.models.demand.inversion import solve
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.shares import ChoiceSets, Shares
from choicezoo.models.demand.specification import DemandSpecification
from choicezoo.models.slopes import TermSlopes
from choicezoo.models.specification.space import Space


@dataclass(frozen=True, eq=False)
class Inversion:
    xi: Floats  # (product,)
    slopes: Floats  # (product, wanted parameter)
    gaps: Floats  # (market,) the largest error left in a log share
    effective: Floats  # (market,) see `Shares.effective_fraction`

    @property
    def failed(self) -> bool:
        return not (self.gaps <= TOLERANCE).all()


class Simulator:
    """Markets with their consumers drawn. Choice sets are drawn under the raw parameters `reference`."""

    def __init__(
        self, markets: Markets, sampling: Sampling, reference: Floats, wanted: Sequence[str] = ()
    ) -> None:
        self.markets, self.sampling, self.reference, self.wanted = markets, sampling, reference, wanted
        self.blocks = draw_consumers(markets, sampling)
        self.tastes = {key: TermSlopes(markets.space, list(t), wanted) for key, t in markets.terms.items()}
        self._data = [{key: x[block.products] for key, x in markets.data.items()} for block in self.blocks]
        self._sets = [
            ChoiceSets.drawn(self.index("awareness", at, reference), block.uniforms)
            if markets.model.awareness
            else None
            for at, block in enumerate(self.blocks)
        ]
        self._latest: Floats | None = None

    def index(self, key: str, at: int, raw: Floats, data: Floats | None = None) -> Floats:
        """The utility or awareness in block `at`, as (market, product, consumer), or that of other `data`."""
        block = self.blocks[at]
        tastes = self.tastes[key].values(raw, block.values, block.weights.shape)
        return (self._data[at][key] if data is None else data[block.products]) @ tastes

    def block(self, at: int, raw: Floats) -> Shares:
        awareness = None if self._sets[at] is None else self.index("awareness", at, raw)
        return Shares(self.index("utility", at, raw), self.blocks[at].weights, awareness, self._sets[at])

    def each_block(self, run: Callable[[int], object]) -> None:
        def run_range(first: int, stop: int) -> None:
            with np.errstate(all="ignore"):
                for at in range(first, stop):
                    run(at)

        with using_threads(None):
            share(np.array([b.products.size * b.weights.shape[1] for b in self.blocks]), run_range)

    def shares(self, raw: Floats, xi: Floats) -> Floats:
        out = np.empty(len(xi))

        def run(at: int) -> None:
            shares, products = self.block(at, raw), self.blocks[at].products
            out[products] = shares.at(shares.centre + xi[products])

        self.each_block(run)
        if not np.isfinite(out).all():
            row = self.markets.products.rows[~np.isfinite(out)].min()
            raise self.markets.products.table.error(row, "the utility is too large to give a share.")
        return out

    def invert(self, raw: Floats, slopes: bool = False) -> Inversion:
        """Sandor, section 2.3. The `slopes` of xi come from the implicit function theorem."""
        products = self.markets.products
        count, markets = len(products.rows), len(products.markets)
        start = products.logit_utilities() if self._latest is None else self._latest
        out = Inversion(
            np.empty(count), np.zeros((count, len(self.wanted))), np.empty(markets), np.empty(markets)
        )
        solved = np.empty(count)

        def run(at: int) -> None:
            block, shares = self.blocks[at], self.block(at, raw)
            means, gaps = solve(shares, products.shares[block.products], start[block.products])
            out.gaps[block.markets], done = gaps, (gaps <= TOLERANCE).all()
            solved[block.products], out.xi[block.products] = means, means - shares.centre
            out.effective[block.markets] = shares.effective_fraction()
            if slopes and self.wanted and done:
                out.slopes[block.products] = self._slopes(at, raw, shares, means)

        self.each_block(run)
        self._latest = self._latest if out.failed else solved
        return out

    def slopes(self, raw: Floats, xi: Floats) -> Floats:
        """The slopes that `invert` would give, had the observed shares come from this xi."""
        out = np.empty((len(xi), len(self.wanted)))

        def run(at: int) -> None:
            shares, products = self.block(at, raw), self.blocks[at].products
            out[products] = self._slopes(at, raw, shares, shares.centre + xi[products])

        self.each_block(run)
        return out

    def failure(self, inversion: Inversion, where: str) -> str:
        """What to tell the user about an inversion that failed."""
        failed = self.markets.products.markets[~(inversion.gaps <= TOLERANCE)]
        cause = "tastes are so large or so spread out that some shares cannot be reached"
        if self.markets.model.awareness:
            cause = f"fewer consumers know of a product than buy it, or {cause}"
        return f"the shares of market {listing(failed, 6)} could not be inverted {where}. That happens when {cause}"

    def _slopes(self, at: int, raw: Floats, shares: Shares, means: Floats) -> Floats:
        block, responses = self.blocks[at], shares.responses(means)[1]
        by_parameters = np.zeros((*means.shape, len(self.wanted)))
        for key, response in responses.items():
            tastes = self.tastes[key]
            slopes = tastes.slopes(raw, block.values, block.weights.shape)
            by_parameters += (
                response.by_tastes(self._data[at][key], tastes.link_term, slopes) @ tastes.incidence
            )
        try:
            return -np.linalg.solve(responses["utility"].by_products(), by_parameters)
        except np.linalg.LinAlgError:
            return by_parameters * np.nan


def reference_of(model: DemandSpecification, space: Space, raw: Floats) -> Floats:
    """`raw`, with the model's [reference] values in place of its own."""
    given = model.individual.tastes.raw(model.reference, "[reference]")
    return np.array([given[n] if n in model.reference else x for n, x in zip(space.names, raw, strict=True)])


def by_row(products: Products, values: Floats, name: str) -> pd.Series:
    """A value for each product as one for each row of the table, with NaN in those that are not kept."""
    out = np.full(len(products.table), np.nan)
    out[products.rows] = values
    return pd.Series(out, products.table.frame.index, name=name)


def simulate_shares(
    model: DemandSpecification,
    table: Any,
    parameters: Any,
    xi: Any,
    agents: Any,
    draws: Any,
    draw_type: Any,
    seed: int,
) -> pd.Series:
    markets = Markets.of(model, table, agents, with_shares=False)
    products, space = markets.products, markets.space
    raw = space.from_reported(model.start if parameters is None else parameters)
    if isinstance(xi, str):
        quality = products.values(Name(xi), "xi")
    else:
        try:
            if isinstance(xi, pd.Series) and not xi.index.equals(products.table.frame.index):
                xi = xi.reindex(products.table.frame.index)
            quality = np.broadcast_to(np.asarray(xi, dtype=float), len(products.table))[products.rows]
        except (TypeError, ValueError):
            quality = np.array(np.nan)
        if not np.isfinite(quality).all():
            raise InputError("xi must be a finite number, one for each row of the table, or a column's name.")
    sampling = Sampling.of(markets, draws, draw_type, seed)
    simulator = Simulator(markets, sampling, reference_of(model, space, raw))
    return by_row(products, simulator.shares(raw, quality), model.columns.share)
