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
            gram = self._dummies.T @ self._dummies
            # Several groupings are collinear. A ridge makes them solvable, and the later passes undo its bias.
            ridge = sparse.diags_array(gram.diagonal() * _RIDGE * (len(groupings) > 1))
            self._factors = splu(sparse.csc_array(gram + ridge), permc_spec="MMD_AT_PLUS_A")

    def __call__(self, values: Floats) -> Floats:
        for _ in range(self._passes if values.size else 0):
            values = values - self._dummies @ self._factors.solve(self._dummies.T @ values)
        return values

    def columns(self, values: Floats) -> Floats:
        """The same, with exactly 0 in a column that the effects explain, in place of its rounding errors."""
        left = self(values)
        return np.asarray(left * (np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(values, axis=0)))
