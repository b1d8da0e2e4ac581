"""The result of a demand fit, and what follows from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.markets.products import Products, arrange_products
from choicezoo.data.tables.read import read_table
from choicezoo.inference.demand.substitution import Substitution
from choicezoo.inference.results.result import Result
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, by_row
from choicezoo.models.integration.points.catalogue import point_set

OUTSIDE = "(outside)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DemandResult(Result):
    """A result holds no data, so each method takes the `table`, and the `agents` if the fit had them."""

    @property
    def objective(self) -> float:
        return float(self.statistics["objective"])

    def xi(self, table: Any, *, agents: Any = None) -> pd.Series:
        """Each row's unobserved quality, which includes any absorbed effects."""
        simulator, _, xi = self._solved(table, agents)
        return by_row(simulator.markets.products, xi, "xi")

    def predict(self, table: Any, scenario: Any, *, agents: Any = None) -> pd.Series:
        """The shares if `table` became `scenario`: the same rows with other values. Each keeps its xi."""
        simulator, raw, xi = self._solved(table, agents)
        markets, changed = simulator.markets, read_table(scenario)
        if not _same_rows(markets.products, changed):
            raise InputError(
                "the scenario must have the table's rows, in the same order. Change only values."
            )
        after = Simulator(markets.with_table(changed), simulator.sampling, simulator.reference)
        return by_row(markets.products, after.shares(raw, xi), self.model.columns.share)

    def elasticities(self, table: Any, column: str, *, agents: Any = None) -> pd.Series:
        """By (market, product, changed): the elasticity of the product's share to the other's `column`."""
        simulator, raw, xi = self._solved(table, agents)
        products, substitution = simulator.markets.products, Substitution(simulator, column)
        shares, values = (np.split(x, products.offsets[1:-1]) for x in (products.shares, substitution.values))
        matrices = substitution.derivatives(raw, xi)
        matrices = [m * x / s[:, None] for m, x, s in zip(matrices, values, shares, strict=True)]
        return _by_pair(products, matrices, ("product", "changed"), "elasticity")

    def diversion_ratios(self, table: Any, column: str, *, agents: Any = None) -> pd.Series:
        """By (market, from, to): where the sales go that a product loses when its `column` changes a little."""
        simulator, raw, xi = self._solved(table, agents)
        ratios = []
        for matrix in Substitution(simulator, column).derivatives(raw, xi):
            gains = np.vstack([matrix, -matrix.sum(axis=0)]).T
            ratios.append(gains / np.where(matrix.diagonal() == 0, np.nan, -matrix.diagonal())[:, None])
            np.fill_diagonal(ratios[-1], np.nan)
        return _by_pair(simulator.markets.products, ratios, ("from", "to"), "diversion")

    def _solved(self, table: Any, agents: Any) -> tuple[Simulator, Floats, Floats]:
        self.require_converged()
        markets, state = Markets.of(self.model, table, agents), self.state
        sampling = Sampling.of(markets, state["draws"], point_set(*state["points"]), state["seed"])
        simulator, raw = Simulator(markets, sampling, np.array(state["reference"])), np.array(state["raw"])
        inversion = simulator.invert(raw)
        if inversion.failed:
            raise InputError(f"{simulator.failure(inversion, 'at the estimates')}. Check the table's units.")
        return simulator, raw, inversion.xi


def _same_rows(products: Products, changed: Any) -> bool:
    if len(changed) != len(products.table):
        return False
    before, after = (
        arrange_products(table, products.columns, None, with_shares=False)
        for table in (products.table, changed)
    )
    return np.array_equal(before.rows, after.rows) and np.array_equal(before.offsets, after.offsets)


def _by_pair(products: Products, matrices: list[Floats], levels: tuple[str, str], name: str) -> pd.Series:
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
