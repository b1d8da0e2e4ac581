"""From an optimum to the fields of a `Result`, so that every family reports failure in the same way."""

from collections.abc import Callable, Collection, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.inference.optimisation.covariance import delta_method
from choicezoo.inference.optimisation.maximise import Optimum

_NOISY = 0.25


class Verdict(TypedDict):
    """The fields of a `Result` that follow from the optimum."""

    estimates: pd.Series
    covariance: pd.DataFrame
    robust_covariance: pd.DataFrame
    converged: bool
    unidentified: tuple[str, ...]
    held: tuple[str, ...]
    warnings: tuple[str, ...]
    # A family may add these.
    simulation_err: NotRequired[pd.Series | None]
    derived: NotRequired[pd.DataFrame | None]


def verdict(
    optimum: Optimum,
    names: Sequence[str],
    estimates: Floats,
    slopes: Floats,
    covariances: tuple[Floats, Floats],
    advice: Callable[[Sequence[str]], str],
    warnings: Sequence[str] = (),
    held: Collection[str] = (),
    unknown: Collection[str] = (),
) -> Verdict:
    """The estimates, covariances, warnings and convergence of a `Result`.

    `slopes` is (reported parameter, optimised parameter), and `covariances` are the plain and the robust one
    of the optimised parameters. Those that are `held` or `unknown` get no standard error, nor do those that
    the data leave open, nor any when the search failed. `advice` says what to do about the open ones.
    """
    open_ended = optimum.undetermined(slopes)
    unidentified = tuple(name for name, flag in zip(names, open_ended, strict=True) if flag)
    blank = open_ended | np.array(
        [name in held or name in unknown or bool(optimum.problem) for name in names]
    )
    index = pd.Index(names)
    plain, robust = (
        pd.DataFrame(delta_method(slopes, matrix, blank), index.copy(), index.copy())
        for matrix in covariances
    )
    failures = []
    if optimum.problem:
        failures.append(
            f"The fit did not converge: {optimum.problem}. Try other values in [start], or a simpler model."
        )
    if unidentified:
        failures.append(f"Not identified: {listing(unidentified, most=50)}. {advice(unidentified)}")
    return {
        "estimates": pd.Series(estimates, index),
        "covariance": plain,
        "robust_covariance": robust,
        "converged": not failures,
        "unidentified": unidentified,
        "held": tuple(name for name in names if name in held),
        "warnings": (*failures, *warnings),
    }


def noisy(names: Sequence[str], simulation: Floats, errors: Floats) -> list[str]:
    """A warning if a simulation error is large beside its standard error."""
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(simulation / errors)
    if not (ratios > _NOISY).any():
        return []
    over = [name for name, ratio in zip(names, ratios, strict=True) if ratio > _NOISY]
    return [
        f"The simulation error of {listing(over, most=6)} is over a quarter of the standard error (at worst "
        f"{ratios.max():.2f} of it). Use more draws."
    ]
