"""A logit of the choice on functions of the state and the period, with no economics in it."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.ccp.first_stage.terms import Term, polynomial
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.bellman import log_shares
from choicezoo.models.dynamic.menu import UNAVAILABLE

# A normal prior with an sd of 100 on each orthonormal term. It keeps the coefficients finite where the terms
# separate the choices, and elsewhere weighs less than a thousandth of an observation.
RIDGE = 1e-4
_DEGREES = (3, 4)
_MOST_POLYNOMIAL_TERMS = 80


class FlexibleLogit:
    """Coefficients are (choice but the first, term), on terms made orthonormal in the sample.

    Each term is kept as a function of the period times one of the state, so it is never built on the grid. The
    `penalised` terms' own coefficients have a normal prior with the variance `flexibility`.
    """

    def __init__(self, sample: Sample, free: Sequence[Term], penalised: Sequence[Term] = ()) -> None:
        self.sample, self.flexibility, terms = sample, 1.0, [*free, *penalised]
        pairs = [pair for term in terms for pair in term]
        distinct = {state.tobytes(): state for _, state in pairs}
        places = {key: place for place, key in enumerate(distinct)}
        self._time, self._state = np.array([time for time, _ in pairs]), np.array([*distinct.values()])
        uses = [places[state.tobytes()] for _, state in pairs]
        self._uses = np.eye(len(distinct))[uses]
        design = (self._time[:, sample.periods] * self._state[:, sample.states][uses]).T
        owner = np.eye(len(terms)).repeat([len(it) for it in terms], axis=0)
        visits = sample.counts().sum(axis=0)
        triangle = np.linalg.qr(design * np.sqrt(visits / visits.sum())[:, None], mode="r") @ owner
        whiten, self._sizes = _orthonormal(triangle, len(free))
        self._basis = owner @ whiten
        self.design: Floats = np.ascontiguousarray((design @ self._basis).T)
        self.shape = sample.choices - 1, len(self.design)

    @property
    def roughness(self) -> Floats:
        """The prior precision that the smoothing gives each term."""
        return 1 / (self.flexibility * self._sizes**2)

    def penalised(self, coefficients: Floats) -> Floats:
        """(..., coefficient) `coefficients` times the prior's precision."""
        table = coefficients.reshape(*coefficients.shape[:-1], *self.shape)
        # The prior is on each choice's index less their mean, so that it does not depend on which comes first.
        centred = 2 * (table - table.sum(axis=-2, keepdims=True) / self.sample.choices)
        return np.asarray(RIDGE * table + self.roughness * centred).reshape(coefficients.shape)

    def at_cells(self, coefficients: Floats) -> Floats:
        """Log probabilities as (choice, cell)."""
        index = coefficients.reshape(self.shape) @ self.design
        return log_shares(np.where(self.sample.available, np.vstack([0 * index[0], index]), UNAVAILABLE))

    def on_grid(self, coefficients: Floats, out: Floats) -> None:
        """Fill the observed periods of (period, choice, state) with log probabilities."""
        menu, periods = self.sample.model.menu, np.arange(self.sample.first, self.sample.last + 1)
        mix = coefficients.reshape(self.shape) @ self._basis.T
        indices = np.tensordot((self._time.T[periods, None] * mix) @ self._uses, self._state, 1)
        for period, index in zip(periods.tolist(), indices, strict=True):
            log_p = out[period]
            if (
                index.max() < 600 and not menu.restricted
            ):  # no overflow, so the shift by the maximum can be saved
                np.negative(np.log(1 + np.exp(index).sum(axis=0)), out=log_p[0])
                np.add(index, log_p[0], out=log_p[1:])
            else:
                values = np.vstack([np.zeros(index.shape[1]), index])
                menu.bar(values, period)
                log_p[:] = log_shares(values)

    def gradient(self, coefficients: Floats, log_p: Floats, counts: Floats) -> Floats:
        residuals = (counts - counts.sum(axis=0) * np.exp(log_p))[1:]
        return np.asarray((residuals @ self.design.T).ravel() - self.penalised(coefficients))

    def information(self, log_p: Floats, counts: Floats) -> Floats:
        p, visits = np.exp(log_p[1:]), counts.sum(axis=0)
        blocks = {}
        for i, j in combinations_with_replacement(range(len(p)), 2):
            scaled = self.design * np.sqrt(visits * p[i] * np.abs((i == j) - p[j]))
            blocks[i, j] = blocks[j, i] = scaled @ scaled.T * (1 if i == j else -1)
        matrix = np.block([[blocks[i, j] for j in range(len(p))] for i in range(len(p))])
        return np.asarray(matrix + self.penalised(np.eye(len(matrix))))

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

    def pull_back_cells(self, log_p: Floats, slopes: Floats) -> Floats:
        """Likewise, for (column, choice, cell) slopes in the log probabilities of the cells."""
        index = slopes[:, 1:] - np.exp(log_p[1:]) * slopes.sum(axis=1, keepdims=True)
        return np.asarray((index @ self.design.T).reshape(len(slopes), -1))

    def fit(self, counts: Floats, start: Floats | None = None) -> Floats:
        """The penalised maximum. It is strictly concave and needs no verdict, so halved Newton steps find it."""

        def height(point: Floats) -> tuple[float, Floats]:
            log_p = self.at_cells(point)
            return float((counts * log_p).sum() - point @ self.penalised(point) / 2), log_p

        point = np.zeros(self.shape[0] * self.shape[1]) if start is None else start
        value, log_p = height(point)
        for _ in range(500):
            gradient = self.gradient(point, log_p, counts)
            step = linalg.cho_solve(linalg.cho_factor(self.information(log_p, counts)), gradient)
            if gradient @ step < 1e-9:
                return np.asarray(point + step)
            while (trial := height(point + step))[0] < value - 1e-13 * abs(value):
                step /= 2
            point, (value, log_p) = point + step, trial
        raise InputError('first_stage: the logit did not converge. Use fewer terms, or "frequencies".')


def _orthonormal(terms: Floats, free: int) -> tuple[Floats, Floats]:
    """Combinations of the columns of `terms` that are orthonormal, and each one's prior sd at a flexibility of 1.

    The first `free` columns have no prior. Combinations that are 0 in the sample are dropped.
    """
    norms = np.linalg.norm(terms[:, :free], axis=0) + 1e-300
    basis, sizes, directions = np.linalg.svd(terms[:, :free] / norms, full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    whiten = (norms > 1e-290)[:, None] * directions[kept].T / sizes[kept] / np.maximum(norms, 1e-100)[:, None]
    overlap = basis[:, kept].T @ terms[:, free:]
    _, sizes, directions = np.linalg.svd(terms[:, free:] - basis[:, kept] @ overlap, full_matrices=False)
    sizes, rest = sizes[sizes > 1e-6], directions[sizes > 1e-6].T / sizes[sizes > 1e-6]
    combined = np.block([[whiten, -whiten @ overlap @ rest], [np.zeros((len(rest), kept.sum())), rest]])
    return combined, np.append(np.full(kept.sum(), np.inf), sizes)


def fit_polynomial(sample: Sample) -> tuple[FlexibleLogit, Floats]:
    """A quadratic in the state variables and the period, raised in degree for as long as AIC improves.

    Each unobserved type gets a polynomial of its own, whose degree is chosen with the types pooled.
    """
    counts, types = sample.counts(), len(sample.slot)

    def fitted(terms: list[Term]) -> tuple[float, FlexibleLogit, Floats]:
        logit = FlexibleLogit(sample, terms)
        coefficients = logit.fit(counts)
        return (counts * logit.at_cells(coefficients)).sum() - len(coefficients) / types, logit, coefficients

    best = fitted(polynomial(sample, 2))
    for degree in _DEGREES:
        terms = polynomial(sample, degree)
        if len(terms) > _MOST_POLYNOMIAL_TERMS or (higher := fitted(terms))[0] <= best[0] + 1e-6:
            break
        best = higher
    return best[1:]
