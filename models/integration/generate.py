"""Drawing tastes and choices from a model, by the expressions that its likelihood evaluates."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints, owners
from choicezoo.data.expressions.tree import Expression, Name, Scope, names
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.models.tensors import TENSOR


class Drawn(NamedTuple):
    chosen: Ints  # (task,) an option
    tastes: dict[str, Floats]  # (task,)
    respondent_tastes: dict[str, Floats]  # (respondent,) without the variation within a respondent
    classes: Ints  # (respondent,)


def generate(setup: Setup, space: Space, raw: Floats, random: np.random.Generator) -> Drawn:
    model, choices, respondent = setup.model, setup.choices, setup.choices.task_respondent
    normals: dict[str, Floats] = {}
    for level in LEVELS:
        offsets = setup.offsets(level)
        normals |= {
            draw: random.standard_normal(len(offsets) - 1)[owners(offsets)]
            for draw in model.tastes.draws(level)
        }
    group = np.zeros(choices.n_respondents, dtype=np.int64)
    if model.classes > 1:
        group += (np.cumsum(space.shares(raw, setup.columns), axis=0)[:-1] < random.random(len(group))).sum(
            axis=0
        )
    by_class = [space.values(raw, index) for index in range(model.classes)]
    values = {name: np.array([own[name] for own in by_class])[group[respondent]] for name in by_class[0]}
    values |= {name: column[respondent] for name, column in setup.columns.items()} | normals

    tastes, utilities = _tastes_and_utilities(setup, values)
    steady = {draw: 0 * z for draw, z in normals.items() if draw not in model.tastes.draws("inter")}
    own = _tastes_and_utilities(setup, values | steady)[0] if steady else tastes
    if not np.isfinite(utilities).all():
        raise choices.table.error(
            choices.option_row[~np.isfinite(utilities)][0], "the utility is not finite."
        )
    errors = (random.standard_normal if model.kind == "probit" else random.gumbel)(size=len(utilities))
    if model.nests:
        utilities = nested_equivalent(setup, utilities, space.reported(raw)[space.kinds == "nest"])
    chosen = np.lexsort((-utilities - errors, choices.option_task))[choices.option_offsets[:-1]]
    return Drawn(
        chosen, tastes, {name: column[choices.task_offsets[:-1]] for name, column in own.items()}, group
    )


def nested_equivalent(setup: Setup, utilities: Floats, scales: Floats) -> Floats:
    """Utilities (option, ...) under which a plain logit has the nested logit's probabilities and logsum."""
    scale = np.append(scales, 1.0)[setup.option_nests].reshape(-1, *[1] * (utilities.ndim - 1))
    group = setup.choices.option_task * (len(scales) + 1) + setup.option_nests
    inclusive = np.full((group.max() + 1, *utilities.shape[1:]), -np.inf)
    np.logaddexp.at(inclusive, group, scale * utilities)
    return np.asarray(scale * utilities + (1 / scale - 1) * inclusive[group])


def _tastes_and_utilities(setup: Setup, values: Mapping[str, Floats]) -> tuple[dict[str, Floats], Floats]:
    """Each coefficient as (task,) and the utilities as (option,), given parameters, columns and draws by task."""
    coefficients = tuple(setup.model.tastes.coefficients)
    definitions = tuple(setup.model.tastes.definitions().items())
    function = _function(tuple(values), definitions, tuple(map(Name, coefficients)))
    tastes = dict(zip(coefficients, function(*values.values()), strict=True))
    utilities, task = np.empty(len(setup.choices.option_row)), setup.choices.option_task
    for group in setup.groups:
        given = {
            name: group.data[name] if name in group.data else tastes[name][task[group.options]]
            for name in names(group.utility)
        }
        arrays = (np.array(value, dtype=float) for value in given.values())
        utilities[group.options] = _function(tuple(given), (), (group.utility,))(*arrays)[0]
    return tastes, utilities


@lru_cache(maxsize=256)
def _function(
    inputs: tuple[str, ...], definitions: tuple[tuple[str, Expression], ...], outputs: tuple[Expression, ...]
) -> Callable[..., list[Floats]]:
    tensors = {name: pt.dvector() for name in inputs}
    scope = Scope(tensors, dict(definitions), TENSOR)
    return compiled(list(tensors.values()), [scope.evaluate(output) for output in outputs])
