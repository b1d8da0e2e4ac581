"""Each market's simulated consumers, from one point set. Markets of one shape are kept together in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.markets.scenario import Scenario
from choicezoo.models.demand.setup import Markets
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.catalogue import MAX_DRAWS, point_set
from choicezoo.models.integration.points.kernels import to_normal

DRAWS = 1024
# In pairs of a product and a consumer, or of two products if those are more.
BLOCK_SIZE = 2**17
MAX_MARKET_SIZE = 2**26


@dataclass(frozen=True)
class Sampling:
    """`size` consumers in each market or, when it is None, the agents table's."""

    size: int | None
    points: PointSet
    seed: int

    @classmethod
    def of(cls, markets: Markets, draws: object, draw_type: str | PointSet | None, seed: int) -> "Sampling":
        size = None if draws is None else whole_number("draws", draws, most=MAX_DRAWS)
        if markets.model.own_draws and size is not None:
            raise InputError(
                "[agents] draws makes the table's rows the draws. Remove it, or leave out draws."
            )
        if markets.listed:
            size = None
        elif is_simulated(markets):
            size = size or DRAWS
        else:
            size = 1
        return cls(size, point_set(draw_type or "sobol"), whole_number("seed", seed, least=0))


def is_simulated(markets: Markets) -> bool:
    """Whether the shares depend on draws that are ours."""
    tastes = markets.model.individual.tastes.varying("inter") and not markets.model.own_draws
    return bool(tastes or markets.demographics or markets.model.awareness)


@dataclass(frozen=True, eq=False)
class Consumers:
    """The consumers of a block of markets. `uniforms` decide the choice sets, and are empty without awareness."""

    markets: Ints  # (market,)
    products: Ints  # (market, product)
    weights: Floats  # (market, consumer)
    values: dict[str, Floats]  # draws and columns by their names in the tastes, each (market, consumer)
    uniforms: Floats  # (market, product, consumer)

    def of_markets(self, chosen: Ints) -> "Consumers":
        values = {name: x[chosen] for name, x in self.values.items()}
        return Consumers(
            self.markets[chosen], self.products[chosen], self.weights[chosen], values, self.uniforms[chosen]
        )


def draw_consumers(markets: Markets, sampling: Sampling) -> list[Consumers]:
    counts = np.diff(markets.products.offsets)
    sizes = [sampling.size] * len(counts) if sampling.size else [len(own.weights) for own in markets.agents]
    return [_block(markets, sampling, *shape) for shape in _shapes(counts, np.array(sizes))]


def carried_over(blocks: list[Consumers], scenario: Scenario, seed: int) -> list[Consumers]:
    """The same consumers in a scenario's markets. Each product that stays keeps the consumers who know of it."""
    before, after = scenario.before, scenario.products
    if np.array_equal(scenario.source, np.arange(len(before.rows))):
        return blocks
    homes = {market: (block, at) for block in blocks for at, market in enumerate(block.markets.tolist())}
    sources = [homes[market] for market in scenario.markets.tolist()]
    sizes = np.array([block.weights.shape[1] for block, _ in sources])
    random, carried = np.random.default_rng(seed), []
    for ids, count, size in _shapes(np.diff(after.offsets), sizes):
        own, products = [sources[market] for market in ids], after.offsets[ids, None] + np.arange(count)
        uniforms = random.random((len(ids), count * bool(blocks[0].uniforms.size), size))
        for place, (block, at) in enumerate(own if uniforms.size else ()):
            old = scenario.source[products[place]]
            uniforms[place, old >= 0] = block.uniforms[at, old[old >= 0] - before.offsets[block.markets[at]]]
        values = {name: np.array([block.values[name][at] for block, at in own]) for name in blocks[0].values}
        carried.append(Consumers(ids, products, np.array([b.weights[at] for b, at in own]), values, uniforms))
    return carried


def _shapes(counts: Ints, sizes: Ints) -> Iterator[tuple[Ints, int, int]]:
    """Blocks of markets that have the same `counts` of products and `sizes` of consumers, with those two."""
    shapes, kind = np.unique(np.column_stack([counts, sizes]), axis=0, return_inverse=True)
    for index, (count, size) in enumerate(shapes.tolist()):
        if count * size > MAX_MARKET_SIZE:
            raise InputError(
                f"a market of {count:,} products and {size:,} consumers is above the limit of "
                f"{MAX_MARKET_SIZE:,} pairs. Use fewer draws."
            )
        alike, step = np.flatnonzero(kind.ravel() == index), max(BLOCK_SIZE // (count * max(size, count)), 1)
        for first in range(0, len(alike), step):
            yield alike[first : first + step], count, size


def _block(markets: Markets, sampling: Sampling, ids: Ints, count: int, size: int) -> Consumers:
    """The cube's dimensions are the random coefficients, the agents table, the demographics and the products."""
    model, tastes = markets.model, markets.model.individual.tastes
    normals = () if model.own_draws else tastes.draws("inter")
    sampled = bool(markets.agents) and not markets.listed
    cuts = np.cumsum([len(normals), sampled, len(markets.demographics), count * bool(model.awareness)])
    cube = np.empty((0, len(ids), size))
    if cuts[-1]:
        cube = np.array(sampling.points.uniforms(Streams(ids, sampling.seed), size, int(cuts[-1])), order="C")
    z, rows, described, uniforms = np.split(cube, cuts[:-1])
    to_normal(z, z)

    columns, weights = {}, np.full((len(ids), size), 1 / size)
    if markets.agents:
        own = [markets.agents[market] for market in ids]
        picked = [people.pick(rows[0, at]) if sampled else people.values for at, people in enumerate(own)]
        columns = dict(zip(own[0].names, np.stack(picked, axis=1), strict=True))
        weights = (
            weights * markets.masses[ids, None] if sampled else np.stack([people.weights for people in own])
        )
    for population, u in zip(markets.demographics, described, strict=True):
        columns |= dict(zip(population.names, population.pick(u), strict=True))
    if model.agents and model.own_draws:
        z = np.stack([columns[model.agents.draws[name]] for name in tastes.varying("inter")])
    values = dict(zip(tastes.draws("inter"), z, strict=True)) | {f"${n}": x for n, x in columns.items()}
    products = markets.products.offsets[ids, None] + np.arange(count)
    return Consumers(ids, products, weights, values, uniforms.swapaxes(0, 1))
