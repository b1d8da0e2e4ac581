"""A normal approximation to each respondent's posterior, and how it follows the population.

Everything is in the coordinates z where the population is standard normal. h is the slope of the log posterior in z.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.integration.stein.small_matrices import at_least, inverse

# A likelihood that is not log-concave can widen the posterior, but a proposal is kept within this of the population.
LEAST_PRECISION = 0.3


class Move(NamedTuple):
    """To another population: the old z is `shift` (respondent, taste) + `stretch` @ z."""

    shift: Floats
    stretch: Floats


@dataclass(frozen=True, eq=False)
class Sites:
    """They only place and weigh the draws, so between passes they are kept in float32.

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
        identity = np.broadcast_to(np.eye(tastes), (respondents, tastes, tastes))
        return cls(
            np.zeros((respondents, tastes)), identity, identity, np.zeros((respondents, others, tastes))
        )

    def of(self, who: slice, move: Move | None) -> "Sites":
        """Some respondents' sites in float64, after a `move`."""
        own = Sites(*(np.array(values[who], dtype=float, order="C") for values in vars(self).values()))
        return own if move is None else own._moved(move.shift[who], move.stretch)

    def _moved(self, shift: Floats, stretch: Floats) -> "Sites":
        """The same likelihoods under another population."""
        back = np.linalg.inv(stretch).T
        wanted = stretched(self.precision, stretch)
        precision, fisher = (at_least(x, LEAST_PRECISION) for x in (wanted, stretched(self.fisher, stretch)))
        # A Newton step from the same tastes. Where a precision had to be raised, the normal approximation has
        # failed, and the step is no longer than the population alone would make it.
        covariance, raised = inverse(precision), (precision != wanted).any(axis=(1, 2))
        if raised.any():
            covariance[raised] = inverse(at_least(precision[raised], 1.0))
        same = (self.mean - shift) @ back
        mean = same + np.einsum("nij,nj->ni", covariance, self.mean @ stretch - same)
        return Sites(mean, precision, fisher, self.slopes @ back)


def stretched(precisions: Floats, stretch: Floats) -> Floats:
    """I + stretch' (precision - I) stretch for each: the likelihood's part changes, and the population's does not."""
    size = len(stretch)
    right = (precisions.reshape(-1, size) @ stretch).reshape(precisions.shape)
    both = right.swapaxes(1, 2).reshape(-1, size) @ stretch
    return np.asarray(both.reshape(precisions.shape) + (np.eye(size) - stretch.T @ stretch))
