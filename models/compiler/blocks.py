"""Tensors of nodes, with broadcasting and reductions.

A dimension whose length is known may be written out, with a node for each
element. A dimension that is an `Axis` has one node for all its positions, and may differ in length between rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from choicezoo.models.compiler import algebra
from choicezoo.models.compiler.algebra import as_condition, as_real, compare, multiply
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    MINUS_INFINITY,
    ONE,
    ZERO,
    Axis,
    Node,
    number,
    position,
    whole,
)
from choicezoo.models.compiler.scalar_ops import SCALAR_OPS, exp

LARGEST_TENSOR = 10_000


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
    def written_out(cls, nodes: object) -> "Block":
        array = np.asarray(nodes, dtype=object)
        return cls(array, (None,) * array.ndim)

    @property
    def scalar(self) -> Node:
        """The only node of a tensor with no dimensions."""
        x: Node = self.nodes.item()
        return x

    def mapped(self, function: Callable[[Node], Node]) -> "Block":
        return Block(each_element(function, self.nodes), self.axes)

    def with_axis(self, dimension: int, axis: Axis | None, nodes: np.ndarray) -> "Block":
        return Block(nodes, (*self.axes[:dimension], axis, *self.axes[dimension + 1 :]))

    def at(self, dimension: int, index: Node) -> np.ndarray:
        axis = self.axes[dimension]
        assert axis is not None
        return each_element(lambda x: algebra.moved(x, axis, index), self.nodes)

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


def each_element(function: Callable[..., Node], *arrays: np.ndarray) -> np.ndarray:
    if not any(array.ndim for array in arrays):
        return np.array(function(*(array[()] for array in arrays)), dtype=object)
    if np.broadcast(*arrays[:32]).size > LARGEST_TENSOR:
        raise CannotLowerError(f"a tensor of over {LARGEST_TENSOR:,} elements")
    elements = np.broadcast_arrays(*arrays)
    out = np.empty(elements[0].shape, dtype=object)
    for place, parts in enumerate(zip(*(array.flat for array in elements), strict=True)):
        out.flat[place] = function(*parts)
    return out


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
    return Block(each_element(function, *(block.nodes for block in aligned)), tuple(axes))


def _looped_product(axis: Axis, x: Node) -> Node:
    negatives = algebra.total(axis, as_real(compare("lt", x, ZERO)))
    return multiply(
        SCALAR_OPS["Pow"](number(-1), negatives), exp(algebra.total(axis, log(algebra.apply("abs", x))))
    )


def _looped_minimum(axis: Axis, x: Node) -> Node:
    return algebra.negative(algebra.largest(axis, algebra.negative(x)))


# For each reduction, its value for no elements, and its form along an axis.
REDUCERS: dict[str, tuple[Node, Callable[[Axis, Node], Node]]] = {
    "Add": (ZERO, algebra.total),
    "Mul": (ONE, _looped_product),
    "Maximum": (MINUS_INFINITY, algebra.largest),
    "Minimum": (number(np.inf), _looped_minimum),
    "AND": (ONE, lambda axis, x: _looped_minimum(axis, as_real(as_condition(x)))),
    "OR": (ZERO, lambda axis, x: algebra.largest(axis, as_real(as_condition(x)))),
}


def reduced(name: str, block: Block, dimensions: Sequence[int] | None, *, keep: bool = False) -> Block:
    empty, along_axis = REDUCERS[name]
    chosen = sorted(
        range(len(block.axes)) if dimensions is None else [d % len(block.axes) for d in dimensions]
    )
    for dimension in reversed(chosen):
        if (axis := block.axes[dimension]) is not None:
            nodes = each_element(partial(along_axis, axis), block.nodes)
        elif block.nodes.shape[dimension]:
            nodes = each_element(
                SCALAR_OPS[name], *np.split(block.nodes, block.nodes.shape[dimension], dimension)
            )
        else:
            nodes = np.full((*block.nodes.shape[:dimension], 1, *block.nodes.shape[dimension + 1 :]), empty)
        block = block.with_axis(dimension, None, nodes)
    if keep:
        return block
    return Block(
        block.nodes.squeeze(tuple(chosen)), tuple(a for d, a in enumerate(block.axes) if d not in chosen)
    )
