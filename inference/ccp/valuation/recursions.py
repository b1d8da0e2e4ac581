"""Values from the Bellman recursion: under the optimal policy, or under one that a first stage gives."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.bellman import MotionSlopes, Policy, Problem, Stage, always, following, stages
from choicezoo.models.dynamic.transitions.motion import Motions


class Slopes(Protocol):
    """What collects the slopes of a quantity in the things that were estimated first."""

    def in_log_p(self, period: int, slopes: Floats) -> None:
        """Add (column, choice, state) slopes in one period's first-stage log probabilities."""

    def in_motion(self, period: int, mass: Floats, values: Floats) -> None:
        """Add the slopes of (column, choice, state) `mass` times next period's mean of `values`."""


class Valuation:
    """The full solution. A call gives (column, choice, cell): the values, and then their slopes.

    The values hold in the cells that are `usable`. They are `linear` if they are so in the parameters.
    """

    linear = False

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self.sample, self.problem = sample, problem
        self.usable: Floats = np.ones(len(sample.states))
        self.guess: Floats | None = None
        self._policy: Policy | None = None
        self._periods = range(sample.first, sample.space.periods)

    def __call__(self, point: Floats) -> Floats:
        return self._at_cells(self.stages(point), len(point) + 1)

    def without_slopes(self, point: Floats) -> Floats:
        """The values alone, as (choice, cell)."""
        return np.asarray(self._at_cells(self.stages(point, slopes=False), 1)[0])

    def linearised(self, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The values alone, and a function from a quantity's (choice, cell) slopes in them to its gradient.

        That takes one pass backward and one forward, however many parameters there are.
        """
        problem, found = self.problem, {stage.period: stage for stage in self.stages(point, slopes=False)}

        def gradient(slopes: Floats) -> Floats:
            flows, total = problem.payoffs(point), np.zeros(len(point))
            for stage, _, mass, later in self._forward(found, problem.discount(point), slopes[None]):
                total += flows.weighted(stage.period, mass[0])[1:]
                if problem.known_discount is None and later is not None:
                    total[-1] += np.vdot(problem.motions[stage.period].expect(later.states), mass)
            return total if found else total * np.nan

        return self._at_cells(found.values(), 1)[0], gradient

    def move_by(self, motions: Motions, slopes: MotionSlopes) -> None:
        """Use other transitions from now on, and give the values' slopes in their parameters too."""
        self.problem = replace(self.problem, motions=motions, motion_slopes=slopes)

    def stages(self, point: Floats, slopes: bool = True) -> Iterator[Stage]:
        if not self.problem.solvable(point):
            return
        for stage in stages(self.problem, point, self._policy, self._periods, self.guess, slopes):
            if self.sample.space.horizon is None and np.isfinite(stage.choices[0]).all():
                self.guess = stage.choices[0]
            yield stage

    def pull_back(self, point: Floats, slopes: Floats, out: Slopes) -> None:
        """Pass a quantity's (column, choice, cell) slopes in the values on to `out`."""
        discount, found = (
            self.problem.discount(point),
            {it.period: it for it in self.stages(point, slopes=False)},
        )
        for stage, on_values, mass, later in self._forward(found, discount, slopes):
            if (reliance := self._reliance(stage)) is not None:
                out.in_log_p(stage.period, reliance * on_values[:, None])
            if later is not None:
                out.in_motion(stage.period, mass, discount * later.states[0])

    def _forward(
        self, found: dict[int, Stage], discount: float, slopes: Floats
    ) -> Iterator[tuple[Stage, Floats, Floats, Stage | None]]:
        """Each stage, a quantity's whole slopes in its states' values and in its choices', and the next stage.

        The slopes run forward through the kappa recursion, in one pass for all cells.
        """
        sample, stationary = self.sample, self.sample.space.horizon is None
        on_values = np.zeros((len(slopes), sample.space.size))
        for period in sorted(found):
            stage, motion, mass = found[period], self.problem.motions[period], sample.on_grid(period, slopes)
            if stationary:
                on_values = motion.solvers(stage.weights, discount).masses(discount * motion.push(mass))
            mass += stage.weights * on_values[:, None]
            yield stage, on_values, mass, stage if stationary else found.get(period + 1)
            if period + 1 in found:
                on_values = discount * motion.push(mass)

    def _reliance(self, stage: Stage) -> Floats | None:
        """The (choice, state) slopes of the states' values in the first stage's log probabilities."""
        return None

    def _at_cells(self, found: Iterable[Stage], columns: int) -> Floats:
        """The stages' values in the cells, or as many `columns` of NaN if the model has no solution."""
        sample = self.sample
        parts = [it.choices.take(sample.states[sample.cells_of(it.period)], axis=2) for it in found]
        if not parts:
            return np.full((columns, sample.choices, len(sample.states)), np.nan)
        return np.concatenate(parts[::-1], axis=2)


class Followed(Valuation):
    """Values when the future follows the first stage's probabilities: Hotz and Miller's (1993) inversion."""

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats) -> None:
        super().__init__(sample, problem)
        self.linear = problem.payoffs.linear and problem.known_discount is not None
        self.rest_on(log_p)

    @property
    def settings(self) -> dict[str, str]:
        """How the future is valued, for a result."""
        return {}

    def rest_on(self, log_p: Floats) -> None:
        """Use these (period, choice, state) log probabilities from now on."""
        self._log_p, self._policy = log_p, self._policy_of(log_p)
        self._at_zero: Floats | None = None

    def move_by(self, motions: Motions, slopes: MotionSlopes) -> None:
        """A two-step estimator takes the transitions as given, so their slopes are left out."""
        self.problem = replace(self.problem, motions=motions)
        self.rest_on(self._log_p)

    def __call__(self, point: Floats) -> Floats:
        if not self.linear:
            return self._values(point)
        if self._at_zero is None:
            self._at_zero = self._values(0 * point)
        values = self._at_zero.copy()
        values[0] += np.tensordot(point, values[1:], 1)
        return values

    def _policy_of(self, log_p: Floats) -> Policy | None:
        return following(log_p)

    def _values(self, point: Floats) -> Floats:
        return super().__call__(point)

    def _reliance(self, stage: Stage) -> Floats | None:
        # This is 0 at the true probabilities (Aguirregabiria and Mira, 2002), but not in a small sample.
        gaps = stage.choices[0] - self._log_p[stage.period]
        return np.asarray(stage.weights * (gaps - (stage.weights * gaps).sum(axis=0)))


class Referenced(Followed):
    """Values when the future always takes `reference`: Miller's sum of psi over the kappa recursion (his eq. 2)."""

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats, reference: int) -> None:
        self.reference = reference
        super().__init__(sample, problem, log_p)

    @property
    def settings(self) -> dict[str, str]:
        return {"reference": self.problem.menu.labels[self.reference], "future": "kappa recursion"}

    def _policy_of(self, log_p: Floats) -> Policy | None:
        return always(self.reference, log_p, self.problem.menu)

    def _reliance(self, stage: Stage) -> Floats | None:
        return -stage.weights


class Anchored(Referenced):
    """The model solved backward from the first stage's probabilities in the data's last `length` periods.

    Taking `reference` for that long must erase the past. What follows then adds the same to every choice's value,
    so the payoffs after the data end do not matter.
    """

    def __init__(self, sample: Sample, problem: Problem, log_p: Floats, reference: int, length: int) -> None:
        self._since = sample.last + 1 - length
        super().__init__(sample, problem, log_p, reference)
        self.linear, self._periods = False, range(sample.first, sample.last + 1)
        self.usable = np.asarray(sample.periods < self._since, dtype=float)

    @property
    def settings(self) -> dict[str, str]:
        return super().settings | {
            "future": f"first stage from period {self.sample.space.times[self._since]}"
        }

    def _policy_of(self, log_p: Floats) -> Policy | None:
        return always(self.reference, log_p, self.problem.menu, self._since)

    def _reliance(self, stage: Stage) -> Floats | None:
        return -stage.weights if stage.period >= self._since else None
