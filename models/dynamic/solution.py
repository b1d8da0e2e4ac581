"""A model solved at given parameters: its choice probabilities, its demand, and panels drawn from it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.panels.panel import PanelColumns, grid_levels
from choicezoo.data.tables.labels import as_written
from choicezoo.data.tables.read import read_table
from choicezoo.models.dynamic.bellman import Problem, log_shares, stages
from choicezoo.models.dynamic.transition import Transition

# The long run is the limit of a discounted mean as the discount factor goes to 1. Three rounds at this
# distance from 1 leave an error of about (distance * mixing time) cubed.
_NEARLY_ONE = 1 - 1e-9
_MAX_ROWS = 100_000_000


class Solution:
    """What `DynamicLogit.solve` and a dynamic result's `solve` return.

    Wherever a method takes `initial`, that is a table with a row for each starting state and a column for
    each state variable. By default, a fitted model starts from its sample's first periods. Any other starts
    with the first variable at its first value, and all values of the others equally likely.
    """

    def __init__(
        self,
        problem: Problem,
        choices: tuple[str, ...],
        columns: PanelColumns,
        transition: Transition | str,
        initial: Floats | None = None,
    ) -> None:
        self._space, self._motion = problem.space, problem.motion
        self._choices, self._columns, self._transition = choices, columns, transition
        self._discount, self._initial = problem.discount(np.empty(0)), initial
        self._payoffs = problem.payoffs(np.empty(0))
        self._values = np.empty((self._space.periods, self._motion.choices, self._space.size))
        for stage in stages(problem, np.empty(0)):
            self._values[stage.period] = stage.choices[0]
        if not np.isfinite(self._values).all():
            raise InputError("the model has no finite solution at these parameters. Look for an overflow.")
        self._log_p = log_shares(self._values, axis=1)
        self._p = np.exp(self._log_p)

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """The conditional choice probabilities: a row for each state, or each period and state."""
        table = self._p.transpose(0, 2, 1).reshape(-1, self._motion.choices)
        return pd.DataFrame(table, self._space.index(), self._labels)

    @cached_property
    def values(self) -> pd.Series:
        """The expected discounted payoff before the shocks are seen. These are standard Gumbel."""
        if self._space.horizon is None:
            rewards = (self._p[0] * (self._payoffs.period(0) - self._log_p + np.euler_gamma)).sum(axis=1)
            values = self._motion.solvers(self._p[0], self._discount, relative=False)[0](rewards)
        else:
            annuity = np.cumsum(self._discount ** np.arange(self._space.periods))[::-1]
            values = (self._values - self._log_p)[:, 0] + np.euler_gamma * annuity[:, None]
        return pd.Series(values.ravel(), self._space.index(), name="value")

    def distribution(self, initial: Any = None) -> pd.Series:
        """The share of units in each state: in the long run, or in each period of a finite horizon."""
        return pd.Series(self._masses(initial).ravel(), self._space.index(), name="share")

    def demand(self, initial: Any = None) -> Any:
        """The share of units that take each choice in a period.

        With an infinite horizon it is the long-run share, as a series. Otherwise there is a row for each period.
        """
        shares = np.einsum("tjs,ts->tj", self._p, self._masses(initial))
        if self._space.horizon is None:
            return pd.Series(shares[0], self._labels, name="share")
        return pd.DataFrame(shares, pd.RangeIndex(1, len(shares) + 1, name=self._space.period), self._labels)

    def simulate(
        self, units: int, periods: int | None = None, *, initial: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """A panel with the model's own columns. `periods` defaults to the horizon."""
        space, columns = self._space, self._columns
        if periods is None and space.horizon is None:
            raise InputError("the horizon is infinite, so say how many periods to simulate.")
        length = whole_number(
            "periods", space.horizon if periods is None else periods, 1, space.horizon or 10**7
        )
        units = whole_number("units", units, most=_MAX_ROWS // length)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        states, choices = np.empty((2, units, length), dtype=np.int64)
        uniforms = random.random((length, units))
        now = random.choice(space.size, units, p=self._start(initial)).astype(np.int64)
        for period in range(length):
            sums = self._p[period % space.periods][:-1, now].cumsum(axis=0)
            chosen = (random.random(units) >= sums).sum(axis=0)
            states[:, period], choices[:, period] = now, chosen
            now = self._motion.draw(now, chosen, uniforms[period])
        table = {
            columns.unit: np.arange(1, units + 1).repeat(length),
            columns.period: np.tile(np.arange(1, length + 1), units),
            **{name: space.tidy(name)[space.level(name, states.ravel())] for name in space.grids},
            **self._increments(uniforms.T),
            columns.choice: self._labels.to_numpy()[choices.ravel()],
        }
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        return f"Choice probabilities of a solved dynamic model\n{self.probabilities!r}"

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(as_written(self._choices), name=self._columns.choice)

    def _increments(self, uniforms: Floats) -> dict[str, Any]:
        """The step that led to each row, before the last state cut it short."""
        transition = self._transition
        if not isinstance(transition, Transition) or not (transition.increment and transition.probabilities):
            return {}
        sums = np.cumsum(transition.probabilities)
        steps = np.searchsorted(sums / sums[-1], np.roll(uniforms, 1, axis=1), side="right").astype(float)
        steps[:, 0] = np.nan
        return {transition.increment: pd.array(steps.ravel(), dtype="Int64")}

    def _start(self, initial: Any) -> Floats:
        space = self._space
        if initial is None and self._initial is not None:
            return self._initial
        states: Ints = np.arange(space.size // space.shape[0])
        if initial is not None:
            if isinstance(initial, dict) and not any(np.ndim(value) for value in initial.values()):
                initial = {name: [value] for name, value in initial.items()}
            table = read_table(initial)
            rows = np.arange(len(table))
            states = space.number(
                {name: grid_levels(table, name, rows, it) for name, it in space.grids.items()}
            )
        return np.asarray(np.bincount(states, minlength=space.size) / len(states))

    def _masses(self, initial: Any) -> Floats:
        mass = self._start(initial)[None]
        if self._space.horizon is None:
            spread = self._motion.solvers(self._p[0], _NEARLY_ONE, relative=False)[1]
            for _ in range(3):
                mass = np.maximum(spread(mass), 0.0)
                mass /= mass.sum()
            return mass
        masses = [mass]
        for p in self._p[:-1]:
            masses.append(self._motion.push(p * masses[-1][:, None]))
        return np.concatenate(masses)
