"""Instruments for prices and tastes that are built from the characteristics of a market's other products."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Literal

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, one_of, warn
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Name, names
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.roles import level_codes

_MOST_PAIRS = 2**20  # that are held in memory at once, for each characteristic


def blp_instruments(
    table: TableLike,
    characteristics: Sequence[str],
    *,
    market: str | Sequence[str] | None,
    firm: str | None = None,
) -> pd.DataFrame:
    """Sum each characteristic over the firm's other products and over its rivals'. Berry, Levinsohn and Pakes (1995).

    Parameters
    ----------
    table : data frame or path
        A row for each product in each market.
    characteristics : list of str
        Columns, or expressions of them. They must be exogenous. "1" counts the products.
    market : str, list of str or None
        The column that names the market. With several, such as the market and the nest, the sums are over
        the rows that agree in all of them. None makes the table one market.
    firm : str, optional
        The column that names the firm. Without it, every other product is a rival.

    Returns
    -------
    DataFrame
        The table's index, with the columns `blp_own_X` and then `blp_rival_X` for each characteristic X.
        Join it to the table, and list `"blp_*"` in the model's instruments.

    Examples
    --------
    >>> table = {"city": [1, 1, 1], "firm": ["a", "a", "b"], "size": [1, 2, 4]}
    >>> blp_instruments(table, ["size"], market="city", firm="firm")
       blp_own_size  blp_rival_size
    0           2.0             4.0
    1           1.0             4.0
    2           0.0             3.0
    """
    rows = _Rows(table, characteristics, market, firm)
    in_market, in_firm = rows.totals(rows.markets), rows.totals(rows.firms)
    return rows.frame("blp", rows.labels, in_firm - rows.values, in_market - in_firm)


def differentiation_instruments(
    table: TableLike,
    characteristics: Sequence[str],
    *,
    market: str | Sequence[str] | None,
    firm: str | None = None,
    version: Literal["local", "quadratic"] = "local",
    interact: bool = False,
) -> pd.DataFrame:
    """Measure how crowded each product's neighbourhood is, as Gandhi and Houde do.

    With d this product's characteristic less another's, a local instrument counts the products whose
    d is smaller in size than the standard deviation of d over all pairs in all markets. A quadratic one
    sums the squares of d.

    Parameters
    ----------
    table, characteristics, market, firm
        As for `blp_instruments`.
    version : "local" or "quadratic", default "local"
        Which of the two measures to use.
    interact : bool, default False
        For each pair of characteristics X and Y, sum Y's d over the products that are near in X (local), or
        the product of the two d (quadratic).

    Returns
    -------
    DataFrame
        The table's index, with the columns `local_own_X` and then `local_rival_X`, or `quadratic_own_X` and
        `quadratic_rival_X`. An interaction is named `X:Y`.

    Examples
    --------
    >>> differentiation_instruments({"size": [1, 2, 4]}, ["size"], market=None, version="quadratic")
       quadratic_rival_size
    0                  10.0
    1                   5.0
    2                  13.0
    """
    local = one_of("version", version, ("local", "quadratic")) == "local"
    rows = _Rows(table, characteristics, market, firm)
    places = range(len(rows.labels))
    pairs = [(place, place) for place in places]
    if interact:
        pairs = list(product(places, places) if local else combinations_with_replacement(places, 2))
    # Over a market's ordered pairs, the squared differences sum to 2 n times the squared deviations.
    sizes = np.bincount(rows.markets)[rows.markets]
    deviations = rows.values - rows.totals(rows.markets) / sizes[:, None]
    spread = np.sqrt(2 * sizes @ deviations**2 / max(int((sizes - 1).sum()), 1))
    own, rival = np.zeros((2, len(sizes), len(pairs)))
    for these, others in rows.pairs():
        gaps = rows.values.T[:, these, None] - rows.values.T[:, None, others]
        same_firm = rows.firms[these, None] == rows.firms[others]
        for column, (first, second) in enumerate(pairs):
            terms = np.abs(gaps[first]) < spread[first] if local else gaps[first]
            terms = terms * (gaps[second] if interact or not local else these[:, None] != others)
            own[these, column], rival[these, column] = (terms * same_firm).sum(1), (terms * ~same_firm).sum(1)
    labels = [f"{rows.labels[a]}:{rows.labels[b]}" if interact else rows.labels[a] for a, b in pairs]
    return rows.frame(version, labels, own, rival)


class _Rows:
    """The characteristics as (row, characteristic), and each row's market and its firm in that market."""

    def __init__(
        self,
        source: TableLike,
        characteristics: Sequence[str],
        market: str | Sequence[str] | None,
        firm: str | None,
    ) -> None:
        self.table, self.with_firms = read_table(source), firm is not None
        self.labels = _texts("characteristics", characteristics)
        if not self.labels:
            raise InputError("characteristics is empty. List some columns of the products.")
        rows, columns = np.arange(len(self.table)), []
        for label in self.labels:
            expression = Name(label) if self.table.has(label) else parse(label, "characteristics")
            for name in names(expression):
                self.table.require(name, "characteristics")
            columns.append(evaluate(expression, self.table, rows, "characteristics"))
        self.values = np.column_stack(columns)
        self.markets = self._cells(
            np.zeros_like(rows), _texts("market", [] if market is None else market), "market"
        )
        self.firms = rows if firm is None else self._cells(self.markets, _texts("firm", firm), "firm")
        for note in self.table.notes:
            warn(note)

    def totals(self, groups: Ints) -> Floats:
        """For each row, the sums of the characteristics in its group."""
        return np.column_stack([np.bincount(groups, column)[groups] for column in self.values.T])

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Some rows of a market and all of its rows, until every row has been among the former."""
        order = np.argsort(self.markets, kind="stable")
        for members in np.split(order, np.cumsum(np.bincount(self.markets))[:-1]):
            step = max(_MOST_PAIRS // len(members), 1)
            yield from ((members[first : first + step], members) for first in range(0, len(members), step))

    def frame(self, prefix: str, labels: list[str], own: Floats, rival: Floats) -> pd.DataFrame:
        sides = {"own": own, "rival": rival} if self.with_firms else {"rival": rival}
        columns = [f"{prefix}_{side}_{label}" for side in sides for label in labels]
        return pd.DataFrame(np.hstack(list(sides.values())), self.table.frame.index, columns)

    def _cells(self, groups: Ints, columns: list[str], key: str) -> Ints:
        for column in columns:
            codes = level_codes(self.table, column, np.arange(len(groups)), key)
            groups = np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]
        return groups


def _texts(key: str, given: object) -> list[str]:
    items = [given] if isinstance(given, str) else given
    if not isinstance(items, list | tuple | pd.Index) or not all(isinstance(item, str) for item in items):
        raise InputError(f"{key} must be a column's name in quotes, or a list of them, not {given!r}.")
    return list(dict.fromkeys(items))
