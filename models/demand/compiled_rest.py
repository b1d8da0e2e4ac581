"""The part of an index that does not separate, with its derivatives, as vector code over consumers."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import interpret, names
from choicezoo.models.compiler.algebra import add, compare, multiply, select
from choicezoo.models.compiler.blocks import Block
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.lowering import lowered
from choicezoo.models.compiler.nodes import (
    MINUS_INFINITY,
    ZERO,
    Array,
    Axis,
    Node,
    items,
    load,
    plus,
    position,
    store,
    times,
)
from choicezoo.models.demand.index import Index
from choicezoo.models.integration.loops import integer
from choicezoo.models.tensors import TENSOR


def evaluate_rest(
    index: Index, tastes: Floats, data: Sequence[Floats], by_tastes: tuple[int, ...] = ()
) -> Floats:
    """The rest's derivative of the order of `data`, or the slopes of that by some of the tastes.

    The arguments are those of `IndexFunction`. The result is (output, market, product, consumer).
    """
    markets, products, consumers = *data[0].shape[:2], tastes.shape[2]
    # A part that the column does not move stays out of the derivative, where it could give 0 * infinity.
    moving = tuple(
        at for at in range(index.terms, len(index.parts)) if any(x[:, :, at].any() for x in data[1:])
    )
    out = np.empty((max(len(by_tastes), 1), markets, products, consumers))
    arrays: dict[str, np.ndarray] = {f"data {order}": np.ascontiguousarray(x) for order, x in enumerate(data)}
    arrays |= {
        "tastes": np.ascontiguousarray(tastes),
        "shape": np.array(out.shape, dtype=np.int64),
        "out": out,
    }
    _kernel(index, len(data) - 1, moving, by_tastes)(arrays, 0, markets)
    return out


@lru_cache(maxsize=64)
def _kernel(index: Index, order: int, moving: tuple[int, ...], by_tastes: tuple[int, ...]) -> Kernel:
    with BUILDING:
        _, market = items("market")
        markets, products, consumers = (integer("shape", axis) for axis in (1, 2, 3))
        product = plus(times(market, products), position(Axis("product", 1, products, products)))
        consumer = position(Axis("consumer", 2, consumers, consumers, lanes=host().lanes(), draws=True))
        tastes = [
            load(
                Array("tastes"), plus(times(plus(times(market, len(index.tastes)), at), consumers), consumer)
            )
            for at in range(len(index.tastes))
        ]
        parts, firsts, seconds = (
            [
                load(Array(f"data {n}"), plus(times(product, len(index.parts)), at))
                for at in range(len(index.parts))
            ]
            for n in range(3)
        )

        def by_column(value: Node) -> Node:
            """The chain rule, through each moving part and through its first derivative."""
            slopes = gradient(value, [x[at] for x in (parts, firsts) for at in moving])
            return add(*map(multiply, slopes, [x[at] for x in (firsts, seconds) for at in moving]))

        level = value = _lowered_rest(index, tastes, parts)
        for _ in range(order):
            value = by_column(value)
        outputs = gradient(value, [tastes[at] for at in by_tastes]) if by_tastes else [value]
        defined, otherwise = (
            compare("lt", MINUS_INFINITY, level),
            ZERO if order or by_tastes else MINUS_INFINITY,
        )
        rows = [plus(times(times(markets, products), number), product) for number in range(len(outputs))]
        return Kernel(
            [
                store(Array("out"), plus(times(row, consumers), consumer), select(defined, output, otherwise))
                for row, output in zip(rows, outputs, strict=True)
            ]
        )


def _lowered_rest(index: Index, tastes: list[Node], parts: list[Node]) -> Node:
    assert index.rest is not None
    nodes = {names(index.tastes[at])[0]: tastes[at] for at in range(index.terms, len(tastes))}
    nodes |= {f"&{place}": part for place, part in enumerate(parts[index.terms :])}
    tensors = {name: pt.dscalar(name) for name in nodes}
    graph = interpret(index.rest, tensors, TENSOR)
    return lowered([graph], {tensors[name]: Block.of(node) for name, node in nodes.items()})[0].scalar
