"""Values from simulated futures: Hotz, Miller, Sanders and Smith (1994)."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.valuation.recursions import Followed
from choicezoo.models.compiler.threads import share
from choicezoo.models.dynamic.bellman import Problem, following
from choicezoo.models.dynamic.menu import UNAVAILABLE
from choicezoo.models.dynamic.transitions.kernels import follow_paths

# The spread between batches of paths measures their noise. Few cells need many batches to measure it well.
_LEAST_BATCHES, _BATCHES_IN_ALL = 10, 1000


class Simulated(Followed):
    """`draws` paths for each cell and choice. Each visit earns the state's mean payoff and shock."""

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats, draws: int, seed: list[int]) -> None:
        super().__init__(sample, problem, log_p)
        batches = max(_LEAST_BATCHES, _BATCHES_IN_ALL // len(sample.states))
        self._draws, self._sizes = draws, np.bincount(np.arange(draws) % batches)
        self._origins = np.column_stack([sample.periods, sample.states])
        self._keys = np.random.default_rng(seed).integers(2**64, size=len(sample.states), dtype=np.uint64)
        self._sums = np.exp(log_p).cumsum(axis=1).transpose(0, 2, 1).copy()

    def variance(self, point: Floats, slopes: Floats) -> Floats:
        """The simulation variance of each column of a quantity with these (column, choice, cell) slopes."""
        self(point)
        at, batches = self._latest
        means = batches @ np.append(1.0, point - at) / self._sizes[:, None]
        effects = np.einsum("kjc,cbj->kcb", slopes, means)
        deviations = effects - (effects @ self._sizes / self._draws)[..., None]
        return np.asarray((deviations**2 @ self._sizes).sum(axis=1) / (len(self._sizes) - 1) / self._draws)

    def _values(self, point: Floats) -> Floats:
        sample, problem, space, policy = self.sample, self.problem, self.sample.space, following(self._log_p)
        flows, columns = problem.payoffs(point), len(point) + 1
        now = flows.mixed(flows.terms(sample.periods, sample.states))
        if not problem.solvable(point):
            return now * np.nan
        rewards = np.zeros((space.periods, space.size, columns))
        for period in range(sample.first, space.periods):
            weights, shocks = policy(period)
            rewards[period] = np.einsum("js,cjs->sc", weights, flows.period(period))
            rewards[period, :, 0] += shocks
        out = np.zeros((len(sample.states), len(self._sizes), sample.choices, columns + 1))
        motions = problem.motions
        world = (
            motions.chain,
            motions.kinds,
            self._sums,
            rewards,
            problem.discount(point),
            space.horizon is None,
        )

        def run(first: int, stop: int) -> None:
            cells = slice(first, stop)
            follow_paths(*world, self._origins[cells], self._keys[cells], self._draws, out[cells])

        share(np.full(len(out), 100 * self._draws), run)
        if problem.known_discount is None:
            out[..., -2] = out[..., -1]
        self._latest = point, out[..., :-1]
        values: Floats = now + out[..., :-1].sum(axis=1).T / self._draws
        values[0, ~sample.available] = UNAVAILABLE
        return values
