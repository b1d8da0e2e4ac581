"""A logit of the choice on functions of the state and the period, with no economics in it."""

import math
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
_DEGREES = (3, 4)
_MOST_POLYNOMIAL_TERMS = 80

# Pairs of a (period,) and a (state,) array, whose outer products add up to the term.
type Term = list[tuple[Floats, Floats]]


class FlexibleLogit:
    """Coefficients are (choice but the first, term), on terms made orthonormal in the sample.

    Each term is kept as a function of the period times one of the state, so it is never built on the grid.
    """

    def __init__(self, sample: Sample, factors: list[Term]) -> None:
        self.sample = sample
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
        periods = slice(self.sample.first, self.sample.last + 1)
        mix = coefficients.reshape(self.shape) @ self._basis.T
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


def fit_terms(sample: Sample, terms: Sequence[str]) -> tuple[FlexibleLogit, Floats]:
    """The logit in a constant and the user's expressions, with its coefficients."""
    if len(terms) > _MOST_TERMS:
        raise InputError(f"first_stage has more than the limit of {_MOST_TERMS:,} terms.")
    space, places = sample.space, {text: f'first_stage "{text}"' for text in ("1", *terms)}
    logit = FlexibleLogit(sample, [space.factors(space.parse(text, at), at) for text, at in places.items()])
    return logit, logit.fit(sample.counts())


def fit_polynomial(sample: Sample) -> tuple[FlexibleLogit, Floats]:
    """A quadratic in the state variables and the period, raised in degree for as long as AIC improves.

    Each unobserved type gets a polynomial of its own, whose degree is chosen with the types pooled.
    """
    counts, types = sample.counts(), len(sample.slot)

    def fitted(terms: list[Term]) -> tuple[float, FlexibleLogit, Floats]:
        logit = FlexibleLogit(sample, terms)
        coefficients = logit.fit(counts)
        return (counts * logit.at_cells(coefficients)).sum() - len(coefficients) / types, logit, coefficients

    best = fitted(_polynomial(sample, 2))
    for degree in _DEGREES:
        terms = _polynomial(sample, degree)
        if len(terms) > _MOST_POLYNOMIAL_TERMS or (higher := fitted(terms))[0] <= best[0] + 1e-6:
            break
        best = higher
    return best[1:]


def _polynomial(sample: Sample, degree: int) -> list[Term]:
    space, hidden = sample.space, sample.model.types.variable if sample.model.types else None
    always, everywhere = np.ones(space.periods), np.ones(space.size)
    # A variable with n values has no use for powers above n - 1.
    variables = [
        (always, values - values[sample.states].mean(), len(space.grids[name]) - 1)
        for name, values in space.variables.items()
        if name != hidden
    ]
    variables.append(
        (np.arange(space.periods) - sample.periods.mean(), everywhere, sample.last - sample.first)
    )
    groups = [everywhere] if hidden is None else [space.variables[hidden] == it for it in space.grids[hidden]]
    terms = []
    for order in range(degree + 1):
        for chosen in combinations_with_replacement(range(len(variables)), order):
            if all(chosen.count(place) <= variables[place][2] for place in chosen):
                time = math.prod((variables[place][0] for place in chosen), start=always)
                state = math.prod((variables[place][1] for place in chosen), start=everywhere)
                terms += [[(time, state * group)] for group in groups]
    return terms
