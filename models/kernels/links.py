"""The probability of the chosen alternative, given each rival's lead in utility over it.

Each link returns (shift, probability), where the true probability is exp(shift) * probability, so that none
underflows. It writes the derivative of the log of that by each lead to `slopes`.
"""

import math

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.models.compiler.numba_kernels import called, inlined
from choicezoo.models.compiler.numba_lanes import Lanes, Rows, after, any_less, broadcast, maximum, sqrt
from choicezoo.models.compiler.numba_special import exp, log, normal_tail
from choicezoo.models.kernels.tape import fill, scale

LOGIT, PROBIT, NESTED = range(3)

# Below this lead, a product of four exponentials is still finite.
SAFE_LEAD = 150.0

HERMITE_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
HERMITE_WEIGHTS = _WEIGHTS / math.sqrt(2 * math.pi)


@inlined
def highest(leads: Rows, count: int) -> Lanes:
    top = broadcast(0.0)
    for rival in range(count):
        top = maximum(top, leads[rival])
    return top


@inlined
def logit(leads: Rows, count: int, slopes: Rows) -> tuple[Lanes, Lanes]:
    top, total = highest(leads, count), broadcast(1.0)
    if any_less(SAFE_LEAD, top):
        total = exp(-top)
    else:
        top = broadcast(0.0)
    for rival in range(count):
        slopes[rival] = odds = exp(leads[rival] - top)
        total += odds
    probability = 1.0 / total
    scale(slopes, count, -probability)
    return -top, probability


@called
def probit(leads: Rows, count: int, slopes: Rows, spare: Rows) -> tuple[Lanes, Lanes]:
    """Independent standard normal errors. Bhat (2003), section 5.1.

    The integral over the chosen alternative's error takes Gauss-Hermite nodes, moved to the integrand's mode
    so that a tiny probability is as accurate as a large one.
    """
    if count == 1:
        shift, probability, hazard = normal_tail(leads[0] * -math.sqrt(0.5))
        slopes[0] = hazard * -math.sqrt(0.5)
        return shift, probability
    mode, width, peak = _mode(leads, count)
    total = broadcast(0.0)
    fill(slopes, count, 0.0)
    for node in range(len(HERMITE_NODES)):
        error = mode + width * HERMITE_NODES[node]
        exponent = 0.5 * (HERMITE_NODES[node] ** 2 - error * error) - peak
        part = width * HERMITE_WEIGHTS[node]
        for rival in range(count):
            shift, scaled, spare[rival] = normal_tail(error - leads[rival])
            exponent += shift
            part *= scaled
        part *= exp(exponent)
        total += part
        for rival in range(count):
            slopes[rival] += part * spare[rival]
    scale(slopes, count, -1.0 / total)
    return peak, total


@inlined
def _mode(leads: Rows, count: int) -> tuple[Lanes, Lanes, Lanes]:
    """Newton steps to the probit integrand's mode. Also its width and roughly its log there."""
    mode = 0.5 * highest(leads, count)
    for _ in range(3):
        slope, curvature, peak = -mode, broadcast(1.0), -0.5 * mode * mode
        for rival in range(count):
            shift, _scaled, hazard = normal_tail(mode - leads[rival])
            slope += hazard
            curvature += hazard * (hazard + mode - leads[rival])
            peak += shift
        mode += slope / curvature
    return mode, 1.0 / sqrt(curvature), peak


@called
def nested(
    leads: Rows,
    nests: Ints,
    own: int,
    scales: Rows,
    n_nests: int,
    slopes: Rows,
    scale_slopes: Rows,
    spare: Rows,
) -> tuple[Lanes, Lanes]:
    """Nested logit. `nests` gives each rival's nest, and `own` the chosen alternative's."""
    tops, sums, means, values = spare, after(spare, n_nests), after(spare, 2 * n_nests), scale_slopes
    fill(tops, n_nests, -1e300)
    fill(sums, 2 * n_nests, 0.0)
    tops[own] = broadcast(0.0)
    for rival in range(len(nests)):
        tops[nests[rival]] = maximum(tops[nests[rival]], leads[rival])
    sums[own] = exp(-scales[own] * tops[own])
    for rival in range(len(nests)):
        nest = nests[rival]
        slopes[rival] = exp(scales[nest] * (leads[rival] - tops[nest]))
        sums[nest] += slopes[rival]
        means[nest] += slopes[rival] * leads[rival]
    for nest in range(n_nests):
        sums[nest] = maximum(sums[nest], 1.0)  # a nest with nothing available keeps a value of -1e300
        means[nest] /= sums[nest]
        values[nest] = tops[nest] + log(sums[nest]) / scales[nest]
    top, total, own_value, shares = highest(values, n_nests), broadcast(0.0), values[own], tops
    for nest in range(n_nests):
        shares[nest] = exp(values[nest] - top)
        total += shares[nest]
    scale(shares, n_nests, -1.0 / total)
    shares[own] += 1.0 - scales[own]  # now the slope by each nest's inclusive value
    for rival in range(len(nests)):
        slopes[rival] *= shares[nests[rival]] / sums[nests[rival]]
    for nest in range(n_nests):
        scale_slopes[nest] = shares[nest] * (means[nest] - values[nest]) / scales[nest]
    scale_slopes[own] -= own_value
    return (1.0 - scales[own]) * own_value - top, 1.0 / total
