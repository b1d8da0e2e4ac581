"""A table with a row for each unit and period, in any order, to a validated `Panel`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.choices.alternatives import positions
from choicezoo.data.errors import listing
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, Name
from choicezoo.data.tables.roles import Roles, kept_rows, one_for_each
from choicezoo.data.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class PanelColumns(Roles):
    """Which column plays which part. `state` is for a model whose states are simply numbered."""

    unit: str
    period: str
    choice: str
    state: str | None = None
    weight: str | None = None
    cluster: str | None = None


@dataclass(frozen=True, eq=False)
class Panel:
    """The kept rows, sorted by unit and period.

    `rows` are their places in the table, and `levels` their places on each state variable's grid.
    `weights` and `clusters` are by unit. The weights have a mean of 1, and were `scale` times that.
    """

    table: Table
    rows: Ints
    unit: Ints
    period: Ints
    choice: Ints
    levels: Mapping[str, Ints]
    labels: list[str]
    weights: Floats
    scale: float
    clusters: Ints

    @cached_property
    def first(self) -> Bools:
        """Which rows open a unit's history."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)


def read_panel(
    table: Table,
    columns: PanelColumns,
    grids: Mapping[str, Floats],
    choices: tuple[str, ...],
    horizon: tuple[int, int] | None,
    keep: Expression | None,
    rounded: Collection[str] = (),
) -> Panel:
    """`grids` holds the values that each state column may take, and `horizon` the first and the last period.

    The state columns that are `rounded` may also lie between those values.
    """
    for role, name in columns.named().items():
        table.require(name, f"[columns] {role}")
    rows = kept_rows(table, keep)
    codes, unit = np.unique(table.ids(columns.unit, rows), return_inverse=True)
    period = whole_numbers(table, columns.period, rows, "[columns] period")
    if horizon is not None and (outside := (period < horizon[0]) | (period > horizon[1])).any():
        raise table.error(
            rows[outside][0],
            f"period {period[outside][0]} is outside the horizon, whose periods are {horizon[0]} to "
            f"{horizon[1]}. Renumber the periods, or give horizon the first and the last, as in [18, 65].",
        )
    order = np.lexsort((period, unit))
    rows, unit, period = rows[order], unit[order], period[order]
    _require_consecutive(table, columns, rows, unit, period)

    weights, clusters = np.ones(len(codes)), np.arange(len(codes))
    if columns.weight:
        weights = _weights(table, columns.weight, rows, unit)
    if columns.cluster:
        ids = table.ids(columns.cluster, rows)
        found = one_for_each(table, columns.cluster, rows, unit, ids, "unit", "a cluster")
        clusters = np.unique(found, return_inverse=True)[1]
    return Panel(
        table=table,
        rows=rows,
        unit=unit,
        period=period,
        choice=positions(table, columns.choice, rows, choices),
        levels={name: grid_levels(table, name, rows, grid, name in rounded) for name, grid in grids.items()},
        labels=list(table.labels(columns.unit).texts[codes]),
        weights=weights / weights.mean(),
        scale=float(weights.mean()),
        clusters=clusters,
    )


def whole_numbers(table: Table, name: str, rows: Ints, where: str) -> Ints:
    table.require(name, where)
    values = evaluate(Name(name), table, rows, where)
    if (bad := (values != np.round(values)) | (np.abs(values) > 2**53)).any():
        row = rows[bad].min()
        raise table.error(
            row,
            f'column "{name}" holds {table.cell(name, row)}, and {where} needs whole numbers. Correct it.',
        )
    return values.astype(np.int64)


def grid_levels(table: Table, name: str, rows: Ints, grid: Floats, rounded: bool = False) -> Ints:
    """Each row's place on an increasing grid. With `rounded` it is the nearest, if that is not far off."""
    table.require(name, "states")
    values = evaluate(Name(name), table, rows, "states")
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, values)
    spacing = np.diff(grid).min() if len(grid) > 1 else 1.0
    allowance = (grid[-1] - grid[0]) / 2 if rounded else 1e-4 * spacing
    if (bad := np.abs(values - grid[nearest]) > allowance).any():
        row = rows[bad].min()
        shown = [f"{value:g}" for value in grid]
        allowed = listing(shown if len(shown) < 6 else [*shown[:2], "...", shown[-1]])
        raise table.error(
            row,
            f'the state {table.cell(name, row)} in column "{name}" is out of range: the model\'s states are '
            f"{allowed}. Change states, or recode the column.",
        )
    return nearest.astype(np.int64)


def _require_consecutive(table: Table, columns: PanelColumns, rows: Ints, unit: Ints, period: Ints) -> None:
    same, steps = np.diff(unit) == 0, np.diff(period)
    if (repeats := np.flatnonzero(same & (steps == 0))).size:
        earlier, row = rows[repeats[0] : repeats[0] + 2]
        raise table.error(
            row,
            f'unit "{table.cell(columns.unit, row)}" repeats period {table.cell(columns.period, row)}, which '
            f"is in {table.place(earlier)} too. Delete one of the rows, or check unit and period in [columns].",
        )
    if (gaps := np.flatnonzero(same & (steps > 1))).size:
        at = gaps[np.argmin(rows[gaps + 1])]
        raise table.error(
            rows[at + 1],
            f'unit "{table.cell(columns.unit, rows[at])}" has a gap, from period {period[at]} to '
            f"{period[at + 1]}. Periods must go up by 1: add the missing rows, renumber the periods, or give "
            "the rows after the gap a new unit id.",
        )


def _weights(table: Table, name: str, rows: Ints, unit: Ints) -> Floats:
    values = evaluate(Name(name), table, rows, "[columns] weight")
    if (values <= 0).any():
        raise table.error(
            rows[values <= 0].min(), f'the weight "{name}" must be above 0. To leave a unit out, use keep.'
        )
    return one_for_each(table, name, rows, unit, values, "unit", "the weight")
