"""A table with a row for each product in each market, in any order, to validated `Products`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats, Ints, offsets_of, owners
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.terms import lift_data
from choicezoo.data.expressions.tree import Expression, Name, interpret, names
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
    price: str | None = None
    firm: str | None = None
    nest: str | None = None

    def needed(self, role: str, purpose: str) -> str:
        """The column that plays `role`, refused if the model names none."""
        if (name := getattr(self, role)) is None:
            raise InputError(
                f"{purpose} need the {role} of each product. Name {role} in [columns], and fit again."
            )
        return str(name)


@dataclass(frozen=True, eq=False)
class Products:
    """Markets in order of id, each with its products."""

    table: Table
    columns: MarketColumns
    markets: np.ndarray  # (market,) labels
    offsets: Ints  # (market + 1,)
    rows: Ints  # (product,) position in the table
    shares: Floats  # (product,); empty when the shares were not read
    replaced: Mapping[str, Floats] = field(default_factory=dict)  # by header, in place of the table's values

    @property
    def market(self) -> Ints:
        return owners(self.offsets)

    def values(self, expression: Expression, where: str) -> Floats:
        """An expression of the columns, for each product. `where` is the key that holds it."""
        for name in names(expression):
            self.table.require(name, where)
        headers = {name: self.table.header(name) for name in names(expression)}
        known = {name: self.replaced[header] for name, header in headers.items() if header in self.replaced}
        if not known:
            return evaluate(expression, self.table, self.rows, where)
        parts: dict[Expression, Name] = {}
        lifted = lift_data(expression, known, parts)
        shown = listing(known)
        known |= {name.value: self.values(part, where) for part, name in parts.items()}
        with np.errstate(all="ignore"):
            values = np.broadcast_to(interpret(lifted, known, NUMPY), self.rows.shape)
        if not np.isfinite(values).all():
            row = self.rows[~np.isfinite(values)].min()
            raise self.table.error(row, f"{where} is not finite at the value that was computed for {shown}.")
        return values

    def with_values(self, columns: Mapping[str, Floats]) -> "Products":
        """The same products, with other values in some columns."""
        by_header = {self.table.header(name): values for name, values in columns.items()}
        return replace(self, replaced={**self.replaced, **by_header})

    def by_row(self, values: Floats, name: str | None) -> pd.Series:
        """A value for each product as one for each row of the table, with NaN in those that are not kept."""
        out = np.full(len(self.table), np.nan)
        out[self.rows] = values
        return pd.Series(out, self.table.frame.index, name=name)

    def by_market(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self.markets, name="market"), name=name)

    def totals(self, values: Floats) -> Floats:
        """The sum of the products' values in each market."""
        return np.add.reduceat(values, self.offsets[:-1])

    def totals_within(self, groups: Ints, values: Floats) -> Floats:
        """For each product, the sum of the values in its market and group."""
        cells = np.unique(self.market * (groups.max() + 1) + groups, return_inverse=True)[1]
        return np.asarray(np.bincount(cells, values)[cells], dtype=float)

    def named(self, chosen: Bools) -> str:
        """Some products, as a message lists them."""
        places, labels, market = np.flatnonzero(chosen), self.labels(), self.market
        shown = []
        for at in places[np.argsort(self.rows[places])][:4]:
            about = [f"product {labels[at]}"] if self.columns.product else []
            if self.columns.market:
                about += [f"market {self.markets[market[at]]}"]
            shown.append(self.table.place(self.rows[at]) + (f" ({', '.join(about)})" if about else ""))
        return ", ".join(shown) + (f" and {len(places) - 4:,} more" if len(places) > 4 else "")

    def groups(self, column: str, where: str) -> Ints:
        """Each product's level of a column, numbered from 0."""
        return np.unique(level_codes(self.table, column, self.rows, where), return_inverse=True)[1]

    def labels(self) -> np.ndarray:
        """Each product's id, or else its place among its market's rows, from 1."""
        if self.columns.product:
            ids = self.table.labels(self.columns.product)
            return np.asarray(ids.texts.to_numpy()[ids.codes[self.rows]])
        return np.argsort(np.lexsort((self.rows, self.market))) - self.offsets[self.market] + 1


def arrange_products(
    table: Table, columns: MarketColumns, keep: Expression | None, with_shares: bool = True
) -> Products:
    """The rows that `keep` keeps, with their shares checked if they are wanted."""
    products = arrange_rows(table, columns, kept_rows(table, keep))
    if not with_shares:
        return products
    products = replace(products, shares=products.values(Name(columns.share), "[columns] share"))
    _check_shares(products)
    return products


def arrange_rows(table: Table, columns: MarketColumns, rows: Ints) -> Products:
    """These rows of the table as products, without their shares."""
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
    return Products(table, columns, labels, offsets_of(np.bincount(market)), rows, np.empty(0))


def _check_shares(products: Products) -> None:
    table, shares, column = products.table, products.shares, products.columns.share
    if (shares <= 0).any():
        row, count = products.rows[shares <= 0].min(), int((shares <= 0).sum())
        among = f" (one of {count:,} such rows)" if count > 1 else ""
        raise table.error(
            row,
            f"the share is {table.cell(column, row)}{among}, and no "
            "utility gives a share of 0 or less. Merge small products or markets, or drop such rows with "
            f'keep = "`{column}` > 0", which selects on the outcome.',
        )
    totals = products.totals(shares)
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
