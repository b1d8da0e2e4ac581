"""Numerical derivatives, for functions that have no graph."""

from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats


def jacobian(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    """Central differences, as (output, parameter)."""
    if not len(point):
        return np.zeros((len(function(point)), 0))
    changes = [(function(point + step) - function(point - step)) for step in np.diag(steps)]
    return np.asarray(np.column_stack(changes) / (2 * steps))
