"""The multinomial probit likelihood with no simulation. Bhat (2003), section 5.2."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.integration.rule import Nodes, Plan, Rule
from choicezoo.models.integration.structure import Structure, linear_terms
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.models.tensors import TENSOR, Tensor

_MOST_RIVALS = 3
_ABSENT = 30.0  # a limit that every normal is under

# Gauss-Legendre in the arcsine of t, which crowds the nodes where a correlation near 1 needs them.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_T = np.sin((_POINTS + 1) * math.pi / 4)[:, None]
_DT = (_WEIGHTS * np.cos((_POINTS + 1) * math.pi / 4) * math.pi / 4)[:, None]


@dataclass(frozen=True, eq=False)
class ExactProbit(Rule):
    setup: Setup

    def __post_init__(self) -> None:
        setup, tastes, choices = self.setup, self.setup.model.tastes, self.setup.choices
        shared = tastes.varying("inter") or tastes.varying("occasion") or setup.model.classes > 1
        needs = {
            'kind = "probit"': setup.model.kind == "probit",
            "normal coefficients that only multiply data": setup.terms is not None
            and (bool(linear_terms(setup, LEVELS)) or not tastes.levels),
            f"at most {_MOST_RIVALS + 1} alternatives in a task": np.diff(setup.rival_offsets).max()
            <= _MOST_RIVALS,
            "one task for each respondent": choices.n_tasks == choices.n_respondents or not shared,
        }
        for need, met in needs.items():
            if not met:
                raise InputError(
                    f"the exact estimator needs {need}. Leave out estimator to simulate instead."
                )

    @property
    def plan(self) -> Plan:
        return Plan(exact=max(int(np.diff(self.setup.rival_offsets).max()), 1))

    @property
    def unit(self) -> str:
        return "intra"

    def counts(self) -> tuple[int, int, int]:
        return len(_T), 0, 0

    def nodes(self, first: int, stop: int) -> Nodes:
        return Nodes(np.zeros((0, 0)), 0, 1)

    def settings(self) -> dict[str, Any]:
        return {"estimator": "exact"}


def exact_arrays(
    setup: Setup, structure: Structure, nodes: Nodes, first_task: Ints, stop_task: Ints
) -> dict[str, np.ndarray]:
    arrays, first = {}, setup.rival_offsets[first_task]
    for rival in range(structure.plan.exact):
        present = first + rival < setup.rival_offsets[stop_task]
        arrays[f"present{rival}"] = present.astype(float)
        for term, column in enumerate(setup.x.T):
            arrays[f"x{rival}.{term}"] = column[np.where(present, first + rival, 0)] * present
    return arrays


def exact_graph(
    structure: Structure, values: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool
) -> tuple[Tensor, Tensor]:
    """The rivals' leads are jointly normal, and the chosen alternative wins when all are below 0."""
    scope = Scope(values, dict(structure.definitions), TENSOR)
    add = TENSOR["add"]
    rivals = range(structure.plan.exact)

    def lead(rival: int, parts: Sequence[Any]) -> Tensor:
        return add(
            *(data[f"x{rival}.{term}"] * scope.evaluate(part) for term, part in enumerate(parts) if part)
        )

    loadings = [[lead(rival, parts) for parts in zip(*structure.loadings, strict=True)] for rival in rivals]

    def covariance(i: int, j: int) -> Tensor:
        own = 2.0 if i == j else data[f"present{i}"] * data[f"present{j}"]
        return add(own, *(a * b for a, b in zip(loadings[i], loadings[j], strict=True)))

    sds = [covariance(i, i) ** 0.5 for i in rivals]
    limits = [pt.where(data[f"present{i}"], -lead(i, structure.lifted) / sds[i], _ABSENT) for i in rivals]
    value = log_normal_cdf(
        limits, {(i, j): covariance(i, j) / (sds[i] * sds[j]) for i, j in combinations(rivals, 2)}
    )
    return value, value


def log_normal_cdf(limits: Sequence[Tensor], correlations: Mapping[tuple[int, int], Tensor]) -> Tensor:
    """The normal CDF in up to 3 dimensions, by Plackett's (1954) integral from independence to `correlations`.

    Its error is about 1e-15 of the product of the margins, so below that it is not a number.
    """
    cdf = TENSOR["ncdf"]
    independent = TENSOR["mul"](*map(cdf, limits))
    total = independent
    for (i, j), correlation in correlations.items():
        a, b, r = limits[i], limits[j], _T * correlation
        slope = (
            correlation
            * pt.exp((2 * r * a * b - a * a - b * b) / (2 - 2 * r * r))
            / (2 * math.pi * pt.sqrt(1 - r * r))
        )
        for k in set(range(len(limits))) - {i, j}:
            p, q = (_T * correlations[min(other, k), max(other, k)] for other in (i, j))
            mean = ((p - r * q) * a + (q - r * p) * b) / (1 - r * r)
            slope *= cdf((limits[k] - mean) / pt.sqrt(1 - (p * p + q * q - 2 * r * p * q) / (1 - r * r)))
        total = total + (slope * _DT).sum(axis=0)
    return pt.log(pt.where(total > 1e-12 * independent, total, np.nan))
