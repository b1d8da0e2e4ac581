"""Panels of a dynamic model's choices, for any number of units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, listing, whole_number
from choicezoo.data.panels.panel import grid_levels
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.table import Table
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.transitions.find import find_transitions
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.transitions.by_variable import AnyTransition, changed_transition
from choicezoo.models.keys import numbers_by_parameter
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.simulate.processes.source import DataSet, Source, Truth, refuse_options


class Panels(Source):
    """Each unit starts in the state of its first row in the table, and keeps that row's other columns.

    It is followed for `periods`: by default the horizon, or else as long as the table's longest history. The
    transitions are the model's, with `transition` filled in, or else with the table's estimates.
    """

    unit = "units"
    model: DynamicLogit

    def __init__(self, model: DynamicLogit, panel: TableLike, options: Mapping[str, object]) -> None:
        refuse_options(model, options, ("periods", "transition"))
        table, columns, space = read_table(panel), model.columns, model.space
        first, longest = _first_rows(table, columns.unit, columns.period)
        hidden = model.types.variable if model.types else None
        levels = {
            name: np.zeros_like(first) if name == hidden else grid_levels(table, name, first, grid)
            for name, grid in space.grids.items()
        }
        shifts = model.types.shifts if model.types else ()
        for name in shifts:
            table.require(name, "[types] shifts")
        self._terms = np.column_stack([np.ones(len(first)), *(table.numbers(name)[first] for name in shifts)])
        self.model, self.size, self._states = model, len(first), space.number(levels)
        own = [columns.unit, columns.period, columns.choice, *space.grids]
        self._others = (
            table.as_read().iloc[first].drop(columns=[table.header(x) for x in own if table.has(x)])
        )
        self._cluster = (
            table.header(columns.cluster) if columns.cluster and columns.cluster not in own else None
        )
        self._periods = whole_number(
            "periods", options.get("periods", space.horizon or longest), 2, space.horizon or 10**9
        )
        self._process = replace(model, transition=_transition(model, table, options.get("transition")))
        transition = self._process.to_dict()["transition"]
        self.tables = {"tasks": table}
        self.identity = {
            "tasks": table.digest(),
            "simulation": {"periods": self._periods, "transition": transition},
        }

    def truth(self, values: Mapping[str, float] | pd.Series) -> dict[str, float]:
        given = {**self.model.hold, **numbers_by_parameter("truth", values, self.model.parameters)}
        if missing := [name for name in self.model.parameters if name not in given]:
            raise InputError(f"truth: no value for {listing(missing)}.")
        return {name: given[name] for name in self.model.parameters}

    def parameter(self, name: str) -> Parameter:
        numbers_by_parameter("truth", {name: 0.0}, self.model.parameters)
        return self.model.parameter(name)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [self.model.parameter(name) for name in self.model.parameters]

    def simulate(self, truth: Truth, size: int, seed: int) -> DataSet:
        model, random = self.model, np.random.default_rng(seed)
        rounds, units = np.divmod(np.arange(size), self.size)
        states = self._states[units] + model.type_offsets[self._types(truth, units, random)]
        panel = self._process.solve(truth)._followed(states, random.random((self._periods, size)), random)
        others = self._others.iloc[units].drop(columns=panel.columns, errors="ignore")
        if self._cluster:
            others[self._cluster] = rounds * self.size + pd.factorize(others[self._cluster])[0]
        others = others.iloc[panel[model.columns.unit] - 1].reset_index(drop=True)
        return DataSet(panel.drop(columns=[model.types.variable] if model.types else []).join(others))

    def _types(self, truth: Truth, units: Ints, random: np.random.Generator) -> Ints:
        """Each unit's type, by a logit in its first row's columns."""
        names = self.model.parameters[len(self.model.structural) :]
        slopes = np.reshape([truth[name] for name in names], (-1, self._terms.shape[1]))
        indices = np.column_stack([np.zeros(len(units)), self._terms[units] @ slopes.T])
        return np.asarray((indices + random.gumbel(size=indices.shape)).argmax(axis=1))


def _first_rows(table: Table, unit: str, period: str) -> tuple[Ints, int]:
    """Each unit's earliest row, and the most rows that a unit has."""
    table.require(unit, "[columns] unit")
    table.require(period, "[columns] period")
    units = table.ids(unit, np.arange(len(table)))
    order = np.lexsort([table.numbers(period), units])
    _, starts, counts = np.unique(units[order], return_index=True, return_counts=True)
    return order[starts], int(counts.max())


def _transition(
    model: DynamicLogit, table: Table, given: object
) -> AnyTransition | Mapping[str, object] | None:
    """The law of motion with nothing left to estimate."""
    if given is not None:
        return changed_transition(model.transition, given, model.space)
    if not isinstance(model.transition, str) and not model.transition.estimated:
        return model.transition
    found = find_transitions(Sample(model, table))
    if found.by_type:
        raise InputError(
            "the transitions depend on the unobserved type, so the table alone does not give them. "
            'Give a result as the truth, or simulation={"transition": {...}}.'
        )
    return found.keys(found.point)
