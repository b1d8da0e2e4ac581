"""The probit with independent standard normal errors. Bhat (2003), section 5.1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import ndtr

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.models.tensors import Tensor, log_normal_cdf
from choicezoo.models.zoo.choice import Choice
from choicezoo.models.zoo.outcome import Row, Statement

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + _NODES**2 / 2


@dataclass(frozen=True, kw_only=True)
class Probit(Choice):
    kind = "probit"
    title = "probit"

    @property
    def statement(self) -> Statement:
        return "The choice i has the greatest utility. The errors are independent standard normals.", (
            r"P(i) = \Pr(V_i + \varepsilon_i \ge V_j + \varepsilon_j \text{ for all } j)",
        )

    def log_probability(self, row: Row) -> Tensor:
        """The mean, over the chosen alternative's error, of the chance that it beats each rival."""
        lead = row["utility"] - row["utility"][0]
        if lead.type.shape == (2,):
            return log_normal_cdf(-lead[1] / math.sqrt(2))
        is_rival = pt.arange(lead.shape[0]) > 0
        mode, width = map(disconnected_grad, _mode_and_width(lead, is_rival))
        error = mode + width * _NODES
        beats = pt.where(is_rival, log_normal_cdf(error[:, None] - lead), 0.0).sum(axis=1)
        return pt.log(width) + pt.logsumexp(_LOG_WEIGHTS - error**2 / 2 + beats)

    def steepness(self, parameters: Mapping[str, float]) -> float:
        return 1.3

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        return values["utility"] + random.standard_normal(size=len(values["utility"]))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        """The integral of the survival function, by the midpoint rule from 7 below the top."""
        starts = choices.option_offsets[:-1]
        top = np.maximum.reduceat(values["utility"], starts)
        gaps = values["utility"] - top[choices.option_task]
        survival = (1 - np.multiply.reduceat(ndtr(t - gaps), starts) for t in np.arange(-6.75, 7, 0.5))
        return np.asarray(top + 0.5 * sum(survival))


def _mode_and_width(lead: Tensor, is_rival: Tensor) -> tuple[Tensor, Tensor]:
    """Newton steps to the integrand's peak. Nodes placed there make a tiny probability as accurate as a large one."""
    mode = 0.5 * lead.max()
    for _ in range(3):
        gap = mode - lead
        hazard = pt.where(is_rival, math.sqrt(2 / math.pi) / pt.erfcx(-gap / math.sqrt(2)), 0.0)
        curvature = 1 + (hazard * (hazard + gap)).sum()
        mode += (hazard.sum() - mode) / curvature
    return mode, curvature**-0.5
