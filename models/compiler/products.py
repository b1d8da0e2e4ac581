"""Weighted sums of products of rows, for many small matrices of different lengths.

BLAS reaches a quarter of the processor's speed on matrices this small, and needs them all to have one length.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.algebra import frozen, multiply, total
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.nodes import (
    REAL,
    SINGLE,
    WHOLE,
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

# A tile of 3 by 4 sums and its operands fill the 16 vector registers of the smallest processors.
_HEIGHT, _WIDTH = 3, 4
_CELLS = _HEIGHT * _WIDTH
_RECORD = _HEIGHT + _WIDTH + 2 * _CELLS
# Unused numbers after each row. Rows that are a power of 2 apart would evict each other from the processor's cache.
ROW_GAP = 16


def weighted_products(
    values: Floats, starts: Ints, lengths: Ints, left: range, right: range, weight: int, parts: int = 1
) -> Floats:
    """For each matrix and part, the sums of `weight` times each `left` row times each `right` row.

    Matrix i begins at `starts[i]` in `values`, and has the axes (row, part, `lengths[i]`), with ROW_GAP
    after each row. A length must be a multiple of 16. The result is float64, with the axes (matrix, part, left, right).
    """
    if len(starts) != len(lengths):
        raise ValueError("Each matrix needs a start and a length.")
    out, tiles = np.empty((len(starts), parts, len(left), len(right))), _tiles(left, right)
    arrays = {
        "values": values,
        "starts": starts,
        "lengths": lengths,
        "tiles": tiles,
        "sizes": np.array([parts, len(tiles), weight, len(left) * len(right), lengths.max()]),
        "out": out,
    }
    _kernel(single=values.dtype == np.float32)(arrays, 0, len(starts))
    return out


@cache
def _tiles(left: range, right: range) -> Ints:
    """Each tile's left rows, its right rows, and two places in the output for each of its sums.

    The second place is the mirror image, if the output has one. So a tile of nothing but mirror images is left out.
    """

    def place(i: int, j: int) -> int:
        return left.index(i) * len(right) + right.index(j)

    def has_image(i: int, j: int) -> bool:
        return j in left and i in right

    tiles = []
    for top, side in product(range(0, len(left), _HEIGHT), range(0, len(right), _WIDTH)):
        rows = [left[min(top + step, len(left) - 1)] for step in range(_HEIGHT)]
        columns = [right[min(side + step, len(right) - 1)] for step in range(_WIDTH)]
        cells = list(product(rows, columns))
        if not all(i < j and has_image(i, j) for i, j in cells):
            images = [place(j, i) if has_image(i, j) else place(i, j) for i, j in cells]
            tiles.append([*rows, *columns, *(place(i, j) for i, j in cells), *images])
    return np.array(tiles, dtype=np.int64)


@cache
def _kernel(*, single: bool) -> Callable[..., None]:
    def whole(name: str, index: Node | int) -> Node:
        return load(Array(name, WHOLE), index)

    with BUILDING:
        _, matrix = items("matrix")
        parts, tiles, weight, size, longest = (whole("sizes", index) for index in range(5))
        length, lanes = whole("lengths", matrix), host().lanes(single=single, registers=1)
        part, tile = position(Axis("part", 1, parts, parts)), position(Axis("tile", 2, tiles, tiles))
        along = Axis("along", 3, length, longest, lanes=lanes, single=single, whole_lanes=True)
        record = [whole("tiles", plus(times(tile, _RECORD), index)) for index in range(_RECORD)]

        def row(index: Node) -> Node:
            start = plus(
                whole("starts", matrix),
                times(index, plus(times(parts, length), ROW_GAP)),
                times(part, length),
            )
            return load(Array("values", SINGLE if single else REAL), plus(start, position(along)))

        # Multiplying by the weight in a node of its own does it once for each left row.
        lefts = [frozen(multiply(row(index), row(weight))) for index in record[:_HEIGHT]]
        rights = [row(index) for index in record[_HEIGHT : _HEIGHT + _WIDTH]]
        sums = [total(along, multiply(a, b)) for a, b in product(lefts, rights)]
        first, places = times(plus(times(matrix, parts), part), size), record[_HEIGHT + _WIDTH :]
        return Kernel(
            [store(Array("out"), plus(first, at), x) for at, x in zip(places, 2 * sums, strict=True)]
        )
