"""Telling counts of respondents from sampling weights that are not scaled to the sample."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Columns
from choicezoo.data.tables.ranks import nested, ranks

_NEAR_ONE = 1.25  # a mean weight within this factor of 1 moves a standard error by about a tenth at most
_SMALL_COUNT = 4.0


def with_weights_judged(choices: Choices, columns: Columns) -> Choices:
    """The choices to fit, with a note and `unscaled_mean_weight` if their weights would mislead."""
    if not columns.weight or not (mean := _unscaled_mean(choices, columns)):
        return choices
    choices.table.note(None, _warning(columns.weight, mean))
    return replace(choices, unscaled_mean_weight=mean)


def _unscaled_mean(choices: Choices, columns: Columns) -> float | None:
    """The mean weight, if the weights look like sampling weights that do not average 1.

    Whole numbers pass for counts if they are small, or if the table is a tabulation.
    """
    weights = choices.weights[choices.weights > 0]
    mean = float(weights.mean())
    if 1 / _NEAR_ONE <= mean <= _NEAR_ONE:
        return None
    counts = not (weights % 1).any() and (mean <= _SMALL_COUNT or _is_tabulation(choices, columns))
    return None if counts else mean


def _warning(name: str, mean: float) -> str:
    size, errors = ("larger", "small") if mean > 1 else ("smaller", "large")
    return (
        f'the weights in "{name}" average {mean:,.6g}, and look like sampling weights rather than counts of '
        f"respondents. They make the sample seem {size} than it is, so std_err and a posterior's sd are too "
        f"{errors}, and the log-likelihood, AIC, BIC and adjusted rho-squared are on the wrong scale. The "
        f"estimates of fit and their robust errors hold. Unless they are counts, divide the weights by {mean:.6g}."
    )


def _is_tabulation(choices: Choices, columns: Columns) -> bool:
    """Whether each situation has one entry for each of several answers, as a table of counts has."""
    if choices.n_tasks != choices.n_respondents:
        return False
    table, rows = choices.table, np.flatnonzero(choices.row_task >= 0)
    task, named = choices.row_task[rows], columns.named()
    ids = ("respondent", "occasion", "task", "weight", "cluster", "alternative")
    roles = {table.header(name): role for role, name in named.items() if table.has(name)}
    situation, answer = np.zeros_like(rows), np.zeros_like(rows)
    for index, name in enumerate(table.columns):
        with suppress(TypeError, NotImplementedError):  # lists, which tell no rows apart
            codes = pd.factorize(table.frame.iloc[:, index].array.take(rows))[0] + 1
            if name in roles and roles[name] not in ids:
                answer = nested(answer, codes)
            elif roles.get(name, "alternative") == "alternative" and codes.max() < len(rows):  # no row number
                situation = nested(situation, codes)
    situations, entries = _by_task(task, situation), _by_task(task, nested(situation, answer))
    if entries.max() + 1 < len(entries):
        return False
    several_answers = np.bincount(situations)[situations] > 1
    return bool(choices.weights[several_answers].sum() > choices.weights.sum() / 2)


def _by_task(task: Ints, codes: Ints) -> Ints:
    """A number for each task, the same for those whose rows have the same codes in any order."""
    sums = np.zeros(task.max() + 1, dtype=np.uint64)
    np.add.at(sums, task, pd.util.hash_array(codes))
    return ranks(pd.factorize(sums)[0])
