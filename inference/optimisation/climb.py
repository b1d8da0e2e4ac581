"""A trust-region search, on the objective's own curvature corrected by secant steps.

SciPy's "trust-exact" takes the same steps. But its bookkeeping for each step costs more than a latent class model's
likelihood does, and such a model takes thousands of steps.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from choicezoo.data.arrays import Floats

_MEMORY = 12  # secant steps
_LARGEST_RADIUS = 100.0
# This many units from the start, utilities are so large that choices are certain.
FAR = 50.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An objective on the scale of a log-likelihood, at one point.

    `curvature` is a positive semi-definite guess at minus the Hessian, such as the scores' outer product or
    a Gauss-Newton matrix. It must be singular along any direction in which the objective cannot change.
    `scores` are the gradient's parts by observation, where there are such. `information` is minus the Hessian,
    where the objective gives it.
    """

    value: float
    gradient: Floats
    curvature: Floats
    scores: Floats | None = None
    information: Floats | None = None

    @property
    def finite(self) -> bool:
        return bool(
            np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.curvature).all()
        )


type Objective = Callable[[Floats], Evaluation]


def decrement(gradient: Floats, curvature: Floats) -> float:
    """The squared distance to the maximum in standard errors: the gradient, scaled by the curvature."""
    return _Parabola(gradient, _regular(curvature)).distance


class _Secant(NamedTuple):
    """A step, and how far the gradient fell along it. Both are in units."""

    step: Floats
    change: Floats


class _Visit(NamedTuple):
    """The objective after a step, and the largest distance of a parameter from its start, in units."""

    value: float
    reach: float


def climb(
    objective: Objective,
    start: Floats,
    units: Floats,
    tolerance: float,
    iterations: int = 400,
    guess: Floats | None = None,
    noise: float = 0.0,
) -> tuple[Floats, Evaluation]:
    """Go uphill until the squared distance to the maximum, in standard errors, is under `tolerance`.

    `units` are changes in each parameter that matter about equally. `guess` is minus the Hessian, if an
    earlier fit nearby has given one. `noise` is the most that rounding may add to the objective's value. If it
    proves to add more, the search stops, and gives NaN as the value.
    """
    position, here, radius = np.zeros(len(start)), objective(start), 1.0
    if not (len(start) and here.finite):
        return start, here
    square, secants, history = np.outer(units, units), deque[_Secant](maxlen=_MEMORY), list[_Visit]()
    model = None
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            if model is None and here.information is not None and _is_definite(here.information * square):
                model = _Parabola(here.gradient * units, here.information * square)
            if model is None:
                curvature = (here.curvature if guess is None else guess) * square
                model = _Parabola(here.gradient * units, _with_secants(curvature, secants))
            if model.distance < tolerance or _hopeless(history, model.distance):
                break
            step, at_edge = model.step_within(radius)
            promised = model.gain(step)
            if not promised > 0 or np.array_equal(position + step, position):
                break
            there = objective(start + units * (position + step))
            gain = there.value - here.value if there.finite else -np.inf
            if noise and there.finite:
                gain = _gain_despite_noise(here, there, step * units, noise)
            if np.isnan(gain):
                return start + units * position, replace(here, value=np.nan)
            if gain < 0.25 * promised:
                radius = min(radius, float(np.linalg.norm(step))) / 4
            elif gain > 0.75 * promised and at_edge:
                radius = min(2 * radius, _LARGEST_RADIUS)
            if gain > 0:
                secants.append(_Secant(step, (here.gradient - there.gradient) * units))
                position, here, model = position + step, there, None
            history.append(_Visit(here.value, float(np.abs(position).max())))
    return start + units * position, here


def _gain_despite_noise(here: Evaluation, there: Evaluation, step: Floats, noise: float) -> float:
    """The last gains are lost in the noise, but the slopes at a step's two ends still show them.

    It is NaN if neither those slopes nor the noise can explain the change in value.
    """
    gain, first, last = there.value - here.value, float(here.gradient @ step), float(there.gradient @ step)
    unexplained = abs(gain - (first + last) / 2)
    if unexplained < noise:
        return (first + last) / 2
    return gain if unexplained < abs(first) + abs(last) else np.nan


def _hopeless(history: list[_Visit], distance: float) -> bool:
    """Whether the search is creeping along a ridge, or off to infinity."""
    if len(history) < 10:
        return False
    before, now = history[-10], history[-1]
    runaway = now.reach > max(FAR, 1.25 * before.reach) and now.value - before.value < 0.5
    stalled = len(history) > 30 and now.value - history[-30].value < 1e-3
    return runaway or stalled or max(now.value - before.value, distance) < 1e-3


class _Parabola:
    """The local model of the objective. `distance` is the squared distance to its top, in standard errors."""

    def __init__(self, gradient: Floats, curvature: Floats) -> None:
        self.gradient, self.curvature = gradient, curvature
        self._undamped = self._solve(0.0)
        self.distance = float(gradient @ self._undamped[1])

    def gain(self, step: Floats) -> float:
        return float(self.gradient @ step - step @ self.curvature @ step / 2)

    def step_within(self, radius: float) -> tuple[Floats, bool]:
        """The best step of about that length at most, and whether it is that long. Moré and Sorensen (1983)."""
        damping, step, root = self._undamped
        for attempt in range(50):
            length = float(step @ step) ** 0.5
            if not length > (1.1 if attempt else 1.0) * radius:
                return step, attempt > 0
            whitened = blas.dtrsv(root, step, lower=True)
            damping += length**2 / (whitened @ whitened) * (length - radius) / radius
            damping, step, root = self._solve(damping)
        return step * radius / np.linalg.norm(step), True

    def _solve(self, damping: float) -> tuple[float, Floats, Floats]:
        """The damping, raised if rounding has left the curvature indefinite, the step, and the Cholesky factor."""
        while True:
            root, failed = lapack.dpotrf(_plus_diagonal(self.curvature, damping), lower=True)
            if not failed or not np.isfinite(damping):
                return damping, lapack.dpotrs(root, self.gradient, lower=True)[0], root
            damping = max(10 * damping, 1e-13 * float(np.abs(self.curvature).max()), 1e-13)


def _with_secants(curvature: Floats, secants: Iterable[_Secant]) -> Floats:
    """Powell's damped BFGS updates, which keep the matrix positive definite."""
    matrix = np.asfortranarray(_regular(curvature))
    for step, change in secants:
        image = matrix.dot(step)
        expected, found = float(step.dot(image)), float(step.dot(change))
        if not expected > 1e-300:
            continue
        if found < 0.2 * expected:
            change, found = image + (change - image) * (0.8 * expected / (expected - found)), 0.2 * expected
        matrix = blas.dger(-1 / expected, image, image, a=matrix, overwrite_a=True)
        matrix = blas.dger(1 / found, change, change, a=matrix, overwrite_a=True)
    return _regular(matrix)


def _is_definite(matrix: Floats) -> bool:
    return not lapack.dpotrf(matrix, lower=True)[1]


def _regular(matrix: Floats) -> Floats:
    return _plus_diagonal(matrix, 1e-13 * np.abs(matrix.diagonal()) + 1e-13)


def _plus_diagonal(matrix: Floats, values: Floats | float) -> Floats:
    total = matrix.copy()
    total.flat[:: len(total) + 1] += values
    return total
