"""Elimination in many small symmetric matrices, written out as a kernel, which is ten times faster than LAPACK.

The matrices have the axes (matrix, row, column). One that is not positive definite gives NaN.
"""

from collections.abc import Iterable
from functools import cache, reduce

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.algebra import compare, select
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.nodes import NAN, ONE, ZERO, Array, Node, items, load, node, plus, store, times


def root_and_inverse(matrices: Floats) -> tuple[Floats, Floats]:
    """The upper triangular R whose R R' is each matrix's inverse, and that inverse."""
    found = {"roots": np.empty(matrices.shape), "inverses": np.empty(matrices.shape)}
    _kernel(matrices.shape[-1])(found | {"matrices": np.ascontiguousarray(matrices)}, 0, len(matrices))
    return found["roots"], found["inverses"]


def inverse(matrices: Floats) -> Floats:
    return root_and_inverse(matrices)[1]


def at_least(matrices: Floats, least: float) -> Floats:
    """The matrices with any eigenvalue under `least` raised to it."""
    low = np.isnan(inverse(matrices - least * np.eye(matrices.shape[-1]))[:, -1, -1])
    if low.any():
        values, vectors = np.linalg.eigh(matrices[low])
        matrices = matrices.copy()
        matrices[low] = (vectors * np.maximum(values, least)[:, None]) @ vectors.swapaxes(1, 2)
    return matrices


@cache
def _kernel(size: int) -> Kernel:
    """Plain instructions, since there is nothing for the compiler's algebra to simplify."""

    def dot(pairs: Iterable[tuple[Node, Node]]) -> Node:
        return reduce(lambda a, b: node("fadd", a, b), (node("fmul", *pair) for pair in pairs))

    with BUILDING:
        first = times(items("matrix")[1], size * size)
        factor: dict[tuple[int, int], Node] = {}  # Cholesky's, below the diagonal
        whitening: dict[tuple[int, int], Node] = {}  # its inverse
        for i in range(size):
            for j in range(i + 1):
                rest = load(Array("matrices"), plus(first, i * size + j))
                if j:
                    rest = node("fsub", rest, dot((factor[i, k], factor[j, k]) for k in range(j)))
                if j < i:
                    factor[i, j] = node("fmul", rest, whitening[j, j])
            whitening[i, i] = node("fdiv", ONE, node("sqrt", select(compare("lt", ZERO, rest), rest, NAN)))
            for j in range(i):
                known = dot((factor[i, k], whitening[k, j]) for k in range(j, i))
                whitening[i, j] = node("fmul", known, node("fneg", whitening[i, i]))
        goals = []
        for i in range(size):
            for j in range(i + 1):
                product = dot((whitening[k, i], whitening[k, j]) for k in range(i, size))
                for row, column in dict.fromkeys([(i, j), (j, i)]):
                    place = plus(first, row * size + column)
                    goals.append(store(Array("inverses"), place, product))
                    goals.append(store(Array("roots"), place, whitening.get((column, row), ZERO)))
        return Kernel(goals)
