"""A logit with fixed coefficients and the model's own utility, fitted just well enough to start from."""

import math
from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats, offsets_of, owners, ranges
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Name, Scope, interpret, names
from choicezoo.models.differences import jacobian
from choicezoo.models.specification.binding import Setup

_PROBIT_SCALE = math.sqrt(6) / math.pi
_MOST_TASKS = 30_000


class RoughLogit:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.names = setup, list(setup.model.tastes.coefficients)
        # Start values need no more than a sample of a large table's tasks.
        tasks = np.flatnonzero(weights := setup.choices.weights[setup.choices.task_respondent])
        tasks = tasks[np.linspace(0, len(tasks) - 1, min(len(tasks), _MOST_TASKS)).round().astype(np.int64)]
        counts = np.diff(setup.rival_offsets)[tasks]
        self.task, self.rivals = owners(offsets_of(counts)), ranges(setup.rival_offsets[tasks], counts)
        self.weights = weights[tasks] / weights[tasks].mean()
        self.x = np.zeros((0, 0)) if setup.terms is None else setup.x[self.rivals]
        self.scale = 1 / _PROBIT_SCALE if setup.model.kind == "probit" else 1.0

    def fit(self, given: dict[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        tastes = self.setup.model.tastes
        known = {f"@{name}": value for name, value in given.items()} | dict.fromkeys(self.setup.columns, 0.0)
        known = {f"@{parameter.name}": 0.0 for parameter in tastes.parameters} | known
        scope = Scope(known, tastes.definitions(levels=()), NUMPY)
        fixed = np.array([scope[n] if tastes.location_name(n) in given else np.nan for n in self.names])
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
        if self.setup.terms is not None:  # a rare attribute may be missing from the sample
            slopes = _jacobian(self._terms, best).T * self.scale
            columns = [x if x.any() else self.setup.x @ row for x, row in zip(columns, slopes, strict=True)]
        units = [1 / typical(column) for column in columns]
        return dict(zip(self.names, best.tolist(), strict=True)), dict(zip(self.names, units, strict=True))

    def _candidates(self, fixed: Floats) -> list[Floats]:
        terms, size = self.setup.terms, len(self.names)
        if terms is None:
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
            step = _solve(slopes.T @ gram @ slopes, slopes.T @ gram @ (target - self._terms(point)))
            while not np.isfinite(self._terms(point + step)).all() and np.abs(step).max() > 1e-12:
                step = np.nan_to_num(step / 2, posinf=0.0, neginf=0.0)
            point = point + step
        return [point, np.ones(size), np.full(size, 0.1)]

    def _terms(self, point: Floats) -> Floats:
        values = dict(zip(self.names, point, strict=True))
        return np.array([interpret(term, values, NUMPY) for term in self.setup.terms or ()])

    def leads(self, point: Floats) -> Floats:
        if self.setup.terms is not None:
            return self.x @ (self._terms(point) * self.scale)
        utilities = np.empty(len(self.setup.choices.option_row))
        values = dict(zip(self.names, point, strict=True))
        for group in self.setup.groups:
            utilities[group.options] = interpret(group.utility, {**values, **group.data}, NUMPY)
        losers, winners = self.setup.choices.rivals()
        return (utilities[losers] - utilities[winners])[self.rivals] * self.scale

    def slopes(self, point: Floats) -> Floats:
        if self.setup.terms is None:
            return _jacobian(self.leads, point)
        return self.x @ (_jacobian(self._terms, point) * self.scale)

    def _probabilities(self, leads: Floats) -> tuple[float, Floats]:
        odds = np.exp(np.minimum(leads, 600))
        totals = 1 + np.bincount(self.task, odds, len(self.weights))
        value = -self.weights @ np.log(totals) - np.maximum(leads - 600, 0).sum()
        return float(value) if np.isfinite(leads).all() else -np.inf, odds / totals[self.task]

    def climb(
        self,
        leads: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats],
        point: Floats,
        free: np.ndarray,
    ) -> tuple[float, Floats]:
        """Fisher scoring with step halving."""
        value, p = self._probabilities(leads(point))
        weights = self.weights[self.task]
        for _ in range(25):
            x = slopes(point)
            means = np.column_stack([np.bincount(self.task, p * column, len(self.weights)) for column in x.T])
            information = x.T @ (x * (weights * p)[:, None]) - means.T @ (means * self.weights[:, None])
            gradient = -self.weights @ means * free
            step = _solve(information * np.outer(free, free), gradient)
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


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """A symmetric system, whatever its columns' scales, leaving alone what it does not determine."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    scaled = np.nan_to_num(matrix / scale / scale[:, None], nan=0.0, posinf=0.0, neginf=0.0)
    return np.asarray(np.linalg.pinv(scaled, 1e-11, hermitian=True) @ (vector / scale) / scale)
