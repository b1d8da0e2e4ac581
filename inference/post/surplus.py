"""The change in consumer surplus between two scenarios. Small and Rosen (1981)."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.scenarios import as_scenario
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Scope
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.post.money import check_sign, denominators, of_coefficients, reaches_zero
from choicezoo.inference.post.population import Population
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.integration.generate import row_values
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.specification.binding import Setup, choice_outcome, read_for
from choicezoo.models.specification.space import Space
from choicezoo.models.zoo.choice import Choice

_AT_ONCE = 2**22  # options times draws


def surplus_change(
    known: Uncertainty, before: TableLike, after: TableLike, cost: str, draws: int, outcome: str | None
) -> pd.DataFrame:
    space, model = known.space, known.space.model
    before, named = read_for(model, before), choice_outcome(model, outcome, "a surplus")
    after, difference = as_scenario(before, read_for(model, after), named.layout, "after")
    setups = [Setup.unanswered(model, table, named) for table in (before, after)]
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
        total, starts = 0.0, range(0, size, step)
        for start in starts:
            normals = normal_draws(QMCDraws(Sobol(), len(drawn)), np.arange(first.n_tasks), step, start)
            for group in range(model.classes):
                for sign, setup in zip((1, -1), setups, strict=True):
                    values = {name: column[respondent, None] for name, column in setup.columns.items()}
                    values |= dict(zip(drawn, normals, strict=True))
                    scope = space.scope(raw, values, group)
                    worth = _expected_maximum(setup, space, raw, scope, step) / scope.evaluate(money)
                    total += sign * weights @ (space.shares(raw, values)[group] * worth).mean(axis=1)
        return np.array([total / len(starts)])

    index = pd.Index(["mean change for a task"], name="surplus")
    return known.ratio_table(
        change, denominators(population, [money], known.raw), f'"{cost}"', index, most=100
    )


def _expected_maximum(setup: Setup, space: Space, raw: Floats, scope: Scope, draws: int) -> Floats:
    """(task, draw), up to a constant."""
    outcome, shape = setup.outcomes[0], (setup.choices.n_tasks, draws)
    tastes = {name: np.broadcast_to(scope[name], shape) for name in setup.model.tastes.coefficients}
    assert isinstance(outcome.named.outcome, Choice)
    errors = {name: scope[draw] for name, draw in setup.model.error_draws[outcome.named.name].items()}
    return outcome.named.outcome.expected_maximum(
        row_values(outcome, space, raw, tastes) | errors, setup.choices
    )
