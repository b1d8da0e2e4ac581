"""A dynamic model's log-likelihood as a PyTensor Op."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op

from choicezoo.data.arrays import Floats
from choicezoo.models.tensors import Tensor


class DynamicLikelihood(Op):  # type: ignore[misc]
    """From a vector of parameters to the log-likelihood and its gradient, which `function` finds together.

    The gradient is exact: it comes through the Bellman equation by the implicit function theorem. Where the model
    has no solution, the log-likelihood is minus infinity.
    """

    __props__ = ("function",)

    def __init__(self, function: Callable[[Floats], tuple[float, Floats]]) -> None:
        self.function = function

    def make_node(self, point: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(point, ndim=1).astype("float64")], [pt.dscalar(), pt.dvector()])

    def infer_shape(self, *arguments: Sequence[tuple[Tensor, ...]]) -> list[tuple[Tensor, ...]]:
        input_shapes = arguments[-1]
        return [(), input_shapes[0]]

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: Sequence[list[Floats | None]]) -> None:
        with np.errstate(all="ignore"):
            value, gradient = self.function(np.array(inputs[0]))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            value, gradient = -np.inf, np.zeros(len(inputs[0]))
        outputs[0][0], outputs[1][0] = np.array(value), gradient

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "second derivatives")]
        return [outputs[1] * cotangents[0]]
