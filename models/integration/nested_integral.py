"""The Op for the nested integral over tastes, and the Op for its second derivatives."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op

from choicezoo.data.arrays import Floats
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.kernels import IntegralKernels
from choicezoo.models.tensors import Tensor


class _OnBlock(Op):
    """An Op that holds a compiled integrand, and the data and draws of some units."""

    def __init__(self, kernels: IntegralKernels, arrays: Arrays) -> None:
        self.kernels, self.arrays = kernels, arrays
        structure, self.units = kernels.integrand.structure, len(arrays["work"])
        self.shapes = (len(structure.parameters),), (len(structure.plan.own), self.units)

    def __str__(self) -> str:
        return type(self).__name__

    def with_inputs(self, parameters: Floats, own: Floats | None = None) -> Arrays:
        """The kernels' arrays. Machine code checks no bounds, so the shapes are checked here."""
        own = np.zeros((0, self.units)) if own is None else own
        if (np.shape(parameters), np.shape(own)) != self.shapes:
            raise ValueError(
                f"{self} takes the shapes {self.shapes}, not {np.shape(parameters), np.shape(own)}."
            )
        inputs = {"parameters": parameters, "own": own}
        return self.arrays | {name: np.ascontiguousarray(x, dtype=float) for name, x in inputs.items()}

    def _inputs(self, parameters: Tensor, own: Tensor) -> list[Tensor]:
        own = np.zeros(self.shapes[1]) if own is None else own
        given = zip((parameters, own), self.shapes, strict=True)
        return [pt.specify_shape(pt.as_tensor(x).astype("float64"), shape) for x, shape in given]

    def _by_target(self) -> Tensor:
        return pt.tensor(dtype="float64", shape=(self.kernels.targets, self.units))


class NestedIntegral(_OnBlock):
    """Each unit's simulated log-likelihood.

    The inputs are the raw parameters as (parameter,), and values that are each unit's own as (value, unit). The
    outputs are the log-likelihoods as (unit,), and their gradients by both inputs as (parameter + value, unit). The
    kernel finds those in one pass, so the pullback only scales them.
    """

    def make_node(self, parameters: Tensor, own: Tensor | None = None) -> Apply:
        values = pt.tensor(dtype="float64", shape=(self.units,))
        return Apply(self, self._inputs(parameters, own), [values, self._by_target()])

    def evaluate(self, parameters: Floats, own: Floats | None = None) -> tuple[Floats, Floats]:
        return self.kernels.value_and_gradient(self.with_inputs(parameters, own))

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: Sequence[list[Floats | None]]) -> None:
        outputs[0][0], outputs[1][0] = self.evaluate(*inputs)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        of_values, of_gradient = (None if isinstance(x.type, DisconnectedType) else x for x in cotangents)
        parts = [] if of_values is None else [outputs[1] * of_values]
        if of_gradient is not None:
            parts.append(HessianProduct(self.kernels, self.arrays)(*inputs, of_gradient))
        total, shared = sum(parts[1:], parts[0]), self.shapes[0][0]
        return [total[:shared].sum(axis=1), total[shared:]]


class HessianProduct(_OnBlock):
    """Each unit's Hessian of `NestedIntegral`, times a direction of its own. Both are (parameter + value, unit)."""

    def make_node(self, parameters: Tensor, own: Tensor, direction: Tensor) -> Apply:
        direction = pt.specify_shape(pt.as_tensor(direction).astype("float64"), self._by_target().type.shape)
        return Apply(self, [*self._inputs(parameters, own), direction], [self._by_target()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: Sequence[list[Floats | None]]) -> None:
        outputs[0][0] = self.kernels.hessian_times(self.with_inputs(*inputs[:2]), inputs[2])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        third = [grad_not_implemented(self, index, inputs[index], "third derivatives") for index in (0, 1)]
        return [*third, self(*inputs[:2], cotangents[0])]
