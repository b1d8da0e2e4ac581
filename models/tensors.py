"""The operations of the expression language on PyTensor variables."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.expressions.operations import operations_of

type Tensor = Any

NEVER = -1e30  # the log of a probability that only pads an array


class _Library:
    equal = staticmethod(pt.eq)

    def __getattr__(self, name: str) -> Any:
        return getattr(pt, name)


TENSOR = operations_of(
    _Library(),
    number=lambda value: pt.constant(np.float64(value)),
    ncdf=lambda x: 0.5 * pt.erfc(x * -np.sqrt(0.5)),
    # A censored taste is often exactly 0, where the root's slope is infinite but the taste's is 0.
    sqrt=lambda x: pt.where(pt.eq(x, 0), 0.0, pt.sqrt(pt.where(pt.eq(x, 0), 1.0, x))),
)


def log_sum_exp(values: Tensor, axis: int) -> Tensor:
    """Stable without the help of PyTensor's rewrites, which `compiled` does not run."""
    top = pytensor.gradient.disconnected_grad(values.max(axis=axis, keepdims=True))
    return (top + pt.log(pt.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)
