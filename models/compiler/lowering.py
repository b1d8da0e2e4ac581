"""From a PyTensor graph to nodes."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Cast, ScalarOp
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from choicezoo.models.compiler import algebra
from choicezoo.models.compiler.algebra import as_condition, as_real
from choicezoo.models.compiler.blocks import (
    LARGEST_TENSOR,
    REDUCERS,
    Block,
    CannotLowerError,
    each_element,
    elementwise,
    reduced,
)
from choicezoo.models.compiler.logarithms import bounded
from choicezoo.models.compiler.nodes import (
    MINUS_INFINITY,
    NAN,
    Array,
    Axis,
    Node,
    load,
    number,
    position,
    whole,
)
from choicezoo.models.compiler.scalar_ops import LOGICAL_OPS, SCALAR_OPS, truncated
from choicezoo.models.compiler.tensor_ops import TENSOR_OPS
from choicezoo.models.tensors import Tensor

# A constant vector this long, such as the nodes of a quadrature, is looped over rather than written out.
_LOOPED_CONSTANT = 12
_CONSTANT_RANK = 100
_UNCHANGED = (
    "ScalarFromTensor",
    "TensorFromScalar",
    "SpecifyShape",
    "ViewOp",
    "DeepCopyOp",
    "SpecifyAssumptions",
)
# These only move elements about. The number says how many of their first inputs hold elements, if not all.
_REARRANGING = {
    "MakeVector": None, "Join": None, "Subtensor": 1, "AdvancedSubtensor": 1, "AdvancedSubtensor1": 1, "Reshape": 1,
    "ExtractDiag": 1, "Split": 1, "Repeat": 1, "JoinDims": 1, "SplitDims": 1,
}  # fmt: skip


def lowered(
    outputs: Sequence[Tensor], inputs: Mapping[Tensor, Block], *, short_products: bool = False
) -> list[Block]:
    """The outputs of a graph, given its inputs. Raises `CannotLowerError`.

    A product of products is one long product, so that each factor can leave the loops that it does not follow. A graph
    with no loops gains nothing by that, and with `short_products` it keeps the partial products that it shares.
    """
    known = dict(inputs)

    def block(variable: Tensor) -> Block:
        if variable not in known:
            value = (
                variable.get_value() if hasattr(variable, "get_value") else getattr(variable, "data", None)
            )
            known[variable] = _constant(value, variable)
        return known[variable]

    for apply in toposort(outputs, blockers=inputs):
        try:
            results = _apply(apply, [block(variable) for variable in apply.inputs], known.values())
        except CannotLowerError as error:
            raise CannotLowerError(
                f"{apply.op} on {error}" if str(error)[:2] == "a " else str(error)
            ) from None
        if short_products:
            results = [result.mapped(_as_one_factor) for result in results]
        known.update(zip(apply.outputs, results, strict=True))
    return [block(output) for output in outputs]


def _as_one_factor(x: Node) -> Node:
    return bounded(x, math.inf) if x.op == "mul" else x


@lru_cache(maxsize=64)
def _constant_axis(length: int) -> Axis:
    return Axis(f"element of {length}", _CONSTANT_RANK, whole(length), whole(length))


def _constant(value: object, variable: Tensor) -> Block:
    if value is None and not hasattr(variable, "data"):
        raise CannotLowerError(f"the free variable {variable}")
    array = np.asarray(0 if value is None else value)
    if array.dtype.kind not in "biuf" or array.size > LARGEST_TENSOR:
        raise CannotLowerError(f"a constant of the type {variable.type}")
    if (
        array.ndim == 1
        and array.dtype.kind == "f"
        and len(array) >= _LOOPED_CONSTANT
        and np.isfinite(array).all()
    ):
        axis = _constant_axis(len(array))
        return Block.of(load(Array("constants", constants=tuple(array.tolist())), position(axis)), axis)
    return Block.written_out(each_element(number, array.astype(float)))


def _apply(apply: Apply, blocks: list[Block], known: Iterable[Block]) -> list[Block]:
    op, name = apply.op, type(apply.op).__name__
    if isinstance(op, Elemwise | ScalarOp):
        if (function := _scalar_function(getattr(op, "scalar_op", op), apply)) is not None:
            return [elementwise(function, *blocks)]
    elif isinstance(op, DimShuffle):
        nodes = blocks[0].nodes.transpose([*op.shuffle, *op.drop])
        shape = [1 if old == "x" else blocks[0].nodes.shape[old] for old in op.new_order]
        return [
            Block(
                nodes.reshape(shape),
                tuple(None if old == "x" else blocks[0].axes[old] for old in op.new_order),
            )
        ]
    elif isinstance(op, CAReduce) and type(op.scalar_op).__name__ in REDUCERS:
        return [reduced(type(op.scalar_op).__name__, blocks[0], op.axis)]
    elif isinstance(op, CheckAndRaise):
        failed = Block.of(MINUS_INFINITY if name == "CheckParameterValue" else NAN)
        holds = elementwise(SCALAR_OPS["AND"], *blocks[1:])
        return [elementwise(SCALAR_OPS["Switch"], holds, blocks[0], failed)]
    elif name in _UNCHANGED or name in ("DisconnectedGrad", "ZeroGrad"):
        return [blocks[0] if name in _UNCHANGED else blocks[0].mapped(algebra.frozen)]
    elif name in TENSOR_OPS and (result := TENSOR_OPS[name](apply, blocks, known)) is not None:
        return [result]
    elif isinstance(op, OpFromGraph):
        return lowered(op.inner_outputs, dict(zip(op.inner_inputs, blocks, strict=True)))
    elif isinstance(op, Blockwise) and not op.batch_ndim(apply):
        return _apply(op.core_op.make_node(*apply.inputs), blocks, known)
    return _by_running(apply, blocks)


def _scalar_function(op: ScalarOp, apply: Apply) -> Callable[..., Node] | None:
    name, dtypes = type(op).__name__, [variable.type.dtype for variable in apply.inputs]
    if isinstance(op, Cast):
        target = apply.outputs[0].type.dtype
        if target == "bool":
            return lambda x: as_real(as_condition(x))
        return truncated if "int" in target and "float" in dtypes[0] else SCALAR_OPS["Identity"]
    if name in LOGICAL_OPS and set(dtypes) != {"bool"}:
        return None
    return SCALAR_OPS.get(name)


def _by_running(apply: Apply, blocks: list[Block]) -> list[Block]:
    """Run the Op itself: on constants, or on the numbers of the elements if it only moves them about."""
    name, pool = type(apply.op).__name__, list[Node]()
    moved = (_REARRANGING[name] or len(blocks)) if name in _REARRANGING else 0
    values = []
    for place, (variable, block) in enumerate(zip(apply.inputs, blocks, strict=True)):
        if place < moved:
            nodes = block.unrolled().nodes
            values.append(np.arange(len(pool), len(pool) + nodes.size).reshape(nodes.shape))
            pool += nodes.flat
        elif hasattr(variable, "data"):
            values.append(variable.data)
        elif (value := block.constant(variable.type.dtype)) is not None:
            values.append(value)
        else:
            raise CannotLowerError(str(apply.op))
    if name == "MakeVector":
        return [Block.written_out(pool)]
    cells: list[list[np.ndarray | None]] = [[None] for _ in apply.outputs]
    if name == "Join":
        cells[0][0] = np.concatenate(values, axis=apply.op.axis)
    else:
        apply.op.perform(apply, values, cells)
    if moved:
        return [
            Block.written_out(np.array(pool, dtype=object)[np.asarray(cell[0], dtype=int)]) for cell in cells
        ]
    return [_constant(cell[0], output) for cell, output in zip(cells, apply.outputs, strict=True)]
