"""A demand result together with the tables that it does not hold, and the uncertainty of what follows from it."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.results.intervals import interval_table
from choicezoo.inference.results.result import Result
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator
from choicezoo.models.demand.space import DemandSpace
from choicezoo.models.integration.points.catalogue import point_set

_STEP = 1e-5  # of the differences, in standard errors


class Fitted:
    """The markets of a table, with the fit's own consumers. `raw` are the estimates."""

    def __init__(self, result: Result, table: TableLike, agents: TableLike) -> None:
        result.require_converged()
        self.result = result
        self.markets, state = Markets.of(result.model, table, agents), result.state
        sampling = Sampling.of(self.markets, state["draws"], point_set(*state["points"]), state["seed"])
        self.simulator = Simulator(self.markets, sampling, np.array(state["reference"]))
        self.products, self.raw = self.markets.products, np.array(state["raw"], dtype=float)

    def xi(self, raw: Floats) -> Floats:
        """The qualities that give the observed shares at these raw parameters, with any absorbed effects."""
        inversion = self.simulator.invert(raw)
        if inversion.failed:
            raise InputError(
                f"{self.simulator.failure(inversion, 'at the estimates')}. Check the table's units."
            )
        return inversion.xi


def with_intervals(result: Result, figure: Callable[[Floats], pd.Series], value: pd.Series) -> pd.DataFrame:
    """A figure of the raw parameters, with its `value` at the estimates, its standard errors and 95% intervals.

    The delta method, by a difference along each principal axis of the estimates' covariance.
    """
    raw, axes, variance = np.array(result.state["raw"], dtype=float), _axes(result), np.zeros(len(value))
    for axis in axes:
        moved = figure(raw + _STEP * axis)
        if not moved.index.equals(value.index):
            raise InputError("the function gave other rows at nearby parameters, so they have no interval.")
        variance += ((moved.to_numpy(dtype=float) - value.to_numpy(dtype=float)) / _STEP) ** 2
    return interval_table(value.index, value.to_numpy(dtype=float), np.sqrt(variance))


# What a user's function of a result may give.
type Figure = pd.DataFrame | pd.Series | Mapping[str, float] | ArrayLike


def as_figure(value: Figure) -> pd.Series:
    """What a user's function gave, as one series of numbers."""
    try:
        if isinstance(value, pd.DataFrame):
            value = value.stack(list(range(value.columns.nlevels)), future_stack=True)
        return (
            value
            if isinstance(value, pd.Series)
            else pd.Series(value if isinstance(value, Mapping) else np.ravel(value))
        ).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"the function must give numbers, not a {type(value).__name__} of other things."
        ) from None


def _axes(result: Result) -> Floats:
    """Rows whose outer products add up to the raw parameters' covariance, the robust one where there is one.

    A parameter with no standard error, as at a boundary, is held.
    """
    robust, space = result.robust_covariance, DemandSpace(result.model)
    covariance = (robust if robust.notna().any(axis=None) else result.covariance).to_numpy()
    known = np.flatnonzero(np.diag(covariance) > 0)
    errors = np.sqrt(np.diag(covariance)[known])
    values, vectors = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(errors, errors))
    to_reported = np.zeros((len(space.names),) * 2)
    to_reported[:, space.free] = space.shown(np.array(result.state["raw"], dtype=float))[1]
    axes = np.zeros((len(known), len(space.names)))
    reported = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    axes[:, known] = np.linalg.solve(to_reported[np.ix_(known, known)], reported).T
    return axes
