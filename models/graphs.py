"""Expressions as PyTensor graphs, and graphs as functions that start at once."""

from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant, FunctionGraph, graph_inputs, graph_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.link.utils import fgraph_to_python
from pytensor.scalar import Cast, Second
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import Subtensor, get_idx_list

from choicezoo.data.arrays import Floats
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


def compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., list[Floats]]:
    """A function of arrays that have exactly the inputs' types. Any number of threads may call it at once.

    The time goes in the Ops' kernels, which are compiled once for all models. So the few nodes around them
    become a Python function of NumPy calls: PyTensor's own back ends would cost each new model seconds, and
    its Python one loops over the elements of some arrays.
    """
    # PyMC keeps the lengths of its dimensions in shared variables.
    shared = {
        part: pt.constant(part.get_value()) for part in graph_inputs(outputs) if hasattr(part, "get_value")
    }
    outputs = graph_replace(list(outputs), shared) if shared else outputs
    graph = FunctionGraph(list(inputs), list(outputs), clone=True)
    _fold_constants(graph)
    MergeOptimizer().rewrite(graph)
    function = fgraph_to_python(graph, _on_numpy)

    def call(*arrays: Any) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [np.asarray(value) for value in function(*arrays)]

    return call


def _fold_constants(graph: Any) -> None:
    for node in graph.toposort():
        if all(isinstance(part, Constant) for part in node.inputs):
            with np.errstate(all="ignore"):
                values = _on_numpy(node.op, node)(*(part.data for part in node.inputs))
            for output, value in zip(
                node.outputs, values if len(node.outputs) > 1 else [values], strict=True
            ):
                if isinstance(output.type, pt.TensorType) and output in graph.variables:
                    graph.replace(output, output.type.make_constant(np.array(value, dtype=output.dtype)))


def _on_numpy(op: Any, node: Any, **_: Any) -> Callable[..., Any]:
    scalar = op.scalar_op if isinstance(op, Elemwise) else None
    if isinstance(scalar, Second) and not node.outputs[0].ndim:
        return lambda _, value: value
    if isinstance(scalar, Second):
        return lambda shaped, value: np.broadcast_arrays(shaped, value)[1]
    if isinstance(scalar, Cast):
        return lambda value: value.astype(node.outputs[0].dtype)
    if spec := getattr(scalar, "nfunc_spec", None):
        module, _dot, name = spec[0].rpartition(".")
        ufunc = getattr(import_module(module or "numpy"), name)
        if len(node.inputs) == spec[1]:
            return lambda *values: ufunc(*values)
        return lambda *values: reduce(ufunc, values)
    if isinstance(op, DimShuffle) and not op.drop and list(op.shuffle) == sorted(op.shuffle):
        axes = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda value: np.asarray(value)[axes]
    if isinstance(op, Sum) and node.inputs[0].dtype == "float64":
        return lambda value: np.add.reduce(value, op.axis)
    if isinstance(op, Subtensor) and all(isinstance(part, Constant) for part in node.inputs[1:]):
        index = get_idx_list([None, *(int(part.data) for part in node.inputs[1:])], op.idx_list)
        return lambda value, *_: value[index]

    def perform(*values: Any) -> Any:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, [np.asarray(value) for value in values], cells)
        return cells[0][0] if len(cells) == 1 else [cell[0] for cell in cells]

    return perform


def log_sum_exp(values: Tensor, axis: int) -> Tensor:
    """Stable without the help of PyTensor's rewrites, which `compiled` does not run."""
    top = pytensor.gradient.disconnected_grad(values.max(axis=axis, keepdims=True))
    return (top + pt.log(pt.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)
