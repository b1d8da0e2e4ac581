"""The default prior on a correlation matrix, in the angles that are its raw parameters.

Under LKJ(2), each correlation's own prior narrows around 0 as the matrix grows, and with ten tastes it pulls strong
correlations and their sigmas down by two posterior sds. The correlations of an inverse Wishart with K + 3 degrees of
freedom each keep the density 1 - r**2 of a single pair, whatever the size K. Barnard, McCulloch and Meng (2000). That
is the same as LKJ(2) on the inverse of the matrix, scaled to a unit diagonal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytensor.tensor as pt

from choicezoo.models.tastes.coefficients import correlation_name
from choicezoo.models.tensors import TENSOR, Tensor

LKJ_ETA = 2.0

type Triangle = list[list[Tensor]]  # the rows of a lower triangular matrix, each up to its diagonal


@dataclass(frozen=True)
class CorrelationPrior:
    """For the correlated `coefficients` of one level: LKJ(2) on their matrix, or `on_inverse`."""

    coefficients: tuple[str, ...]
    level: str
    on_inverse: bool

    def __str__(self) -> str:
        if self.on_inverse:
            return f"that of an InverseWishart(nu={len(self.coefficients) + 3})"
        return f"LKJ(eta={LKJ_ETA:g})"

    @property
    def places(self) -> dict[str, tuple[int, int]]:
        """Each correlation's row and column, below the diagonal."""
        return {
            correlation_name(first, second, self.level): (row, column)
            for (column, first), (row, second) in combinations(enumerate(self.coefficients), 2)
        }

    @property
    def spread(self) -> float:
        """Each correlation's standard deviation."""
        return float((2 * LKJ_ETA + (2 if self.on_inverse else len(self.coefficients)) - 1) ** -0.5)

    def jacobian_power(self, name: str) -> float:
        """The volume of matrices for a unit of this partial correlation r is proportional to (1 - r**2) ** power."""
        return (len(self.coefficients) - 2 - self.places[name][1]) / 2

    def log_terms(self, angles: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """For each angle that is given, its part of the matrix's log density. `on_inverse` needs them all."""
        logs = {name: pt.log(pt.cos(x) ** 2) for name, x in angles.items()}  # they add up to log det
        if not self.on_inverse:
            return {name: (LKJ_ETA - 1) * part for name, part in logs.items()}
        size = len(self.coefficients)
        inverse = _inverse_factor(size, {place: angles[name] for name, place in self.places.items()})
        precisions = [TENSOR["add"](*(row[j] * row[j] for row in inverse[j:])) for j in range(size)]
        degrees = size + 2 * LKJ_ETA - 1
        total = (degrees + size + 1) * pt.add(*logs.values()) + degrees * pt.add(*map(pt.log, precisions))
        return dict.fromkeys(angles, total * np.float64(-0.5 / len(angles)))

    def random_angles(self, names: list[str], beta: Callable[[str, float], Tensor]) -> dict[str, Tensor]:
        """`beta(name, shape)` makes a symmetric Beta variable.

        Independent ones on the partial correlations make an LKJ prior. Lewandowski et al. (2009).
        """
        places, last = self.places, len(self.coefficients) - 1
        if not self.on_inverse:
            return {
                name: pt.arcsin(2 * beta(name, LKJ_ETA + self.jacobian_power(name)) - 1) for name in names
            }
        # With the inverse's coefficients in reverse order, inverting its factor gives the matrix's own.
        reversed_angles = {
            (last - column, last - row): -pt.arcsin(2 * beta(name, LKJ_ETA + (row - 1) / 2) - 1)
            for name, (row, column) in places.items()
        }
        inverse, found = _inverse_factor(last + 1, reversed_angles), {}
        for name, (row, column) in places.items():
            own, *later = (inverse[last - j][last - row] for j in range(column, row + 1))
            found[name] = pt.arctan(own / pt.sqrt(TENSOR["add"](*(x * x for x in later))))
        return found


def _inverse_factor(size: int, angles: Mapping[tuple[int, int], Tensor]) -> Triangle:
    """The inverse of a correlation matrix's Cholesky factor. The sine of each angle is a partial correlation.

    Row i of the factor has the sine of each angle times the cosines of those before it. So the substitution can take
    off one earlier row at a time, which keeps every product in the graph short.
    """
    rows: Triangle = []
    for i in range(size):
        below, diagonal = list[Tensor](), pt.constant(np.float64(1))
        for k in range(i):
            sine, secant = pt.sin(angles[i, k]), pt.reciprocal(pt.cos(angles[i, k]))
            below = [(x - sine * y) * secant for x, y in zip([*below, 0.0], rows[k], strict=True)]
            diagonal = diagonal * secant
        rows.append([*below, diagonal])
    return rows
