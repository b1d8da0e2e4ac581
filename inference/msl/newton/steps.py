"""A step to the top of an expansion, damped until it is within a trust region."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.newton.expansion import Expansion

_DAMPINGS = (0.0, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4)
# The weights of the barrier that keeps the covariance positive definite. The last costs 1e-9 of log-likelihood.
_BARRIERS = 10.0 ** np.arange(0, -10, -1.5)


class Step(NamedTuple):
    point: Floats
    damped: bool


def step_from(expansion: Expansion, point: Floats, radius: float) -> Step:
    """At a `radius` of 1, a variance may change by a factor of 3, and a mean by one and a half sds."""
    population = expansion.population
    # Steps in the covariance itself can reach a singular one and leave it again, where steps in angles would stall.
    in_covariance = (
        population.block.size and population.covariance_is_free and expansion.objective.prior is None
    )
    propose = _InCovariance(expansion) if in_covariance else _InParameters(expansion, point)
    for damping in _DAMPINGS:
        try:
            coordinates, raw = propose(damping)
        except np.linalg.LinAlgError:  # the expansion has no top without more damping
            continue
        if coordinates is not None and _length(expansion, coordinates) <= radius:
            raw = population.raw(coordinates) if raw is None else raw
            return Step(raw[population.space.free], damping > 0)
    return Step(point, True)


def _solved(matrix: Floats, vector: Floats) -> Floats:
    _, solution, failed = lapack.dposv(matrix, vector)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(solution)


class _InParameters:
    def __init__(self, expansion: Expansion, point: Floats) -> None:
        self.expansion = expansion
        self.population, self.point, self.here = expansion.population, point, expansion.near(point)
        units = self.population.units[self.population.space.free]
        self.metric = self.here.jacobian.T @ expansion.metric @ self.here.jacobian + np.diag(units**-2)

    def __call__(self, damping: float) -> tuple[Floats | None, Floats | None]:
        """The step's coordinates and raw parameters, unless it gains far less than its slope promises."""
        change = _solved(self.here.information + damping * self.metric, self.here.gradient)
        if (
            self.expansion.value(self.point + change) - self.here.value
            < 0.2 * self.here.gradient @ change - 1e-9
        ):
            return None, None  # as when a sigma jumps across 0
        raw = self.population.space.raw(self.point + change)
        return self.population.coordinates(raw), raw


class _InCovariance:
    def __init__(self, expansion: Expansion) -> None:
        self.expansion, self.population = expansion, expansion.population
        self.slope = expansion.slope

    def __call__(self, damping: float) -> tuple[Floats, Floats | None]:
        expansion, free = self.expansion, self.population.free_coordinates
        information, found = damping * expansion.metric - expansion.hessian, expansion.frame.origin.copy()
        try:
            found[free] += _solved(information[np.ix_(free, free)], self.slope[free])
            self._root(found)
        except np.linalg.LinAlgError:
            found = self._behind_barrier(information)
        return found, None

    def _root(self, coordinates: Floats) -> Floats:
        return np.linalg.cholesky(self.population.as_matrix(coordinates[self.population.of_pairs]))

    def _behind_barrier(self, information: Floats) -> Floats:
        """Newton steps on the parabola plus a falling weight times the log of the covariance's determinant."""
        population, origin = self.population, self.expansion.frame.origin
        pairs, free, i, j = (
            population.of_pairs,
            population.free_coordinates,
            population.rows,
            population.partners,
        )
        counts, found = np.where(i == j, 1.0, 2.0), origin.copy()
        for weight in _BARRIERS:
            for _ in range(30):
                whitening = np.linalg.inv(self._root(found))
                inverse, step = whitening.T @ whitening, np.zeros(len(found))
                slope, matrix = self.slope - information @ (found - origin), information.copy()
                slope[pairs] += weight * counts * inverse[i, j]
                products = (
                    inverse[np.ix_(i, i)] * inverse[np.ix_(j, j)]
                    + inverse[np.ix_(i, j)] * inverse[np.ix_(j, i)]
                )
                matrix[pairs, pairs] += weight / 2 * np.outer(counts, counts) * products
                step[free] = _solved(matrix[np.ix_(free, free)], slope[free])
                shrinking = -np.linalg.eigvalsh(whitening @ population.as_matrix(step[pairs]) @ whitening.T)[
                    0
                ]
                found += step * min(1.0, 0.9 / max(shrinking, 1e-300))
                if slope @ step < 0.1 * weight:
                    break
        return found


def _length(expansion: Expansion, coordinates: Floats) -> float:
    population, frame = expansion.population, expansion.frame
    change = coordinates - expansion.frame.origin
    # A variance that is small beside its unit matters little, however many times larger or smaller it becomes.
    covariance = frame.loadings @ frame.loadings.T + np.diag((0.3 * population.taste_units) ** 2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    factors = 1 + np.linalg.eigvalsh(
        whitening @ population.as_matrix(change[population.of_pairs]) @ whitening.T
    )
    shifts = population.mean_squares(change[: len(population.means)])
    others = (
        np.abs(change[population.of_pairs.stop :])
        / (population.units + np.abs(frame.raw) / 2)[list(population.others)]
    )
    lengths = [
        np.abs(np.log(factors)).max() / np.log(3),
        np.sqrt(shifts / (np.diag(covariance) + population.taste_units**2)).max() / 1.5,
        *others,
    ]
    return float(np.inf if np.isnan(lengths).any() else max(lengths))
