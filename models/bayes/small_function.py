"""A function of a few numbers, compiled with its derivative, so that a sampler can call it in microseconds."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.algebra import add, as_real, multiply
from choicezoo.models.compiler.blocks import Block, CannotLowerError
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.lowering import lowered
from choicezoo.models.compiler.nodes import Array, Node, items, load, plus, store, times
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.tensors import Tensor

type Buffers = dict[str, Floats]


class SmallFunction:
    """Scalar `outputs` of scalar `inputs`, and the gradient of a weighted sum of them.

    It works in `buffers`: it reads "inputs" and "weights", and writes "outputs" and "gradient". Each has a row for
    each point.

    Attributes
    ----------
    kernel
        The machine code, or None if the compiler does not cover the graph, which then runs as NumPy calls.
    """

    def __init__(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], *, derivative: bool = True
    ) -> None:
        self._sizes, self._derivative = (len(inputs), len(outputs)), derivative
        self.kernel: Kernel | None = None
        try:
            with BUILDING:
                self.kernel = Kernel(self._goals(inputs, outputs))
        except CannotLowerError:
            weights, stacked = pt.dvector(), pt.stack(list(outputs)).astype("float64")
            slopes = pytensor.grad(weights @ stacked, list(inputs), disconnected_inputs="ignore")
            self._uncompiled = compiled([*inputs, weights], [stacked, pt.stack(slopes)])

    def buffers(self, points: int = 1) -> Buffers:
        sizes = dict(zip(("inputs", "outputs", "gradient", "weights"), self._sizes * 2, strict=True))
        return {name: np.zeros((points, size)) for name, size in sizes.items()}

    def on(self, buffers: Buffers) -> Callable[[int, int], None]:
        """A function that computes the buffers' rows from `first` up to `stop`."""
        if self.kernel is not None:
            return self.kernel.on(buffers)

        def run(first: int, stop: int) -> None:
            for row in range(first, stop):
                found = self._uncompiled(*map(np.asarray, buffers["inputs"][row]), buffers["weights"][row])
                buffers["outputs"][row], buffers["gradient"][row] = found

        return run

    def __call__(self, points: Floats, weights: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The outputs and the gradient at each row of `points`."""
        buffers = self.buffers(len(points))
        buffers["inputs"][:], buffers["weights"][:] = points, weights
        self.on(buffers)(0, len(points))
        return buffers["outputs"], buffers["gradient"]

    def _goals(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> list[Node]:
        _, point = items("point")

        def read(name: str, count: int) -> list[Node]:
            return [load(Array(name, parameters=True), plus(times(point, count), i)) for i in range(count)]

        def write(name: str, values: Sequence[Node]) -> list[Node]:
            return [store(Array(name), plus(times(point, len(values)), i), x) for i, x in enumerate(values)]

        given = read("inputs", len(inputs))
        blocks = lowered(
            list(outputs), dict(zip(inputs, map(Block.of, given), strict=True)), short_products=True
        )
        values = [as_real(block.scalar) for block in blocks]
        if not self._derivative:
            return write("outputs", values)
        total = add(*map(multiply, values, read("weights", len(values))))
        return [*write("outputs", values), *write("gradient", gradient(total, given))]
