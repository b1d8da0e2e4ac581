"""From a PyTensor graph to nodes.

A tensor becomes an array of nodes. A dimension whose length is known may be written out, with a node for each
element. A dimension that is an `Axis` has one node for all its positions, and may differ in length between rows.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Cast, ScalarOp
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import get_idx_list

from choicezoo.models.compiler import algebra
from choicezoo.models.compiler.algebra import add, as_condition, as_real, compare, divide, multiply, select
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    MINUS_INFINITY,
    NAN,
    ONE,
    ZERO,
    Array,
    Axis,
    Node,
    load,
    number,
    position,
    whole,
)
from choicezoo.models.compiler.scalar_ops import LOGICAL_OPS, SCALAR_OPS, exp, truncated
from choicezoo.models.tensors import Tensor

# A constant vector this long, such as the nodes of a quadrature, is looped over rather than written out.
_LOOPED_CONSTANT = 12
_LARGEST_TENSOR = 10_000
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


class CannotLowerError(Exception):
    """The compiler does not cover an Op, which the message names."""


@dataclass(frozen=True, eq=False)
class Block:
    """A tensor. Where `axes` has an axis, `nodes` has a length of 1."""

    nodes: np.ndarray
    axes: tuple[Axis | None, ...]

    @classmethod
    def of(cls, x: Node, *axes: Axis) -> "Block":
        return cls(np.full((1,) * len(axes), x, dtype=object), axes)

    @classmethod
    def written_out(cls, nodes: Any) -> "Block":
        array = np.asarray(nodes, dtype=object)
        return cls(array, (None,) * array.ndim)

    def mapped(self, function: Callable[[Node], Node]) -> "Block":
        return Block(_each(function, self.nodes), self.axes)

    def with_axis(self, dimension: int, axis: Axis | None, nodes: np.ndarray) -> "Block":
        return Block(nodes, (*self.axes[:dimension], axis, *self.axes[dimension + 1 :]))

    def at(self, dimension: int, index: Node) -> np.ndarray:
        axis = self.axes[dimension]
        assert axis is not None
        return _each(lambda x: algebra.moved(x, axis, index), self.nodes)

    def unrolled(self, *dimensions: int) -> "Block":
        """With these dimensions, or all of them, written out."""
        block = self
        for dimension in dimensions or range(len(self.axes)):
            if (axis := block.axes[dimension]) is not None:
                if axis.count.op != "number":
                    raise CannotLowerError("a vector whose length differs between rows")
                parts = [block.at(dimension, whole(place)) for place in range(int(axis.count.value))]
                block = block.with_axis(dimension, None, np.concatenate(parts, axis=dimension))
        return block

    def constant(self, dtype: str) -> np.ndarray | None:
        if any(self.axes) or any(x.op != "number" for x in self.nodes.flat):
            return None
        return np.array([x.value for x in self.nodes.flat]).reshape(self.nodes.shape).astype(dtype)


def lowered(outputs: Sequence[Tensor], inputs: Mapping[Tensor, Block]) -> list[Block]:
    """The outputs of a graph, given its inputs. Raises `CannotLowerError`."""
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
        known.update(zip(apply.outputs, results, strict=True))
    return [block(output) for output in outputs]


def _each(function: Callable[..., Node], *arrays: np.ndarray) -> np.ndarray:
    if not any(array.ndim for array in arrays):
        return np.array(function(*(array[()] for array in arrays)), dtype=object)
    if np.broadcast(*arrays[:32]).size > _LARGEST_TENSOR:
        raise CannotLowerError(f"a tensor of over {_LARGEST_TENSOR:,} elements")
    elements = np.broadcast_arrays(*arrays)
    out = np.empty(elements[0].shape, dtype=object)
    out.flat = [function(*parts) for parts in zip(*(array.flat for array in elements), strict=True)]
    return out


@lru_cache(maxsize=64)
def _constant_axis(length: int) -> Axis:
    return Axis(f"element of {length}", _CONSTANT_RANK, whole(length), whole(length))


def _constant(value: Any, variable: Tensor) -> Block:
    if value is None and not hasattr(variable, "data"):
        raise CannotLowerError(f"the free variable {variable}")
    array = np.asarray(0 if value is None else value)
    if array.dtype.kind not in "biuf" or array.size > _LARGEST_TENSOR:
        raise CannotLowerError(f"a constant of the type {variable.type}")
    if (
        array.ndim == 1
        and array.dtype.kind == "f"
        and len(array) >= _LOOPED_CONSTANT
        and np.isfinite(array).all()
    ):
        axis = _constant_axis(len(array))
        return Block.of(load(Array("constants", constants=tuple(array.tolist())), position(axis)), axis)
    return Block.written_out(_each(number, array.astype(float)))


def _apply(apply: Any, blocks: list[Block], known: Iterable[Block]) -> list[Block]:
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
    elif isinstance(op, CAReduce) and type(op.scalar_op).__name__ in _REDUCERS:
        return [reduced(type(op.scalar_op).__name__, blocks[0], op.axis)]
    elif isinstance(op, CheckAndRaise):
        failed = Block.of(MINUS_INFINITY if name == "CheckParameterValue" else NAN)
        holds = elementwise(SCALAR_OPS["AND"], *blocks[1:])
        return [elementwise(SCALAR_OPS["Switch"], holds, blocks[0], failed)]
    elif name in _UNCHANGED or name in ("DisconnectedGrad", "ZeroGrad"):
        return [blocks[0] if name in _UNCHANGED else blocks[0].mapped(algebra.frozen)]
    elif name in _TENSOR_OPS and (result := _TENSOR_OPS[name](apply, blocks, known)) is not None:
        return [result]
    elif isinstance(op, OpFromGraph):
        return lowered(op.inner_outputs, dict(zip(op.inner_inputs, blocks, strict=True)))
    elif isinstance(op, Blockwise) and not op.batch_ndim(apply):
        return _apply(op.core_op.make_node(*apply.inputs), blocks, known)
    return _by_running(apply, blocks)


def _scalar_function(op: Any, apply: Any) -> Callable[..., Node] | None:
    name, dtypes = type(op).__name__, [variable.type.dtype for variable in apply.inputs]
    if isinstance(op, Cast):
        target = apply.outputs[0].type.dtype
        if target == "bool":
            return lambda x: as_real(as_condition(x))
        return truncated if "int" in target and "float" in dtypes[0] else SCALAR_OPS["Identity"]
    if name in LOGICAL_OPS and set(dtypes) != {"bool"}:
        return None
    return SCALAR_OPS.get(name)


def elementwise(function: Callable[..., Node], *blocks: Block) -> Block:
    """A function of nodes, with broadcasting. Each dimension ends up with one axis of its own, or written out."""
    depth = max(len(block.axes) for block in blocks)
    aligned = [
        Block(
            block.nodes[(None,) * (depth - len(block.axes)) + (...,)],
            (None,) * (depth - len(block.axes)) + block.axes,
        )
        for block in blocks
    ]
    axes: list[Axis | None] = []
    for dimension in range(depth):
        own = [axis for block in aligned if (axis := block.axes[dimension])]
        if any(block.nodes.shape[dimension] != 1 for block in aligned) or not own:
            aligned = [block.unrolled(dimension) for block in aligned]
            axes.append(None)
            continue
        axis = next((axis for axis in own if axis.alternatives), own[0])
        elsewhere = [other for block in aligned for at, other in enumerate(block.axes) if at != dimension]
        while axis in elsewhere and (axis in axes or any(other is not axis for other in own)):
            axis = axis.twin
        aligned = [
            block.with_axis(dimension, axis, block.at(dimension, position(axis)))
            if block.axes[dimension] not in (None, axis)
            else block
            for block in aligned
        ]
        axes.append(axis)
    return Block(_each(function, *(block.nodes for block in aligned)), tuple(axes))


def _looped_product(axis: Axis, x: Node) -> Node:
    negatives = algebra.total(axis, as_real(compare("lt", x, ZERO)))
    return multiply(
        SCALAR_OPS["Pow"](number(-1), negatives), exp(algebra.total(axis, log(algebra.apply("abs", x))))
    )


def _looped_minimum(axis: Axis, x: Node) -> Node:
    return algebra.negative(algebra.largest(axis, algebra.negative(x)))


# For each reduction, its value for no elements, and its form along an axis.
_REDUCERS: dict[str, tuple[Node, Callable[[Axis, Node], Node]]] = {
    "Add": (ZERO, algebra.total),
    "Mul": (ONE, _looped_product),
    "Maximum": (MINUS_INFINITY, algebra.largest),
    "Minimum": (number(np.inf), _looped_minimum),
    "AND": (ONE, lambda axis, x: _looped_minimum(axis, as_real(as_condition(x)))),
    "OR": (ZERO, lambda axis, x: algebra.largest(axis, as_real(as_condition(x)))),
}


def reduced(name: str, block: Block, dimensions: Sequence[int] | None, *, keep: bool = False) -> Block:
    empty, along_axis = _REDUCERS[name]
    chosen = sorted(
        range(len(block.axes)) if dimensions is None else [d % len(block.axes) for d in dimensions]
    )
    for dimension in reversed(chosen):
        if (axis := block.axes[dimension]) is not None:
            nodes = _each(partial(along_axis, axis), block.nodes)
        elif block.nodes.shape[dimension]:
            nodes = _each(SCALAR_OPS[name], *np.split(block.nodes, block.nodes.shape[dimension], dimension))
        else:
            nodes = np.full((*block.nodes.shape[:dimension], 1, *block.nodes.shape[dimension + 1 :]), empty)
        block = block.with_axis(dimension, None, nodes)
    if keep:
        return block
    return Block(
        block.nodes.squeeze(tuple(chosen)), tuple(a for d, a in enumerate(block.axes) if d not in chosen)
    )


def _log_sum_exp(block: Block, dimensions: Sequence[int] | None, *, keep: bool) -> Block:
    return reduced("Add", block.mapped(exp), dimensions, keep=keep).mapped(log)


def _log_softmax(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block:
    axis = apply.op.axis
    dimensions = (axis,) if isinstance(axis, int) else axis
    return elementwise(algebra.subtract, blocks[0], _log_sum_exp(blocks[0], dimensions, keep=True))


def _shape(block: Block) -> list[Node]:
    pairs = zip(block.axes, block.nodes.shape, strict=True)
    return [as_real(axis.count) if axis else number(length) for axis, length in pairs]


def _axis_of_length(length: Node, known: Iterable[Block]) -> Axis | None:
    """The axis that a length was read from, if it was."""
    axes = (axis for block in known for axis in block.axes if axis)
    return next((axis for axis in axes if as_real(axis.count) is length), None)


def _alloc(apply: Any, blocks: list[Block], known: Iterable[Block]) -> Block | None:
    result, lengths = blocks[0], [block.nodes[()] for block in blocks[1:]]
    for place, length in enumerate(lengths):
        after = len(lengths) - place - 1
        if (axis := _axis_of_length(length, known)) is not None:
            shape = Block(np.full((1,) * (after + 1), ZERO), (axis, *[None] * after))
        elif length.op == "number":
            shape = Block.written_out(np.full((int(length.value), *[1] * after), ZERO))
        else:
            return None
        result = elementwise(SCALAR_OPS["Second"], shape, result)
    return result


def _arange(apply: Any, blocks: list[Block], known: Iterable[Block]) -> Block | None:
    start, stop, step = (block.nodes[()] for block in blocks)
    axis = _axis_of_length(stop, known) if (start, step) == (ZERO, ONE) else None
    return None if axis is None else Block.of(as_real(position(axis)), axis)


def _dot(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block:
    a, b = blocks
    left, right = Block(a.nodes[..., None], (*a.axes, None)), Block(b.nodes[None], (None, *b.axes))
    return reduced("Add", elementwise(multiply, left, right), [1])


def _running(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block:
    block, dimension = blocks[0], apply.op.axis
    if (axis := block.axes[dimension]) is not None and axis.count.op != "number" and apply.op.mode == "add":
        twin = axis.twin
        while twin in block.axes:
            twin = twin.twin
        reached = compare("le", as_real(position(twin)), as_real(position(axis)))
        earlier = block.at(dimension, position(twin))
        return Block(_each(lambda x: algebra.total(twin, select(reached, x, ZERO)), earlier), block.axes)
    block = block.unrolled(dimension)
    step = np.frompyfunc(add if apply.op.mode == "add" else multiply, 2, 1)
    return Block(step.accumulate(block.nodes, axis=dimension), block.axes)


def _element(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block | None:
    """One element of a vector, by an index that may be data."""
    if len(blocks[0].axes) != 1 or apply.outputs[0].ndim or len(blocks) != 2:
        return None
    vector, index = blocks[0], blocks[1].nodes[()]
    axis, length = vector.axes[0], _shape(vector)[0]
    index = select(compare("lt", index, ZERO), add(index, length), index)
    if axis is not None:
        if index is ZERO or (index.op == length.op == "number" and 0 <= index.value < length.value):
            return Block.of(vector.at(0, whole(index.value))[0])
        found = algebra.total(
            axis, select(compare("eq", as_real(position(axis)), index), vector.nodes[0], ZERO)
        )
        inside = algebra.both(compare("le", ZERO, index), compare("lt", index, length))
        return Block.of(select(inside, found, NAN))
    places = reversed(list(enumerate(vector.nodes)))
    return Block.of(
        reduce(lambda rest, at: select(compare("eq", index, number(at[0])), at[1], rest), places, NAN)
    )


def _updated(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block | None:
    indices = [block.constant("int64") for block in blocks[2:]]
    if any(index is None for index in indices):
        return None
    nodes, new = blocks[0].unrolled().nodes.copy(), blocks[1].unrolled().nodes
    places = np.arange(nodes.size).reshape(nodes.shape)[get_idx_list([None, *indices], apply.op.idx_list)]
    for place, x in zip(np.ravel(places), np.broadcast_to(new, np.shape(places)).flat, strict=True):
        nodes.flat[place] = x if apply.op.set_instead_of_inc else add(nodes.flat[place], x)
    return Block.written_out(nodes)


def _cholesky(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block:
    matrix = blocks[0].unrolled().nodes if apply.op.lower else blocks[0].unrolled().nodes.T
    root = np.full(matrix.shape, ZERO)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = algebra.subtract(matrix[i, j], add(*map(multiply, root[i, :j], root[j, :j])))
        root[i, j] = algebra.apply("sqrt", rest) if i == j else divide(rest, root[j, j])
    return Block.written_out(root if apply.op.lower else root.T)


def _solve_triangular(apply: Any, blocks: list[Block], _: Iterable[Block]) -> Block:
    matrix, given = (block.unrolled().nodes for block in blocks)
    solved, size = np.full(given.reshape(len(given), -1).shape, ZERO), len(matrix)
    for i in range(size) if apply.op.lower else reversed(range(size)):
        for column, x in enumerate(given.reshape(size, -1)[i]):
            rest = algebra.subtract(x, add(*map(multiply, matrix[i], solved[:, column])))
            solved[i, column] = rest if apply.op.unit_diagonal else divide(rest, matrix[i, i])
    return Block.written_out(solved.reshape(given.shape))


_TENSOR_OPS: dict[str, Callable[[Any, list[Block], Iterable[Block]], Block | None]] = {
    "LogSumExp": lambda apply, blocks, _: _log_sum_exp(blocks[0], apply.op.axis, keep=False),
    "LogAddExp": lambda apply, blocks, _: elementwise(lambda *x: log(add(*map(exp, x))), *blocks),
    "LogSoftmax": _log_softmax,
    "Softmax": lambda *arguments: _log_softmax(*arguments).mapped(exp),
    "Shape": lambda apply, blocks, _: Block.written_out(_shape(blocks[0])),
    "Shape_i": lambda apply, blocks, _: Block.of(_shape(blocks[0])[apply.op.i]),
    "IfElse": lambda apply, blocks, _: (
        elementwise(SCALAR_OPS["Switch"], *blocks) if len(blocks) == 3 else None
    ),
    "Alloc": _alloc,
    "ARange": _arange,
    "Dot": _dot,
    "CumOp": _running,
    "Subtensor": _element,
    "AdvancedSubtensor": _element,
    "IncSubtensor": _updated,
    "AdvancedIncSubtensor": _updated,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
}


def _by_running(apply: Any, blocks: list[Block]) -> list[Block]:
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
    cells: list[list[Any]] = [[None] for _ in apply.outputs]
    if name == "Join":
        cells[0][0] = np.concatenate(values, axis=apply.op.axis)
    else:
        apply.op.perform(apply, values, cells)
    if moved:
        return [
            Block.written_out(np.array(pool, dtype=object)[np.asarray(cell[0], dtype=int)]) for cell in cells
        ]
    return [_constant(cell[0], output) for cell, output in zip(cells, apply.outputs, strict=True)]
