"""What the estimators maximise. Each also gives the slopes of its gradient in the values of the choices."""

from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation, Objective
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares

type Values = Callable[[Floats], Floats]


def centred(values: Floats, p: Floats) -> Floats:
    """(column, choice, cell) less its mean over the choices."""
    return np.asarray(values - np.einsum("jc,kjc->kc", p, values)[:, None])


def inner(a: Floats, b: Floats) -> Floats:
    """The sums over choices and cells of each column of `a` times each of `b`."""
    return np.tensordot(a, b, ((1, 2), (1, 2)))


def added(objective: Objective, other: Objective | None) -> Objective:
    """The sum of two objectives, such as a log-likelihood and a log prior."""
    if other is None:
        return objective

    def total(point: Floats) -> Evaluation:
        a, b = objective(point), other(point)
        return Evaluation(a.value + b.value, a.gradient + b.gradient, a.curvature + b.curvature)

    return total


class Likelihood:
    """The logit likelihood of (choice, cell) `counts`. With values from a first stage, it is a quasi-likelihood."""

    def __init__(self, values: Values, counts: Floats) -> None:
        self.values, self.counts, self._visits = values, counts, counts.sum(axis=0)
        self._latest: tuple[bytes, Floats, Floats] | None = None

    def __call__(self, point: Floats) -> Evaluation:
        log_p, scores = self.parts(point)
        value = float((self.counts * log_p).sum())
        report(f"log-likelihood {value:.3f}")
        gradient = np.tensordot(scores, self.counts, 2)
        return Evaluation(value, gradient, inner(scores * (self._visits * np.exp(log_p)), scores))

    def parts(self, point: Floats) -> tuple[Floats, Floats]:
        """The log probabilities as (choice, cell), and their slopes."""
        if self._latest is None or self._latest[0] != point.tobytes():
            values = self.values(point)
            log_p = log_shares(values[0])
            self._latest = point.tobytes(), log_p, centred(values[1:], np.exp(log_p))
        return self._latest[1:]

    def slopes(self, point: Floats) -> Floats:
        log_p, scores = self.parts(point)
        return np.asarray(-scores * (self._visits * np.exp(log_p)))


class Distance:
    """Altug and Miller (1998): minus half the squared distance from the unrestricted payoffs.

    A payoff's gap is also the gap between value differences and log odds. It is weighted by the inverse of
    the variance that a cell's own log odds would have, so the result does not depend on the base choice.
    """

    def __init__(self, values: Values, visits: Floats, log_p: Floats) -> None:
        self.values, self._log_p, self._p = values, log_p, np.exp(log_p)
        self.weights = visits * self._p

    def __call__(self, point: Floats) -> Evaluation:
        gaps = self.gaps(point)
        products = inner(gaps * self.weights, gaps)
        return Evaluation(-products[0, 0] / 2, -products[1:, 0], products[1:, 1:])

    def gaps(self, point: Floats) -> Floats:
        """The gaps and their slopes, as (column, choice, cell)."""
        values = self.values(point).copy()
        values[0] -= self._log_p
        return centred(values, self._p)

    def slopes(self, point: Floats) -> Floats:
        return np.asarray(-self.gaps(point)[1:] * self.weights)


class Moments:
    """Hotz, Miller, Sanders and Smith (1994): the simulated gaps are orthogonal to `instruments`."""

    def __init__(self, distance: Distance, instruments: Floats, units: Floats) -> None:
        scaled = instruments * units[:, None, None]
        sizes, directions = np.linalg.eigh(inner(scaled * distance.weights, scaled))
        kept = sizes > 1e-13 * sizes.max(initial=0.0)
        self._distance = distance
        self._instruments = (
            np.tensordot((directions[:, kept] / np.sqrt(sizes[kept])).T, scaled, 1) * distance.weights
        )

    def __call__(self, point: Floats) -> Evaluation:
        moments = inner(self._instruments, self._distance.gaps(point))
        products = moments.T @ moments
        return Evaluation(-products[0, 0] / 2, -products[1:, 0], products[1:, 1:])

    def slopes(self, point: Floats) -> Floats:
        return -np.tensordot(inner(self._distance.gaps(point)[1:], self._instruments), self._instruments, 1)
