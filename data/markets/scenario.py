"""A scenario: a table of the same markets in which products may be changed, dropped or added."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Name
from choicezoo.data.markets.products import Products, arrange_rows
from choicezoo.data.tables.read import read_table
from choicezoo.data.tables.table import Table

NEW = -1
_UNKNOWN = -2  # the code of a label that the table does not have

# A column's name, a value for each row, or a function from the fitted values to either.
type RowValues = str | pd.Series | Floats | Callable[[pd.Series], str | pd.Series | ArrayLike]


@dataclass(frozen=True, eq=False)
class Scenario:
    """`source` is each product's place among those of `before`, or NEW. `markets` is each market's place there."""

    before: Products
    products: Products
    source: Ints
    markets: Ints

    @classmethod
    def of(cls, before: Products, given: object, absorbed: tuple[str, ...] = ()) -> "Scenario":
        """Match the rows on `product`, or else on the `absorbed` columns if they tell products apart, or by index.

        A row that `keep` dropped from the table stays out.
        """
        table, columns = read_table(given), before.columns
        if table.source == "the table" and table is not before.table:
            table.source = "the scenario"
        if columns.market:
            table.require(columns.market, "[columns] market")
        fixed = [name for name in absorbed if name not in (columns.firm, columns.nest) and table.has(name)]
        if columns.product:
            table.require(columns.product, "[columns] product")
        keys = [columns.product] if columns.product else fixed
        if keys and all(
            _is_unchanged(before.table, table, name) for name in (columns.market, *keys, columns.share)
        ):
            products = replace(before, table=table, shares=np.empty(0))
            return cls(before, products, np.arange(len(before.rows)), np.arange(len(before.markets)))
        old_rows = _by_labels(before, table, keys)
        old_rows = _by_index(before, table) if old_rows is None else old_rows
        places = np.full(len(before.table) + 1, _UNKNOWN)
        places[before.rows], places[NEW] = np.arange(len(before.rows)), NEW
        if not (rows := np.flatnonzero(places[old_rows] != _UNKNOWN)).size:
            raise InputError(f"{table.source} holds only rows that keep drops.")
        products = arrange_rows(table, columns, rows)
        return cls(before, products, places[old_rows][products.rows], _markets(before, products))

    def carried(self, values: Floats) -> Floats:
        """The values of the table's products for the scenario's, with NaN for a new one."""
        return np.where(self.source == NEW, np.nan, values[self.source])

    def changed(self, fitted: Floats, given: RowValues | None, key: str) -> Floats:
        """The `fitted` values of the scenario's products, with those that are `given` in their place."""
        products, found = self.products, fitted
        if given is not None:
            values = given(products.by_row(fitted, key)) if callable(given) else given
            own = values_by_product(products, self._realigned(values), key)
            found = np.where(np.isnan(own), fitted, own)
        if (missing := np.isnan(found) & (self.source == NEW)).any():
            raise products.table.error(
                products.rows[missing].min(),
                f"this product is not in {self.before.table.source}, so the fit says nothing of its "
                f"{key.removesuffix('s')}. Give {key}=: the name of a column of the scenario, or a function such as "
                f"lambda {key}: {key}.fillna({key}.median()). If it is not new, check its id.",
            )
        return found

    def _realigned(self, given: object) -> object:
        """A series that is by the table's rows, as the fitted costs are, by the scenario's."""
        own, old = self.products.table.frame.index, self.before.table.frame.index
        if isinstance(given, pd.Series) and not given.index.equals(own) and given.index.equals(old):
            values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
            return self.products.by_row(self.carried(values[self.before.rows]), None)
        return given


def same_rows(before: Products, given: object) -> Products:
    """The same products with the values of another table, which must have the same rows in the same order."""
    table = read_table(given)
    if len(table) == len(before.table):
        new = arrange_rows(table, before.columns, np.sort(before.rows))
        if np.array_equal(before.rows, new.rows) and np.array_equal(before.offsets, new.offsets):
            return replace(before, table=table)
    raise InputError("the scenario must have the table's rows, in the same order. Change only values.")


def values_by_product(products: Products, given: object, key: str) -> Floats:
    """From a column's name, a series, or a number for each row. Gaps are NaN."""
    table = products.table
    if isinstance(given, str):
        table.require(given, key)
        values = table.numbers(given)[products.rows]
        for row in products.rows[np.isnan(values)]:
            if cell := table.cell(given, row):
                raise table.error(
                    row, f'column "{given}" holds "{cell}", which is not a number, and {key} uses it.'
                )
        return values
    try:
        if isinstance(given, pd.Series) and not given.index.equals(table.frame.index):
            if not given.index.isin(table.frame.index).any():
                raise ValueError
            given = given.reindex(table.frame.index)
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(table),) or np.isinf(values[products.rows]).any():
        raise InputError(
            f"{key} must be the name of a column of {table.source}, a series with its index, or a finite number "
            f"for each of its {len(table):,} rows."
        )
    return values[products.rows]


def starting_prices(products: Products, column: str, known: Floats) -> Floats:
    """The `known` prices, and where they are NaN the table's own, or else the market's mean."""
    table = products.table
    table.require(column, "[columns] price")
    prices = np.where(np.isnan(known), table.numbers(column)[products.rows], known)
    if not np.isnan(prices).any():
        return prices
    means = pd.Series(prices).groupby(products.market).transform("mean").to_numpy()
    if np.isnan(means).any():
        return products.values(Name(column), "the search for prices")
    return np.where(np.isnan(prices), means, prices)


def _is_unchanged(before: Table, table: Table, column: str | None) -> bool:
    if column is None:
        return True
    return table.has(column) and bool(
        before.frame[before.header(column)].equals(table.frame[table.header(column)])
    )


def _codes(before: Table, table: Table, column: str) -> Ints:
    """The scenario's labels in a column, as the codes that the table has for them."""
    old, new = before.labels(column), table.labels(column)
    codes = old.texts.get_indexer(new.texts)
    for place in np.flatnonzero(codes < 0):
        # 7 and 07 are one id, but "a" beside the table's "A" is a new one if the scenario has both.
        found = old.matches(new.texts[place])
        codes[place] = found[0] if len(found) == 1 and found[0] not in codes else _UNKNOWN - place
    return np.append(codes, -1)[new.codes]


def _by_labels(before: Products, table: Table, columns: list[str]) -> Ints | None:
    """Each row's position in the table, or NEW. None if the columns do not tell a market's products apart."""
    if not columns:
        return None
    keys = [name for name in (before.columns.market, *columns) if name]
    old = pd.MultiIndex.from_arrays([before.table.labels(name).codes for name in keys])
    new = pd.MultiIndex.from_arrays([_codes(before.table, table, name) for name in keys])
    if not before.columns.product and not (old[before.rows].is_unique and new.is_unique):
        return None
    # The kept rows come first, so that one which is dropped cannot stand in for them.
    rows = np.concatenate([before.rows, np.setdiff1d(np.arange(len(old)), before.rows)])
    rows = rows[~old[rows].duplicated()]
    return np.asarray(np.append(rows, NEW)[old[rows].get_indexer(new)], dtype=np.int64)


def _by_index(before: Products, table: Table) -> Ints:
    """The same from the rows' index, checked against all else that shows which product a row is."""
    old, new, columns = before.table.frame.index, table.frame.index, before.columns
    remedy = "Name product in [columns], or keep the table's index and give a new product a new one."
    if old.equals(new):
        rows = np.arange(len(new))
    elif (
        old.is_unique
        and new.is_unique
        and (table.has(columns.share) or not new.equals(pd.RangeIndex(len(new))))
    ):
        rows = old.get_indexer(new)
    else:
        raise InputError(
            f"the rows of {table.source} cannot be matched to those of {before.table.source}. {remedy}"
        )
    wrong = np.zeros(len(rows), dtype=bool)
    if columns.market:
        codes = _codes(before.table, table, columns.market)
        wrong |= (rows != NEW) & (codes != before.table.labels(columns.market).codes[rows])
    if table.has(columns.share):
        shares, own = before.table.numbers(columns.share), table.numbers(columns.share)
        wrong |= (rows != NEW) & (own != shares[rows]) & np.isin(own, shares)
    if wrong.any():
        raise table.error(
            int(np.argmax(wrong)),
            f"this is not the product that has the same index in {before.table.source}. {remedy}",
        )
    return np.asarray(rows, dtype=np.int64)


def _markets(before: Products, products: Products) -> Ints:
    if not (column := before.columns.market):
        return np.zeros(1, dtype=np.int64)
    firsts = products.rows[products.offsets[:-1]]
    known = pd.Index(before.table.labels(column).codes[before.rows[before.offsets[:-1]]])
    places = known.get_indexer(_codes(before.table, products.table, column)[firsts])
    if (places < 0).any():
        raise products.table.error(
            firsts[places < 0][0],
            f'market "{products.markets[places < 0][0]}" is not among those of {before.table.source}. A scenario '
            "may leave markets out, but cannot add one.",
        )
    return np.asarray(places, dtype=np.int64)
