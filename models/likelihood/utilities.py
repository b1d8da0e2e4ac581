"""Coefficients and utilities at one draw for each task, for simulation."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import Expression, Name, Scope, names
from choicezoo.models.graphs import TENSOR, compiled
from choicezoo.models.likelihood.setup import Setup


def tastes_and_utilities(setup: Setup, values: Mapping[str, Floats]) -> tuple[dict[str, Floats], Floats]:
    """Each coefficient as (task,) and the utilities as (option,), given parameters, columns and draws by task."""
    coefficients, definitions = (
        tuple(setup.model.tastes.coefficients),
        tuple(setup.model.tastes.definitions().items()),
    )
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
