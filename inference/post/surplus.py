"""The change in consumer surplus between two scenarios. Small and Rosen (1981)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.scenarios import as_scenario
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Scope, interpret, names
from choicezoo.data.tables.read import read_table
from choicezoo.inference.post.money import check_sign, denominators, of_coefficients, reaches_zero
from choicezoo.inference.post.population import Population
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.integration.generate import nested_equivalent
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.specification.binding import Setup

_AT_ONCE = 2**22  # options times draws


def surplus_change(known: Uncertainty, before: Any, after: Any, cost: str, draws: int) -> pd.DataFrame:
    space, model = known.space, known.space.model
    before = read_table(before)
    after, difference = as_scenario(before, after, model.layout, "after")
    setups = [Setup.of(model, table, with_choices=False) for table in (before, after)]
    first, second = (setup.choices for setup in setups)
    if difference or not np.array_equal(first.task_offsets, second.task_offsets):
        raise InputError(
            f"before and after must have the same respondents and tasks{difference and ', but ' + difference}. "
            "Make after from before, by changing its attributes or its alternatives."
        )
    money = of_coefficients(model, cost, "cost")
    population = Population(space, before, 2**12)
    if reaches_zero(population, money, known.raw):
        raise InputError(
            f'cost: "{cost}" is at or near 0 for some respondents, so the mean change in surplus does not exist. '
            "Make the cost coefficient fixed or lognormal."
        )
    check_sign(population, cost, known.raw)
    if changed := [name[1:] for name, x in setups[0].columns.items() if (x != setups[1].columns[name]).any()]:
        raise InputError(
            f"{listing(changed)} differs between before and after. That changes the respondents' tastes, and "
            "surplus cannot be compared across tastes. Give it the same values in both."
        )
    drawn = model.tastes.all_draws
    respondent, size = first.task_respondent, draws if drawn else 1
    weights = first.weights[respondent] / first.weights[respondent].sum()
    step = min(size, max(_AT_ONCE // len(first.option_row), 1))

    def change(raw: Floats) -> Floats:
        total, scales, starts = 0.0, space.reported(raw)[space.kinds == "nest"], range(0, size, step)
        for start in starts:
            normals = normal_draws(QMCDraws(Sobol(), len(drawn)), np.arange(first.n_tasks), step, start)
            for group in range(model.classes):
                for sign, setup in zip((1, -1), setups, strict=True):
                    values = {name: column[respondent, None] for name, column in setup.columns.items()}
                    scope = space.scope(raw, values | dict(zip(drawn, normals, strict=True)), group)
                    share = np.broadcast_to(space.shares(raw, setup.columns)[group], first.n_respondents)[
                        respondent
                    ]
                    total += (
                        sign
                        * (weights * share)
                        @ (_expected_maximum(setup, scope, scales, step) / scope.evaluate(money)).mean(axis=1)
                    )
        return np.array([total / len(starts)])

    index = pd.Index(["mean change for a task"], name="surplus")
    return known.ratio_table(
        change, denominators(population, [money], known.raw), f'"{cost}"', index, most=100
    )


def _expected_maximum(setup: Setup, scope: Scope, scales: Floats, draws: int) -> Floats:
    """(task, draw), up to a constant."""
    choices = setup.choices
    utilities, starts = np.empty((len(choices.option_row), draws)), choices.option_offsets[:-1]
    for group in setup.groups:
        task = choices.option_task[group.options]
        data = {name: column[:, None] for name, column in group.data.items()}
        tastes = {
            name: scope[name][task] if np.ndim(scope[name]) else scope[name]
            for name in names(group.utility)
            if name not in data
        }
        utilities[group.options] = interpret(group.utility, data | tastes, NUMPY)
    utilities = nested_equivalent(setup, utilities, scales) if len(scales) else utilities
    top = np.maximum.reduceat(utilities, starts)
    gaps = utilities - top[choices.option_task]
    if setup.model.kind == "logit":
        return np.asarray(top + np.log(np.add.reduceat(np.exp(gaps), starts)))
    # The mean is the integral of the survival function, here by the midpoint rule from 7 below the top.
    return np.asarray(
        top + sum(0.5 * (1 - np.multiply.reduceat(ndtr(t - gaps), starts)) for t in np.arange(-6.75, 7, 0.5))
    )
