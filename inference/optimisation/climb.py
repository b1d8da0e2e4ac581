"""SciPy's trust-region method, fed with the objective's own curvature and corrected by secant steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats

_MEMORY = 12
# This many units from the start, utilities are so large that choices are certain.
FAR = 50.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An objective on the scale of a log-likelihood, at one point.

    `curvature` is a positive semi-definite guess at minus the Hessian, such as the scores' outer product or
    a Gauss-Newton matrix. It must be singular along any direction in which the objective cannot change.
    `scores` are the gradient's parts by observation, where there are such.
    """

    value: float
    gradient: Floats
    curvature: Floats
    scores: Floats | None = None

    @property
    def finite(self) -> bool:
        return bool(
            np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.curvature).all()
        )


type Objective = Callable[[Floats], Evaluation]


def decrement(gradient: Floats, curvature: Floats) -> float:
    """The squared distance to the maximum in standard errors: the gradient, scaled by the curvature."""
    return float(gradient @ np.linalg.solve(_regular(curvature), gradient))


def climb(
    objective: Objective,
    start: Floats,
    units: Floats,
    tolerance: float,
    iterations: int = 400,
    guess: Floats | None = None,
) -> tuple[Floats, Evaluation]:
    """Go uphill until the decrement is under `tolerance`.

    `units` are changes in each parameter that matter about equally. `guess` is minus the Hessian, if an
    earlier fit nearby has given one.
    """
    from scipy import optimize  # slow to import, and Newton's search does not need it

    search = _Search(objective, start, units, guess)
    origin, history = np.zeros(len(start)), list[tuple[float, float]]()

    def check(intermediate_result: Any) -> None:
        history.append((intermediate_result.fun, np.abs(intermediate_result.x).max()))
        distance = search.distance(intermediate_result.x)
        if distance < tolerance or _hopeless(history, distance):
            raise StopIteration

    if len(start) and search.at(origin)[0].finite and search.distance(origin) >= tolerance:
        options = {"gtol": 0.0, "maxiter": iterations, "initial_trust_radius": 1.0, "max_trust_radius": 100.0}
        with np.errstate(all="ignore"):
            origin = optimize.minimize(
                search.loss,
                origin,
                method="trust-exact",
                jac=True,
                hess=search.hessian,
                callback=check,
                options=options,
            ).x
    return start + units * origin, search.at(origin)[0]


def _hopeless(history: list[tuple[float, float]], distance: float) -> bool:
    """Whether the search is creeping along a ridge, or off to infinity. `history` has each loss and size."""
    if len(history) < 10:
        return False
    (before, size_before), (loss, size) = history[-10], history[-1]
    runaway = size > max(FAR, 1.25 * size_before) and before - loss < 0.5
    stalled = len(history) > 30 and history[-30][0] - loss < 1e-3
    return runaway or stalled or max(before - loss, distance) < 1e-3


class _Search:
    """The objective in units from the start, with the best point and the latest remembered."""

    def __init__(self, objective: Objective, start: Floats, units: Floats, guess: Floats | None) -> None:
        self.objective, self.start, self.units, self.guess = objective, start, units, guess
        self.seen: dict[bytes, tuple[Evaluation, Floats]] = {}
        self.best: tuple[Floats, Evaluation] | None = None
        self.secants: list[tuple[Floats, Floats]] = []

    def at(self, y: Floats) -> tuple[Evaluation, Floats]:
        if y.tobytes() not in self.seen:
            here = self.objective(self.start + self.units * y)
            self.seen = {
                key: kept for key, kept in self.seen.items() if self.best and kept[0] is self.best[1]
            } | dict(list(self.seen.items())[-3:])
            if here.finite and (self.best is None or here.value >= self.best[1].value):
                if self.best:
                    change = (self.best[1].gradient - here.gradient) * self.units
                    self.secants = [*self.secants[1 - _MEMORY :], (y - self.best[0], change)]
                self.best = y.copy(), here
            self.seen[y.tobytes()] = here, self._curvature(here) if here.finite else np.eye(len(y))
        return self.seen[y.tobytes()]

    def loss(self, y: Floats) -> tuple[float, Floats]:
        here = self.at(y)[0]
        return (-here.value, -here.gradient * self.units) if here.finite else (np.inf, np.ones(len(y)))

    def hessian(self, y: Floats) -> Floats:
        return self.at(y)[1]

    def distance(self, y: Floats) -> float:
        here, curvature = self.at(y)
        return decrement(here.gradient * self.units, curvature)

    def _curvature(self, here: Evaluation) -> Floats:
        """Powell's damped BFGS updates, which keep the matrix positive definite."""
        matrix = _regular(
            (here.curvature if self.guess is None else self.guess) * np.outer(self.units, self.units)
        )
        for step, change in self.secants:
            image = matrix @ step
            expected, found = step @ image, step @ change
            if not expected > 1e-300:
                continue
            if found < 0.2 * expected:
                change = image + (change - image) * 0.8 * expected / (expected - found)
            matrix = matrix - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)
        return _regular(matrix)


def _regular(matrix: Floats) -> Floats:
    return matrix + np.diag(1e-13 * np.abs(np.diag(matrix)) + 1e-13)
