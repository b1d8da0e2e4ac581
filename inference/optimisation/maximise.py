"""A maximum, with the evidence that it is one and that it is unique."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Bools, Floats
from choicezoo.inference.optimisation.climb import FAR, Evaluation, Objective, climb, decrement

# Squared distances from the maximum, in standard errors.
TARGET = 1e-8
ACCEPTED = 1e-3
ACCEPTED_WITH_KINKS = 1e-2
# Information below this, in units, means a standard error of over 1,000 units.
_FLAT = 1e-6
_SUSPECT = 1e-3
# With fewer iterations allowed, a search neither warms up nor tries again.
HURRIED = 10
# How far a rough objective's value may be off: by chance, and in the same way everywhere as a share of its size.
_ROUGH_NOISE, _ROUGH_BIAS = 1e-4, 2e-7


@dataclass(frozen=True, eq=False)
class Optimum:
    """`inverse` inverts `information`, minus the Hessian, in the directions that the data determine.

    `null` holds the other directions, as (parameter, direction) in units. `problem` says why the search
    failed, and is empty if it did not.
    """

    point: Floats
    evaluation: Evaluation
    units: Floats
    information: Floats
    inverse: Floats
    null: Floats
    distance: float
    problem: str

    def undetermined(self, jacobian: Floats | None = None) -> Bools:
        """Which parameters, or which functions with this (function, parameter) Jacobian, the data leave open."""
        slopes = (np.eye(len(self.units)) if jacobian is None else jacobian) * self.units
        return np.asarray(np.linalg.norm(slopes @ self.null, axis=1) > 1e-4 * np.linalg.norm(slopes, axis=1))


def maximise(
    objective: Objective,
    start: Floats,
    units: Floats,
    *,
    information: Callable[[Floats], Floats] | None = None,
    smooth: bool = True,
    iterations: int = 400,
    guess: Floats | None = None,
    rough: Objective | None = None,
) -> Optimum:
    """Climb, then test the point on the Hessian: given by `information`, or from differences of the gradient.

    An objective that is not `smooth` has many small kinks, which differences must step over. `rough` is
    the same objective with fewer digits, which costs less. It takes the steps, and the exact one checks the last.
    """
    accepted, point = ACCEPTED if smooth else ACCEPTED_WITH_KINKS, start
    best, tolerance = -np.inf, TARGET if smooth else accepted / 100
    for attempt in range(4):
        if rough is not None:
            point, seen = climb(rough, point, units, tolerance, iterations, guess, _ROUGH_NOISE)
            here = objective(point)
            if not _agree(seen, here):
                rough = None
        if rough is None:
            point, here = climb(objective, point, units, tolerance, iterations, guess)
        matrix = np.full((len(point),) * 2, np.nan)
        if here.finite:
            matrix = (
                information(point)
                if information
                else differenced_information(objective, point, here, units, smooth)
            )
        if not np.isfinite(matrix).all():
            where = "at the start values" if not here.finite else "next to the last point"
            problem = f"the objective is not finite {where}"
            return Optimum(point, here, units, matrix, matrix, np.zeros((len(point), 0)), np.nan, problem)
        optimum, uphill = examined(point, here, units, matrix, accepted)
        far = np.abs(point - start) > FAR * units
        if (far & (np.abs(np.diag(optimum.inverse)) > (point - start) ** 2 / 4)).any():
            return replace(optimum, problem="the estimates grow without bound, while the fit hardly improves")
        if not optimum.problem or attempt == 3 or iterations < HURRIED or here.value - best < 1e-3:
            break
        best = here.value
        if uphill is None:
            guess = matrix if not optimum.null.size else None
        else:
            point, guess = _higher(rough or objective, point + uphill, point - uphill), None
    return optimum


def _agree(rough: Evaluation, exact: Evaluation) -> bool:
    """Whether the rough gradient's error is within the target, or is small beside the gradient itself."""
    allowed = _ROUGH_NOISE + _ROUGH_BIAS * abs(exact.value)
    if not (rough.finite and exact.finite and abs(rough.value - exact.value) < allowed):
        return False
    error = decrement(rough.gradient - exact.gradient, exact.curvature)
    return error < max(TARGET, decrement(exact.gradient, exact.curvature) / 100)


def polished(objective: Objective, optimum: Optimum) -> Optimum:
    """Up to two Newton steps, for an objective so cheap that its digits need not depend on the start."""
    for _ in range(0 if optimum.problem else 2):
        step = optimum.inverse @ optimum.evaluation.gradient
        if np.abs(step / optimum.units).max(initial=0.0) < 1e-11:
            break
        there = objective(optimum.point + step)
        distance = float(there.gradient @ optimum.inverse @ there.gradient)
        if not there.finite or distance >= optimum.distance:
            break
        optimum = replace(optimum, point=optimum.point + step, evaluation=there, distance=distance)
    return optimum


def _higher(objective: Objective, first: Floats, second: Floats) -> Floats:
    heights = [here.value if here.finite else -np.inf for here in map(objective, (first, second))]
    return second if heights[1] > heights[0] else first


def differenced_information(
    objective: Objective, point: Floats, here: Evaluation, units: Floats, smooth: bool
) -> Floats:
    if not len(point):
        return np.zeros((0, 0))
    errors = np.minimum(1 / np.sqrt(np.diag(here.curvature) + 1e-300), units)
    steps = np.diag(errors * (1e-5 if smooth else 0.25))
    points = np.vstack([point + steps, point[None] if smooth else point - steps])
    # An objective that streams its data can do all the points in one pass.
    many = getattr(objective, "gradients", lambda points: np.array([objective(x).gradient for x in points]))
    gradients = np.vstack([many(points[:-1]), here.gradient]) if smooth else many(points)
    count = len(point)
    rows = (gradients[count:] - gradients[:count]) / np.diag(points[:count] - points[count:])[:, None]
    return (rows + rows.T) / 2


def examined(
    point: Floats, here: Evaluation, units: Floats, matrix: Floats, accepted: float
) -> tuple[Optimum, Floats | None]:
    """The verdict on a point, and a way off it if it is a saddle."""
    square = np.outer(units, units)
    information, curvature = matrix * square, here.curvature * square
    # Differences are too noisy to show an exact dependence, but the curvature is singular along one.
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), np.diag(curvature)) + _FLAT)
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    singular = vectors[:, values < 1e-11] / scale[:, None]
    values, vectors = np.linalg.eigh(singular.T @ information @ singular)
    dependent = singular @ vectors[:, np.abs(values) < 1e-4]

    basis = np.linalg.qr(dependent, mode="complete")[0]
    null, rest = basis[:, : dependent.shape[1]], basis[:, dependent.shape[1] :]
    values, vectors = np.linalg.eigh(rest.T @ information @ rest)
    vectors, flat = rest @ vectors, np.abs(values) < _FLAT
    # On the way to an asymptote, as under separation, the curvature fades but the Newton step stays long.
    slopes = np.abs(here.gradient * units @ vectors)
    flat |= (
        (np.abs(values) < _SUSPECT)
        & (slopes > 0.2 * np.abs(values))
        & (slopes**2 < ACCEPTED * np.abs(values))
    )
    null, values, vectors = np.hstack([null, vectors[:, flat]]), values[~flat], vectors[:, ~flat]
    inverse = vectors / values @ vectors.T * square
    distance = float(((here.gradient * units @ vectors) ** 2 / np.abs(values)).sum())
    problem, uphill = "", None
    if len(values) and values[0] < 0:
        problem = "the search stopped where the objective still curves upward"
        uphill = vectors[:, 0] * units * min((-values[0]) ** -0.5, 1.0)
    elif distance > accepted:
        problem = f"the search stopped about {distance**0.5:.2g} standard errors short of a maximum"
    return Optimum(point, here, units, matrix, inverse, null, distance, problem), uphill
