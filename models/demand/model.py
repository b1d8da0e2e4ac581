"""The demand model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, warn
from choicezoo.data.expressions.tree import Name
from choicezoo.data.markets.ownership import Ownership, OwnershipLike
from choicezoo.data.markets.products import Products
from choicezoo.data.markets.scenario import starting_prices, values_by_product
from choicezoo.data.tables.read import TableLike
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.industry import Industry, price_column
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, reference_of
from choicezoo.models.demand.specification import DemandSpecification
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.keys import Values


@dataclass(frozen=True)
class Demand(DemandSpecification):
    """A random-coefficient logit or nested logit for market shares. Each argument is a key of the model file.

    A product's utility is `utility`, plus a quality xi that the analyst does not see, plus an extreme value
    error. The outside good has the error alone. With `awareness`, a consumer knows of each product with
    probability 1 / (1 + exp(-awareness)), and chooses among those that she knows. Sandor, eq. 1 and 4.

    Parameters
    ----------
    utility : str
        An expression of the coefficients and of the products' and the consumers' columns.
    coefficients : dict
        Each coefficient's distribution over consumers, including those of the cost function.
    columns : dict
        The columns for `share` and, as they apply, `market`, `product`, `cluster`, `price`, `firm` and `nest`.
    endogenous, instruments, absorb : list of str, optional
        The columns that are correlated with xi, the excluded instruments, and the fixed effects.
    agents : dict, optional
        The agents table's `weight` and `draws`, and whether to `rescale` the weights.
    demographics : dict, optional
        Discrete distributions of consumers' columns.
    awareness : str, optional
        The index of knowing of a product.
    reference : dict, optional
        The values of its parameters under which choice sets are drawn.
    keep : str, optional
        The condition for using a row.
    correlation, start, hold : dict, optional
        As in a mixed logit.
    supply : dict, optional
        `cost` or `log_cost`, with its `instruments` and `absorb`, to estimate costs together with demand.
    micro : dict, optional
        By survey, its `observations` and the `moments` that it found.

    Examples
    --------
    >>> model = Demand(
    ...     utility="b_const + b_price*price",
    ...     coefficients={"b_const": "fixed", "b_price": {"distribution": "normal", "shifts": ["income"]}},
    ...     columns={"market": "city", "share": "share"},
    ...     demographics={"income": {"values": [-1, 0, 2], "probabilities": [0.4, 0.4, 0.2]}},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_const', 'b_price.mu', 'b_price.income', 'b_price.sigma']
    """

    def shares(
        self,
        table: TableLike,
        parameters: Values | None = None,
        *,
        xi: str | float | pd.Series | Floats = 0.0,
        agents: TableLike | None = None,
        draws: int | None = None,
        draw_type: str | PointSet | None = None,
        seed: int = 0,
    ) -> pd.Series:
        """Simulate the market share of each row of `table`. Sandor, eq. 3 and 8.

        Parameters
        ----------
        table : data frame or path
            The products. It needs no shares.
        parameters : dict or Series, optional
            A value for each parameter by name. Without it, [start] and [hold] are used.
        xi : float, array or str, default 0
            The unobserved quality: a number, one for each row, or a column's name.
        agents : data frame or path, optional
            The consumers, if the model uses their columns.
        draws, draw_type, seed : optional
            The simulated consumers, as in `fit`.

        Returns
        -------
        Series
            By row. Rows that `keep` drops get NaN.

        Examples
        --------
        >>> Demand("b*x", {"b": "fixed"}, {"share": "share"}).shares({"x": [0, 0, 0]}, {"b": 1}).tolist()
        [0.25, 0.25, 0.25]
        """
        markets = Markets.of(self, table, agents, with_shares=False)
        simulator, raw = self._simulator(markets, parameters, draws, draw_type, seed)
        shares = simulator.shares(raw, _complete(markets.products, xi, "xi"))
        return markets.products.by_row(shares, self.columns.share)

    def equilibrium(
        self,
        table: TableLike,
        parameters: Values | None = None,
        *,
        costs: str | float | pd.Series | Floats,
        xi: str | float | pd.Series | Floats = 0.0,
        ownership: OwnershipLike | None = None,
        agents: TableLike | None = None,
        draws: int | None = None,
        draw_type: str | PointSet | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Simulate the prices that Bertrand competitors would set, and the shares that follow.

        Parameters
        ----------
        table : data frame or path
            The products. Its price column is where the search starts.
        costs : float, array or str
            The marginal cost: a number, one for each row, or a column's name.
        ownership : DataFrame, function or array, optional
            As in `DemandResult.costs`. The default is the firm column.
        parameters, xi, agents, draws, draw_type, seed : optional
            As in `shares`.

        Returns
        -------
        DataFrame
            `price` and `share` by row. They are NaN, with a warning, in a market with no equilibrium.

        Examples
        --------
        >>> model = Demand("2 - b*p", {"b": "fixed"}, {"share": "share", "price": "p", "firm": "firm"})
        >>> model.equilibrium({"p": [1.0], "firm": ["a"]}, {"b": 1}, costs=0).round(6)
           price  share
        0    2.0    0.5
        """
        markets = Markets.of(self, table, agents, with_shares=False)
        column, products = self.columns.needed("price", "equilibria"), markets.products
        prices = starting_prices(products, column, np.full(len(products.rows), np.nan))
        markets = markets.with_products(products.with_values({column: prices}))
        simulator, raw = self._simulator(markets, parameters, draws, draw_type, seed)
        quality, marginal = _complete(products, xi, "xi"), _complete(products, costs, "costs")
        owners = Ownership(products, ownership)
        found = Industry(
            simulator, price_column(markets), owners, raw, quality, prices, np.empty(0), marginal
        )
        found = found.in_equilibrium()
        for doubt in found.doubts():
            warn(doubt)
        return pd.concat(
            [products.by_row(found.prices, "price"), products.by_row(found.shares, "share")], axis=1
        )

    def _simulator(
        self,
        markets: Markets,
        parameters: object,
        draws: int | None,
        draw_type: str | PointSet | None,
        seed: int,
    ) -> tuple[Simulator, Floats]:
        raw = markets.space.for_shares(self.start if parameters is None else parameters)
        sampling = Sampling.of(markets, draws, draw_type, seed)
        return Simulator(markets, sampling, reference_of(self, markets.space, raw)), raw


def _complete(products: Products, given: str | float | pd.Series | Floats, key: str) -> Floats:
    """A value for every product, from a column's name, one number, or one for each row."""
    if isinstance(given, str):
        return products.values(Name(given), key)
    is_one = not isinstance(given, pd.Series) and np.size(given) == 1
    values = values_by_product(products, np.resize(given, len(products.table)) if is_one else given, key)
    if np.isnan(values).any():
        raise InputError(f"{key} must be a finite number, one for each row of the table, or a column's name.")
    return values
