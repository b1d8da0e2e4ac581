"""A table with a row for each product in each market, in any order, to validated `Products`."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of, owners
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.roles import Roles, kept_rows, level_codes
from choicezoo.data.tables.table import Table

_LEAST_OUTSIDE = 1e-9
_SUSPECT_OUTSIDE = 1e-3


@dataclass(frozen=True, kw_only=True)
class MarketColumns(Roles):
    """Which column plays which part. Without `market`, the table is one market."""

    share: str
    market: str | None = None
    product: str | None = None
    cluster: str | None = None


@dataclass(frozen=True, eq=False)
class Products:
    """Markets in order of id, each with its products."""

    table: Table
    columns: MarketColumns
    markets: np.ndarray  # (market,) labels
    offsets: Ints  # (market + 1,)
    rows: Ints  # (product,) position in the table
    shares: Floats  # (product,); empty when the shares were not read

    @property
    def market(self) -> Ints:
        return owners(self.offsets)

    def values(self, expression: Expression, where: str) -> Floats:
        for name in names(expression):
            self.table.require(name, where)
        return evaluate(expression, self.table, self.rows, where)

    def groups(self, column: str, where: str) -> Ints:
        """Each product's level of a column, numbered from 0."""
        return np.unique(level_codes(self.table, column, self.rows, where), return_inverse=True)[1]

    def labels(self) -> np.ndarray:
        """Each product's id, or else its place among its market's rows, from 1."""
        if self.columns.product:
            ids = self.table.labels(self.columns.product)
            return np.asarray(ids.texts.to_numpy()[ids.codes[self.rows]])
        return np.argsort(np.lexsort((self.rows, self.market))) - self.offsets[self.market] + 1

    def logit_utilities(self) -> Floats:
        """The mean utilities that give the shares in a plain logit. Berry (1994)."""
        return np.log(self.shares) - np.log1p(-np.add.reduceat(self.shares, self.offsets[:-1]))[self.market]


def arrange_products(
    table: Table, columns: MarketColumns, keep: Expression | None, with_shares: bool = True
) -> Products:
    rows = kept_rows(table, keep)
    labels, market = np.array(["1"], dtype=object), np.zeros_like(rows)
    if columns.market:
        codes = level_codes(table, columns.market, rows, "[columns] market")
        present, market = np.unique(codes, return_inverse=True)
        labels = table.labels(columns.market).texts.to_numpy()[present]
    within = level_codes(table, columns.product, rows, "[columns] product") if columns.product else rows
    order = np.lexsort((within, market))
    rows, market, within = rows[order], market[order], within[order]
    if (repeats := np.flatnonzero((np.diff(market) == 0) & (np.diff(within) == 0))).size:
        raise table.error(
            rows[repeats[0] + 1],
            f"this market already has this product, in {table.place(rows[repeats[0]])}. Delete one of the "
            "rows, or check market and product in [columns].",
        )
    products = Products(table, columns, labels, offsets_of(np.bincount(market)), rows, np.empty(0))
    if not with_shares:
        return products
    products = replace(products, shares=products.values(Name(columns.share), "[columns] share"))
    _check_shares(products)
    return products


def _check_shares(products: Products) -> None:
    table, shares, column = products.table, products.shares, products.columns.share
    if (shares <= 0).any():
        row, count = products.rows[shares <= 0].min(), int((shares <= 0).sum())
        raise table.error(
            row,
            f"the share is {table.cell(column, row)}{f' (one of {count:,} such rows)' * (count > 1)}, and no "
            "utility gives a share of 0 or less. Merge small products or markets, or drop such rows with "
            f'keep = "`{column}` > 0", which selects on the outcome.',
        )
    totals = np.add.reduceat(shares, products.offsets[:-1])
    worst = int(np.argmax(totals))
    whose = f'the shares of market "{products.markets[worst]}"' if products.columns.market else "the shares"
    if totals[worst] > 1 - _LEAST_OUTSIDE:
        remedy = "Divide each product's sales by the number of potential buyers, not by total sales"
        if shares.max() > 1:
            remedy = "Give fractions of the potential buyers, not percentages or counts"
        elif not products.columns.market:
            remedy += ", and name market in [columns] if there are several"
        raise table.error(
            products.rows[products.market == worst].min(),
            f"{whose} sum to {totals[worst]:.6g}, which leaves nothing for the outside good. {remedy}.",
        )
    if totals[worst] > 1 - _SUSPECT_OUTSIDE:
        table.notes.append(
            f"{table.source}: {whose} sum to {totals[worst]:.8g}. If that is 1 but for rounding, they omit "
            "the outside good, and the estimates are meaningless."
        )
