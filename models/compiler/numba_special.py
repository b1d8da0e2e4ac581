"""Special functions on lanes, since the C library's do not vectorise. All have 12 digits but the quantile, with 10."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.numba_kernels import called, inlined
from choicezoo.models.compiler.numba_lanes import (
    Lanes,
    absolute,
    as_low_bits_of_2_52,
    bits_to_exponent,
    broadcast,
    exponent_to_bits,
    maximum,
    minimum,
    sqrt,
    where_less,
)

LOG_2 = math.log(2)
_BIAS = 1023.0
_ROUNDER = 1.5 * 2**52 + _BIAS  # adding it leaves the nearest integer, biased, in the lowest bits
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_EDGE = 2.0**-53


def _fitted(function: Callable[[Any], Any], degree: int) -> tuple[float, ...]:
    """The polynomial through `function` at the Chebyshev points of (-1, 1), highest power first."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].tolist())


def _scaled_tail(t: Floats) -> Floats:
    x = 5 * (1 + t) / (1 - t)
    return np.asarray((x + 5) * special.erfcx(x / math.sqrt(2)) / 2)


def _quantile_ratio(t: Floats) -> Floats:
    w = (4.25 + 2.25 * t) ** 2 - 4
    y = np.sqrt(-np.expm1(-w))
    return np.asarray(
        np.where(y < 0.5, 2**0.5 * special.erfinv(y), -special.ndtri(np.exp(-w) / (2 + 2 * y))) / y
    )


_HALF = LOG_2 / 2
_EXP = (
    *(np.array(_fitted(lambda t: special.exprel(_HALF * t), 9)) / _HALF ** np.arange(9, -1, -1)).tolist(),
    1.0,
)
_ATANH = tuple(2 / power for power in range(19, 0, -2))
_TAIL = _fitted(_scaled_tail, 22)
_QUANTILE = _fitted(_quantile_ratio, 31)


@inlined
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    result = broadcast(coefficients[0])
    for index in range(1, len(coefficients)):
        result = result * x + coefficients[index]
    return result


@inlined
def exp(x: Lanes) -> Lanes:
    """Saturates at exp(709), and is 0 below about exp(-708)."""
    x = minimum(maximum(x, -709.0), 709.0)
    rounded = x * (1 / LOG_2) + _ROUNDER
    power = rounded - _ROUNDER
    return _polynomial(x - power * LOG_2, _EXP) * bits_to_exponent(rounded)


@inlined
def split(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive number as m in [0.707, 1.415) and the power of 2 that multiplies it."""
    power = as_low_bits_of_2_52(exponent_to_bits(x * math.sqrt(2))) - (2.0**52 + _BIAS)
    return x * bits_to_exponent(_ROUNDER - power), power


@inlined
def log(x: Lanes) -> Lanes:
    mantissa, power = split(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    result = ratio * _polynomial(ratio * ratio, _ATANH) + power * LOG_2
    return where_less(0.0, x, result, where_less(x, 0.0, np.nan, x - np.inf))


@called
def normal_tail(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The normal CDF as (shift, scaled), with CDF = exp(shift) * scaled, and the density over the CDF."""
    reciprocal = 1.0 / (absolute(x) + 5.0)
    tail = _polynomial(1.0 - 10.0 * reciprocal, _TAIL) * reciprocal
    exponent = -0.5 * x * x
    bell = where_less(x, 0.0, 1.0, exp(exponent))
    scaled = where_less(x, 0.0, tail, 1.0 - bell * tail)
    return where_less(x, 0.0, exponent, 0.0), scaled, _NORMAL_PEAK * bell / scaled


@inlined
def normal_cdf(x: Lanes) -> Lanes:
    shift, scaled, _ = normal_tail(x)
    return exp(shift) * scaled


@inlined
def normal_density(x: Lanes) -> Lanes:
    return _NORMAL_PEAK * exp(-0.5 * x * x)


@inlined
def normal_quantile(u: Lanes) -> Lanes:
    """Finite even at 0 and 1, which map to about -8.2 and 8.2."""
    u = minimum(maximum(u, _EDGE), 1 - _EDGE)
    root = sqrt(4.0 - log(4.0 * u * (1.0 - u)))
    return (2.0 * u - 1.0) * _polynomial((root - 4.25) * (1 / 2.25), _QUANTILE)
