"""The operations of the expression language on PyTensor variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.tensor.elemwise import Elemwise

from choicezoo.data.expressions.operations import Operation, operations_of

# A PyTensor variable, or a number or an array that PyTensor makes one of.
type Tensor = Any

NEVER = -1e30  # the log of a probability of 0, which unlike -inf can be multiplied by 0


class LogNormalCdf(ps.UnaryScalarOp):
    """The log of the standard normal distribution function, accurate far into either tail."""

    name = "log_normal_cdf"
    resolve_dtypes = type(ps.erfc).resolve_dtypes
    nfunc_spec = ("scipy.special.log_ndtr", 1, 1)

    def impl(self, x: float) -> float:
        from scipy.special import log_ndtr

        return float(log_ndtr(x))

    def pullback(
        self,
        inputs: Sequence[ps.ScalarVariable],
        outputs: Sequence[ps.ScalarVariable],
        cotangents: Sequence[ps.ScalarVariable],
    ) -> list[ps.ScalarVariable]:
        (x,), (value,), (cotangent,) = inputs, outputs, cotangents
        return [cotangent * ps.exp(-x * x / 2 - value) / np.float64(math.sqrt(2 * math.pi))]


log_normal_cdf = Elemwise(LogNormalCdf())


def element(vector: Tensor, place: int) -> Tensor:
    """An element of a vector over a task's options, or 0 in a task that has too few."""
    return pt.where(pt.eq(pt.arange(vector.shape[0]), place), vector, 0.0).sum()


class _Library:
    equal = staticmethod(pt.eq)

    def __getattr__(self, name: str) -> Operation:
        function: Operation = getattr(pt, name)
        return function


TENSOR = operations_of(
    _Library(),
    number=lambda value: pt.constant(np.float64(value)),
    add=lambda *parts: pt.add(*parts) if len(parts) > 1 else parts[0],
    ncdf=lambda x: 0.5 * pt.erfc(x * -np.sqrt(0.5)),
    logistic=pt.sigmoid,
    softplus=pt.softplus,
    lgamma=pt.gammaln,
    # A censored taste is often exactly 0, where the root's slope is infinite but the taste's is 0.
    sqrt=lambda x: pt.where(pt.eq(x, 0), 0.0, pt.sqrt(pt.where(pt.eq(x, 0), 1.0, x))),
)
