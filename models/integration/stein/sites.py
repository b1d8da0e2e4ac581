"""A normal approximation to each respondent's posterior, and how it follows the population.

Everything is in the coordinates z where the population is standard normal. h is the slope of the log posterior in z.
"""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.integration.stein.small_matrices import at_least, inverse

# A likelihood that is not log-concave can widen the posterior, but a proposal is kept within this of the population.
LEAST_PRECISION = 0.3


@dataclass(frozen=True, eq=False)
class Sites:
    """
    Attributes
    ----------
    mean, precision
        Of the posterior, as (respondent, taste) and (respondent, taste, taste).
    fisher
        The posterior mean of h h'. Its inverse is the best multiple of h to add to z as a control variate.
    slopes
        The regression of the other parameters' scores on h, as (respondent, parameter, taste).
    """

    mean: Floats
    precision: Floats
    fisher: Floats
    slopes: Floats

    @classmethod
    def of_population(cls, respondents: int, tastes: int, others: int) -> "Sites":
        identity = np.tile(np.eye(tastes), (respondents, 1, 1))
        return cls(
            np.zeros((respondents, tastes)), identity, identity, np.zeros((respondents, others, tastes))
        )

    @classmethod
    def joined(cls, parts: list["Sites"]) -> "Sites":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))

    def of(self, who: slice) -> "Sites":
        return Sites(*(values[who] for values in vars(self).values()))

    def moved(self, shift: Floats, stretch: Floats) -> "Sites":
        """The same likelihoods under another population, where the old z is `shift + stretch @ z`."""
        identity = np.eye(len(stretch))
        own = self.precision - identity
        precision = at_least(stretch.T @ own @ stretch + identity, LEAST_PRECISION)
        # A Newton step from the same tastes, so that a precision that had to be raised does not move the mean.
        same = (self.mean - shift) @ np.linalg.inv(stretch).T
        mean = same + (inverse(precision) @ (self.mean @ stretch - same)[..., None])[..., 0]
        fisher = at_least(stretch.T @ (self.fisher - identity) @ stretch + identity, LEAST_PRECISION)
        return Sites(mean, precision, fisher, self.slopes @ np.linalg.inv(stretch).T)
