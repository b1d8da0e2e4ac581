"""Market shares for a table of products, in any number of markets."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, real_number
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.models.demand.costs import CostFunction
from choicezoo.models.demand.model import Demand
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.space import DemandSpace
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.simulate.processes.source import DataSet, Source, Truth, refuse_options, rows_in_turn

_NUMBERS = {"xi_sd": 0.5, "omega_sd": 0.1, "endogeneity": 0.0}


class MarketShares(Source):
    """Each product gets a new normal quality xi, with the sd `xi_sd`.

    With [supply], it also gets a cost shock with the sd `omega_sd`, and the firms set Bertrand prices. Without it,
    each endogenous column rises by `endogeneity` times xi.
    """

    unit = "markets"
    model: Demand

    def __init__(self, model: Demand, products: TableLike, options: Mapping[str, object]) -> None:
        refuse_options(model, options, ("agents", *_NUMBERS))
        if model.micro:
            raise InputError(
                "[micro] holds what real surveys found, which cannot be simulated. Leave it out."
            )
        numbers = {name: real_number(name, options.get(name, x)) for name, x in _NUMBERS.items()}
        if min(numbers["xi_sd"], numbers["omega_sd"]) < 0:
            raise InputError("xi_sd and omega_sd are standard deviations, so they cannot be negative.")
        if numbers["endogeneity"] and (model.supply or not model.endogenous):
            raise InputError("endogeneity is for a model that lists endogenous columns and has no [supply].")
        people = None if options.get("agents") is None else read_table(options["agents"])
        found = Markets.of(model, products, people, with_shares=False).products
        table = found.table
        for name in model.endogenous:  # so that the frame has them as the file's notation meant them
            if table.has(name):
                table.numbers(name)
        self.model, self.size, self._numbers = model, len(found.markets), numbers
        self._frame, self._offsets, self._rows = table.as_read(), found.offsets, found.rows
        self._headers = {
            name: table.header(name) if table.has(name) else name
            for name in (model.columns.market, model.columns.share, model.columns.price, *model.endogenous)
            if name
        }
        self._agents = None if people is None else people.as_read()
        self._agents_market, self._agent_rows = "", list[Ints]()
        if people is not None and model.columns.market and people.has(model.columns.market):
            self._agents_market = people.header(model.columns.market)
            labels = people.labels(model.columns.market)
            self._agent_rows = [
                np.flatnonzero(np.isin(labels.codes, labels.matches(str(x)))) for x in found.markets
            ]
        agents = None if people is None else people.digest()
        self.tables = {"tasks": table} | ({} if people is None else {"agents": people})
        self.identity = {"tasks": table.digest(), "simulation": numbers | {"agents": agents}}

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.model.parameters

    def truth(self, values: Mapping[str, float] | pd.Series) -> dict[str, float]:
        space = DemandSpace(self.model)
        shown = space.shown(space.from_reported(values, "truth"))[0]
        return dict(zip(space.names, shown.round(14).tolist(), strict=True))

    def simulate(self, truth: Truth, size: int, seed: int) -> DataSet:
        model, random = self.model, np.random.default_rng([seed, 1])
        table, agents = self._sample(size)
        xi = self._numbers["xi_sd"] * random.standard_normal(len(table))
        share = self._headers[model.columns.share]
        if model.supply is None:
            for name in model.endogenous if self._numbers["endogeneity"] else ():
                if self._headers[name] not in table:
                    raise InputError(f'endogeneity moves columns, and "{name}" in endogenous is not one.')
                table[self._headers[name]] += self._numbers["endogeneity"] * xi
            table[share] = model.shares(table, truth, xi=xi, agents=agents, seed=seed)
        else:
            markets = Markets.of(model, table, agents, with_shares=False)
            function = CostFunction(markets)
            costs = markets.products.by_row(function.values(markets.space.from_reported(truth)), None)
            costs += self._numbers["omega_sd"] * random.standard_normal(len(table))
            found = model.equilibrium(
                table,
                truth,
                costs=np.exp(costs) if function.in_logs else costs,
                xi=xi,
                agents=agents,
                seed=seed,
            )
            table[self._headers[str(model.columns.price)]], table[share] = found["price"], found["share"]
        return DataSet(table, {} if agents is None else {"agents": agents})

    def _sample(self, size: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The products and the agents of `size` markets. Any other sample than the whole table numbers them anew."""
        if size == self.size:
            return self._frame.copy(), self._agents
        if not self.model.columns.market:
            raise InputError("the model names no market in [columns], so a sample can have only one.")
        rows, places = rows_in_turn(self._offsets, size)
        table = self._frame.iloc[self._rows[rows]].reset_index(drop=True)
        table[self._headers[self.model.columns.market]] = places + 1
        if self._agents is None or not self._agents_market:
            return table, self._agents
        parts = [self._agent_rows[place % self.size] for place in range(size)]
        agents = self._agents.iloc[np.concatenate(parts)].reset_index(drop=True)
        agents[self._agents_market] = np.repeat(np.arange(size) + 1, [len(part) for part in parts])
        return table, agents
