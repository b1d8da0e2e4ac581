"""The points of the Stein rule, and the kernel that evaluates each draw with its slopes."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.algebra import (
    add,
    apply,
    compare,
    largest,
    linear,
    maximum,
    multiply,
    select,
    subtract,
)
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.nodes import (
    REAL,
    SINGLE,
    ZERO,
    Array,
    Node,
    load,
    number,
    plus,
    position,
    store,
    times,
)
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.integration.loops import Loops, integer
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.integration.rule import Nodes, Plan, Rule, derived_seed
from choicezoo.models.specification.binding import Setup
from choicezoo.models.zoo.logit import Logit

# This many respondents share their points, each turned by a rotation of its own.
SHARING = 8
# A point e becomes e * (1 + _STRETCH * |e|**2 / dimensions), whose tails are heavier than any normal's.
_STRETCH = 0.1

type Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class SteinRule(Rule):
    """Each respondent has `replicates` independent sets of `sizes` points, whose spread measures the error.

    Its draws are not tastes, but the points that `draw_kernel` moves to each respondent's proposal. Without `tails`
    they are standard normal.
    """

    setup: Setup
    sizes: Ints
    replicates: int
    seed: int
    number: int  # of the pass, each of which has new points
    tails: bool = True

    cache_size = 0
    blocks_for_a_thread = 1

    @cached_property
    def plan(self) -> Plan:
        tastes = self.setup.model.tastes
        return Plan(outer=tastes.draws("inter"), centred=tastes.varying("inter"))

    @property
    def unit(self) -> str:
        return "inter"

    @property
    def single(self) -> bool:
        """Whether to work in float32. A logit loses about 1e-6 of a log-likelihood there; others may lose more."""
        return isinstance(self.setup.model.choice, Logit)

    def counts(self) -> tuple[Ints, int, int]:
        return self.sizes * self.replicates, 0, 0

    def nodes(self, first: int, stop: int) -> Nodes:
        """The last row of the draws is minus the log of each point's density, over a standard normal's peak."""
        dimensions, sizes = len(self.plan.outer), self.sizes[first:stop]
        seed = derived_seed(self.seed, 8, self.number)
        starts, parts, length = np.empty(stop - first, dtype=np.int64), [], 0
        for size in np.unique(sizes).tolist():
            who = np.flatnonzero(sizes == size)
            groups, place = np.unique((first + who) // SHARING, return_inverse=True)
            streams = (groups[:, None] * self.replicates + np.arange(self.replicates)).ravel()
            parts.append(
                normal_draws(QMCDraws(Sobol(), dimensions), streams, size, seed).reshape(dimensions, -1)
            )
            starts[who] = length + place * self.replicates * size
            length += parts[-1].shape[1]
        points = np.hstack(parts)
        squares = np.einsum("ij,ij->j", points, points)
        draws = np.empty((dimensions + 1, length), dtype=np.float32 if self.single else np.float64)
        stretch = _STRETCH * squares / dimensions if self.tails else np.zeros(1)
        np.multiply(points, 1 + stretch, out=draws[:-1], casting="same_kind")
        draws[-1] = squares / 2 + (dimensions - 1) * np.log(1 + stretch) + np.log(1 + 3 * stretch)
        return Nodes(draws, starts, sizes * self.replicates)

    def settings(self) -> dict[str, Any]:
        return {
            "estimator": "panel",
            "draws": "adaptive",
            "mean_draws": round(float(self.counts()[0].mean())),
            "seed": self.seed,
        }


@lru_cache(maxsize=64)
def rotations(dimensions: int) -> Floats:
    """One for each of the respondents who share their points. Any rotation leaves the points' density the same."""
    return np.asarray(
        np.linalg.qr(np.random.default_rng(0).normal(size=(SHARING, dimensions, dimensions)))[0]
    )


class _Proposed(Loops):
    """The draws are z = "means" + "roots" @ point, and the latent tastes are "locations" + "loadings" @ z."""

    def __init__(self, integrand: Integrand, pairs: Pairs, single: bool) -> None:
        self.pairs, self.kind = pairs, SINGLE if single else REAL
        super().__init__(integrand, factored=False, single=single, whole_lanes=True)

    def _scalars(self) -> dict[str, Node]:
        assert self.outer is not None
        names = self._structure.plan.outer
        size, each = len(names), range(len(names))

        def own(name: str, index: int, width: int) -> Node:
            return load(Array(name), plus(times(self.unit, width), index))

        places = [plus(times(integer("outer.length"), i), self.outer.place) for i in range(size + 1)]
        *points, self.log_inverse_density = (load(Array("outer", self.kind), place) for place in places)
        self.offsets = [
            add(*(multiply(own("roots", i * size + j, size**2), points[j]) for j in each)) for i in each
        ]
        # `bounded` keeps each z one node, which the algebra would otherwise merge into the sums that use it.
        self.normals = [apply("bounded", add(own("means", i, size), self.offsets[i]), math.inf) for i in each]
        tastes = [
            add(
                own("locations", i, size),
                *(
                    multiply(load(Array("loadings"), i * size + j), self.normals[j])
                    for j in each
                    if (max(i, j), min(i, j)) in self.pairs
                ),
            )
            for i in each
        ]
        return super()._scalars() | dict(zip(names, tastes, strict=True))


@lru_cache(maxsize=64)
def draw_kernel(integrand: Integrand, pairs: Pairs, others: tuple[int, ...], single: bool) -> Kernel:
    """Writes each respondent's draws into "draws" from "draws.first", as (row, draw).

    The rows are the weight over exp("tops"), z less its proposal's mean, the slope of the log posterior in z, and
    the scores of the parameters `others`. The loadings are 0 but for the `pairs`, in either order.
    """
    with BUILDING:
        loops = _Proposed(integrand, pairs, single)
        assert loops.outer is not None
        axis, normals = loops.outer.axis, loops.normals
        log_posterior = linear([(loops.per_draw, 1.0), *((multiply(z, z), -0.5) for z in normals)])
        slopes = gradient(log_posterior, [*normals, *(loops.targets[index] for index in others)])
        log_weight = add(log_posterior, loops.log_inverse_density)
        top = maximum(largest(axis, log_weight), number(-1e30))
        # A draw that is impossible has no weight, and its slopes may be anything.
        possible = compare("lt", number(-1e30), log_weight)
        rows = [
            apply("exp", subtract(log_weight, top)),
            *loops.offsets,
            *(select(possible, x, ZERO) for x in slopes),
        ]
        start = plus(integer("draws.first", loops.unit), position(axis))
        writes = [
            store(Array("draws", loops.kind), plus(start, times(axis.count, i)), x)
            for i, x in enumerate(rows)
        ]
        return Kernel([store(Array("tops"), loops.unit, top), *writes])
