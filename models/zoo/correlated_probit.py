"""The probit with a full covariance of errors, by the GHK simulator. Train (2009), section 5.6.3."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import Operand
from choicezoo.data.expressions.tree import Expression, Name
from choicezoo.models.tastes.coefficients import Parameter, formula
from choicezoo.models.tensors import NEVER, TENSOR, Tensor, element, log_normal_cdf
from choicezoo.models.zoo.choice import Choice
from choicezoo.models.zoo.outcome import ERROR_DRAW, POSITIVE, Row, Statement

MAX_ALTERNATIVES = 12
_ABSENT = 10.0  # a limit that every normal is under
_SINGULAR = 0.05  # a diagonal element under this, beside the first of 1.41
_LEAST = 1e-30  # of a probability whose quantile is taken


@dataclass(frozen=True, kw_only=True)
class CorrelatedProbit(Choice):
    """The parameters are the Cholesky factor of the covariance of each error less the first alternative's.

    The first of those differences has a variance of 2, as under independent errors. That sets the scale.
    """

    kind = "probit"
    title = "probit with correlated errors"
    unrolled = True
    normalisation = (
        "A full covariance needs many choices, and attributes that differ between alternatives. A diagonal element "
        "near 0 means that it is singular. Hold some of it, or give similar alternatives an error component."
    )

    covariance: str = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= len(self.labels) <= MAX_ALTERNATIVES:
            raise InputError(
                f'covariance = "full" needs from 2 to {MAX_ALTERNATIVES} alternatives, listed in alternatives. '
                "With more, give similar ones an error component."
            )
        if self.per != "task":
            raise InputError('covariance = "full" is for a choice in each task. Leave out per.')

    @property
    def error_draws(self) -> int:
        return len(self.labels) - 2

    @property
    def statement(self) -> Statement:
        words = (
            "The choice i has the greatest utility. The errors are normal, and the parameters cholesky are the "
            "elements of L, the first of which is the root of 2."
        )
        return words, (
            r"P(i) = \Pr(V_i + \varepsilon_i \ge V_j + \varepsilon_j \text{ for all } j)",
            r"\text{cov}(\varepsilon_j - \varepsilon_1) = L L^T",
        )

    def log_probability(self, row: Row) -> Tensor:
        """The product of each rival's chance of losing, given errors under which those before it lost."""
        add, utility, rivals = TENSOR["add"], row["utility"], range(len(self.labels) - 1)
        spreads = self._spreads(row)
        # For each rival, the loadings of its error, less the chosen one's, on independent normals.
        loadings = [[element(spread - spread[0], rival + 1) for spread in spreads] for rival in rivals]
        limits = [element(utility[0] - utility, rival + 1) for rival in rivals]
        logs = []
        for rival in rivals:
            present = utility.shape[0] > rival + 1
            sd = pt.sqrt(pt.where(present, add(*(x * x for x in loadings[rival])), 1.0))
            limit = pt.where(present, limits[rival] / sd, _ABSENT)
            logs.append(log_normal_cdf(limit))
            for later in rivals[rival + 1 :]:  # Gram-Schmidt gives the next column of the Cholesky factor
                pairs = list(zip(loadings[later], loadings[rival], strict=True))
                factor = add(*(a * b for a, b in pairs)) / sd
                loadings[later] = [a - factor / sd * b for a, b in pairs]
                limits[later] -= factor * _normal_under(limit, row[ERROR_DRAW.format(rival)])
        return add(*logs)

    def _spreads(self, row: Mapping[str, Operand]) -> list[Operand]:
        """For each independent normal, how much it adds to each option's utility."""
        factor, others = self._factor(row), self.labels[1:]
        return [
            sum(row[f"is.{label}"] * factor[label, column] for label in others[place:])
            for place, column in enumerate(others)
        ]

    def _factor(self, values: Mapping[str, Operand]) -> dict[tuple[str, str], Operand]:
        return {cell: values.get(_name(*cell), np.float64(math.sqrt(2))) for cell in self._cells}

    @property
    def _cells(self) -> dict[tuple[str, str], tuple[int, int]]:
        others = self.labels[1:]
        return {(others[i], others[j]): (i, j) for i in range(len(others)) for j in range(i + 1)}

    def parameters(self) -> tuple[Parameter, ...]:
        independent = np.linalg.cholesky(1 + np.eye(len(self.labels) - 1))
        return tuple(
            Parameter(_name(*cell), "cholesky diagonal", limits=POSITIVE, start=float(independent[i, j]))
            if i == j
            else Parameter(_name(*cell), "cholesky", start=float(independent[i, j]))
            for cell, (i, j) in list(self._cells.items())[1:]
        )

    def reported(self) -> dict[str, Expression]:
        """The diagonal is not a log, so that a search can reach a singular covariance rather than drift toward it."""
        return {
            p.name: formula("abs(x)" if p.limits else "x", x=Name(f"@{p.name}")) for p in self.parameters()
        }

    def raw(self) -> dict[str, Expression]:
        return {p.name: Name(f"@{p.name}") for p in self.parameters()}

    def doubts(self, values: Mapping[str, float]) -> dict[str, str]:
        return {
            p.name: "is near 0: the errors' covariance is almost singular, and the standard errors are not reliable. "
            "Hold some of it, or give similar alternatives an error component instead."
            for p in self.parameters()
            if p.limits and values[p.name] < _SINGULAR
        }

    def derived(self, values: Mapping[str, float]) -> dict[str, float]:
        others, factor = self.labels[1:], np.zeros((len(self.labels) - 1,) * 2)
        for cell, value in self._factor(values).items():
            factor[self._cells[cell]] = value
        covariance = factor @ factor.T
        sds = np.sqrt(np.diag(covariance))
        return {f"error.sd[{label}]": sd for label, sd in zip(others, sds, strict=True)} | {
            f"error.corr[{others[i]},{others[j]}]": covariance[i, j] / (sds[i] * sds[j])
            for i, j in combinations(range(len(others)), 2)
        }

    def describe_options(self, choices: Choices, answered: bool) -> dict[str, Floats]:
        own = np.array(choices.alternatives)[choices.option_alternative]
        return {f"is.{label}": 1.0 * (own == label) for label in self.labels[1:]}

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        normals = random.standard_normal((len(self.labels) - 1, choices.n_tasks))[:, choices.option_task]
        return np.asarray(values["utility"] + (np.array(self._spreads(values)) * normals).sum(axis=0))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        """The last normal moves only the last alternative, so it is integrated exactly. The others are drawn."""
        *spreads, last = self._spreads(values)
        utility, starts = values["utility"], choices.option_offsets[:-1]
        for index, spread in enumerate(spreads):
            utility = utility + spread * values[ERROR_DRAW.format(index)][choices.option_task]
        own, other = (
            np.maximum.reduceat(np.where(at, utility, NEVER), starts) for at in (last > 0, last == 0)
        )
        sd = last.max() or 1.0
        gap = np.minimum(np.abs(own - other) / sd, _ABSENT)
        gain = np.exp(-gap * gap / 2) / math.sqrt(2 * math.pi) - gap * ndtr(-gap)
        return np.asarray(np.maximum(own, other) + sd * gain)


def _name(row: str, column: str) -> str:
    return f"cholesky[{row},{column}]"


def _normal_under(limit: Tensor, draw: Tensor) -> Tensor:
    """A standard normal that is truncated above at `limit`, with the same quantile as `draw`."""
    probability = pt.clip(TENSOR["ncdf"](draw) * TENSOR["ncdf"](limit), _LEAST, np.float64(1 - 1e-7))
    return -np.sqrt(2) * pt.erfcinv(2 * probability)
