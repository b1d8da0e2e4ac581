"""Expressions as PyTensor graphs, and graphs as functions that start at once."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.link.vm import VMLinker

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import operations_of

type Tensor = Any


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


def compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., list[Floats]]:
    """A function of arrays that have exactly the inputs' types.

    The time goes in the Ops' kernels, which are compiled once for all models. So the few nodes around them
    are interpreted: compiling those too would cost each new model seconds, and save it almost nothing.
    """
    mode = Mode(linker=VMLinker(use_cloop=False, c_thunks=False), optimizer=None)
    function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore", trust_input=True)
    lock = threading.Lock()  # a PyTensor function keeps its intermediate values in itself

    def call(*arrays: Any) -> list[Floats]:
        with lock, np.errstate(all="ignore"):
            return list(function(*arrays))

    return call


def log_sum_exp(values: Tensor, axis: int) -> Tensor:
    """Stable without the help of PyTensor's rewrites, which `compiled` does not run."""
    top = pytensor.gradient.disconnected_grad(values.max(axis=axis, keepdims=True))
    return (top + pt.log(pt.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)
