"""The least squares or GMM objective, with the linear parameters solved out, and the search for its minimum."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.demand.moments import Moments, regress
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import Optimum, maximise, polished
from choicezoo.inference.progress import report
from choicezoo.models.demand.simulator import Inversion, Simulator

# Of xi. Below it, a fit that is exact would ask for more digits than the inversion has.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """`xi` and its `slopes` (product, raw parameter) are net of the absorbed effects. Held slopes are 0."""

    raw: Floats
    xi: Floats
    slopes: Floats
    inversion: Inversion


class Objective:
    """Minus half the objective over the variance of xi, which puts it on the scale of a log-likelihood."""

    def __init__(self, simulator: Simulator, moments: Moments, start: Floats) -> None:
        self.simulator, self.moments, self.start = simulator, moments, start
        self.searched = simulator.markets.space.free & ~moments.linear
        self._x = moments.project(moments.x)
        self._solver = regress(self._x, np.eye(len(self._x))) if moments.basis is not None else None
        self._latest: tuple[bytes, Solution] | None = None
        self.variance = 1.0

    def solve(self, point: Floats) -> Solution:
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._solve(point)
        return self._latest[1]

    def __call__(self, point: Floats) -> Evaluation:
        solution = self.solve(point)
        if not np.isfinite(solution.xi).all():
            return Evaluation(-np.inf, point * np.nan, np.full((len(point),) * 2, np.nan))
        residuals = self.moments.project(solution.xi)
        slopes = self.moments.project(solution.slopes[:, self.searched])
        slopes = slopes - self._x @ self._linear(slopes)
        value = float(residuals @ residuals)
        report(f"Objective {value:.6g}")
        return Evaluation(
            -0.5 * value / self.variance,
            -(residuals @ slopes) / self.variance,
            slopes.T @ slopes / self.variance,
        )

    def minimise(self, units: Floats, iterations: int) -> Optimum:
        point, units = self.start[self.searched], units[self.searched]
        smooth = self.simulator.markets.model.individual.smooth
        for _ in range(3):
            self.variance = assumed = self.variance_at(self.solve(point))
            optimum = maximise(self, point, units, smooth=smooth, iterations=iterations)
            point = optimum.point
            # Poor start values overstate the variance, which would loosen the test of convergence.
            if optimum.problem or self.variance_at(self.solve(point)) > assumed / 10:
                break
        return polished(self, optimum)

    def whole_xi(self, solution: Solution) -> Floats:
        """With the absorbed effects. The inversion was made with the linear parameters at 0."""
        return solution.inversion.xi - self.moments.whole_x @ solution.raw[self.moments.linear]

    def variance_at(self, solution: Solution) -> float:
        variance = float(np.mean(solution.xi**2))
        return 1.0 if self.moments.efficient or np.isnan(variance) else max(variance, _LEAST_VARIANCE)

    def _linear(self, values: Floats) -> Floats:
        return regress(self._x, values) if self._solver is None else self._solver @ values

    def _solve(self, point: Floats) -> Solution:
        moments, raw = self.moments, np.where(self.moments.linear, 0.0, self.start)
        raw[self.searched] = point
        inversion = self.simulator.invert(raw, slopes=True)
        slopes = np.zeros((len(inversion.xi), len(raw)))
        if inversion.failed or not np.isfinite(inversion.slopes).all():
            raw[moments.linear] = np.nan
            return Solution(raw, inversion.xi * np.nan, slopes, inversion)
        utilities = moments.absorb(inversion.xi)
        raw[moments.linear] = self._linear(moments.project(utilities))
        slopes[:, moments.linear] = -moments.x
        slopes[:, self.searched] = moments.absorb.columns(inversion.slopes)
        return Solution(raw, utilities - moments.x @ raw[moments.linear], slopes, inversion)
