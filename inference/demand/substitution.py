"""How shares answer a change in one column of the products."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.markets.products import Products
from choicezoo.models.demand.block import BlockDemand
from choicezoo.models.demand.column import Column
from choicezoo.models.demand.simulator import Simulator

OUTSIDE = "(outside)"


def derivatives(simulator: Simulator, column: Column, raw: Floats, xi: Floats) -> list[Floats]:
    """For each market, the derivatives of the shares as (share, product whose column changes)."""

    def run(demand: BlockDemand) -> Floats:
        products = demand.block.products
        return demand.derivatives(demand.choices(xi[products]), column.data(products, None, 1))

    return simulator.by_market(raw, run)


def mean_own_elasticity(simulator: Simulator, column: Column, raw: Floats, xi: Floats) -> float:
    def run(demand: BlockDemand) -> Floats:
        products = demand.block.products
        return demand.own_derivatives(demand.choices(xi[products]), column.data(products, None, 1))

    own = simulator.by_product(raw, run)
    return float(np.mean(own * column.values / simulator.markets.products.shares))


def by_pair(products: Products, matrices: list[Floats], levels: tuple[str, str], name: str) -> pd.Series:
    """A matrix for each market as one series. A column beyond the products is the outside good."""
    labels, markets, firsts, seconds = products.labels().astype(object), [], [], []
    for market, own, matrix in zip(
        products.markets, np.split(labels, products.offsets[1:-1]), matrices, strict=True
    ):
        markets.append(np.full(matrix.size, market, dtype=object))
        firsts.append(own.repeat(matrix.shape[1]))
        seconds.append(np.tile(np.array([*own, OUTSIDE], dtype=object)[: matrix.shape[1]], len(own)))
    codes, distinct = zip(
        *(pd.factorize(np.concatenate(level)) for level in (markets, firsts, seconds)), strict=True
    )
    index = pd.MultiIndex(distinct, codes, names=["market", *levels])
    return pd.Series(np.concatenate([matrix.ravel() for matrix in matrices]), index, name=name)
