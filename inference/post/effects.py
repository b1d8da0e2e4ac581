"""How shares respond to an attribute: elasticities and marginal effects."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, suggestion, warn
from choicezoo.data.expressions.evaluate import values_or_nan
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, call, functions, interpret, names
from choicezoo.data.tables.read import TableLike
from choicezoo.data.tables.table import Table
from choicezoo.inference.post.predict import Predictor
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.integration.block_arrays import block_rows, unpacked_options
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.rough_logit import typical
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tensors import TENSOR

# These are flat between their jumps. A remainder jumps too, but has a slope in between.
_FLAT = ("eq", "ne", "lt", "le", "gt", "ge", "not", "and", "or", "floordiv")
_KINKED = {"min", "max", "abs"}
_MOVED = "&moved"
_STEP = 1e-4


class _Move(NamedTuple):
    """How the likelihood's data change with a column. `target` says which row of the answer each option counts for."""

    by_option: Floats  # (option, column of the outcome)
    by_row: Floats  # (task, column of the outcome)
    by_respondent: Floats  # (column of shifts or membership, respondent)
    target: Ints
    size: float  # of the column, or 1 for a change in its log


def effects(
    known: Uncertainty, table: TableLike, column: str, draws: int, outcome: str | None, relative: bool
) -> pd.DataFrame:
    """The derivative of each alternative's share, as one alternative's `column` moves in every task.

    The kernel gives each probability's derivative by its data, and PyTensor the data's by the column.
    """
    predictor = Predictor(known, table, draws, outcome=outcome)
    setup, choices = predictor.setup, predictor.setup.choices
    targets, alternatives = _targets(setup, column), list(choices.alternatives)
    moves = _moves(setup, targets, relative)
    for header in dict.fromkeys(header for header, _ in targets.values()):
        _check_steps(setup, header, relative, any(part.any() for move in moves for part in move[:3]))
    index = pd.MultiIndex.from_product([list(targets), alternatives], names=["change in", "share of"])
    if predictor.forecast is not None:
        out = known.table(_forecast_slopes(predictor, moves, relative), index, most=100, step=predictor.step)
        out = out.rename_axis(["change in", f"{predictor.outcome.figures[0]} of"])
        return out if any(alternatives) else out.droplevel(1)
    weights = choices.weights[choices.option_respondent] / choices.weights[choices.task_respondent].sum()

    def block_slopes(likelihood: Likelihood, block: Block, raw: Floats) -> Floats:
        """The block's part of each share's slope as (target, alternative), over its part of the shares."""
        own, form = slice(*block), likelihood.structure.forms[0]
        values, slopes = likelihood.kernels.gradient_by_data(
            likelihood.op(block).with_inputs(raw), ["0.options", "0.rows", "columns"]
        )
        rows = block_rows(likelihood.rule, likelihood.setup.outcomes[0], *block)
        transposed = likelihood.structure.lanes != "draws"
        by_data = unpacked_options(form, rows, slopes["0.options"], transposed=transposed)
        by_row = slopes["0.rows"].T if transposed else slopes["0.rows"]
        shares, chosen, size = (
            np.exp(values) * weights[own],
            choices.option_alternative[own],
            len(alternatives),
        )
        found = np.bincount(len(targets) * size + chosen, shares, (len(targets) + 1) * size)
        for move in moves:
            change = _where_moved(by_data, move.by_option[rows.options]).sum(axis=1)
            cells = move.target[rows.options] * size + chosen.repeat(rows.counts)
            found += np.bincount(cells, change * shares.repeat(rows.counts), len(found))
            change = _where_moved(
                slopes["columns"], move.by_respondent[:, likelihood.rule.respondents[own]]
            ).sum(axis=0) + _where_moved(by_row, move.by_row[rows.tasks]).sum(axis=1)
            found += np.bincount(move.target[0] * size + chosen, change * shares, len(found))
        return np.asarray(found.reshape(-1, size))

    def slopes(raw: Floats) -> Floats:
        found = np.sum(predictor.likelihood.map(block_slopes, raw), axis=0)
        with np.errstate(all="ignore"):
            return np.asarray((found[:-1] / found[-1] if relative else found[:-1]).ravel())

    return known.table(slopes, index, most=100)


def _forecast_slopes(predictor: Predictor, moves: list[_Move], relative: bool) -> Callable[[Floats], Floats]:
    """Central differences of the mean forecast, with the same draws on both sides."""
    setup, forecast, (outcome,) = predictor.setup, predictor.forecast, predictor.setup.outcomes
    assert forecast is not None

    def moved(move: _Move, target: int, step: float) -> Setup:
        by_option = outcome.by_option + step * move.by_option * (move.target == target)[:, None]
        own = replace(outcome, by_option=by_option, by_row=outcome.by_row + step * move.by_row)
        columns = zip(setup.columns.items(), move.by_respondent, strict=True)
        return replace(setup, outcomes=(own,), columns={name: x + step * by for (name, x), by in columns})

    sides = [
        (step, moved(move, target, step), moved(move, target, -step))
        for move in moves
        for target in np.unique(move.target)
        for step in [_STEP * move.size]
    ]

    def slopes(raw: Floats) -> Floats:
        found = []
        for step, *both in sides:
            up, down = (
                predictor.shares(forecast(raw, side), list(setup.choices.alternatives)) for side in both
            )
            with np.errstate(all="ignore"):
                found.append((up - down) / (2 * step) / ((up + down) / 2 if relative else 1))
        return np.ravel(found)

    return slopes


def _where_moved(slopes: Floats, moves: Floats) -> Floats:
    """A slope by data that do not move may be infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(moves == 0, 0.0, slopes * moves)


def _moves(setup: Setup, targets: dict[str, tuple[str, Ints]], relative: bool) -> list[_Move]:
    """One for each column. In long data, each alternative's rows of it are a target of their own."""
    choices, outcome, table = setup.choices, setup.outcomes[0], setup.choices.table
    row_targets: dict[str, Ints] = {}
    for index, (header, rows) in enumerate(targets.values()):
        row_targets.setdefault(header, np.zeros(len(table), dtype=np.int64))[rows] = index
    moves, covariates = [], setup.model.covariates.expressions(table)
    for header, target in row_targets.items():
        by_option = np.zeros_like(outcome.by_option)
        for index, name in enumerate(outcome.option_names):
            for expression, places in outcome.sources.get(name, ()):
                by_option[places, index] = _slope(
                    expression, table, header, choices.option_row[places], relative
                )
        by_row = np.zeros_like(outcome.by_row)
        for index, name in enumerate(outcome.row_names):
            for expression, places in outcome.sources.get(name, ()):
                by_row[places, index] = _slope(expression, table, header, choices.task_row[places], relative)
        by_respondent = np.zeros((len(setup.columns), choices.n_respondents))
        for index, name in enumerate(setup.columns):
            by_respondent[index] = _slope(covariates[name[1:]], table, header, choices.first_row, relative)
        size = 1.0 if relative else typical(np.nan_to_num(table.numbers(header)[choices.option_row]))
        moves.append(_Move(by_option, by_row, by_respondent, target[choices.option_row], size))
    return moves


def _uses(expression: Expression, table: Table, header: str) -> bool:
    return any(table.has(name) and table.header(name) == header for name in names(expression))


def _slope(expression: Expression, table: Table, header: str, rows: Ints, relative: bool) -> Floats:
    """The derivative of an expression of the data by a column, or by its log. Steps count as flat."""
    fixed: dict[Expression, Name] = {}

    def in_terms_of_column(part: Expression) -> Expression:
        if not _uses(part, table, header) or (isinstance(part, Call) and part.function in _FLAT):
            return part if isinstance(part, Number) else fixed.setdefault(part, Name(f"&{len(fixed)}"))
        return (
            call(part.function, *map(in_terms_of_column, part.arguments))
            if isinstance(part, Call)
            else Name(_MOVED)
        )

    if _MOVED not in names(moving := in_terms_of_column(expression)):
        return np.zeros(len(rows))
    x = table.numbers(header)[rows]
    others = [np.array(values_or_nan(part, table, rows)) for part in fixed]
    derivative = _derivative(moving, len(fixed))
    slope = derivative(x, *others)[0]
    if functions(moving) & _KINKED:
        # Tables of whole numbers often sit exactly on a kink, where the slope depends on the direction.
        nudge = 1e-11 * (x if relative else np.maximum(np.abs(x), 1e-3))
        rising, falling = (derivative(x + sign * nudge, *others)[0] for sign in (1, -1))
        if (on_kink := np.abs(rising - falling) > 1e-5 * (np.abs(rising) + np.abs(falling))).any():
            slope = np.where(on_kink, rising, slope)
            warn(
                f'Some values of "{header}" lie exactly on a kink of min, max or abs. These figures are for a '
                "rise, and those for a fall differ."
            )
    # A cell is NaN only where it cannot matter, and a value of 0 does not move when it rises by 1%.
    with np.errstate(invalid="ignore"):
        slope = np.where(np.isnan(slope) | (relative & (x == 0)), 0.0, slope * x if relative else slope)
    if np.isinf(slope).any():
        raise table.error(
            rows[np.isinf(slope)].min(),
            f'the utility has an infinite slope in "{header}" here. Compare scenarios instead.',
        )
    return np.nan_to_num(slope)


@lru_cache(maxsize=256)
def _derivative(expression: Expression, others: int) -> Callable[..., list[Floats]]:
    inputs = {name: pt.dvector() for name in (_MOVED, *(f"&{index}" for index in range(others)))}
    slope = pytensor.grad(
        interpret(expression, inputs, TENSOR).sum(), inputs[_MOVED], disconnected_inputs="ignore"
    )
    return compiled(list(inputs.values()), [slope])


def _check_steps(setup: Setup, header: str, relative: bool, has_slope: bool) -> None:
    """Refuse a column that acts only through steps, and warn of one that acts through some."""
    table, named = setup.choices.table, setup.outcomes[0].named
    conditions = [*named.layout.available.values(), *filter(None, [named.keep])]
    if any(_uses(condition, table, header) for condition in conditions):
        values = table.numbers(header)
        nudged = values + 1e-6 * (values if relative else np.nanmax(np.abs(values), initial=1))
        again = Setup.unanswered(setup.model, table.as_read().assign(**{header: nudged}), named).choices
        if not np.array_equal(again.option_row, setup.choices.option_row):
            raise InputError(
                f'"{header}" decides what is kept or available, so it has no derivative. Compare scenarios instead.'
            )
    formulas = [*setup.model.expressions(named.name), *setup.model.covariates.expressions(table).values()]
    if not any(_has_step(formula, table, header) for formula in formulas):
        return
    if not has_slope or not any(_has_slope(formula, table, header) for formula in formulas):
        raise InputError(
            f'the utility only compares "{header}" with a value, or rounds it, so it has no derivative. Compare '
            "scenarios instead, with shares()."
        )
    warn(
        f'The utility jumps at some values of "{header}". These figures are the slopes between the jumps, and leave '
        "the jumps out. For the whole effect of a change, compare scenarios with shares()."
    )


def _has_step(expression: Expression, table: Table, header: str) -> bool:
    if not isinstance(expression, Call):
        return False
    tested = expression.arguments[:1] if expression.function == "where" else ()
    tested = expression.arguments if expression.function in (*_FLAT, "mod") else tested
    return any(_uses(part, table, header) for part in tested) or any(
        _has_step(part, table, header) for part in expression.arguments
    )


def _has_slope(expression: Expression, table: Table, header: str) -> bool:
    if not isinstance(expression, Call):
        return _uses(expression, table, header)
    parts = expression.arguments[1:] if expression.function == "where" else expression.arguments
    return expression.function not in _FLAT and any(_has_slope(part, table, header) for part in parts)


def _targets(setup: Setup, column: str) -> dict[str, tuple[str, Ints]]:
    """For each thing to move, its header and its rows: an alternative's attribute, or one whole column."""
    choices, model, table = setup.choices, setup.model, setup.choices.table
    named = setup.outcomes[0].named
    used = {name for part in model.expressions(named.name) for name in names(part)} - set(
        model.tastes.coefficients
    )
    headers = {table.header(name) for name in (*used, *model.covariates.columns(table))}
    if not isinstance(column, str):
        raise InputError(f"column must be the name of a column, not {column!r}.")
    if "{alt}" in column and any(choices.alternatives):
        spelled = {label: column.replace("{alt}", label) for label in choices.alternatives}
        targets = {
            label: (table.header(name), np.arange(len(table)))
            for label, name in spelled.items()
            if table.has(name)
        }
    else:
        table.require(column, "column")
        header, everyone = table.header(column), model.covariates.columns(table)
        formulas = named.outcome.formulas()
        by_task = (
            model.formulas[named.name][key][None] for key in formulas if not formulas[key].by_alternative
        )
        everyone += [name for part in by_task for name in names(part) if name in used]
        targets = {column: (header, np.arange(len(table)))}
        if named.columns.alternative and header not in map(table.header, everyone):
            targets = {
                label: (header, choices.option_row[choices.option_alternative == j])
                for j, label in enumerate(choices.alternatives)
            }
    targets = {label: target for label, target in targets.items() if target[0] in headers}
    if not targets:
        raise InputError(
            f'the model does not use the column "{column}". {suggestion(column, sorted(headers))}'
        )
    return targets
