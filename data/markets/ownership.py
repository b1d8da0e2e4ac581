"""Who sets each price, and whose profits they weigh."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.markets.products import Products
from choicezoo.data.tables.labels import Labels

# Weights between firms, a function from a market's rows to its matrix, or the markets' matrices stacked by row.
type OwnershipLike = pd.DataFrame | Callable[[pd.DataFrame], ArrayLike] | Floats


class Ownership:
    """Entry (j, k) of a market's matrix is the weight that whoever sets j's price puts on k's profit.

    Without `given`, it is 1 for the products of one firm and 0 otherwise. `key` names the argument. Weights
    that a scenario has `inherited` from the table may name firms that are no more.
    """

    def __init__(
        self,
        products: Products,
        given: OwnershipLike | None = None,
        key: str = "ownership",
        inherited: bool = False,
    ) -> None:
        self.products, self.key, self._inherited = products, key, inherited
        self._between: Floats | None = None
        self._matrices: list[Floats] = []
        self.notes: list[str] = []  # about the firms' names, such as one that is spelled in two ways
        if given is None or isinstance(given, pd.DataFrame):
            column = products.columns.needed("firm", "costs and prices")
            earlier = len(products.table.notes)
            products.groups(column, "[columns] firm")
            self.notes = products.table.notes[earlier:]
            labels = products.table.labels(column)
            self._firms = labels.codes[products.rows]
            self._between = None if given is None else self._between_firms(given, labels)
        else:
            stacked = np.empty(0) if callable(given) else self._stacked(given)
            for market, rows in enumerate(np.split(products.rows, products.offsets[1:-1])):
                ordered = np.sort(rows)
                matrix = (
                    given(products.table.frame.iloc[ordered])
                    if callable(given)
                    else stacked[ordered, : len(rows)]
                )
                places = np.searchsorted(ordered, rows)
                self._matrices.append(self._checked(matrix, len(rows), market)[np.ix_(places, places)])

    def of_block(self, markets: Ints, products: Ints) -> Floats:
        """The matrices of markets that have equally many `products`, as (market, price, profit)."""
        if self._matrices:
            return np.array([self._matrices[market] for market in markets])
        firms = self._firms[products]
        if self._between is None:
            return np.asarray(firms[:, :, None] == firms[:, None], dtype=float)
        return self._between[firms[:, :, None], firms[:, None]]

    def concentration(self, shares: Floats) -> Floats:
        """Each market's Herfindahl-Hirschman index of sales, with each pair of products counted by its weight."""
        index = np.empty(len(self.products.markets))
        for market, own in enumerate(np.split(np.arange(len(shares)), self.products.offsets[1:-1])):
            inside = shares[own] / shares[own].sum()
            index[market] = 10_000 * inside @ self.of_block(np.array([market]), own[None])[0] @ inside
        return index

    def _between_firms(self, given: pd.DataFrame, labels: Labels) -> Floats:
        """A pair of firms that is left out, or NaN, has its usual weight."""
        sides = [
            [labels.matches(str(label))[:1].tolist() for label in side]
            for side in (given.index, given.columns)
        ]
        for label, found in zip([*given.index, *given.columns], [*sides[0], *sides[1]], strict=True):
            if not found and not self._inherited:
                raise InputError(
                    f'{self.key}: "{label}" is not a firm in {self.products.table.source}. A data frame has firms as '
                    f"its index and as its columns. {suggestion(label, labels.texts)}"
                )
        weights, values = np.eye(len(labels.texts)), self._numbers(given)
        for setter, row in zip(sides[0], values, strict=True):
            for owner, value in zip(sides[1], row, strict=True):
                if setter and owner and not np.isnan(value):
                    weights[setter, owner] = value
        if not np.isfinite(weights).all() or (weights.diagonal() != 1).any():
            raise InputError(
                f"{self.key}: the weights must be finite, and a firm's weight on its own profit is 1."
            )
        return weights

    def _stacked(self, given: object) -> Floats:
        stacked, widest = self._numbers(given), int(np.diff(self.products.offsets).max())
        if stacked.ndim != 2 or len(stacked) != len(self.products.table) or stacked.shape[1] < widest:
            raise InputError(
                f"{self.key}: an array needs a row for each of the {len(self.products.table):,} rows of "
                f"{self.products.table.source}, and a column for each of the {widest:,} products of its largest "
                f"market. This one has the shape {stacked.shape}."
            )
        return stacked

    def _checked(self, given: object, count: int, market: int) -> Floats:
        matrix, where = self._numbers(given), f'{self.key}, in market "{self.products.markets[market]}"'
        if matrix.shape != (count, count) or not np.isfinite(matrix).all():
            raise InputError(
                f"{where}: the matrix must have {count} rows and {count} columns of finite numbers."
            )
        if (np.abs(matrix.diagonal() - 1) > 1e-12).any():
            raise InputError(
                f"{where}: the diagonal must be 1. Divide each row by the weight of its own product."
            )
        return matrix

    def _numbers(self, given: object) -> Floats:
        try:
            return np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.key} must be a data frame of numbers by pair of firms, an array of numbers, or a function "
                "that gives a market's matrix from its rows."
            ) from None
