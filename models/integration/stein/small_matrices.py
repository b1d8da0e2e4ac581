"""Elimination in many small symmetric matrices at once, which is several times faster than LAPACK on each.

The matrices have the axes (matrix, row, column). One that is not positive definite gives NaN.
"""

import numpy as np

from choicezoo.data.arrays import Floats


def inverse_root(matrices: Floats) -> Floats:
    """The upper triangular R whose R R' is each matrix's inverse."""
    size, rest = matrices.shape[-1], np.ascontiguousarray(matrices.transpose(1, 2, 0))
    whitening = np.zeros(rest.shape)  # the inverse of the Cholesky factor
    with np.errstate(all="ignore"):
        for i in range(size):
            scale = np.where(rest[0, 0] > 0, rest[0, 0], np.nan) ** -0.5
            column = rest[1:, 0] * scale
            rest = rest[1:, 1:] - column[:, None] * column
            whitening[i, i] = 1
            whitening[i, : i + 1] *= scale
            whitening[i + 1 :, : i + 1] -= column[:, None] * whitening[i, : i + 1]
    return np.ascontiguousarray(whitening.transpose(2, 1, 0))


def inverse(matrices: Floats) -> Floats:
    root = inverse_root(matrices)
    return root @ np.ascontiguousarray(root.swapaxes(1, 2))


def at_least(matrices: Floats, least: float) -> Floats:
    """The matrices with any eigenvalue under `least` raised to it."""
    low = np.isnan(inverse_root(matrices - least * np.eye(matrices.shape[-1]))[:, -1, -1])
    if low.any():
        values, vectors = np.linalg.eigh(matrices[low])
        matrices = matrices.copy()
        matrices[low] = (vectors * np.maximum(values, least)[:, None]) @ vectors.swapaxes(1, 2)
    return matrices
