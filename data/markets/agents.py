"""A table of consumers, matched to the markets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing
from choicezoo.data.markets.products import Products
from choicezoo.data.tables.roles import level_codes
from choicezoo.data.tables.table import Table

_MOST_WEIGHT = 2.0  # importance weights of a whole population sum to about 1


@dataclass(frozen=True, eq=False)
class Population:
    """Kinds of consumer, with their `values` of the named columns as (column, kind), and their weights."""

    names: tuple[str, ...]
    values: Floats
    weights: Floats

    @classmethod
    def ordered(
        cls, names: tuple[str, ...], values: Floats, weights: Floats, rescale: bool = True
    ) -> "Population":
        """In increasing order, so that points which are even in the unit cube are even in the values."""
        order = np.lexsort((weights, *values[::-1]))
        order = order[weights[order] != 0]
        return cls(names, values[:, order], weights[order] / (weights[order].sum() if rescale else 1))

    def pick(self, uniforms: Floats) -> Floats:
        """The step function of Sandor, eq. 2, as (column, *the uniforms' axes)."""
        steps = np.cumsum(self.weights)[:-1]
        return self.values[:, np.searchsorted(steps, uniforms * self.weights.sum(), side="right")]


def arrange_agents(
    table: Table,
    products: Products,
    wanted: Mapping[str, str],
    *,
    weight: str | None,
    rescale: bool | None,
    sampled: bool,
) -> list[Population]:
    """Each market's consumers. `wanted` gives each column with the key that asks for it.

    The weights are made to sum to 1 unless `rescale` is false, and None asks for a note if that changes
    them. Rows that are `sampled` by weight, rather than summed, cannot have a negative one.
    """
    members = _members(table, products)
    rows = np.unique(np.concatenate(members))
    values = np.zeros((len(wanted), len(table)))
    for index, (name, where) in enumerate(wanted.items()):
        values[index] = _numbers(table, name, rows, where)
    weights = _numbers(table, weight, rows, "[agents] weight") if weight else np.ones(len(table))
    if sampled and (negative := rows[weights[rows] < 0]).size:
        raise table.error(
            negative[0],
            f'"{weight}" is negative, but here the weights are the chances that a row is drawn. Make them 0 or '
            "more. If the rows are the nodes of a sparse grid, name their columns in [agents] draws.",
        )
    totals = np.array([weights[own].sum() for own in members])
    if (totals <= 0).any():
        market, own = products.markets[np.argmin(totals)], members[int(np.argmin(totals))]
        if not weights[own].any():
            raise InputError(
                f'{table.source}: every weight in market "{market}" is 0. Give it some consumers.'
            )
        raise table.error(
            own[weights[own] < 0][0],
            f'"{weight}" is negative, and the weights of market "{market}" sum to {totals.min():.6g}. Their '
            "sum must be above 0.",
        )
    farthest = int(np.argmax(np.abs(totals - 1)))
    if weight and rescale is None and abs(totals[farthest] - 1) > 1e-3:
        table.notes.append(
            f'{table.source}: "{weight}" sums to {totals[farthest]:.6g} in market "{products.markets[farthest]}", '
            "and was rescaled to sum to 1 in each market. The estimates depend on that. In [agents], set "
            "rescale = false for importance weights, which must be used as they are, or rescale = true for counts."
        )
    if rescale is False and products.shares.size:
        _check_buyers(table, products, totals)
    return [
        Population.ordered(tuple(wanted), values[:, own], weights[own], rescale is not False)
        for own in members
    ]


def _check_buyers(table: Table, products: Products, totals: Floats) -> None:
    """Weights that are used as they are must leave room for the shares, and cannot be counts."""
    bought = products.totals(products.shares)
    if (bought >= totals).any():
        worst = int(np.argmax(bought / totals))
        raise InputError(
            f'{table.source}: the weights of market "{products.markets[worst]}" sum to {totals[worst]:.6g}, and '
            f"its shares to {bought[worst]:.6g}, which so few consumers cannot buy. Check the weights, or remove "
            "rescale = false."
        )
    if totals.max() > _MOST_WEIGHT:
        table.notes.append(
            f'{table.source}: the weights of market "{products.markets[np.argmax(totals)]}" sum to '
            f"{totals.max():.6g}, and are used as they are. If they are counts, set rescale = true in [agents]."
        )


def _numbers(table: Table, name: str, rows: Ints, where: str) -> Floats:
    table.require(name, where)
    values = table.numbers(name)
    if (bad := rows[np.isnan(values[rows])]).size:
        cell = table.cell(name, bad[0])
        fault = f'holds "{cell}", which is not a number' if cell else "is empty"
        raise table.error(bad[0], f'column "{name}" {fault}, and {where} uses it. Correct or delete the row.')
    return values


def _members(table: Table, products: Products) -> list[Ints]:
    column, rows = products.columns.market, np.arange(len(table))
    if not column:
        return [rows]
    if not table.has(column):
        if len(products.markets) > 1:
            table.notes.append(
                f'{table.source} has no column "{column}", so all its consumers are used in every market.'
            )
        return [rows] * len(products.markets)
    codes = level_codes(table, column, rows, "[columns] market")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    labels = table.labels(column)
    by_label = dict(zip(labels.texts, groups, strict=True))
    for market in products.markets:
        if market not in by_label and len(found := labels.matches(market)) == 1:
            by_label[market] = groups[found[0]]
    if missing := [market for market in products.markets if market not in by_label]:
        raise InputError(
            f'{table.source} has no consumers where "{column}" is {listing(missing, 6)}. Add them, or drop '
            "those markets with keep."
        )
    if extra := [label for label in by_label if _stray(label, products)]:
        table.notes.append(f"{table.source}: no product is in market {listing(extra, 6)}.")
    return [by_label[market] for market in products.markets]


def _stray(label: str, products: Products) -> bool:
    """Whether consumers are in a market that the products' table lacks, as a mistyped id would put them."""
    assert products.columns.market
    known = products.table.labels(products.columns.market)
    return label not in known.texts and not len(known.matches(label))
