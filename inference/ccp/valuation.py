"""The value of each choice in the sample's cells: by solving the model, or from choice probabilities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.bellman import Policy, Problem, Stage, stages
from choicezoo.models.dynamic.payoffs import Flows


class Link(NamedTuple):
    """One period's `values` of the states, and as (choice, state) how they depend on other things.

    `weights` are their slopes in the choices' values, or None if the sum stops here. `reliance` are their
    slopes in the first stage's log probabilities.
    """

    values: Floats
    weights: Floats | None
    reliance: Floats


class Valuation:
    """The full solution. A call gives (column, choice, cell): the values, and then their slopes."""

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self.sample, self.problem = sample, problem
        self._policy: Policy | None = None
        self._guess: Floats | None = None

    def __call__(self, point: Floats) -> Floats:
        sample = self.sample
        values = np.full((len(point) + 1, sample.choices, len(sample.states)), np.nan)
        for stage in self.stages(point) if self.problem.solvable(point) else ():
            cells = sample.cells_of(stage.period)
            values[:, :, cells] = stage.choices.take(sample.states[cells], axis=2)
        return values

    def stages(self, point: Floats) -> Iterator[Stage]:
        for stage in stages(self.problem, point, self._policy, self.sample.first, self._guess):
            if self.sample.space.horizon is None and np.isfinite(stage.choices[0]).all():
                self._guess = stage.choices[0]
            yield stage

    def trace(self, point: Floats) -> dict[int, Link]:
        return {
            stage.period: Link(stage.states[0].copy(), stage.weights, self._reliance(stage))
            for stage in self.stages(point)
        }

    def _reliance(self, stage: Stage) -> Floats:
        return np.zeros((1, 1))


class Followed(Valuation):
    """Values when the future follows the first stage's probabilities, or always takes `reference`.

    The latter is Miller's sum of psi over the kappa recursion (his eq. 2), added up from the last period back.
    """

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats, reference: int | None = None) -> None:
        super().__init__(sample, problem)
        self.reference = reference
        self.rest_on(log_p)

    @property
    def linear(self) -> bool:
        return self.problem.payoffs.linear and self.problem.known_discount is not None

    def rest_on(self, log_p: Floats) -> None:
        self._policy = (
            Policy.following(log_p) if self.reference is None else Policy.always(self.reference, log_p)
        )
        self._log_p = log_p
        self._at_zero: Floats | None = None

    def __call__(self, point: Floats) -> Floats:
        if not self.linear:
            return self._values(point)
        if self._at_zero is None:
            self._at_zero = self._values(0 * point)
        values = self._at_zero.copy()
        values[0] += np.tensordot(point, values[1:], 1)
        return values

    def _values(self, point: Floats) -> Floats:
        return super().__call__(point)

    def _reliance(self, stage: Stage) -> Floats:
        if self.reference is not None:
            return -stage.weights[:, :1]
        # This is 0 at the true probabilities (Aguirregabiria and Mira, 2002), but not in a small sample.
        gaps = stage.choices[0] - self._log_p[stage.period]
        return np.asarray(stage.weights * (gaps - (stage.weights * gaps).sum(axis=0)))


class Renewed(Followed):
    """The renewal shortcut. After `reference` the paths agree, so only next period's payoff and psi matter."""

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats, reference: int) -> None:
        size, final = sample.space.size, sample.space.periods - 1
        self._next = np.minimum(sample.periods + 1, final)
        self._onward = (sample.periods < final) | (sample.space.horizon is None)
        self._reach = slice(self._next[0], self._next[-1] + 1)
        rows = np.arange(sample.choices)[:, None] * size + sample.states
        self._moves = moves = problem.motion.moves[rows.ravel()]
        shifts = np.tile(self._next - self._next[0], sample.choices).repeat(np.diff(moves.indptr)) * size
        self._moves_in_time = sparse.csr_array(
            (moves.data, moves.indices + shifts, moves.indptr),
            shape=(rows.size, (self._reach.stop - self._reach.start) * size),
        )
        self._terms: tuple[Floats, Floats, Floats] | None = None
        super().__init__(sample, problem, log_p, reference)

    def rest_on(self, log_p: Floats) -> None:
        self._log_p, self._at_zero = log_p[:, self.reference], None
        stepped = self.problem.motion.after_step(self._log_p[self._reach])
        self._psi = -(self._moves_in_time @ stepped.ravel()).reshape(self.sample.choices, -1) * self._onward

    def trace(self, point: Floats) -> dict[int, Link]:
        flows, reliance = self.problem.payoffs(point), -np.eye(self.sample.choices)[self.reference, :, None]
        return {
            period: Link(flows.period(period)[0, self.reference] - self._log_p[period], None, reliance)
            for period in range(self.sample.first, self._reach.stop)
        }

    def _values(self, point: Floats) -> Floats:
        flows, discount = self.problem.payoffs(point), self.problem.discount(point)
        now, later = self._terms_of(flows)
        ahead = flows.mixed(later)
        ahead[0] += self._psi
        values = flows.mixed(now) + discount * ahead
        if self.problem.known_discount is None:
            values[-1] = ahead[0]
        return values

    def _terms_of(self, flows: Flows) -> tuple[Floats, Floats]:
        if self._terms is None or self._terms[0] is not flows.state:
            now = flows.terms(self.sample.periods, self.sample.states)
            means = self._moves @ self.problem.motion.after_step(flows.state[:, self.reference]).T
            later = means.T.reshape(now.shape) * (flows.time[:, self._next] * self._onward)[:, None]
            self._terms = flows.state, now, np.ascontiguousarray(later)
        return self._terms[1:]
