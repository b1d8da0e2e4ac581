"""Normal terms that only multiply data. They make the differences in utility jointly normal.

A `spread` is a vector over a task's options: how much one standard normal adds to each one's utility. The chosen
option is the first.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pytensor.tensor as pt

from choicezoo.models.tensors import TENSOR, Tensor, element

_ABSENT = 30.0  # a limit that every normal is under

# Gauss-Legendre in the arcsine of t, which crowds the nodes where a correlation near 1 needs them.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_T = np.sin((_POINTS + 1) * math.pi / 4)
_DT = _WEIGHTS * np.cos((_POINTS + 1) * math.pi / 4) * math.pi / 4


def collapsed(spreads: Sequence[Tensor], rivals: int) -> list[Tensor]:
    """Spreads on one normal for each rival, with the same covariance of differences. By Gram-Schmidt."""
    add, leads, found = TENSOR["add"], [spread - spread[0] for spread in spreads], []
    for rival in range(1, rivals + 1):
        basis = [element(lead, rival) for lead in leads]
        length = pt.sqrt(add(*(part * part for part in basis)) + 1e-20)
        found.append(add(*(lead * part for lead, part in zip(leads, basis, strict=True))) / length)
        leads = [lead - found[-1] / length * part for lead, part in zip(leads, basis, strict=True)]
    return found


def exact_probit(utility: Tensor, spreads: Sequence[Tensor], most_rivals: int) -> Tensor:
    """The log of the chance that every rival's lead is below 0. Bhat (2003), section 5.2."""
    rivals = range(most_rivals)
    present = [(utility.shape[0] > rival + 1).astype("float64") for rival in rivals]
    loadings = [[element(spread - spread[0], rival + 1) for spread in spreads] for rival in rivals]

    def covariance(i: int, j: int) -> Tensor:
        own = pt.constant(np.float64(2)) if i == j else present[i] * present[j]
        return TENSOR["add"](own, *(a * b for a, b in zip(loadings[i], loadings[j], strict=True)))

    sds = [pt.sqrt(covariance(i, i)) for i in rivals]
    limits = [pt.where(present[i], element(utility[0] - utility, i + 1) / sds[i], _ABSENT) for i in rivals]
    return _log_joint_cdf(
        limits, {(i, j): covariance(i, j) / (sds[i] * sds[j]) for i, j in combinations(rivals, 2)}
    )


def _log_joint_cdf(limits: Sequence[Tensor], correlations: Mapping[tuple[int, int], Tensor]) -> Tensor:
    """The normal CDF in up to 3 dimensions, by Plackett's (1954) integral from independence to `correlations`.

    Its error is about 1e-15 of the product of the margins, so below that it is not a number.
    """
    cdf = TENSOR["ncdf"]
    independent = TENSOR["mul"](*map(cdf, limits))
    total = independent
    for (i, j), correlation in correlations.items():
        a, b, r = limits[i], limits[j], _T * correlation
        slope = (
            correlation
            * pt.exp((2 * r * a * b - a * a - b * b) / (2 - 2 * r * r))
            / (2 * math.pi * pt.sqrt(1 - r * r))
        )
        for k in set(range(len(limits))) - {i, j}:
            p, q = (_T * correlations[min(other, k), max(other, k)] for other in (i, j))
            mean = ((p - r * q) * a + (q - r * p) * b) / (1 - r * r)
            slope *= cdf((limits[k] - mean) / pt.sqrt(1 - (p * p + q * q - 2 * r * p * q) / (1 - r * r)))
        total = total + (slope * _DT).sum()
    return pt.log(pt.where(total > 1e-12 * independent, total, np.nan))
