"""Quadrature for normal intra terms, chosen for each task by how steep its logit is."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of, padded
from choicezoo.models.integration.rule import Inner
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# The rules are graded. Grade i serves an sd of the utility differences up to _FIRST * _RATIO**i.
_FIRST, _RATIO = 0.3, 1.25
_HIGHEST_GRADE = {1: 28, 2: 17}  # by the number of dimensions
_FINER = 3  # so many grades higher, a rule's error is negligible beside this one's
_DIGITS = 11.5  # minus the log of the error that a rule aims at
_REACH = 5.2
_MARGIN = 1.1  # for the optimiser to move in


def intra_dimensions(setup: Setup) -> int:
    """Normal terms that enter linearly need at most one dimension for each alternative but one."""
    count = len(setup.model.tastes.draws("intra"))
    return min(count, setup.most_rivals) if count and setup.linear_terms() else count


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule for each task. `grades` says which, and `collapsed` is as in `Plan`."""

    grades: Ints
    dimensions: int
    collapsed: int

    @classmethod
    def at(cls, setup: Setup, raw: Floats) -> "Quadrature | None":
        """The rules for these parameters, or None unless the intra level is normal, linear, small and not steep."""
        dimensions = intra_dimensions(setup)
        if dimensions not in _HIGHEST_GRADE or not setup.linear_terms():
            return None
        grades = np.ceil(np.log(np.maximum(_steepness(setup, raw) * _MARGIN / _FIRST, 1)) / math.log(_RATIO))
        if not (grades < _HIGHEST_GRADE[dimensions]).all():
            return None
        fewer = dimensions < len(setup.model.tastes.draws("intra"))
        return cls(grades.astype(np.int64), dimensions, dimensions if fewer else 0)

    @property
    def counts(self) -> Ints:
        return np.asarray(np.diff(_all_rules(self.dimensions)[2])[self.grades])

    def finer(self) -> "Quadrature":
        """Rules that show the error of these ones."""
        return replace(self, grades=self.grades + _FINER)

    def inner(self, tasks: Ints) -> Inner:
        (nodes, weights, offsets), grades = _all_rules(self.dimensions), self.grades[tasks]
        return Inner(nodes, weights, offsets[grades], np.diff(offsets)[grades], offsets[grades])


def _steepness(setup: Setup, raw: Floats) -> Floats:
    """For each task, the largest sd of a difference between two of its utilities, in units of the error's scale."""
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
    return np.sqrt(steepest) * model.choice.steepness({parameter.name: value for parameter, value in own})


@cache
def _all_rules(dimensions: int) -> tuple[Floats, Floats, Ints]:
    """Every grade's nodes and weights side by side, and where each grade's begin."""
    rules = [
        _rule(_FIRST * _RATIO**grade, dimensions) for grade in range(_HIGHEST_GRADE[dimensions] + _FINER)
    ]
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
