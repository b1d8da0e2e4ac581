"""PyTensor's operations on whole tensors as blocks. To cover another, add its class's name to `TENSOR_OPS`.

Each takes the Apply node, its inputs and every block so far. It returns None for a case that it does not cover.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from pytensor.graph import Apply
from pytensor.tensor.subtensor import get_idx_list

from choicezoo.models.compiler import algebra
from choicezoo.models.compiler.algebra import add, as_real, compare, divide, multiply, select
from choicezoo.models.compiler.blocks import (
    Block,
    each_element,
    elementwise,
    reduced,
)
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    NAN,
    ONE,
    ZERO,
    Axis,
    Node,
    number,
    position,
    whole,
)
from choicezoo.models.compiler.scalar_ops import SCALAR_OPS, exp


def _log_sum_exp(block: Block, dimensions: Sequence[int] | None, *, keep: bool) -> Block:
    return reduced("Add", block.mapped(exp), dimensions, keep=keep).mapped(log)


def _log_softmax(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block:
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


def _alloc(apply: Apply, blocks: list[Block], known: Iterable[Block]) -> Block | None:
    result, lengths = blocks[0], [block.scalar for block in blocks[1:]]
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


def _arange(apply: Apply, blocks: list[Block], known: Iterable[Block]) -> Block | None:
    start, stop, step = (block.scalar for block in blocks)
    axis = _axis_of_length(stop, known) if (start, step) == (ZERO, ONE) else None
    return None if axis is None else Block.of(as_real(position(axis)), axis)


def _dot(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block:
    a, b = blocks
    left, right = Block(a.nodes[..., None], (*a.axes, None)), Block(b.nodes[None], (None, *b.axes))
    return reduced("Add", elementwise(multiply, left, right), [1])


def _running(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block:
    block, dimension = blocks[0], apply.op.axis
    if (axis := block.axes[dimension]) is not None and axis.count.op != "number" and apply.op.mode == "add":
        twin = axis.twin
        while twin in block.axes:
            twin = twin.twin
        reached = compare("le", as_real(position(twin)), as_real(position(axis)))
        earlier = block.at(dimension, position(twin))
        return Block(
            each_element(lambda x: algebra.total(twin, select(reached, x, ZERO)), earlier), block.axes
        )
    block = block.unrolled(dimension)
    step = np.frompyfunc(add if apply.op.mode == "add" else multiply, 2, 1)
    return Block(step.accumulate(block.nodes, axis=dimension), block.axes)


def _elements(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block | None:
    """Elements of a vector, by indices that may be data. An index that is out of range gives NaN."""
    if len(blocks) != 2 or len(blocks[0].axes) != 1 or apply.inputs[1].type.dtype == "bool":
        return None
    if isinstance(apply.op.idx_list[0], slice):
        return None
    return blocks[1].unrolled().mapped(partial(_element, blocks[0]))


def _element(vector: Block, index: Node) -> Node:
    axis, length = vector.axes[0], _shape(vector)[0]
    index = select(compare("lt", index, ZERO), add(index, length), index)
    if axis is None:
        found = NAN
        for place, x in reversed(list(enumerate(vector.nodes))):
            found = select(compare("eq", index, number(place)), x, found)
        return found
    if index is ZERO or (index.op == length.op == "number" and 0 <= index.value < length.value):
        return algebra.moved(vector.nodes[0], axis, whole(index.value))
    found = algebra.total(axis, select(compare("eq", as_real(position(axis)), index), vector.nodes[0], ZERO))
    return select(algebra.both(compare("le", ZERO, index), compare("lt", index, length)), found, NAN)


def _updated(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block | None:
    indices = [block.constant("int64") for block in blocks[2:]]
    if any(index is None for index in indices):
        return None
    nodes, new = blocks[0].unrolled().nodes.copy(), blocks[1].unrolled().nodes
    places = np.arange(nodes.size).reshape(nodes.shape)[get_idx_list([None, *indices], apply.op.idx_list)]
    for place, x in zip(np.ravel(places), np.broadcast_to(new, np.shape(places)).flat, strict=True):
        nodes.flat[place] = x if apply.op.set_instead_of_inc else add(nodes.flat[place], x)
    return Block.written_out(nodes)


def _cholesky(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block:
    matrix = blocks[0].unrolled().nodes if apply.op.lower else blocks[0].unrolled().nodes.T
    root = np.full(matrix.shape, ZERO)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = algebra.subtract(matrix[i, j], add(*map(multiply, root[i, :j], root[j, :j])))
        root[i, j] = algebra.apply("sqrt", rest) if i == j else divide(rest, root[j, j])
    return Block.written_out(root if apply.op.lower else root.T)


def _solve_triangular(apply: Apply, blocks: list[Block], _: Iterable[Block]) -> Block:
    matrix, given = (block.unrolled().nodes for block in blocks)
    solved, size = np.full(given.reshape(len(given), -1).shape, ZERO), len(matrix)
    for i in range(size) if apply.op.lower else reversed(range(size)):
        for column, x in enumerate(given.reshape(size, -1)[i]):
            rest = algebra.subtract(x, add(*map(multiply, matrix[i], solved[:, column])))
            solved[i, column] = rest if apply.op.unit_diagonal else divide(rest, matrix[i, i])
    return Block.written_out(solved.reshape(given.shape))


TENSOR_OPS: dict[str, Callable[[Apply, list[Block], Iterable[Block]], Block | None]] = {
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
    "Subtensor": _elements,
    "AdvancedSubtensor": _elements,
    "IncSubtensor": _updated,
    "AdvancedIncSubtensor": _updated,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
}
