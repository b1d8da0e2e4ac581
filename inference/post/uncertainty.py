"""The uncertainty of any function of the parameters: by the delta method, or over a posterior's draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.progress import report
from choicezoo.inference.results.intervals import Z_95, interval_table
from choicezoo.inference.results.ratios import fieller_table, posterior_ratio_table, unbounded
from choicezoo.inference.results.result import Result
from choicezoo.models.specification.space import Space

# A posterior is thinned to this many draws for a function that evaluates the likelihood.
COSTLY_DRAWS = 200

# A function of the raw parameters. It may return its Jacobian (value, parameter) too.
type Quantity = Callable[[Floats], Floats | tuple[Floats, Floats]]


class Denominators(NamedTuple):
    """What a quantity divides by: `common` to the whole population, or else a value for each group of it."""

    values: Callable[[Floats], Floats]
    common: bool


@dataclass(frozen=True, eq=False)
class Uncertainty:
    space: Space
    raw: Floats
    covariance: Floats | None  # of the free raw parameters
    draws: Floats | None

    @classmethod
    def of(cls, result: Result) -> "Uncertainty":
        """A fit's robust covariance where it has one. A posterior's `raw` is at its mean."""
        result.require_converged()
        space, state = Space(result.model), result.state
        if "draws" in state:
            draws = np.array(state["draws"], dtype=float)
            return cls(space, draws.mean(axis=0), None, draws)
        size = int(space.free.sum())
        robust, plain = (
            np.array(state[key], dtype=float).reshape(size, size)
            for key in ("robust_covariance", "covariance")
        )
        return cls(
            space, np.array(state["raw"], dtype=float), plain if np.isnan(robust).any() else robust, None
        )

    def table(
        self, quantity: Quantity, index: object, most: int = COSTLY_DRAWS, step: float = 1e-4
    ) -> pd.DataFrame:
        """`estimate`, `std_err`, and a 95% interval from `low` to `high`. Differences take `step` standard errors."""
        if self.draws is not None:
            return interval_table(index, draws=self.over_draws(quantity, most))
        value, slopes = self.linearised(quantity, step)
        assert self.covariance is not None
        return interval_table(
            index, value, np.sqrt(np.maximum(((slopes @ self.covariance) * slopes).sum(axis=1), 0))
        )

    def ratio_table(
        self, quantity: Quantity, below: Denominators, name: str, index: object, most: int, step: float = 1e-4
    ) -> pd.DataFrame:
        """As `table`, with Fieller's intervals. `name` is the denominator's, for a warning that it may be 0."""
        if not len(below.values(self.raw)):
            return self.table(quantity, index, most, step)
        if self.draws is not None:
            draws = self.over_draws(quantity, most)
            return posterior_ratio_table(index, draws, self.over_draws(below.values, most), name)
        assert self.covariance is not None
        values, slopes = self.linearised(below.values, step)
        if below.common:
            # The numerator is nearly linear, so its differences are good where the ratio's are not.
            top, by_top = self.linearised(lambda raw: _value(quantity(raw)) * below.values(raw).prod(), step)
            ratios = top / values.prod()
            by_ratio = by_top / values.prod() - np.outer(ratios, (slopes / values[:, None]).sum(axis=0))
            return fieller_table(index, (ratios, by_ratio), (values, slopes), self.covariance, name)
        out = self.table(quantity, index, most, step)
        errors = np.sqrt(((slopes @ self.covariance) * slopes).sum(axis=1))
        weak = (np.abs(values) <= Z_95 * errors).any()
        return unbounded(out, list(out.index[weak & (out["std_err"] > 0)]), f"For some respondents, {name}")

    def over_draws(self, quantity: Quantity, most: int = COSTLY_DRAWS) -> Floats:
        assert self.draws is not None
        kept, values = self.draws[:: -(-len(self.draws) // most)], list[Floats]()
        for raw in kept:
            report(f"Posterior draw {len(values) + 1} of {len(kept)}")
            values.append(_value(quantity(raw)))
        return np.array(values)

    def linearised(self, quantity: Quantity, step: float) -> tuple[Floats, Floats]:
        """The value, and its Jacobian by the free parameters."""
        found = quantity(self.raw)
        if isinstance(found, tuple):
            return found[0], found[1][:, self.space.free]
        assert self.covariance is not None
        slopes = np.zeros((len(found), len(self.covariance)))
        for column, (index, error) in enumerate(
            zip(np.flatnonzero(self.space.free), np.sqrt(np.diag(self.covariance)), strict=True)
        ):
            change = step * error * np.eye(len(self.raw))[index]
            slopes[:, column] = (
                _value(quantity(self.raw + change)) - _value(quantity(self.raw - change))
            ) / (2 * step * error)
        return found, slopes


def _value(found: Floats | tuple[Floats, Floats]) -> Floats:
    return found[0] if isinstance(found, tuple) else found
