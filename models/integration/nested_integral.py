"""The Op for the nested integral over tastes."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op

from choicezoo.data.arrays import Ints, offsets_of
from choicezoo.models.compiler.numba_lanes import WIDTH
from choicezoo.models.compiler.threads import share, thread_count
from choicezoo.models.integration.program import Program
from choicezoo.models.kernels.integral import integrate
from choicezoo.models.kernels.workspace import (
    DRAW_COUNT,
    FIRST_TASK,
    INNER_COUNT,
    STOP_TASK,
    Outputs,
    Problem,
)
from choicezoo.models.tensors import Tensor

_DTYPES = ("float64",) * 3 + ("int64",) * 4 + ("float64",) * 3


class NestedIntegral(Op):
    """Each unit's log of the mean over outer draws of the product over tasks of the mean over inner draws.

    The inputs are the tape's parameters (parameter, unit), the spread of a linear inner level (rival, inner
    dimension), and the arrays of a `Problem`. The outputs are those of `Outputs`: the kernel finds the
    derivatives in the same pass as the values, so the pullback only scales them.
    """

    __props__ = ("program", "per_draw")

    def __init__(self, program: Program, per_draw: bool = False) -> None:
        self.program, self.per_draw = program, per_draw

    def make_node(self, *arrays: Any) -> Apply:
        inputs = [pt.as_tensor(array).astype(dtype) for array, dtype in zip(arrays, _DTYPES, strict=True)]
        return Apply(self, inputs, [pt.dvector(), inputs[0].type(), inputs[1].type(), pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor, ...]]:
        units = Problem(*node.inputs[2:]).units
        return [(shapes[0][1],), shapes[0], shapes[1], (units[:, DRAW_COUNT].sum() * int(self.per_draw),)]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        # Another layout would make Numba compile the kernel again.
        parameters, spread, *arrays = (
            x if x.flags.c_contiguous and x.flags.writeable else x.copy() for x in inputs
        )
        problem, tape = Problem(*arrays), self.program.tape
        draws = problem.units[:, DRAW_COUNT]
        kept = np.empty(draws.sum() if self.per_draw else 0)
        out = Outputs(np.empty(len(draws)), np.empty_like(parameters), np.empty_like(spread), kept)
        run = partial(integrate, tape, problem, parameters, spread, out)
        if thread_count() > 1:
            share(_work(problem), run)
        else:
            run(0, len(draws))
        for cell, value in zip(outputs, out, strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < 2] * 4 for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        data = [disconnected_type() for _ in inputs[2:]]
        if not all(isinstance(other.type, DisconnectedType) for other in cotangents[1:]):
            return [
                grad_not_implemented(self, index, inputs[index], "second derivatives") for index in (0, 1)
            ] + data
        problem = Problem(*inputs[2:])
        first, stop = (problem.rival_offsets[problem.units[:, column]] for column in (FIRST_TASK, STOP_TASK))
        by_spread = outputs[2]
        if inputs[1].type.shape[1] != 0:
            by_spread = by_spread * pt.repeat(cotangents[0], stop - first, axis=0)[:, None]
        return [outputs[1] * cotangents[0], by_spread, *data]


def _work(problem: Problem) -> Ints:
    """Each unit's logit terms. Five inner draws cost about as much as one."""
    terms = offsets_of(np.diff(problem.rival_offsets) * (1 + problem.tasks[:, INNER_COUNT] // 5))
    units = problem.units
    return (terms[units[:, STOP_TASK]] - terms[units[:, FIRST_TASK]] + 2) * np.maximum(
        units[:, DRAW_COUNT], WIDTH
    )
