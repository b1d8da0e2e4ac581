"""What a modeller should be told about a dynamic fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.unobserved.mixture import Mixture
from choicezoo.inference.ccp.unobserved.starts import SAME_MAXIMUM
from choicezoo.inference.optimisation.climb import Objective, climb, decrement
from choicezoo.inference.optimisation.maximise import maximise
from choicezoo.inference.results.intervals import Z_95
from choicezoo.inference.results.verdict import noisy

# With this standard error, a 95% interval is as wide as the discount factor's whole range.
_WEAK = 0.25
_CHI_SQUARED_95 = 3.841
# A gap is real at this many of its own sds. It matters from this many of the estimate's standard errors, a bias at
# which a 95% interval covers 88% of the time.
_REAL, _MATTERS = 3.0, 0.75


def unidentified(names: Sequence[str]) -> str:
    if "discount" in names:
        return (
            "The data cannot identify the discount factor, because other payoffs fit as well at other values of "
            "it. That takes a state that changes the future but not today's payoff, or payoffs with fewer "
            "parameters. Otherwise give discount a value."
        )
    return (
        "The fit is the same over a range of values. Look for a constant on every choice, collinear terms, a "
        "term that is 0 in the periods used, or a state that predicts some choices perfectly. Remove or [hold] "
        "one parameter."
    )


def discount_factor(setup: Setup, judged: dict[str, Any], errors: pd.Series, value: float) -> list[str]:
    """`value` is the log-likelihood at the estimates, where it is known."""
    if "discount" not in setup.free or "discount" in judged["unidentified"]:
        return []
    discount, out = judged["estimates"]["discount"], []
    if not judged["converged"]:
        edge = (
            "The data do not identify the discount factor inside its range: the fit keeps improving as it nears "
            f"{discount:.0f}. Give discount a value."
        )
        return [edge] if setup.space.horizon is None and abs(discount) > 0.999 else []
    if errors["discount"] > _WEAK:
        out.append(f"its standard error is {errors['discount']:.2g}")
    elif setup.model.types is None and math.isfinite(value) and abs(discount) > 2 * errors["discount"]:
        # The likelihood can be steep near 1 and flat elsewhere, which a standard error does not show.
        gain = value - setup.myopic(setup.start(), (), 1e-3, setup.iterations)[1]
        if 2 * gain < _CHI_SQUARED_95:
            out.append(
                "whatever its standard error says, a likelihood ratio test does not reject a value of 0"
            )
    out = [
        f"The data barely identify the discount factor: {why}. Consider giving discount a value."
        for why in out
    ]
    if not 0 <= discount < 1:
        out.append(f"The estimated discount factor, {discount:.4g}, is outside the range from 0 to 1.")
    return out


def against_likelihood(setup: Setup, estimate: Estimate, errors: pd.Series) -> tuple[float, list[str]]:
    """The model's own log-likelihood at a CCP estimate, and a warning if its maximum is far from there.

    A first stage's bias shows in no standard error, but it does in the gap from an efficient estimate. `errors`
    are the CCP estimate's. Where the data end before the horizon the efficient estimate is the anchored one, and
    there is no log-likelihood.
    """
    objective, optimum = _own_likelihood(setup, estimate), estimate.optimum
    if objective is None:
        return math.nan, []
    assert estimate.first_stage is not None
    point, units, known = optimum.point, optimum.units, estimate.first_stage.size == 0
    here, square, count = objective(point), np.outer(units, units), len(errors)
    value = here.value if setup.sample.complete else math.nan
    if not here.finite or not count:
        return value, []

    def excess(other: Floats, covariance: Floats) -> Floats:
        """Each gap, over the largest that is let pass."""
        own, efficient = errors.to_numpy(), np.sqrt(np.abs(np.diag(covariance)[:count]))
        # The gap's sd, by Hausman (1978). Known probabilities are outside information, and can beat the maximum.
        spread = np.maximum(own, efficient) if known else np.sqrt(np.maximum(own**2 - efficient**2, 0))
        # However noisy the estimate, its interval should not shut out a maximum that is far away.
        far = np.maximum(Z_95 * own, _REAL * efficient)
        return np.asarray(np.abs(other - point)[:count] / np.clip(_REAL * spread, _MATTERS * own, far))

    # One scoring step is accurate only near the maximum, so it serves to pass the estimates that are there.
    inverse = np.linalg.pinv(here.curvature * square, hermitian=True) * square
    near = decrement(here.gradient * units, here.curvature * square) < 4 * len(point)
    if near and not excess(point + inverse @ here.gradient, inverse).max() > 0.7:
        return value, []
    top, there = climb(objective, point, units, 1e-3, setup.iterations)
    inverse = np.linalg.pinv(there.curvature * square, hermitian=True) * square
    if not excess(top, inverse).max() > 0.9:
        return value, []
    best = maximise(objective, top, units, iterations=setup.iterations)
    far = excess(best.point, best.inverse) > 1
    if best.problem or best.null.size or not far.any():
        return value, []
    gaps, efficient = np.abs(best.point - point)[:count], np.sqrt(np.diag(best.inverse))[:count]
    own = np.where(errors > 0, errors, np.inf)
    at = int(np.argmax(far * gaps / np.minimum(own, efficient)))
    name, remedy = ("maximum likelihood", "nfxp") if setup.sample.complete else ("anchored", "anchored")
    by_own = f"By its own standard error, {own[at]:.2g}, the gap is {gaps[at] / own[at]:.1f}. "
    return value, [
        f"The estimate of {errors.index[at]} is about {gaps[at] / efficient[at]:.1f} standard errors from the {name} "
        f"one: it is {point[at]:.4g}, against {best.point[at]:.4g} with a standard error of {efficient[at]:.2g}. "
        f"{by_own * bool(np.isfinite(own[at]))}Either the first stage misleads it, or the model is misspecified. "
        f"Change first_stage, or use the {remedy} estimator."
    ]


def _own_likelihood(setup: Setup, estimate: Estimate) -> Objective | None:
    stage = estimate.first_stage
    solved = None if stage is None else setup.solved(stage)
    if stage is None or solved is None:
        return None
    if setup.model.types is None:
        return Likelihood(solved, setup.sample.counts() * solved.usable)
    mixture = Mixture(setup, solved)
    if not solved.usable.all():
        mixture.fixed = solved.usable == 0, setup.sample.at_cells(stage.log_p)
    return mixture


def simulation_noise(noise: pd.Series, errors: pd.Series) -> list[str]:
    """A warning if simulation error matters, or is the only error that there is."""
    if (errors == 0).any() and not (errors > 0).any():
        return [
            "With known choice probabilities and transitions, this estimator has no sampling error, so it has no "
            "standard errors. Its only error is simulation_err, which more draws reduce."
        ]
    return noisy(list(errors.index), noise.to_numpy(), errors.where(errors > 0).to_numpy())


def start_counts(heights: Sequence[float]) -> dict[str, int]:
    """How many starts there were, and how many reached the highest maximum."""
    best = sum(height >= max(heights) - SAME_MAXIMUM for height in heights)
    return {"n_starts": len(heights), "n_starts_at_the_best": best}


def lone_maximum(heights: Sequence[float]) -> list[str]:
    if len(heights) < 2 or start_counts(heights)["n_starts_at_the_best"] > 1:
        return []
    return [
        f"Only one of {len(heights)} starts reached this maximum, so there may be a higher one. Raise starts."
    ]


def rare_types(setup: Setup, posterior: Floats | None) -> list[str]:
    fewest = math.inf if posterior is None else (posterior @ setup.sample.panel.weights).min()
    if not fewest < 5:
        return []
    return [
        f"One type accounts for only {fewest:.1f} units, so its estimates mean little. Consider fewer types."
    ]
