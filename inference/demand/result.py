"""The result of a demand fit, and what follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import ignoring_warnings, one_of, warn
from choicezoo.data.markets.ownership import Ownership, OwnershipLike
from choicezoo.data.markets.products import arrange_products
from choicezoo.data.markets.scenario import RowValues, same_rows
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.inference.demand.counterfactual import Counterfactual, Observed
from choicezoo.inference.demand.effects import Effects
from choicezoo.inference.demand.fitted import Figure, Fitted, as_figure, with_intervals
from choicezoo.inference.demand.optimal import optimal_instruments
from choicezoo.inference.demand.substitution import by_pair, derivatives
from choicezoo.inference.results.result import Result
from choicezoo.models.demand.column import Column
from choicezoo.models.demand.model import Demand
from choicezoo.models.demand.simulator import Simulator
from choicezoo.models.demand.space import DemandSpace


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DemandResult(Result):
    """The estimates of a demand model, and the questions that they answer.

    A result holds no data, so each method takes the `table`, and the `agents` if the fit had them, as data
    frames or paths. With `intervals=True`, a figure comes as a data frame of its `estimate`, its `std_err`,
    and a 95% interval from `low` to `high`. Negative costs, upward-sloping demand and markets with no
    equilibrium are named in warnings. The examples of the methods go on from the one here.

    Examples
    --------
    >>> table, agents = pd.read_csv("examples/demand.csv"), pd.read_csv("examples/demand_agents.csv")
    >>> result = cz.fit("examples/demand.toml", table, agents=agents, draws=128)
    >>> merged = table.replace({"firm": {"south": "north"}})
    """

    model: Demand

    @property
    def objective(self) -> float:
        """The value of the GMM or least-squares objective at the estimates."""
        return float(self.statistics["objective"])

    def xi(self, table: TableLike, *, agents: TableLike | None = None) -> pd.Series:
        """Find each product's unobserved quality, which includes any absorbed effects.

        Parameters
        ----------
        table
            The products that were fitted.
        agents
            The consumers, if the fit had them.

        Returns
        -------
        pandas.Series
            By row of the table.

        Examples
        --------
        >>> len(result.xi(table, agents=agents))
        480
        """
        fitted = Fitted(self, table, agents)
        return fitted.products.by_row(fitted.xi(fitted.raw), "xi")

    def predict(self, table: TableLike, scenario: TableLike, *, agents: TableLike | None = None) -> pd.Series:
        """Predict the shares at other prices or characteristics. Each product keeps its xi.

        Parameters
        ----------
        table
            The products that were fitted.
        scenario
            The same rows with other values.
        agents
            The consumers, if the fit had them.

        Returns
        -------
        pandas.Series
            The share of each row.

        Examples
        --------
        >>> shares = result.predict(table, table.assign(price=table["price"] + 1), agents=agents)
        >>> bool(shares.sum() < table["share"].sum())
        True
        """
        fitted = Fitted(self, table, agents)
        markets, old = fitted.markets.with_products(same_rows(fitted.products, scenario)), fitted.simulator
        after = Simulator(markets, old.sampling, old.reference, (), old.consumers)
        return fitted.products.by_row(
            after.shares(fitted.raw, fitted.xi(fitted.raw)), self.model.columns.share
        )

    def elasticities(self, table: TableLike, column: str, *, agents: TableLike | None = None) -> pd.Series:
        """Find the elasticity of each product's share to each product's characteristic.

        Parameters
        ----------
        table
            The products that were fitted.
        column
            The characteristic, such as the price.
        agents
            The consumers, if the fit had them.

        Returns
        -------
        pandas.Series
            By market, the product whose share responds, and the product that is changed.

        Examples
        --------
        >>> elasticities = result.elasticities(table, "price", agents=agents)
        """
        fitted = Fitted(self, table, agents)
        products, changed = fitted.products, Column(fitted.markets, column)
        shares, values = (np.split(x, products.offsets[1:-1]) for x in (products.shares, changed.values))
        matrices = derivatives(fitted.simulator, changed, fitted.raw, fitted.xi(fitted.raw))
        matrices = [m * x / s[:, None] for m, x, s in zip(matrices, values, shares, strict=True)]
        return by_pair(products, matrices, ("product", "changed"), "elasticity")

    def diversion_ratios(
        self, table: TableLike, column: str, *, agents: TableLike | None = None
    ) -> pd.Series:
        """Find where the sales go that a product loses when its characteristic changes a little.

        Parameters
        ----------
        table
            The products that were fitted.
        column
            The characteristic, such as the price.
        agents
            The consumers, if the fit had them.

        Returns
        -------
        pandas.Series
            By market, the product that loses sales, and the product or outside good that gains them.

        Examples
        --------
        >>> ratios = result.diversion_ratios(table, "price", agents=agents)
        """
        fitted, ratios = Fitted(self, table, agents), []
        for matrix in derivatives(
            fitted.simulator, Column(fitted.markets, column), fitted.raw, fitted.xi(fitted.raw)
        ):
            gains = np.vstack([matrix, -matrix.sum(axis=0)]).T
            ratios.append(gains / np.where(matrix.diagonal() == 0, np.nan, -matrix.diagonal())[:, None])
            np.fill_diagonal(ratios[-1], np.nan)
        return by_pair(fitted.products, ratios, ("from", "to"), "diversion")

    def costs(
        self,
        table: TableLike,
        *,
        agents: TableLike | None = None,
        ownership: OwnershipLike | None = None,
        intervals: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The marginal costs at which multi-product Bertrand competitors would set the observed prices.

        Parameters
        ----------
        table, agents : data frame or path
            The products that were fitted, and the consumers if the fit had them.
        ownership : DataFrame, function or array, optional
            The weight that whoever sets one price puts on another product's profit. By default it is 1 within
            a firm and 0 otherwise. A data frame changes that for pairs of firms, with the one that sets the
            price in its index. A function gives a market's matrix from its rows. An array has each row of
            those matrices in its product's row.
        intervals : bool, default False
            Whether to add standard errors and 95% intervals.

        Returns
        -------
        Series
            By row of the table.

        Examples
        --------
        >>> costs = result.costs(table, agents=agents, ownership=pd.DataFrame({"south": {"north": 0.25}}))
        """
        observed = Observed.with_firms(Fitted(self, table, agents), ownership)
        return observed.reported(lambda x: x.products.by_row(x.costs, "cost"), intervals)

    def markups(
        self,
        table: TableLike,
        *,
        agents: TableLike | None = None,
        ownership: OwnershipLike | None = None,
        intervals: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The Lerner index of each product, (price - cost) / price.

        Parameters
        ----------
        table, agents, ownership, intervals
            As in `costs`.

        Returns
        -------
        Series
            By row of the table.

        Examples
        --------
        >>> markups = result.markups(table, agents=agents, intervals=True)
        """
        observed = Observed.with_firms(Fitted(self, table, agents), ownership)
        return observed.reported(lambda x: x.products.by_row(x.markups, "markup"), intervals)

    def profits(
        self,
        table: TableLike,
        *,
        agents: TableLike | None = None,
        ownership: OwnershipLike | None = None,
        intervals: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Each product's profit for a potential consumer, (price - cost) * share.

        Parameters
        ----------
        table, agents, ownership, intervals
            As in `costs`.

        Returns
        -------
        Series
            By row of the table.

        Examples
        --------
        >>> profits = result.profits(table, agents=agents).groupby(table["firm"]).sum()
        """
        observed = Observed.with_firms(Fitted(self, table, agents), ownership)
        return observed.reported(lambda x: x.products.by_row(x.profits, "profit"), intervals)

    def pass_through(
        self,
        table: TableLike,
        *,
        agents: TableLike | None = None,
        ownership: OwnershipLike | None = None,
        intervals: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The derivative of each product's equilibrium price by each product's cost.

        Parameters
        ----------
        table, agents, ownership, intervals
            As in `costs`.

        Returns
        -------
        Series
            By market, the product whose price moves, and the product whose cost is changed.

        Examples
        --------
        >>> rates = result.pass_through(table, agents=agents).loc["1"].unstack()
        """
        observed, levels = Observed.with_firms(Fitted(self, table, agents), ownership), ("product", "changed")
        return observed.reported(
            lambda x: by_pair(x.products, x.pass_through(), levels, "pass_through"), intervals
        )

    def concentration(
        self,
        table: TableLike,
        *,
        agents: TableLike | None = None,
        ownership: OwnershipLike | None = None,
    ) -> pd.Series:
        """The Herfindahl-Hirschman index of the firms' sales. It depends on no estimate, so it has no interval.

        Parameters
        ----------
        table, agents, ownership
            As in `costs`. The agents are not needed. With `ownership`, each pair of products counts by its weight.

        Returns
        -------
        Series
            By market, from 0 to 10,000.

        Examples
        --------
        >>> index = result.concentration(table).mean()
        """
        products = arrange_products(read_table(table), self.model.columns, self.model.kept)
        owners = Ownership(products, ownership)
        for note in owners.notes:
            warn(note)
        return products.by_market(owners.concentration(products.shares), "concentration")

    def consumer_surplus(
        self, table: TableLike, *, agents: TableLike | None = None, intervals: bool = False
    ) -> pd.Series | pd.DataFrame:
        """What the products are worth beyond their prices: the area under their demand as all prices rise together.

        Parameters
        ----------
        table, agents, intervals
            As in `costs`.

        Returns
        -------
        Series
            By market, for each potential consumer, in the units of price.

        Examples
        --------
        >>> surplus = result.consumer_surplus(table, agents=agents, intervals=True)
        """
        observed = Observed(Fitted(self, table, agents), None)
        return observed.reported(lambda x: x.products.by_market(x.surplus, "consumer_surplus"), intervals)

    def equilibrium(
        self,
        table: TableLike,
        scenario: TableLike,
        *,
        agents: TableLike | None = None,
        costs: RowValues | None = None,
        xi: RowValues | None = None,
        ownership: OwnershipLike | None = None,
        new_ownership: OwnershipLike | None = None,
        intervals: bool = False,
    ) -> pd.DataFrame:
        """The prices that firms would set in a scenario, and the shares that follow.

        Parameters
        ----------
        table, agents : data frame or path
            The observed markets, which give each product's xi and cost.
        scenario : data frame or path
            The table with other firms (a merger), other characteristics, or rows dropped or added. Its rows
            are matched on the market and product columns.
        costs, xi : str, Series, array or function, optional
            Values in place of the fitted ones: a column of the scenario, one for each of its rows, or a
            function from the fitted series to a new one. NaN keeps the fitted value, which a new product lacks.
        ownership, new_ownership : DataFrame, function or array, optional
            In the table and in the scenario, as in `costs`. The first serves for both unless it is an array.
        intervals : bool, default False
            Whether to add standard errors and 95% intervals.

        Returns
        -------
        DataFrame
            `price` and `share` by row of the scenario, and NaN in a market with no equilibrium. With
            `intervals`, each of the two heads its four columns.

        Examples
        --------
        >>> after = result.equilibrium(table, merged, agents=agents, costs=lambda costs: 0.95 * costs)
        """
        change = Counterfactual(Fitted(self, table, agents), scenario, costs, xi, ownership, new_ownership)
        return change.prices_and_shares(intervals)

    def counterfactual(
        self,
        table: TableLike,
        scenario: TableLike,
        *,
        agents: TableLike | None = None,
        by: Literal["market", "firm"] | None = None,
        costs: RowValues | None = None,
        xi: RowValues | None = None,
        ownership: OwnershipLike | None = None,
        new_ownership: OwnershipLike | None = None,
    ) -> pd.DataFrame:
        """Compare the observed markets with a scenario's equilibrium, with an interval for each figure.

        Parameters
        ----------
        by : "market" or "firm", optional
            Give each one's figures, not those of all markets. A firm is a product's owner before the change.
        table, scenario, agents, costs, xi, ownership, new_ownership
            As in `equilibrium`.

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `low` and `high`, by figure and by state: before, after, change and percent
            change. Price, cost and markup are means over products. Share, profit, consumer surplus and
            concentration are means over markets. A market with no equilibrium is left out.

        Examples
        --------
        >>> change = result.counterfactual(table, merged, agents=agents).loc["price", "percent change"]
        """
        group = None if by is None else one_of("by", by, ("market", "firm"))
        change = Counterfactual(Fitted(self, table, agents), scenario, costs, xi, ownership, new_ownership)
        return change.reported(Effects(change.scenario, group), intervals=True, with_surplus=group != "firm")

    def interval(self, function: Callable[["DemandResult"], Figure]) -> pd.DataFrame:
        """Give any function of this result a standard error and a 95% interval, by the delta method.

        Parameters
        ----------
        function : function
            From a result to a number, an array, a series or a data frame. It is called once more for each
            parameter, with a result whose estimates have moved a little.

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `low` and `high` for each value.

        Examples
        --------
        >>> median = result.interval(lambda moved: moved.markups(table, agents=agents).median())
        """
        self.require_converged()
        space = DemandSpace(self.model)

        def figure(raw: Floats) -> pd.Series:
            estimates = pd.Series(space.shown(raw)[0], self.estimates.index)
            with ignoring_warnings():
                return as_figure(
                    function(replace(self, estimates=estimates, state={**self.state, "raw": raw}))
                )

        return with_intervals(self, figure, as_figure(function(self)))

    def optimal_instruments(self, table: TableLike, *, agents: TableLike | None = None) -> pd.DataFrame:
        """Approximate the instruments that give the most precise estimates. Berry, Levinsohn and Pakes (1999).

        They are the slopes of the errors by the parameters, at errors of 0 and at expected prices. Those are
        fitted values from the instruments or, with [supply], the equilibrium prices at errors of 0.

        Parameters
        ----------
        table, agents : data frame or path
            The products that were fitted, and the consumers if the fit had them.

        Returns
        -------
        DataFrame
            By row, `optimal_demand_P` and, with [supply], `optimal_supply_P`, for each parameter P whose
            column adds to the exogenous terms. Fit again with these in place of the listed instruments.

        Examples
        --------
        >>> import dataclasses
        >>> better = dataclasses.replace(result.model, instruments=["optimal_demand*"])
        >>> wider = table.join(result.optimal_instruments(table, agents=agents))
        >>> refitted = cz.fit(better, wider, agents=agents, draws=128)
        """
        return optimal_instruments(Fitted(self, table, agents))
