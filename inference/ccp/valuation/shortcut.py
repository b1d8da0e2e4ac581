"""Values under finite dependence, where only a few periods' payoffs and choice probabilities matter.

After each of today's choices comes a fixed sequence of choices, each paid its payoff and its psi. From there on the
states are alike whichever choice came first, so the rest of the future cancels (Arcidiacono and Miller, 2011). A
renewal or a terminal choice is such a sequence of one.
"""

from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.valuation.dependence import Sequences
from choicezoo.inference.ccp.valuation.recursions import Followed, Slopes
from choicezoo.models.dynamic.bellman import MotionSlopes, Problem
from choicezoo.models.dynamic.menu import UNAVAILABLE
from choicezoo.models.dynamic.payoffs import Flows
from choicezoo.models.dynamic.transitions.motion import Motions

# For a period, something that each choice earns in each state, as (column, choice, state).
type _Rewards = Callable[[int], Floats]


class Shortcut(Followed):
    """`complete` says whether the log probabilities reach the horizon. If not, the last periods are not usable."""

    def __init__(
        self, sample: Sample, problem: Problem, log_p: Floats, sequences: Sequences, complete: bool
    ) -> None:
        self.sequences, self._length = sequences, len(sequences[0])
        self._followers = {it: np.array([it == other for other in sequences]) for it in sequences}
        self._last = sample.last if complete else sample.last - self._length
        self._prepare(sample, problem.motions)
        super().__init__(sample, problem, log_p)
        self.usable = np.asarray(sample.periods <= self._last, dtype=float)

    @property
    def settings(self) -> dict[str, str]:
        menu, taken = self.problem.menu, {choice for it in self.sequences for choice in it}
        future = f"finite dependence after {self._length} period{'s' if self._length > 1 else ''}"
        if len(taken) > 1:
            paths = [[choice, *it] for choice, it in enumerate(self.sequences)]
            shown = " = ".join(f"({', '.join(menu.labels[choice] for choice in path)})" for path in paths)
            return {"reference": "a sequence for each choice", "future": f"{future}: {shown}"}
        (reference,) = taken
        if self._length == 1:
            future = "terminal shortcut" if menu.terminal[reference] else "renewal shortcut"
        return {"reference": menu.labels[reference], "future": future}

    def move_by(self, motions: Motions, slopes: MotionSlopes) -> None:
        self._prepare(self.sample, motions)
        super().move_by(motions, slopes)

    def rest_on(self, log_p: Floats) -> None:
        super().rest_on(log_p)
        self._psi = self._ahead(lambda period: np.euler_gamma - log_p[period, None], 1)

    def linearised(self, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        flows, discount = self.problem.payoffs(point), self.problem.discount(point)
        now, later = self._terms_of(flows)
        values, by_discount = self._discounted(flows.without_slopes(), now, later, discount)

        def gradient(slopes: Floats) -> Floats:
            weights = discount ** np.arange(1, self._length + 1)
            total = flows.mix[1:] @ (np.tensordot(now, slopes, 2) + weights @ np.tensordot(later, slopes, 2))
            if self.problem.known_discount is None:
                total[-1] = np.vdot(by_discount, slopes)
            return np.asarray(total)

        return values[0], gradient

    def pull_back(self, point: Floats, slopes: Floats, out: Slopes) -> None:
        problem, discount = self.problem, self.problem.discount(point)
        flows = problem.payoffs(point).without_slopes()

        def earned(period: int) -> Floats:
            return np.asarray(flows.period(period) + np.euler_gamma - self._log_p[period])

        for origin in self._moves:
            for sequence, followers in self._followers.items():
                mass, period = self.sample.on_grid(origin, slopes) * followers[:, None], origin
                for step, later in enumerate(self._steps(origin)):
                    means = self._along(sequence[step:], period, earned)[:, 0]
                    out.in_motion(period, mass, discount ** np.arange(1, len(means) + 1) @ means)
                    reached = discount * problem.motions[period].push(mass)
                    mass, period = problem.menu.taking(sequence[step], later) * reached[:, None], later
                    out.in_log_p(period, -mass)

    def _prepare(self, sample: Sample, motions: Motions) -> None:
        """Keep the rows of each period's motion that lead out of its cells, for each sequence."""
        self.sample, size = sample, sample.space.size
        self._moves = {
            period: {
                sequence: motions[period].moves[
                    (
                        np.flatnonzero(followers)[:, None] * size + sample.states[sample.cells_of(period)]
                    ).ravel()
                ]
                for sequence, followers in self._followers.items()
            }
            for period in np.unique(sample.periods).tolist()
            if period <= self._last and self._steps(period)
        }
        self._terms: tuple[Floats, Floats, Floats] | None = None

    def _steps(self, period: int, length: int | None = None) -> list[int]:
        """The periods in which a sequence's choices are made, as far as the horizon."""
        horizon, count = self.sample.space.horizon, self._length if length is None else length
        return [0] * count if horizon is None else list(range(period + 1, min(period + 1 + count, horizon)))

    def _along(self, sequence: tuple[int, ...], period: int, rewards: _Rewards) -> Floats:
        """The mean reward of each step, given the state after `period`, as (step, column, state)."""
        menu, means = self.problem.menu, None
        for choice, later in reversed(list(zip(sequence, self._steps(period, len(sequence)), strict=False))):
            found = rewards(later)[None]
            if means is not None:
                ahead = self.problem.motions[later].expect(means.reshape(-1, menu.space.size))
                found = np.concatenate([found, ahead.reshape(-1, *found.shape[1:])])
            means = (
                (menu.taking(choice, later) * found).sum(axis=2) if menu.restricted else found[:, :, choice]
            )
        assert means is not None
        return means

    def _ahead(self, rewards: _Rewards, columns: int, steady: bool = False) -> Floats:
        """The mean reward of each step after each choice, as (step, column, choice, cell).

        If the rewards, the motions and the menu are `steady`, periods share their work.
        """
        sample = self.sample
        out = np.zeros((self._length, columns, sample.choices, len(sample.states)))
        for sequence, followers in self._followers.items():
            means = None
            for period, moves in self._moves.items():
                if means is None or not steady:
                    found = self._along(sequence, period, rewards).reshape(-1, sample.space.size)
                    means = np.ascontiguousarray(self.problem.motions[period].after_step(found).T)
                steps, cells = len(self._steps(period)), sample.cells_of(period)
                found = (moves[sequence] @ means).T[: steps * columns]
                out[:steps, :, followers, cells] = found.reshape(steps, columns, followers.sum(), -1)
        return out

    def _values(self, point: Floats) -> Floats:
        flows = self.problem.payoffs(point)
        values, by_discount = self._discounted(flows, *self._terms_of(flows), self.problem.discount(point))
        if self.problem.known_discount is None:
            values[-1] = by_discount
        return values

    def _discounted(self, flows: Flows, now: Floats, later: Floats, discount: float) -> tuple[Floats, Floats]:
        """The values with their slopes in the payoffs' parameters, and their slope in the discount factor."""
        values, by_discount = flows.mixed(now), np.zeros(now.shape[1:])
        for step in range(self._length):
            ahead = flows.mixed(later[step])
            ahead[0] += self._psi[step, 0]
            values += discount ** (step + 1) * ahead
            by_discount += (step + 1) * discount**step * ahead[0]
        values[0, ~self.sample.available] = UNAVAILABLE
        return values, by_discount

    def _terms_of(self, flows: Flows) -> tuple[Floats, Floats]:
        """The payoffs' terms now, as (term, choice, cell), and at each step, as (step, term, choice, cell)."""
        if self._terms is None or self._terms[0] is not flows.state:
            sample, steady = self.sample, self.problem.motions.steady and self.problem.menu.steady
            later = self._ahead(lambda _: flows.state, len(flows.state), steady)
            for step in range(self._length):
                later[step] *= flows.time[
                    :, None, np.minimum(sample.periods + step + 1, sample.space.periods - 1)
                ]
            self._terms = flows.state, flows.terms(sample.periods, sample.states), later
        return self._terms[1:]
