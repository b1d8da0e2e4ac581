"""What a modeller should be told about a dynamic fit."""

import math
from collections.abc import Sequence

import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.unobserved.starts import SAME_MAXIMUM
from choicezoo.inference.results.verdict import Verdict, noisy

# With this standard error, a 95% interval is as wide as the discount factor's whole range.
_WEAK = 0.25
_CHI_SQUARED_95 = 3.841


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


def discount_factor(setup: Setup, judged: Verdict, errors: pd.Series, value: float) -> list[str]:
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
