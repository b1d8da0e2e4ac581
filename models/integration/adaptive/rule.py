"""The adaptive rule: importance draws outside, quadrature or plain draws inside."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of, owners
from choicezoo.models.integration.adaptive.importance import Frame, Proposals, Source
from choicezoo.models.integration.adaptive.quadrature import Quadrature, intra_dimensions
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import name_of
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.rule import MIDDLE_WEIGHT, Inner, Nodes, Plan, Rule, derived_seed
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import WEIGHT_DRAW
from choicezoo.models.tastes.distributions import LEVELS

OUTER, MIDDLE, INNER = DEPTHS = range(3)


@dataclass(frozen=True, eq=False)
class AdaptiveRule(Rule):
    """Frozen at some parameters by `at`, it is an unbiased simulator of the likelihood at any others.

    `sizes` has the draws at each depth, by unit. `given` are the levels whose number the user has set. With
    a `quadrature`, the inner level takes no draws.
    """

    setup: Setup
    pooled: bool
    points: PointSet | None
    given: Mapping[str, int]
    seed: int
    seeds: tuple[int, ...]
    sizes: tuple[Ints, ...]
    proposals: Proposals
    frame: Frame
    quadrature: Quadrature | None = None

    cache_size = 2**23

    @classmethod
    def initial(
        cls, setup: Setup, pooled: bool, points: PointSet | None, given: Mapping[str, int], seed: int
    ) -> "AdaptiveRule":
        empty = Proposals.population(0, 0), Frame.standard(0, 0)
        rule = cls(setup, pooled, points and points.randomised(), given, seed, (seed,) * 3, (), *empty)
        shape = len(rule.respondents), len(rule.names[OUTER])
        sizes = []
        for depth, level in zip(DEPTHS, LEVELS, strict=True):
            if not (count := len(rule.names[depth])):
                size = 0
            elif depth and level in given:
                size = given[level]
            else:
                size = rule.source(depth).size(_first_size(count, depth))
            sizes.append(np.full(shape[0], size))
        return replace(
            rule, sizes=tuple(sizes), proposals=Proposals.population(*shape), frame=Frame.standard(*shape)
        )

    @cached_property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """The draws at each depth."""
        draws = {level: self.setup.model.tastes.draws(level) for level in LEVELS}
        if self.unit == "intra":
            return self.setup.model.tastes.all_draws, (), ()
        return draws[self.unit], draws["occasion"] if self.unit == "inter" else (), draws["intra"]

    @cached_property
    def plan(self) -> Plan:
        outer, middle, inner = self.names
        varying = self.setup.model.tastes.varying("inter")
        centred = tuple(name for name, flag in zip(varying, self.frame.centred, strict=False) if flag)
        collapsed = self._differences if self._differences < len(inner) else 0
        return Plan(
            (*outer, WEIGHT_DRAW),
            inner,
            (*middle, MIDDLE_WEIGHT) if middle else (),
            centred=centred,
            collapsed=collapsed,
        )

    @property
    def unit(self) -> str:
        return "intra" if self.pooled else self.setup.model.outermost

    @property
    def independent(self) -> bool:
        return self.points is None or self.points.independent

    @property
    def random_depths(self) -> list[int]:
        """The depths at which more draws would help, and may be taken."""
        drawn = [
            bool(self.names[OUTER]),
            bool(self.names[MIDDLE]),
            bool(self.names[INNER]) and self.quadrature is None,
        ]
        return [depth for depth in DEPTHS if drawn[depth] and (not depth or LEVELS[depth] not in self.given)]

    def source(self, depth: int) -> Source:
        dimensions = self._differences if depth == INNER else len(self.names[depth])
        points = self.points or (Sobol() if depth and LEVELS[depth] in self.given else None)
        return Source(points, dimensions, sum(map(len, self.names[:depth])), self.seeds[depth])

    def with_draws(self, count: int) -> "AdaptiveRule":
        """The same number of outer draws for every unit."""
        return replace(self, sizes=(np.sign(self.sizes[OUTER]) * count, *self.sizes[1:]))

    def at(self, raw: Floats, centred: tuple[str, ...] = ()) -> "AdaptiveRule":
        """The rule frozen at these parameters, with the tastes of the `centred` coefficients held in place."""
        free = self.names[INNER] and "intra" not in self.given
        return replace(
            self.holding(raw, centred), quadrature=Quadrature.at(self.setup, raw) if free else None
        )

    def holding(self, raw: Floats, centred: tuple[str, ...]) -> "AdaptiveRule":
        """As `at`, for a rule whose quadrature is already that of these parameters."""
        tastes, units = self.setup.model.tastes, len(self.respondents)
        frame = Frame.standard(units, len(self.names[OUTER]))
        scope = Space(self.setup.model).scope(raw, self.setup.columns) if centred else None
        for index, name in enumerate(tastes.varying("inter")):
            if scope is not None and name in centred:
                parts = [tastes.loading(name, "inter", draw) for draw in range(len(frame.centred))]
                frame.loadings[index] = [scope.evaluate(part) if part else 0.0 for part in parts]
                frame.offsets[:, index], frame.centred[index] = scope[f"%location.{name}"], True
        return replace(self, frame=frame)

    def counts(self) -> tuple[Ints, Ints, Ints]:
        inner = self.sizes[INNER][owners(self.task_offsets)]
        if self.quadrature is not None:
            inner = self.quadrature.counts
        return np.maximum(self.sizes[OUTER], 1), self.sizes[MIDDLE], inner

    def nodes(self, first: int, stop: int) -> Nodes:
        part, counts = slice(first, stop), np.maximum(self.sizes[OUTER][first:stop], 1)
        if self.names[OUTER]:
            proposals = Proposals(self.proposals.means[part], self.proposals.covariances[part])
            frame = replace(self.frame, offsets=self.frame.offsets[part])
            draws = self.source(OUTER).draws(np.arange(first, stop), counts, proposals, frame)
        else:
            draws = np.zeros((1, stop - first))
        middle = self._middle(self.occasions(first, stop)) if self.names[MIDDLE] else None
        return Nodes(draws, offsets_of(counts)[:-1], counts, self._inner(first, stop), middle)

    def reseeded(self, seed: int, depths: tuple[int, ...] = (*DEPTHS,)) -> "AdaptiveRule":
        return replace(
            self, seeds=tuple(derived_seed(seed, d) if d in depths else self.seeds[d] for d in DEPTHS)
        )

    def settings(self) -> dict[str, str | int]:
        kind = {} if self.points is None else {"draw_type": name_of(self.points)}
        sizes = zip(("mean_draws", "mean_occasion_draws", "mean_intra_draws"), self.counts(), strict=True)
        means = {name: round(float(counts.mean())) for name, counts in sizes if counts.any()}
        return {
            "estimator": "pooled" if self.pooled else "panel",
            "draws": "adaptive",
            **means,
            **kind,
            "seed": self.seed,
        }

    def _middle(self, occasions: Ints) -> Nodes:
        unit = (
            np.searchsorted(self.task_offsets, self.setup.choices.occasion_offsets[occasions], side="right")
            - 1
        )
        counts = self.sizes[MIDDLE][unit]
        return Nodes(self.source(MIDDLE).draws(occasions, counts), offsets_of(counts)[:-1], counts)

    def _inner(self, first: int, stop: int) -> Inner:
        if not self.names[INNER]:
            return Inner()
        tasks = self.tasks(first, stop)
        if self.quadrature is not None:
            return self.quadrature.inner(tasks)
        counts = np.repeat(self.sizes[INNER][first:stop], np.diff(self.task_offsets[first : stop + 1]))
        draws, starts = self.source(INNER).draws(tasks, counts), offsets_of(counts)[:-1]
        return Inner(draws[:-1], np.exp(draws[-1]) / np.repeat(counts, counts), starts, counts, starts)

    @cached_property
    def _differences(self) -> int:
        """The inner level's dimensions."""
        return intra_dimensions(self.setup) if self.names[INNER] else 0


def _first_size(dimensions: int, depth: int) -> int:
    if dimensions == 1:
        return 32
    return 64 if dimensions < 3 or depth else 128 * (1 + dimensions // 10)
