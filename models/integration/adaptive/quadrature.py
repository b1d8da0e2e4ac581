"""Quadrature for normal intra terms, chosen for each task by how steep its logit is."""

import math
from functools import cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of, padded
from choicezoo.models.integration.rule import Inner
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# A ladder of rules: rung i serves an sd of the utility differences up to _FIRST * _RATIO**i.
_FIRST, _RATIO = 0.3, 1.25
_RUNGS = {1: 28, 2: 17}
_DIGITS = 11.5  # minus the log of the error that a rule aims at
_REACH = 5.2
_MARGIN = 1.1  # for the optimiser to move in


def rungs(setup: Setup, raw: Floats, dimensions: int) -> Ints:
    """Each task's rung, from the largest sd of a difference between two of its utilities."""
    model, space, names, outcome = setup.model, Space(setup.model), setup.linear_terms(), setup.outcomes[0]
    places, steepest = padded(offsets_of(outcome.counts - 1), -1), np.zeros(setup.choices.n_tasks)
    x = outcome.leads(list(names.values()))
    for group in range(model.classes):
        scope, draws = space.scope(raw, group=group), range(len(model.tastes.varying("intra")))
        parts = [[model.tastes.loading(name, "intra", draw) for draw in draws] for name in names]
        loadings = np.array([[scope.evaluate(part) if part else 0.0 for part in row] for row in parts])
        leads = np.vstack([x @ loadings, np.zeros(len(draws))])[places]
        for other in (0.0, *np.split(leads, leads.shape[1], axis=1)[1:]):
            steepest = np.maximum(steepest, ((leads - other) ** 2).sum(axis=2).max(axis=1))
    assert model.choice is not None
    own = zip(outcome.named.outcome.parameters(), space.reported(raw)[space.own], strict=True)
    scale = model.choice.steepness({parameter.name: value for parameter, value in own})
    sd = np.nan_to_num(np.sqrt(steepest) * scale * _MARGIN, nan=np.inf)
    return np.minimum(
        np.ceil(np.log(np.maximum(sd / _FIRST, 1)) / math.log(_RATIO)), _RUNGS[dimensions]
    ).astype(np.int64)


def too_steep(task_rungs: Ints, dimensions: int) -> bool:
    return bool((task_rungs >= _RUNGS[dimensions]).any())


def quadrature(task_rungs: Ints, dimensions: int) -> Inner:
    nodes, weights, offsets = _ladder(dimensions)
    return Inner(nodes, weights, offsets[task_rungs], np.diff(offsets)[task_rungs], offsets[task_rungs])


@cache
def _ladder(dimensions: int) -> tuple[Floats, Floats, Ints]:
    rules = [_rule(_FIRST * _RATIO**rung, dimensions) for rung in range(_RUNGS[dimensions] + 1)]
    nodes, weights = zip(*rules, strict=True)
    return np.hstack(nodes), np.concatenate(weights), offsets_of(np.array([len(part) for part in weights]))


def _rule(sd: float, dimensions: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite while the logit is gentle, and then the trapezoid rule.

    A logit of sd * e has poles at a distance pi / sd from the real line. They limit the trapezoid's step, at a
    cost in nodes that grows as sd where Gauss-Hermite's grows as its square.
    """
    if sd < 0.95:
        line, masses = np.polynomial.hermite_e.hermegauss(4 if sd < 0.4 else 6 if sd < 0.75 else 8)
    else:
        pole = math.pi / sd
        step = 2 * math.pi * pole / (_DIGITS + pole * pole / 2)
        line = (np.arange(-round(_REACH / step), round(_REACH / step)) + 0.5) * step
        masses = np.exp(-line * line / 2)
    nodes = np.array(np.meshgrid(*[line] * dimensions)).reshape(dimensions, -1)
    weights = np.prod(np.meshgrid(*[masses] * dimensions), axis=0).ravel()
    kept = (nodes**2).sum(axis=0) <= (_REACH + 0.3) ** 2
    return np.ascontiguousarray(nodes[:, kept]), weights[kept] / weights[kept].sum()
