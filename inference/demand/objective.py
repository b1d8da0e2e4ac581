"""The least squares or GMM objective, with the linear parameters solved out, and the search for its minimum."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.demand.moments import Moments, regress
from choicezoo.inference.demand.structural import Errors, StructuralErrors
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import Optimum, maximise, polished
from choicezoo.inference.progress import report
from choicezoo.models.demand.simulator import Inversion

# Of xi. Below it, a fit that is exact would ask for more digits than the inversion has.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """The stacked `errors` and their `slopes` (error, raw parameter), net of the absorbed effects.

    Held parameters have slopes of 0. `whole` is the same before absorbing, with the linear parameters at 0.
    """

    raw: Floats
    errors: Floats
    slopes: Floats
    whole: Errors

    @property
    def inversion(self) -> Inversion:
        return self.whole.inversion

    @property
    def xi(self) -> Floats:
        return self.errors[: len(self.inversion.xi)]


class Objective:
    """Minus half the objective over the variance of the errors, which puts it on the scale of a log-likelihood."""

    def __init__(self, errors: StructuralErrors, moments: Moments, start: Floats) -> None:
        self.errors, self.simulator, self.moments, self.start = errors, errors.simulator, moments, start
        self.searched = self.simulator.markets.space.free & ~moments.linear
        self._absorbed_x = moments.absorb(moments.whole_x)
        self._x = moments.project(self._absorbed_x)
        self._solver = regress(self._x, np.eye(len(self._x))) if moments.instrumented else None
        self._latest: tuple[bytes, Solution] | None = None
        self.variance = 1.0

    def solve(self, point: Floats) -> Solution:
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._solve(point)
        return self._latest[1]

    def __call__(self, point: Floats) -> Evaluation:
        solution = self.solve(point)
        if not np.isfinite(solution.errors).all():
            return Evaluation(-np.inf, point * np.nan, np.full((len(point),) * 2, np.nan))
        residuals = self.moments.project(solution.errors)
        slopes = self.moments.project(solution.slopes[:, self.searched])
        slopes = slopes - self._x @ self._linear(slopes)
        value = float(residuals @ residuals)
        report(f"Objective {value:.6g}")
        return Evaluation(
            -0.5 * value / self.variance,
            -(residuals @ slopes) / self.variance,
            slopes.T @ slopes / self.variance,
        )

    def minimise(self, units: Floats, iterations: int, earlier: Optimum | None = None) -> Optimum:
        """Search from the start. `earlier` is a minimum there under other weights, whose Hessian saves steps."""
        point, units = self.start[self.searched], units[self.searched]
        smooth = self.simulator.markets.model.individual.smooth
        for _ in range(3):
            self.variance = assumed = self.variance_at(self.solve(point))
            guess = None if earlier is None else self._hessian_from(earlier)
            optimum = maximise(self, point, units, smooth=smooth, iterations=iterations, guess=guess)
            point, earlier = optimum.point, None
            # Poor start values overstate the variance, which would loosen the test of convergence.
            if optimum.problem or self.variance_at(self.solve(point)) > assumed / 10:
                break
        return polished(self, optimum)

    def whole_xi(self, solution: Solution) -> Floats:
        """With the absorbed effects. The inversion was made with the linear parameters at 0."""
        shift = self.moments.whole_x @ solution.raw[self.moments.linear]
        return np.asarray(solution.inversion.xi - shift[: len(solution.xi)])

    def micro_covariance(self, solution: Solution) -> Floats:
        micro = self.errors.micro
        return np.zeros((0, 0)) if micro is None else micro.covariance(solution.raw, self.whole_xi(solution))

    def reweighted(self, point: Floats, efficient: bool) -> "Objective":
        """With the weights that the errors at `point` call for, and starting there."""
        solution = self.solve(point)
        moments = self.moments.reweighted(solution.errors, self.micro_covariance(solution), efficient)
        return Objective(self.errors, moments, solution.raw)

    def variance_at(self, solution: Solution) -> float:
        variance = float(np.mean(solution.errors**2))
        return 1.0 if self.moments.root is not None or np.isnan(variance) else max(variance, _LEAST_VARIANCE)

    def _hessian_from(self, earlier: Optimum) -> Floats | None:
        """What Gauss and Newton's matrix leaves out is large in a poor fit, and changes little with the weights."""
        matrix = self(earlier.point).curvature + earlier.information - earlier.evaluation.curvature
        scaled = matrix * np.outer(earlier.units, earlier.units)
        usable = len(matrix) and np.isfinite(matrix).all() and np.linalg.eigvalsh(scaled)[0] > 0
        return matrix if usable and not earlier.null.size else None

    def _linear(self, values: Floats) -> Floats:
        return regress(self._x, values) if self._solver is None else self._solver @ values

    def _solve(self, point: Floats) -> Solution:
        moments, raw = self.moments, np.where(self.moments.linear, 0.0, self.start)
        raw[self.searched] = point
        whole = self.errors.at(raw)
        slopes = np.zeros((len(whole.values), len(raw)))
        if whole.failed:
            raw[moments.linear] = np.nan
            return Solution(raw, whole.values * np.nan, slopes, whole)
        values = moments.absorb(whole.values)
        raw[moments.linear] = self._linear(moments.project(values))
        slopes[:, moments.linear], slopes[:, self.searched] = -self._absorbed_x, moments.absorb(whole.slopes)
        return Solution(raw, values - self._absorbed_x @ raw[moments.linear], slopes, whole)
