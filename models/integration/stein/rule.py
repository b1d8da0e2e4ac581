"""The points of the Stein rule."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.data.tables.ranks import places_within
from choicezoo.models.compiler.products import ROW_GAP
from choicezoo.models.integration.adaptive.quadrature import Quadrature
from choicezoo.models.integration.rule import Inner, Nodes, Plan, Rule, derived_seed
from choicezoo.models.integration.stein.points import DEFENSIVE_PERIOD, write_points
from choicezoo.models.specification.binding import Setup
from choicezoo.models.zoo.logit import Logit

# This many respondents with the same number of points share them, each turned by a rotation of its own.
SHARING = 8
# A point e becomes e * (1 + STRETCH * |e|**2 / dimensions), whose tails are heavier than any normal's.
STRETCH = 0.1
DEFENSIVE_SHARE = 1 / DEFENSIVE_PERIOD
_WHOLE_LANES = 32  # any number of points is a multiple of this
_MATRICES = 24  # about how many, of taste by taste, a pass holds for a respondent at once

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

    @cached_property
    def places(self) -> Ints:
        """Each respondent's place among those with as many points, who share them in runs of SHARING."""
        return places_within(self.sizes // _WHOLE_LANES)

    @cached_property
    def groups(self) -> Ints:
        """A number from 0 for each respondent, which is the same for those who share their points."""
        kinds = self.sizes // _WHOLE_LANES
        return np.asarray(offsets_of(-(-np.bincount(kinds) // SHARING))[kinds] + self.places // SHARING)

    def working_sizes(self) -> Floats:
        dimensions = len(self.plan.outer)
        return np.asarray(self.counts()[0] * (dimensions / SHARING) + _MATRICES * dimensions**2)

    def nodes(self, first: int, stop: int) -> Nodes:
        """The draws are as `write_points` gives them."""
        sizes, runs = self.sizes[first:stop], self.places[first:stop] // SHARING
        starts, wanted, length = np.empty(stop - first, dtype=np.int64), [], 0
        for size in np.unique(sizes).tolist():
            who = sizes == size
            own = runs[who]
            sets = np.arange(own[0] * self.replicates, (own[-1] + 1) * self.replicates)
            starts[who] = length + (own - own[0]) * self.replicates * size
            wanted.append((length, sets, size))
            length += len(sets) * size
        draws: Floats = np.zeros(
            (len(self.plan.outer) + 2, length + ROW_GAP), np.float32 if self.single else np.float64
        )
        seed, stretch = derived_seed(self.seed, 8, self.number), STRETCH if self.tails else 0.0
        for start, sets, size in wanted:
            write_points(draws, start, sets, size, seed, stretch, defensive=self.defensive)
        inner = self.quadrature.inner(self.tasks(first, stop)) if self.quadrature else Inner()
        return Nodes(draws, starts, sizes * self.replicates, inner)

    def settings(self) -> dict[str, str | int]:
        return {
            "estimator": "panel",
            "draws": "adaptive",
            "mean_draws": round(float(self.counts()[0].mean())),
            **({"mean_intra_draws": round(float(self.quadrature.counts.mean()))} if self.quadrature else {}),
            "seed": self.seed,
        }


@lru_cache(maxsize=64)
def rotations(dimensions: int) -> Floats:
    """One for each of the respondents who share their points. Any rotation leaves the points' density the same."""
    return np.asarray(
        np.linalg.qr(np.random.default_rng(0).normal(size=(SHARING, dimensions, dimensions)))[0]
    )
