"""Approximate optimal instruments: the errors' slopes where the errors are 0. Berry, Levinsohn and Pakes (1999)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Name
from choicezoo.inference.demand.counterfactual import Observed
from choicezoo.inference.demand.equations import Equation, equations_of
from choicezoo.inference.demand.fitted import Fitted
from choicezoo.inference.demand.instruments import endogenous_columns, orthonormal
from choicezoo.inference.demand.structural import SupplySide
from choicezoo.models.demand.costs import CostFunction
from choicezoo.models.demand.industry import price_column
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator


def optimal_instruments(fitted: Fitted) -> pd.DataFrame:
    """By row, a column for each equation and parameter, but for those that the exogenous terms already give."""
    markets, raw, space = fitted.markets, fitted.raw, fitted.markets.space
    equations, xi = equations_of(markets, instrumented=True), fitted.xi(raw)
    errors = [equations[0].absorb(xi)]
    effects, expected = xi - errors[0], _first_stages(markets, equations)
    if markets.cost is not None:
        omega, settled = _settled(fitted, equations[1], effects, expected)
        errors, expected = [*errors, omega], expected | settled
    wanted = [name for name, free in zip(space.names, space.free, strict=True) if free]
    simulator = _with_values(fitted, expected, wanted)
    if markets.cost is None:
        slopes = simulator.slopes(raw, effects)[None]
    else:
        supply = SupplySide(simulator)
        both = np.array([simulator.slopes(raw, effects, [supply.follow]), supply.errors(raw)[1]])
        # Chamberlain (1987): the slopes times the inverse covariance of the errors.
        slopes = np.tensordot(np.linalg.inv(np.cov(errors)), both, axes=1)
    if not np.isfinite(slopes).all():
        raise InputError(
            "the shares have no finite slopes at the expected prices, so there are no such instruments."
        )
    columns = []
    for side, equation, own in zip(("demand", "supply"), equations, slopes, strict=False):
        assert equation.instruments is not None
        exogenous = equation.instruments.basis[
            :, : equation.instruments.basis.shape[1] - equation.instruments.listed
        ]
        kept = orthonormal(np.hstack([exogenous, equation.absorb.columns(own)]))[1][exogenous.shape[1] :]
        for place in np.array(kept, dtype=int) - exogenous.shape[1]:
            columns.append(fitted.products.by_row(-own[:, place], f"optimal_{side}_{wanted[place]}"))
    return pd.concat(columns, axis=1) if columns else fitted.products.table.frame[[]]


def _first_stages(markets: Markets, equations: list[Equation]) -> dict[str, Floats]:
    """Each endogenous column's fitted values, from the demand instruments and the absorbed effects."""
    demand, expected = equations[0], {}
    assert demand.instruments is not None
    for name in endogenous_columns(markets):
        values = markets.products.values(Name(name), "endogenous")
        left = demand.absorb(values)
        expected[name] = values - left + demand.instruments.basis @ demand.project(left)
    return expected


def _settled(
    fitted: Fitted, supply: Equation, effects: Floats, expected: dict[str, Floats]
) -> tuple[Floats, dict[str, Floats]]:
    """Omega, and the prices and shares of the equilibrium in which xi and omega are 0."""
    columns, function = fitted.markets.model.columns, CostFunction(fitted.markets)
    before = Observed.with_firms(fitted, None)(fitted.raw)
    explained = function.explained(before.costs, before.prices)[0]
    assert columns.price is not None
    omega = supply.absorb(explained - function.values(fitted.raw))
    costs = np.exp(explained - omega) if function.in_logs else explained - omega
    simulator = _with_values(fitted, expected | {columns.price: before.prices}, [])
    after = replace(
        before, simulator=simulator, price=price_column(simulator.markets), xi=effects, costs=costs
    )
    after = after.in_equilibrium()
    if (failed := np.isnan(fitted.products.totals(after.prices))).any():
        raise InputError(
            f"market {listing(fitted.products.markets[failed], 6)} has no equilibrium when xi and omega are 0, so its "
            "expected prices are not known. Take the instruments from a fit without [supply]."
        )
    return omega, {columns.price: after.prices, columns.share: after.shares}


def _with_values(fitted: Fitted, columns: dict[str, Floats], wanted: list[str]) -> Simulator:
    markets, old = fitted.markets.with_products(fitted.products.with_values(columns)), fitted.simulator
    return Simulator(markets, old.sampling, old.reference, wanted, old.consumers)
