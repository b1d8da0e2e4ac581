"""The law of motion of the state, as an operator that stays sparse or factored."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from choicezoo.data.arrays import Floats, Ints, owners

# Up to this many states, a dense factorisation is the faster one.
_DENSE = 200

type Solver = Callable[[Floats], Floats]


class Motion:
    """A sparse move and then, if there are `rates`, an exponential step up the first state variable.

    `moves` has a row for each choice and state, in that order, and a column for each next state. `rates` has
    an entry for each block: each combination of the other state variables.
    """

    def __init__(self, moves: Any, rates: Floats | None = None) -> None:
        self.moves, self.rates = sparse.csr_array(moves), rates
        self.size: int = self.moves.shape[1]
        self.choices: int = self.moves.shape[0] // self.size
        self._rows = owners(self.moves.indptr)
        self._certain = self.moves.nnz == self.moves.shape[0]

    def after_step(self, values: Floats) -> Floats:
        """The mean of (column, state) `values` over the exponential step alone."""
        return self._step(values, forward=False)

    def expect(self, values: Floats) -> Floats:
        """Next period's mean of (column, state) `values`, as (column, choice, state)."""
        stepped = self.after_step(values)
        means = stepped.take(self.moves.indices, axis=1) if self._certain else (self.moves @ stepped.T).T
        return np.asarray(means.reshape(len(values), self.choices, self.size))

    def push(self, mass: Floats) -> Floats:
        """Where (column, choice, state) `mass` is next period, as (column, state)."""
        return self._step(np.array([self._transposed @ column.ravel() for column in mass]), forward=True)

    def draw(self, states: Ints, choices: Ints, uniforms: Floats) -> Ints:
        from choicezoo.models.dynamic.kernels import move_all

        return move_all(self.chain, self.size, states, choices, uniforms)

    def solvers(self, policy: Floats, discount: float, relative: bool = True) -> tuple[Solver, Solver]:
        """The inverse of I - discount * F and its transpose, on (column, state), under a (choice, state) policy.

        With `relative`, values are found only up to a constant, and masses must add up to 0. That system
        stays well conditioned as the discount factor nears 1.
        """
        # F is a sparse matrix times the inverse of the bidiagonal D, so D - discount * F D is sparse.
        undo, ones = self._undo_step, np.arange(self.size * relative)
        rows = np.concatenate([self._rows % self.size, undo.row, ones])
        columns = np.concatenate([self.moves.indices, undo.col, 0 * ones])
        entries = -discount * policy.ravel()[self._rows] * self.moves.data
        entries = np.concatenate([entries, undo.data, np.ones(len(ones))])
        if self.size <= _DENSE:
            matrix = np.bincount(rows * self.size + columns, entries, self.size**2).reshape(self.size, -1)
            factor = linalg.lu_factor(matrix, check_finite=False)

            def solve(right: Floats, transposed: bool) -> Any:
                return linalg.lu_solve(factor, right, trans=int(transposed), check_finite=False)
        else:
            factor = splu(sparse.csc_array((entries, (rows, columns)), shape=(self.size, self.size)))

            def solve(right: Floats, transposed: bool) -> Any:
                return factor.solve(right, "T" if transposed else "N")

        if self.rates is None:
            return lambda rewards: solve(rewards.T, False).T, lambda mass: solve(mass.T, True).T
        return lambda rewards: (undo @ solve(rewards.T, False)).T, lambda mass: solve(undo.T @ mass.T, True).T

    def renews(self, choice: int) -> bool:
        """Whether taking `choice` next period erases the effect of this period's choice."""
        return _same_for_all_choices(self.expect(self.expect(self._probe)[:, choice]))

    def ignores_choices(self) -> bool:
        return _same_for_all_choices(self.expect(self._probe))

    @cached_property
    def chain(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The form that the kernels take."""
        sums = np.cumsum(self.moves.data)
        within = sums - np.append(0.0, sums)[self.moves.indptr[self._rows]]
        rates = np.empty(0) if self.rates is None else self.rates
        return self.moves.indptr.astype(np.int64), self.moves.indices.astype(np.int64), within, rates

    @cached_property
    def _probe(self) -> Floats:
        """Two matrices that agree on random vectors are the same matrix."""
        return np.random.default_rng(0).random((2, self.size))

    @cached_property
    def _transposed(self) -> Any:
        return self.moves.T.tocsr()

    @cached_property
    def _undo_step(self) -> Any:
        if self.rates is None:
            return sparse.eye_array(self.size, format="coo")
        blocks = len(self.rates)
        odds = np.tile(np.exp(-self.rates) / -np.expm1(-self.rates), self.size // blocks - 1)
        return sparse.diags_array([1 + np.append(odds, np.zeros(blocks)), -odds], offsets=[0, blocks]).tocoo()

    def _step(self, array: Floats, forward: bool) -> Floats:
        if self.rates is None:
            return array
        # Imported here, so that models with no such step never wait for Numba.
        from choicezoo.models.dynamic.kernels import expect_step, push_step

        blocked = np.ascontiguousarray(array).reshape(len(array), -1, len(self.rates))
        return (push_step if forward else expect_step)(blocked, np.exp(-self.rates)).reshape(array.shape)


def _same_for_all_choices(means: Floats) -> bool:
    return bool(np.ptp(means, axis=1).max() < 1e-13)
