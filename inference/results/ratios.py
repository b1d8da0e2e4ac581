"""Intervals for ratios, whose denominator may not be far from 0."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import warn
from choicezoo.data.expressions.tree import Call, Expression, functions
from choicezoo.inference.results.intervals import Z_95, interval_table


def divisors(expression: Expression) -> list[Expression]:
    """Whatever the expression divides by, once each."""
    if not isinstance(expression, Call):
        return []
    own = [expression.arguments[1]] if expression.function == "div" else []
    return list(dict.fromkeys(own + [found for part in expression.arguments for found in divisors(part)]))


def can_change_sign(expression: Expression) -> bool:
    """Whether it is plain arithmetic. An exponential, say, is never 0 however uncertain it is."""
    return functions(expression) <= {"add", "mul", "neg", "div"}


def fieller_table(
    index: object, ratios: tuple[Floats, Floats], below: tuple[Floats, Floats], covariance: Floats, name: str
) -> pd.DataFrame:
    """Fieller's (1954) intervals: the r for which a z test accepts numerator - r * denominator = 0.

    `ratios` and `below` are each values with their Jacobian. The denominator is the product of `below`,
    and `name` is for the warning that there is no bounded interval.
    """
    (values, slopes), (factors, factor_slopes) = ratios, below
    variances = np.maximum(((slopes @ covariance) * slopes).sum(axis=1), 0)
    out = interval_table(index, values, np.sqrt(variances))
    by_factor = factor_slopes / factors[:, None]
    relative = by_factor.sum(axis=0)  # the slope of the denominator's log
    weakness = Z_95**2 * relative @ covariance @ relative  # Fieller's g
    if weakness >= 1 or (Z_95**2 * ((by_factor @ covariance) * by_factor).sum(axis=1) >= 1).any():
        return unbounded(out, list(out.index[variances > 0]), name)
    lean = Z_95**2 * slopes @ covariance @ relative
    reach = np.sqrt(lean**2 + (1 - weakness) * Z_95**2 * variances)
    return out.assign(
        low=values - (lean + reach) / (1 - weakness), high=values - (lean - reach) / (1 - weakness)
    )


def unbounded(table: pd.DataFrame, rows: Sequence[Hashable], name: str) -> pd.DataFrame:
    if rows:
        warn(
            f"{name} cannot be told from 0 at the 5% level, so a ratio over it has no standard error and no "
            "bounded interval. Do not report the ratio as an estimate."
        )
        table.loc[rows, ["std_err", "low", "high"]] = np.nan, -np.inf, np.inf
    return table


def posterior_ratio_table(index: object, draws: Floats, below: Floats, name: str) -> pd.DataFrame:
    """`draws` is (draw, ratio) and `below` is (draw, denominator). Over 0, a ratio has no mean."""
    out = interval_table(index, draws=draws)
    if not ((below.min(axis=0) <= 0) & (below.max(axis=0) >= 0)).any():
        return out
    warn(
        f"The posterior of {name} reaches 0, so a ratio over it has no mean or sd. The estimate is its median."
    )
    return out.assign(estimate=np.median(draws, axis=0), std_err=np.nan)
