"""The points of the Stein rule."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.integration.adaptive.quadrature import Quadrature
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.integration.rule import Inner, Nodes, Plan, Rule, derived_seed
from choicezoo.models.specification.binding import Setup
from choicezoo.models.zoo.logit import Logit

# This many respondents share their points, each turned by a rotation of its own.
SHARING = 8
# A point e becomes e * (1 + STRETCH * |e|**2 / dimensions), whose tails are heavier than any normal's.
STRETCH = 0.1
# In a defensive rule, one draw in this many comes from the population.
_DEFENSIVE_PERIOD = 4
DEFENSIVE_SHARE = 1 / _DEFENSIVE_PERIOD

type Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class SteinRule(Rule):
    """Each respondent has `replicates` independent sets of `sizes` points, whose spread measures the error.

    Its draws are not tastes, but the points that `draw_kernel` moves to each respondent's proposal.

    Attributes
    ----------
    number
        Of the pass. Each has new points.
    tails
        Whether the points are stretched. If not, they are standard normal.
    defensive
        Whether some draws come from the population, where they can find what a proposal misses.
    quadrature
        For the intra level, if the model has one.
    """

    setup: Setup
    sizes: Ints
    replicates: int
    seed: int
    number: int
    tails: bool = True
    defensive: bool = False
    quadrature: Quadrature | None = None

    cache_size = 0
    blocks_for_a_thread = 1

    @cached_property
    def plan(self) -> Plan:
        tastes = self.setup.model.tastes
        collapsed = self.quadrature.collapsed if self.quadrature else 0
        return Plan(
            tastes.draws("inter"), tastes.draws("intra"), centred=tastes.varying("inter"), collapsed=collapsed
        )

    @property
    def unit(self) -> str:
        return "inter"

    @property
    def single(self) -> bool:
        """Whether to work in float32. A logit loses about 1e-6 of a log-likelihood there; others may lose more."""
        return isinstance(self.setup.model.choice, Logit) and self.quadrature is None

    def counts(self) -> tuple[Ints, int, Ints | int]:
        return self.sizes * self.replicates, 0, self.quadrature.counts if self.quadrature else 0

    def nodes(self, first: int, stop: int) -> Nodes:
        """Below the points are two more rows.

        One is minus the log of each point's density, over a standard normal's peak. The other is 1 for the points
        that a defensive rule leaves in the population.
        """
        dimensions, sizes = len(self.plan.outer), self.sizes[first:stop]
        seed = derived_seed(self.seed, 8, self.number)
        starts, parts, length = np.empty(stop - first, dtype=np.int64), [], 0
        for size in np.unique(sizes).tolist():
            who = np.flatnonzero(sizes == size)
            groups, place = np.unique((first + who) // SHARING, return_inverse=True)
            streams = (groups[:, None] * self.replicates + np.arange(self.replicates)).ravel()
            points = normal_draws(QMCDraws(Sobol(), dimensions), streams, size, seed)
            parts.append(
                (points[..., _interleaved(size)] if self.defensive else points).reshape(dimensions, -1)
            )
            starts[who] = length + place * self.replicates * size
            length += parts[-1].shape[1]
        draws = np.zeros((dimensions + 2, length), dtype=np.float32 if self.single else np.float64)
        points = np.concatenate(parts, axis=1, out=draws[:dimensions], casting="same_kind")
        squares = np.einsum("ij,ij->j", points, points)
        stretch = squares * (STRETCH / dimensions if self.tails else 0.0)
        points *= 1 + stretch
        draws[-2] = squares / 2 + (dimensions - 1) * np.log(1 + stretch) + np.log(1 + 3 * stretch)
        draws[-1, _DEFENSIVE_PERIOD - 1 :: _DEFENSIVE_PERIOD] = 1
        inner = self.quadrature.inner(self.tasks(first, stop)) if self.quadrature else Inner()
        return Nodes(draws, starts, sizes * self.replicates, inner)

    def settings(self) -> dict[str, Any]:
        return {
            "estimator": "panel",
            "draws": "adaptive",
            "mean_draws": round(float(self.counts()[0].mean())),
            **({"mean_intra_draws": round(float(self.quadrature.counts.mean()))} if self.quadrature else {}),
            "seed": self.seed,
        }


def _interleaved(size: int) -> Ints:
    """An order that spreads the last points among the others. Then both groups are runs of the sequence."""
    first, last = np.split(np.arange(size), [size - size // _DEFENSIVE_PERIOD])
    return np.column_stack([first.reshape(len(last), -1), last]).ravel()


@lru_cache(maxsize=64)
def rotations(dimensions: int) -> Floats:
    """One for each of the respondents who share their points. Any rotation leaves the points' density the same."""
    return np.asarray(
        np.linalg.qr(np.random.default_rng(0).normal(size=(SHARING, dimensions, dimensions)))[0]
    )
