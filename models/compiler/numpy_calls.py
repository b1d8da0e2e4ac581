"""A small PyTensor graph as a function of NumPy calls, which starts at once."""

from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, FunctionGraph, Op, graph_inputs, graph_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.link.utils import fgraph_to_python
from pytensor.scalar import Cast, Second
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import Subtensor, get_idx_list

from choicezoo.data.arrays import Floats
from choicezoo.models.tensors import Tensor

# What a node computes: its one output, or a list of several.
type _Outputs = np.ndarray | list[np.ndarray]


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

    def call(*arrays: ArrayLike) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [np.asarray(value) for value in function(*arrays)]

    return call


def _fold_constants(graph: FunctionGraph) -> None:
    for node in graph.toposort():
        if all(isinstance(part, Constant) for part in node.inputs):
            with np.errstate(all="ignore"):
                values = _on_numpy(node.op, node)(*(part.data for part in node.inputs))
            for output, value in zip(
                node.outputs, values if len(node.outputs) > 1 else [values], strict=True
            ):
                if isinstance(output.type, pt.TensorType) and output in graph.variables:
                    graph.replace(output, output.type.make_constant(np.array(value, dtype=output.dtype)))


def _on_numpy(op: Op, node: Apply, **_: object) -> Callable[..., _Outputs]:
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

    if isinstance(op, OpFromGraph):
        graph = op.fgraph.unfreeze()
        inner = compiled(graph.inputs, graph.outputs)
        return lambda *values: inner(*values)[0] if len(node.outputs) == 1 else inner(*values)

    def perform(*values: ArrayLike) -> _Outputs:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, [np.asarray(value) for value in values], cells)
        return cells[0][0] if len(cells) == 1 else [cell[0] for cell in cells]

    return perform
