"""How shares respond to an attribute: elasticities and marginal effects."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import names
from choicezoo.inference.post.predict import Found, Predictor, with_jacobian
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.specification.binding import Setup

_STEP = 1e-6


def effects(known: Uncertainty, table: Any, column: str, draws: int, relative: bool) -> pd.DataFrame:
    """The derivative of each alternative's share, as one alternative's `column` moves in every task."""
    base = Predictor(known, table, draws)
    source, alternatives = base.setup.choices.table, list(base.setup.choices.alternatives)
    targets, moved = _targets(base.setup, column), {}
    for label, (header, rows) in targets.items():
        values = source.numbers(header).copy()
        step = _STEP * (1.0 if relative else float(np.nanmax(np.abs(values[rows]), initial=0)) or 1.0)
        values[rows] += step * (values[rows] if relative else 1.0)
        frame = source.as_read().assign(**{header: values})
        moved[label] = Predictor(known, frame, draws), step
        if not np.array_equal(moved[label][0].setup.choices.option_row, base.setup.choices.option_row):
            raise InputError(
                f'"{header}" decides what is kept or available, so it has no derivative. Compare scenarios instead.'
            )

    def slopes(raw: Floats) -> Found:
        def level(predictor: Predictor) -> Floats:
            shares = predictor.shares(raw, alternatives)
            with np.errstate(all="ignore"):
                return (
                    np.column_stack([np.log(shares[:, 0]), shares[:, 1:] / shares[:, :1]])
                    if relative
                    else shares
                )

        before = level(base)
        return with_jacobian(
            np.vstack([(level(predictor) - before) / step for predictor, step in moved.values()])
        )

    index = pd.MultiIndex.from_product([list(moved), alternatives], names=["change in", "share of"])
    return known.table(slopes, index, most=100)


def _targets(setup: Setup, column: str) -> dict[str, tuple[str, Ints]]:
    """For each thing to move, its header and its rows: an alternative's attribute, or one whole column."""
    choices, model, table = setup.choices, setup.model, setup.choices.table
    used = {name for utility in model.utilities.values() for name in names(utility)} - set(
        model.tastes.coefficients
    )
    headers = {table.header(name) for name in (*used, *model.tastes.columns, *model.membership)}
    if not isinstance(column, str):
        raise InputError(f"column must be the name of a column, not {column!r}.")
    if "{alt}" in column:
        spelled = {label: column.replace("{alt}", label) for label in choices.alternatives}
        targets = {
            label: (table.header(name), np.arange(len(table)))
            for label, name in spelled.items()
            if table.has(name)
        }
    else:
        table.require(column, "column")
        header, everyone = table.header(column), (*model.tastes.columns, *model.membership)
        targets = {column: (header, np.arange(len(table)))}
        if model.columns.alternative and header not in map(table.header, everyone):
            targets = {
                label: (header, choices.option_row[choices.option_alternative == j])
                for j, label in enumerate(choices.alternatives)
            }
    targets = {label: target for label, target in targets.items() if target[0] in headers}
    if not targets:
        raise InputError(
            f'the model does not use the column "{column}". {suggestion(column, sorted(headers))}'
        )
    for header, _ in targets.values():
        if any(
            header == table.header(name)
            for u in model.utilities.values()
            for name in _compared(u)
            if name in used
        ):
            raise InputError(
                f'the utility compares "{header}" with a value, so it has no derivative. Compare scenarios instead.'
            )
    return targets


def _compared(expression: Any) -> list[str]:
    """The names in a test of equality."""
    if getattr(expression, "function", None) in ("eq", "ne"):
        return list(names(expression))
    return [name for part in getattr(expression, "arguments", ()) for name in _compared(part)]
