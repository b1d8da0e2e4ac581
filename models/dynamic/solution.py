"""A model solved at given parameters: its choice probabilities, its demand, and panels drawn from it."""

from functools import cached_property

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.panels.panel import PanelColumns, grid_levels
from choicezoo.data.tables.labels import as_written
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.models.dynamic.bellman import Problem, log_shares, stages
from choicezoo.models.dynamic.states import MAX_CELLS
from choicezoo.models.dynamic.transitions.by_variable import AnyTransition
from choicezoo.models.dynamic.transitions.whole_state import Transition

# The long run is the limit of a discounted mean as the discount factor goes to 1. Three rounds at this
# distance from 1 leave an error of about (distance * mixing time) cubed.
_NEARLY_ONE = 1 - 1e-9
_MAX_ROWS = 100_000_000


class Solution:
    """What `DynamicLogit.solve` and a dynamic result's `solve` return.

    Wherever a method takes `initial`, that is a table with a row for each starting state and a column for
    each state variable. By default, a fitted model starts from its sample's first periods. Any other starts
    with the first variable at its first value, and all values of the others equally likely.

    The examples of the methods go on from the one here.

    Examples
    --------
    >>> solution = cz.fit("examples/bus.toml", "examples/bus.csv").solve()
    >>> solution.probabilities.shape
    (40, 2)
    """

    def __init__(
        self,
        problem: Problem,
        columns: PanelColumns,
        transition: AnyTransition,
        initial: Floats | None = None,
    ) -> None:
        self._space, self._menu, self._motions = problem.space, problem.menu, problem.motions
        self._columns, self._transition, self._initial = columns, transition, initial
        self._discount, self._payoffs = problem.discount(np.empty(0)), problem.payoffs(np.empty(0))
        self._values = np.empty((self._space.periods, len(self._menu.labels), self._space.size))
        for stage in stages(problem, np.empty(0)):
            self._values[stage.period] = stage.choices[0]
        if not np.isfinite(self._values).all():
            raise InputError("the model has no finite solution at these parameters. Look for an overflow.")
        self._log_p = log_shares(self._values, axis=1)
        self._p = np.exp(self._log_p)

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """The conditional choice probabilities: a row for each state, or each period and state."""
        table = self._p.transpose(0, 2, 1).reshape(-1, len(self._labels))
        return pd.DataFrame(table, self._space.index(), self._labels)

    @cached_property
    def values(self) -> pd.Series:
        """The expected discounted payoff before the shocks are seen. These are standard Gumbel."""
        if self._space.horizon is None:
            rewards = (self._p[0] * (self._payoffs.period(0) - self._log_p + np.euler_gamma)).sum(axis=1)
            values = self._motions[0].solvers(self._p[0], self._discount, relative=False).values(rewards)
        else:
            values = self._values.max(axis=1) - self._log_p.max(axis=1) + np.euler_gamma
        return pd.Series(values.ravel(), self._space.index(), name="value")

    def distribution(self, initial: TableLike | None = None, *, periods: int | None = None) -> pd.Series:
        """The share of units in each state.

        Parameters
        ----------
        initial : table, optional
            The starting states.
        periods : int, optional
            How many periods to follow the units for. By default that is a finite horizon, or the long run.

        Returns
        -------
        Series
            By period and state, or in the long run by state. A period's shares are of the units that started, so
            they leave out those that have taken a terminal choice. In the long run, each of those is replaced by
            a new unit from `initial`.

        Examples
        --------
        >>> states = solution.distribution({"mileage": 0}, periods=12)
        """
        masses = self._masses(initial, periods)
        if self._in_long_run(periods):
            return pd.Series(masses[0], self._space.index(), name="share")
        return pd.Series(masses.ravel(), self._space.index(len(masses)), name="share")

    def demand(
        self, initial: TableLike | None = None, *, periods: int | None = None
    ) -> pd.Series | pd.DataFrame:
        """The share of units that take each choice in a period.

        Parameters
        ----------
        initial, periods
            As in `distribution`.

        Returns
        -------
        Series or DataFrame
            The long-run share of each choice, or a row of shares for each period.

        Examples
        --------
        >>> share = solution.demand()["replace"]
        """
        masses = self._masses(initial, periods)
        shares = np.array([self._p[period % len(self._p)] @ mass for period, mass in enumerate(masses)])
        if self._in_long_run(periods):
            return pd.Series(shares[0], self._labels, name="share")
        first = self._space.first_period
        index = pd.RangeIndex(first, first + len(shares), name=self._space.period)
        return pd.DataFrame(shares, index, self._labels)

    def simulate(
        self, units: int, periods: int | None = None, *, initial: TableLike | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Draw a panel with the model's own columns.

        Parameters
        ----------
        units : int
            How many units start. One that takes a terminal choice has no more rows.
        periods : int, optional
            How many periods to follow them for. The default is the horizon.
        initial : table, optional
            The starting states.
        seed : int, default 0
            The same seed gives the same panel.

        Returns
        -------
        DataFrame
            A row for each unit and period.

        Examples
        --------
        >>> panel = solution.simulate(100, 60, seed=1)
        """
        if self._in_long_run(periods):
            raise InputError("the horizon is infinite, so say how many periods to simulate.")
        length = self._length(periods)
        units = whole_number("units", units, most=_MAX_ROWS // length)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        uniforms = random.random((length, units))
        starts = random.choice(self._space.size, units, p=self._start(initial)).astype(np.int64)
        return self._followed(starts, uniforms, random)

    def _followed(self, now: Ints, uniforms: Floats, random: np.random.Generator) -> pd.DataFrame:
        """The panel of units that start in these states. `uniforms` are (period, unit), and decide the moves."""
        space, columns, (length, units) = self._space, self._columns, uniforms.shape
        states, choices = np.empty((2, units, length), dtype=np.int64)
        for period in range(length):
            sums = self._p[period % space.periods][:, now].cumsum(axis=0)
            chosen = (random.random(units) * sums[-1] >= sums[:-1]).sum(axis=0)
            states[:, period], choices[:, period] = now, chosen
            moved = self._motions[period % space.periods].draw(now.clip(0), chosen, uniforms[period])
            now = np.where(now < 0, now, moved)
        table = {
            columns.unit: np.arange(1, units + 1).repeat(length),
            columns.period: np.tile(np.arange(length) + space.first_period, units),
            **{name: space.tidy(name)[space.level(name, states.ravel())] for name in space.grids},
            **self._increments(uniforms.T),
            columns.choice: self._labels.to_numpy()[choices.ravel()],
        }
        return pd.DataFrame(table)[states.ravel() >= 0].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"Choice probabilities of a solved dynamic model\n{self.probabilities!r}"

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(as_written(self._menu.labels), name=self._columns.choice)

    def _increments(self, uniforms: Floats) -> dict[str, pd.arrays.IntegerArray]:
        """The step that led to each row, before the last state cut it short."""
        transition = self._transition
        if not isinstance(transition, Transition) or not (transition.increment and transition.probabilities):
            return {}
        sums = np.cumsum(transition.probabilities)
        steps = np.searchsorted(sums / sums[-1], np.roll(uniforms, 1, axis=1), side="right").astype(float)
        steps[:, 0] = np.nan
        return {transition.increment: pd.array(steps.ravel(), dtype="Int64")}

    def _start(self, initial: TableLike) -> Floats:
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

    def _in_long_run(self, periods: int | None) -> bool:
        return periods is None and self._space.horizon is None

    def _length(self, periods: int | None) -> int:
        horizon = self._space.horizon
        return whole_number("periods", horizon if periods is None else periods, 1, horizon or 10**7)

    def _masses(self, initial: TableLike, periods: int | None) -> Floats:
        """The share of units in each (period, state), with one period for the long run."""
        mass = self._start(initial)[None]
        if self._in_long_run(periods):
            spread = self._motions[0].solvers(self._p[0], _NEARLY_ONE, relative=False).masses
            # Where units leave, one round gives the time that a new unit spends in each state.
            for _ in range(1 if self._motions[0].ends else 3):
                mass = np.maximum(spread(mass), 0.0)
                mass /= mass.sum()
            return mass
        masses = [mass]
        length = whole_number("periods", self._length(periods), most=MAX_CELLS // self._space.size)
        for period in (np.arange(length - 1) % self._space.periods).tolist():
            masses.append(self._motions[period].push(self._p[period] * masses[-1][:, None]))
        return np.concatenate(masses)
