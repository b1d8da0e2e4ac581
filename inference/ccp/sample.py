"""A panel as counts in cells. A cell is a state, or with a finite horizon a period and a state."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.parse import parse
from choicezoo.data.panels.panel import read_panel
from choicezoo.data.tables.read import read_table
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.transition import Transition


class Sample:
    """`rows` are the panel's rows whose choices count. `periods` (from 0) and `states` describe the cells.

    Where the type is unobserved, a row lies in one cell for each type, and `row_states` has the first type.
    """

    def __init__(self, model: DynamicLogit, table: Any) -> None:
        space, hidden = model.space, model.types.variable if model.types else None
        self.model, self.space, self.choices = model, space, len(model.labels)
        self.panel = panel = read_panel(
            read_table(table),
            model.columns,
            {name: grid for name, grid in space.grids.items() if name != hidden},
            model.labels,
            model.horizon,
            None if model.keep is None else parse(model.keep, "keep"),
        )
        self.row_states = space.number(panel.levels)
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
        period = (panel.period[self.rows] - 1) * (model.horizon is not None)
        keys = period * space.size + self.row_states[self.rows] + model.type_offsets[:, None]
        cells, places = np.unique(keys, return_inverse=True)
        self.periods, self.states = cells // space.size, cells % space.size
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

    @cached_property
    def visits(self) -> Any:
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
