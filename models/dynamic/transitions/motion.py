"""The law of motion of the state, as an operator that stays sparse or factored."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from choicezoo.data.arrays import Floats, Ints, owners

# Up to this many states, a dense factorisation is the faster one.
_DENSE = 200

type Solver = Callable[[Floats], Floats]

# The form that the kernels take: some motions' sparse matrices, one under another, as their row offsets, their
# columns and their running sums within rows. Then their rates as (motion, block), with no blocks if they have none.
type Chain = tuple[Ints, Ints, Floats, Floats]


class Solvers(NamedTuple):
    """Discounted sums over all later periods, on (column, state)."""

    values: Solver  # from each state's reward to its value
    masses: Solver  # from the mass that starts in each state to the time that is spent in each


class Motion:
    """One period's sparse move and then, if there are `rates`, an exponential step up the first state variable.

    `moves` has a row for each choice and state, in that order, and a column for each next state. A terminal
    choice's rows are empty. `rates` has an entry for each block: each combination of the other state variables.
    """

    def __init__(self, moves: object, rates: Floats | None = None) -> None:
        self.moves, self.rates = sparse.csr_array(moves), rates
        self.size: int = self.moves.shape[1]
        self.choices: int = self.moves.shape[0] // self.size
        self._rows = owners(self.moves.indptr)
        widths = np.diff(self.moves.indptr)
        self._certain, self.ends = bool((widths == 1).all()), bool((widths == 0).any())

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
        """The next state after each choice, or -1 after a terminal one."""
        from choicezoo.models.dynamic.transitions.kernels import move_all

        return move_all(self._alone, self.size, states, choices, uniforms)

    def solvers(self, policy: Floats, discount: float, relative: bool = True) -> Solvers:
        """The inverse of I - discount * F and its transpose, on (column, state), under a (choice, state) policy.

        With `relative`, values are found only up to a constant, and masses must add up to 0. That system
        stays well conditioned as the discount factor nears 1. Where a choice is terminal the constant matters, so
        `relative` is ignored.
        """
        # F is a sparse matrix times the inverse of the bidiagonal D, so D - discount * F D is sparse.
        undo, ones = self._undo_step, np.arange(self.size if relative and not self.ends else 0)
        rows = np.concatenate([self._rows % self.size, undo.row, ones])
        columns = np.concatenate([self.moves.indices, undo.col, 0 * ones])
        entries = -discount * policy.ravel()[self._rows] * self.moves.data
        entries = np.concatenate([entries, undo.data, np.ones(len(ones))])
        if self.size <= _DENSE:
            matrix = np.bincount(rows * self.size + columns, entries, self.size**2).reshape(self.size, -1)
            factor = linalg.lu_factor(matrix, check_finite=False)

            def solve(right: Floats, transposed: bool) -> Floats:
                return np.asarray(linalg.lu_solve(factor, right, trans=int(transposed), check_finite=False))
        else:
            factor = splu(sparse.csc_array((entries, (rows, columns)), shape=(self.size, self.size)))

            def solve(right: Floats, transposed: bool) -> Floats:
                return np.asarray(factor.solve(right, "T" if transposed else "N"))

        if self.rates is None:
            return Solvers(
                values=lambda rewards: solve(rewards.T, transposed=False).T,
                masses=lambda mass: solve(mass.T, transposed=True).T,
            )
        return Solvers(
            values=lambda rewards: (undo @ solve(rewards.T, transposed=False)).T,
            masses=lambda mass: solve(undo.T @ mass.T, transposed=True).T,
        )

    @cached_property
    def _alone(self) -> Chain:
        return _chain([self])

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.moves.T.tocsr()

    @cached_property
    def _undo_step(self) -> sparse.coo_array:
        if self.rates is None:
            return sparse.eye_array(self.size, format="coo")
        blocks = len(self.rates)
        odds = np.tile(np.exp(-self.rates) / -np.expm1(-self.rates), self.size // blocks - 1)
        return sparse.diags_array([1 + np.append(odds, np.zeros(blocks)), -odds], offsets=[0, blocks]).tocoo()

    def _step(self, array: Floats, forward: bool) -> Floats:
        if self.rates is None:
            return array
        # Imported here, so that models with no such step never wait for Numba.
        from choicezoo.models.dynamic.transitions.kernels import expect_step, push_step

        blocked = np.ascontiguousarray(array).reshape(len(array), -1, len(self.rates))
        return (push_step if forward else expect_step)(blocked, np.exp(-self.rates)).reshape(array.shape)


class Motions:
    """The motion out of each period. `kinds` says which of the `distinct` ones that is."""

    def __init__(self, distinct: Sequence[Motion], kinds: Sequence[int]) -> None:
        self.distinct, self.kinds = distinct, np.array(kinds, dtype=np.int64)

    def __getitem__(self, period: int) -> Motion:
        return self.distinct[int(self.kinds[period])]

    @property
    def steady(self) -> bool:
        """Whether the state moves in the same way in every period."""
        return len(self.distinct) == 1

    @cached_property
    def chain(self) -> Chain:
        return _chain(self.distinct)


def _chain(motions: Sequence[Motion]) -> Chain:
    moves = sparse.vstack([motion.moves for motion in motions], format="csr")
    sums = np.cumsum(moves.data)
    within = sums - np.append(0.0, sums)[moves.indptr[owners(moves.indptr)]]
    rates = np.array([np.empty(0) if motion.rates is None else motion.rates for motion in motions])
    return moves.indptr.astype(np.int64), moves.indices.astype(np.int64), within, rates
