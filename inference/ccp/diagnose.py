"""What a modeller should be told about a dynamic fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.ccp.unobserved.mixture import Mixture
from choicezoo.inference.ccp.valuation import Valuation
from choicezoo.inference.optimisation.maximise import Optimum

# With this standard error, a 95% interval is as wide as the discount factor's whole range.
_WEAK = 0.25
_CHI_SQUARED_95 = 3.841
_FAR = 3.0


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
        return [edge] if setup.model.horizon is None and abs(discount) > 0.999 else []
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


def against_likelihood(setup: Setup, optimum: Optimum, errors: pd.Series) -> tuple[float, list[str]]:
    """The model's own log-likelihood at a CCP estimate, and a warning if its maximum is far from there.

    A first stage's bias shows in no standard error. But one scoring step leads from a consistent estimate to an
    efficient one, and by Hausman (1978) that step varies less than the estimate does.
    """
    solved = Valuation(setup.sample, setup.problem)
    objective = Mixture(setup, solved) if setup.model.types else Likelihood(solved, setup.sample.counts())
    here, square = objective(optimum.point), np.outer(optimum.units, optimum.units)
    if not here.finite or not len(errors):
        return here.value, []
    inverse = np.linalg.pinv(here.curvature * square, hermitian=True) * square
    gaps = np.abs(inverse @ here.gradient) / np.fmax(errors, np.sqrt(np.diag(inverse)))
    if not gaps.max() > _FAR:
        return here.value, []
    return here.value, [
        f"The estimate of {gaps.idxmax()} is about {gaps.max():.1f} standard errors from the maximum likelihood "
        "one. Either the first stage biases it, or the model is misspecified. Change first_stage, or use the "
        "nfxp estimator."
    ]


def rare_types(setup: Setup, posterior: Floats | None) -> list[str]:
    fewest = math.inf if posterior is None else (posterior @ setup.sample.panel.weights).min()
    if not fewest < 5:
        return []
    return [
        f"One type accounts for only {fewest:.1f} units, so its estimates mean little. Consider fewer types."
    ]
