"""A panel as counts in cells. A cell is a state, or with a finite horizon a period and a state."""

from functools import cached_property

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.parse import parse
from choicezoo.data.panels.panel import read_panel
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.transitions.by_variable import ByVariable
from choicezoo.models.dynamic.transitions.laws import Autoregression
from choicezoo.models.dynamic.transitions.whole_state import Transition


class Sample:
    """`rows` are the panel's rows whose choices count. `periods` (from 0) and `states` describe the cells,
    and `available` is (choice, cell).

    Where the type is unobserved, a row lies in one cell for each type, and `row_states` has the first type.
    """

    def __init__(self, model: DynamicLogit, table: TableLike) -> None:
        space, hidden = model.space, model.types.variable if model.types else None
        self.model, self.space, self.choices = model, space, len(model.labels)
        laws = model.transition.laws if isinstance(model.transition, ByVariable) else {}
        self.panel = panel = read_panel(
            read_table(table),
            model.columns,
            {name: grid for name, grid in space.grids.items() if name != hidden},
            model.labels,
            None if space.horizon is None else (int(space.times[0]), int(space.times[-1])),
            None if model.keep is None else parse(model.keep, "keep"),
            [name for name, law in laws.items() if isinstance(law, Autoregression)],
        )
        self.row_states = space.number(panel.levels)
        self.row_periods = (panel.period - space.first_period) * (space.horizon is not None)
        self._require_possible_choices()
        # As in Rust (1987), a unit's first period has no step, and is conditioned on.
        stepped = isinstance(model.transition, Transition) and model.transition.increment is not None
        self.rows = np.flatnonzero(~(panel.first & stepped))
        if not self.rows.size:
            raise InputError(
                f"{panel.table.source}: every unit has only one period, so no step is observed. Check unit in "
                "[columns], or give [transition] probabilities in place of increment."
            )
        self.unit, self.choice = panel.unit[self.rows], panel.choice[self.rows]
        self.weights = panel.weights[self.unit]
        if never := [label for place, label in enumerate(model.labels) if not (self.choice == place).any()]:
            raise InputError(
                f'{panel.table.source}: no unit ever chooses {listing(never)} in "{model.columns.choice}", so '
                "its payoff cannot be estimated. Use data in which every choice occurs."
            )
        keys = (
            self.row_periods[self.rows] * space.size
            + self.row_states[self.rows]
            + model.type_offsets[:, None]
        )
        cells, places = np.unique(keys, return_inverse=True)
        self.periods, self.states = cells // space.size, cells % space.size
        self.available = np.ascontiguousarray(model.menu.available_at(self.periods, self.states))
        self.first, self.last = int(self.periods[0]), int(self.periods[-1])
        self.cell: Ints = places.reshape(keys.shape)
        self.slot: Ints = self.choice * len(cells) + self.cell
        self._bounds = np.searchsorted(self.periods, np.arange(space.periods + 1))

    @property
    def complete(self) -> bool:
        """Whether the data reach the end of the horizon."""
        return self.last == self.space.periods - 1

    def cells_of(self, period: int) -> slice:
        return slice(self._bounds[period], self._bounds[period + 1])

    def at_cells(self, grid: Floats) -> Floats:
        """(period, choice, state) to (choice, cell)."""
        return np.ascontiguousarray(grid[self.periods, :, self.states].T)

    def on_grid(self, period: int, values: Floats) -> Floats:
        """One period's part of (column, choice, cell) `values`, as (column, choice, state) with 0 elsewhere."""
        cells, out = self.cells_of(period), np.zeros((len(values), self.choices, self.space.size))
        out[:, :, self.states[cells]] = values[:, :, cells]
        return out

    @cached_property
    def visits(self) -> sparse.csr_array:
        """How often each type and unit takes each choice in each cell, as a sparse matrix."""
        types, units = len(self.slot), len(self.panel.weights)
        rows = np.arange(types)[:, None] * units + self.unit
        entries = np.ones(rows.size), (rows.ravel(), self.slot.ravel())
        return sparse.csr_array(entries, shape=(types * units, self.choices * len(self.states)))

    def counts(self, posterior: Floats | None = None) -> Floats:
        """Weighted choices as (choice, cell), given each (type, unit)'s probability. By default those are equal."""
        shares = np.full((len(self.slot), 1), 1 / len(self.slot)) if posterior is None else posterior
        return np.asarray((shares * self.panel.weights).ravel() @ self.visits).reshape(self.choices, -1)

    def by_row(self, scores: Floats) -> Floats:
        """Each panel row's weighted part of (column, choice, cell) `scores`, as (row, column)."""
        out = np.zeros((len(self.panel.rows), len(scores)))
        out[self.rows] = (scores.reshape(len(scores), self.choices * len(self.states))[:, self.slot[0]]).T
        out[self.rows] *= self.weights[:, None]
        return out

    def _require_possible_choices(self) -> None:
        panel, menu = self.panel, self.model.menu
        places = np.arange(len(panel.rows))
        barred = ~menu.available_at(self.row_periods, self.row_states)[panel.choice, places]
        if barred.any():
            at = places[barred][np.argmin(panel.rows[barred])]
            raise panel.table.error(
                panel.rows[at],
                f'the choice "{menu.labels[panel.choice[at]]}" is not available at '
                f"{self.space.describe(self.row_states[at], self.row_periods[at])}. Check [available], and that "
                "each row holds the state before its choice.",
            )
        if (late := places[1:][menu.terminal[panel.choice[:-1]] & ~panel.first[1:]]).size:
            at = late[np.argmin(panel.rows[late])]
            raise panel.table.error(
                panel.rows[at],
                f'unit "{panel.labels[panel.unit[at]]}" goes on after the terminal choice '
                f'"{menu.labels[panel.choice[at - 1]]}" in {panel.table.place(panel.rows[at - 1])}. Drop its later '
                "rows, or take the choice out of terminal.",
            )
