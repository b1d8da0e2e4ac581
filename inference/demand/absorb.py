"""Taking fixed effects out of columns."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from choicezoo.data.arrays import Floats, Ints

_RIDGE = 1e-10


class Absorber:
    """Call it for the residuals of a regression on dummies for every level of every grouping."""

    def __init__(self, groupings: Sequence[Ints]) -> None:
        self.levels = sum(int(codes.max()) for codes in groupings) + bool(groupings)
        self._passes = 3 if len(groupings) > 1 else len(groupings)
        if groupings:
            rows = np.arange(len(groupings[0]))
            parts = [sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in groupings]
            self._dummies = sparse.hstack(parts, format="csr")
            self._sums = self._dummies.T.tocsr()
            gram = self._sums @ self._dummies
            # Several groupings are collinear. A ridge makes them solvable, and the later passes undo its bias.
            ridge = sparse.diags_array(gram.diagonal() * _RIDGE * (len(groupings) > 1))
            self._factors = splu(sparse.csc_array(gram + ridge), permc_spec="MMD_AT_PLUS_A")

    def __call__(self, values: Floats) -> Floats:
        for _ in range(self._passes if values.size else 0):
            values = values - self._dummies @ self._factors.solve(self._sums @ values)
        return values

    def columns(self, values: Floats) -> Floats:
        """The same, with exactly 0 in a column that the effects explain, in place of its rounding errors."""
        left = self(values)
        kept = _lengths(left) > 1e-9 * _lengths(values)
        return left if kept.all() else np.asarray(left * kept)


def _lengths(columns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns)))
