"""A logit with fixed coefficients and the model's own utility, fitted just well enough to start from."""

import math
from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Bools, Floats, offsets_of, owners, ranges
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Call, Name, call, interpret, names, total
from choicezoo.models.differences import jacobian
from choicezoo.models.specification.binding import Setup
from choicezoo.models.zoo.probit import Probit

_PROBIT_SCALE = math.sqrt(6) / math.pi
_MOST_TASKS = 30_000


class RoughLogit:
    """For a model whose one outcome is a choice by utility."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.names = setup, list(setup.model.tastes.coefficients)
        outcome = setup.outcomes[0]
        # Start values need no more than a sample of a large table's tasks.
        tasks = np.flatnonzero(weights := setup.choices.weights[setup.choices.task_respondent])
        tasks = tasks[np.linspace(0, len(tasks) - 1, min(len(tasks), _MOST_TASKS)).round().astype(np.int64)]
        self.task, self.weights = (
            owners(offsets_of(outcome.counts[tasks] - 1)),
            weights[tasks] / weights[tasks].mean(),
        )
        columns = {term: name for term, name in setup.terms.items() if set(names(term)) <= set(self.names)}
        self.terms, self.columns = list(columns), list(columns.values())
        self.x = np.asfortranarray(outcome.leads(self.columns, tasks))  # NumPy is slow along short rows
        # The terms that hold data as well as coefficients, each times its column.
        self.mixed = [
            call("mul", term, Name(name)) for term, name in setup.terms.items() if term not in columns
        ]
        options = ranges(outcome.choices.option_offsets[tasks], outcome.counts[tasks])
        used = {name for term in self.mixed for name in names(term)} - set(self.names)
        self._data = {name: outcome.column(name)[options] for name in used}
        firsts = offsets_of(outcome.counts[tasks])[:-1]
        self._rivals, self._winners = np.delete(np.arange(len(options)), firsts), firsts[self.task]
        self.scale = 1 / _PROBIT_SCALE if isinstance(setup.model.choice, Probit) else 1.0

    def fit(self, given: dict[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """Each coefficient's value and unit. `given` are the values of those to keep as they are."""
        fixed = np.array([given.get(name, np.nan) for name in self.names])
        free = np.isnan(fixed)
        fits = []
        for candidate in self._candidates(fixed):
            point = np.where(free, candidate, fixed)
            if np.isfinite(self.leads(point)).all():
                fits.append(self.climb(self.leads, self.slopes, point, free))
        if not fits:
            raise InputError(
                "the utility is not finite at any start value that was tried. Give some in [start]."
            )
        best = max(fits, key=lambda fit: round(fit[0], 3))[1]
        columns = list(self.slopes(best).T)
        if not self.mixed and not all(map(np.any, columns)):  # the sample may lack a rare attribute
            slopes, every = _jacobian(self._terms, best).T * self.scale, self.setup.x
            columns = [x if x.any() else every @ row for x, row in zip(columns, slopes, strict=True)]
        units = [1 / typical(column) for column in columns]
        return dict(zip(self.names, best.tolist(), strict=True)), dict(zip(self.names, units, strict=True))

    def _candidates(self, fixed: Floats) -> list[Floats]:
        terms, size = self.terms, len(self.names)
        if self.mixed:
            return [np.full(size, value) for value in (0.0, 1.0, 0.1, -0.1, 1e-4)]
        if all(isinstance(term, Name) or not names(term) for term in terms):
            return [np.zeros(size)]
        # Fit a coefficient for each term, then solve for the model's own: exact in willingness-to-pay space.
        x, free = self.x * self.scale, np.isnan(fixed)
        constant = np.array([not names(term) for term in terms])
        target = self.climb(lambda b: x @ b, lambda b: x, constant * 1.0, ~constant)[1]
        point, gram = np.where(free, 1.0, fixed), x.T @ x
        for _ in range(30):
            slopes = _jacobian(self._terms, point) * free
            step = solved(slopes.T @ gram @ slopes, slopes.T @ gram @ (target - self._terms(point)))
            while not np.isfinite(self._terms(point + step)).all() and np.abs(step).max() > 1e-12:
                step = np.nan_to_num(step / 2, posinf=0.0, neginf=0.0)
            point = point + step
        return [point, np.ones(size), np.full(size, 0.1)]

    def _terms(self, point: Floats) -> Floats:
        values = dict(zip(self.names, point, strict=True))
        return np.array([interpret(term, values, NUMPY) for term in self.terms])

    def leads(self, point: Floats) -> Floats:
        return (self.x @ self._terms(point) + self._mixed_leads(self.mixed, point)) * self.scale

    def slopes(self, point: Floats) -> Floats:
        by_term = _jacobian(self._terms, point).reshape(len(self.terms), len(point)) * self.scale
        slopes = (by_term.T @ self.x.T).T
        for index, name in enumerate(self.names):
            if terms := [term for term in self.mixed if name in names(term)]:
                step = np.eye(len(point))[index] * 1e-6 * (abs(point[index]) or 1e-2)
                change = self._mixed_leads(terms, point + step) - self._mixed_leads(terms, point - step)
                slopes[:, index] += self.scale * np.nan_to_num(
                    change / (2 * step[index]), nan=0.0, posinf=0.0, neginf=0.0
                )
        return np.asarray(slopes)

    def _mixed_leads(self, terms: list[Call], point: Floats) -> Floats | float:
        if not terms:
            return 0.0
        utilities = interpret(total(*terms), dict(zip(self.names, point, strict=True)) | self._data, NUMPY)
        return np.asarray(utilities[self._rivals] - utilities[self._winners])

    def _probabilities(self, leads: Floats) -> tuple[float, Floats]:
        odds = np.exp(np.minimum(leads, 600))
        totals = 1 + np.bincount(self.task, odds, len(self.weights))
        value = -self.weights @ np.log(totals) - np.maximum(leads - 600, 0).sum()
        return float(value) if np.isfinite(leads).all() else -np.inf, odds / totals[self.task]

    def _by_task(self, values: Floats) -> Floats:
        """From (rival, column) to the sums as (task, column)."""
        sums = np.empty((len(self.weights), values.shape[1]), order="F")
        for index, column in enumerate(values.T):
            sums[:, index] = np.bincount(self.task, column, len(sums))
        return sums

    def climb(
        self,
        leads: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats],
        point: Floats,
        free: Bools,
    ) -> tuple[float, Floats]:
        """Fisher scoring with step halving."""
        value, p = self._probabilities(leads(point))
        weights = self.weights[self.task]
        for _ in range(25):
            x = slopes(point)
            shared = x * p[:, None]
            means = self._by_task(shared)
            information = (x.T * weights) @ shared - (means.T * self.weights) @ means
            gradient = -self.weights @ means * free
            step = solved(information * np.outer(free, free), gradient)
            if not gradient @ step > 1e-2:
                break
            for length in 0.25 ** np.arange(12):
                trial, trial_p = self._probabilities(leads(point + length * step))
                if trial > value:
                    point, value, p = point + length * step, trial, trial_p
                    break
            else:
                break
        return value, point


def typical(values: Floats) -> float:
    """The root mean square of the values that are not 0, so that a rare dummy has the scale of a common one."""
    count = np.count_nonzero(values)
    size = math.sqrt(values @ values / count) if count else 1.0
    return size if 1e-100 < size < 1e100 else 1.0


def _jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    slopes = jacobian(function, point, 1e-6 * np.where(point == 0, 1e-2, np.abs(point)))
    return np.asarray(np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0))


def solved(matrix: Floats, vector: Floats) -> Floats:
    """A symmetric system, whatever its columns' scales, leaving alone what it does not determine."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    scaled = np.nan_to_num(matrix / scale / scale[:, None], nan=0.0, posinf=0.0, neginf=0.0)
    values, vectors = np.linalg.eigh(scaled)
    kept = np.abs(values) > 1e-11 * np.abs(values).max(initial=0.0)
    return np.asarray(vectors[:, kept] @ (vector / scale @ vectors[:, kept] / values[kept]) / scale)
