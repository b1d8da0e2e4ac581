"""A logit of the choice on functions of the state and the period, with no economics in it."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.bellman import log_shares

# A normal prior with an sd of 100 on each orthonormal term. It keeps the coefficients finite where the terms
# separate the choices, and elsewhere weighs less than a thousandth of an observation.
RIDGE = 1e-4
_MOST_TERMS = 2000


class FlexibleLogit:
    """Coefficients are (choice but the first, term), on terms made orthonormal in the sample.

    Each term is kept as a function of the period times one of the state, so it is never built on the grid.
    """

    def __init__(self, sample: Sample, terms: Sequence[str] | None) -> None:
        self.sample, space = sample, sample.space
        factors = [[(np.ones(space.periods), np.ones(space.size))]]
        if terms is None:
            factors += _quadratic(sample)
        for text in terms or ():
            where = f'first_stage "{text}"'
            factors.append(space.factors(space.parse(text, where), where))
        if len(factors) > _MOST_TERMS:
            raise InputError(f"first_stage has more than the limit of {_MOST_TERMS:,} terms.")
        pairs = [pair for term in factors for pair in term]
        distinct = {state.tobytes(): state for _, state in pairs}
        places = {key: place for place, key in enumerate(distinct)}
        self._time, self._state = np.array([time for time, _ in pairs]), np.array([*distinct.values()])
        self._uses = np.eye(len(distinct))[[places[state.tobytes()] for _, state in pairs]]
        owner = np.eye(len(factors)).repeat([len(it) for it in factors], axis=0)
        design = (self._time[:, sample.periods] * (self._uses @ self._state[:, sample.states])).T @ owner
        visits = sample.counts().sum(axis=0)
        weighted = design * np.sqrt(visits / visits.sum())[:, None]
        norms = np.linalg.norm(weighted, axis=0) + 1e-300
        _, sizes, directions = np.linalg.svd(np.linalg.qr(weighted / norms, mode="r"), full_matrices=False)
        kept = sizes > 1e-10 * sizes[0]
        whiten = (
            (norms > 1e-290)[:, None] * directions[kept].T / sizes[kept] / np.maximum(norms, 1e-100)[:, None]
        )
        self._basis = owner @ whiten
        self.design: Floats = np.ascontiguousarray((design @ whiten).T)
        self.shape = sample.choices - 1, len(self.design)

    def at_cells(self, coefficients: Floats) -> Floats:
        """Log probabilities as (choice, cell)."""
        index = coefficients.reshape(self.shape) @ self.design
        return log_shares(np.vstack([np.zeros(index.shape[1]), index]))

    def on_grid(self, coefficients: Floats, out: Floats) -> None:
        """Fill the observed periods of (period, choice, state) with log probabilities."""
        periods, mix = (
            slice(self.sample.first, self.sample.last + 1),
            coefficients.reshape(self.shape) @ self._basis.T,
        )
        indices = np.tensordot((self._time.T[periods, None] * mix) @ self._uses, self._state, 1)
        for index, log_p in zip(indices, out[periods], strict=True):
            if index.max() < 600:  # no overflow, so the usual shift by the maximum can be saved
                np.negative(np.log(1 + np.exp(index).sum(axis=0)), out=log_p[0])
                np.add(index, log_p[0], out=log_p[1:])
            else:
                log_p[:] = log_shares(np.vstack([np.zeros(index.shape[1]), index]))

    def gradient(self, coefficients: Floats, log_p: Floats, counts: Floats) -> Floats:
        residuals = (counts - counts.sum(axis=0) * np.exp(log_p))[1:]
        return np.asarray((residuals @ self.design.T).ravel() - RIDGE * coefficients)

    def information(self, log_p: Floats, counts: Floats) -> Floats:
        p, visits = np.exp(log_p[1:]), counts.sum(axis=0)
        blocks = [
            [(self.design * (visits * a * ((i == j) - b))) @ self.design.T for j, b in enumerate(p)]
            for i, a in enumerate(p)
        ]
        return np.asarray(np.block(blocks) + RIDGE * np.eye(len(p) * len(self.design)))

    def scores(self, log_p: Floats, directions: Floats) -> Floats:
        """The slopes of the log probabilities along (column, coefficient) `directions`: (column, choice, cell)."""
        index = np.tensordot(directions.reshape(-1, *self.shape), self.design, 1)
        mean = (index * np.exp(log_p[1:])).sum(axis=1, keepdims=True)
        return np.concatenate([-mean, index - mean], axis=1)

    def pull_back(self, period: int, log_p: Floats, slopes: Floats) -> Floats:
        """Slopes in one period's (choice, state) log probabilities, as slopes in (column, coefficient)."""
        index = slopes[:, 1:] - np.exp(log_p[1:]) * slopes.sum(axis=1, keepdims=True)
        by_factor = np.tensordot(index, self._state, (2, 1)) @ self._uses.T * self._time[:, period]
        return np.asarray((by_factor @ self._basis).reshape(len(slopes), -1))

    def fit(self, counts: Floats) -> Floats:
        """The penalised maximum. It is strictly concave and needs no verdict, so halved Newton steps find it."""

        def height(point: Floats) -> tuple[float, Floats]:
            log_p = self.at_cells(point)
            return float((counts * log_p).sum() - RIDGE * point @ point / 2), log_p

        point = np.zeros(self.shape[0] * self.shape[1])
        value, log_p = height(point)
        for _ in range(500):
            gradient = self.gradient(point, log_p, counts)
            step = linalg.solve(self.information(log_p, counts), gradient, assume_a="pos")
            if gradient @ step < 1e-9:
                return np.asarray(point + step)
            while (trial := height(point + step))[0] < value - 1e-13 * abs(value):
                step /= 2
            point, (value, log_p) = point + step, trial
        raise InputError('first_stage: the logit did not converge. Use fewer terms, or "frequencies".')


def _quadratic(sample: Sample) -> list[list[tuple[Floats, Floats]]]:
    """Every variable and the period, their squares, and their products in pairs."""
    space, ones = sample.space, (np.ones(sample.space.periods), np.ones(sample.space.size))
    linear = [(ones[0], values - values[sample.states].mean()) for values in space.variables.values()]
    if space.horizon is not None:
        linear.append((np.arange(space.periods) - sample.periods.mean(), ones[1]))
    products = [(a[0] * b[0], a[1] * b[1]) for a, b in combinations_with_replacement(linear, 2)]
    return [[term] for term in linear + products]
