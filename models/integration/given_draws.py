"""The simulated likelihoods of Hess and Train (2009, 2011), with a given number and type of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import name_of
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.integration.rule import MIDDLE_WEIGHT, Inner, Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tastes.distributions import LEVELS

# In the 2011 paper: eq. 3, 6 and 11; eq. 8; eq. 9 and 13; eq. 12; footnote 7.
ESTIMATORS = ("panel", "pooled", "pooled-shared", "single-draw", "panel-fresh")
OPTIONS = {"inter": "draws", "occasion": "occasion_draws", "intra": "intra_draws"}


@dataclass(frozen=True, eq=False)
class GivenDraws(Rule):
    """`draws` has, for each level, a count or the user's own normals as (stream, draw, dimension)."""

    setup: Setup
    estimator: str
    points: PointSet
    draws: Mapping[str, int | Floats]
    seed: int

    def __post_init__(self) -> None:
        for level in LEVELS:
            if not isinstance(own := self.draws[level], int):
                self._check_own(level, own)

    @cached_property
    def plan(self) -> Plan:
        names = {level: self.setup.model.tastes.draws(level) for level in LEVELS}
        if self.unit == "intra" and not (self._pools_by_level and names["intra"]):
            return Plan(outer=self.setup.model.tastes.all_draws)
        middle = (*names["occasion"], MIDDLE_WEIGHT) if names["occasion"] and self.unit == "inter" else ()
        fresh = bool(names["intra"]) and self.estimator != "panel"
        one = fresh and self.estimator != "panel-fresh"
        outer = names["inter" if self._pools_by_level else self.unit]
        return Plan(outer, names["intra"], middle, fresh, one_inner=one, even_inner=True)

    @cached_property
    def unit(self) -> str:
        if self.estimator.startswith("pooled") or self._is_cross_section:
            return "intra"
        paired = self.estimator != "panel" and self._levels
        return "inter" if paired else self.setup.model.outermost

    @property
    def independent(self) -> bool:
        return self.points.independent

    @property
    def own(self) -> bool:
        return not all(isinstance(source, int) for source in self.draws.values())

    def counts(self) -> tuple[int, int, int]:
        outer = self._size(self.unit if self.estimator == "panel" and not self._is_cross_section else "inter")
        inner = 1 if self.plan.one_inner else self._size("intra")
        drawn = bool(self.plan.outer or self.plan.middle or self.plan.fresh)
        bare = self.estimator == "panel" and not self.plan.outer
        return (
            outer if drawn and not bare else 1,
            self._size("occasion") * bool(self.plan.middle),
            inner * bool(self.plan.inner),
        )

    def nodes(self, first: int, stop: int) -> Nodes:
        (size, middle_size, inner_size), units = self.counts(), np.arange(first, stop)
        if self.estimator.startswith("pooled"):
            outer, places = self._pooled(units, size)
        else:
            level = "inter" if self._is_cross_section else self.unit
            outer, places = self._make(level, self._streams[level][units], size), units - first
        inner = self._inner(first, stop, size, inner_size) if inner_size else Inner()
        middle = self._middle(self.occasions(first, stop), middle_size) if middle_size else None
        return Nodes(outer.reshape(len(outer), outer.shape[1] * size), places * size, size, inner, middle)

    def working_sizes(self) -> Floats | None:
        if self.estimator != "pooled-shared":
            return None
        sharing = np.diff(self.setup.choices.task_offsets)[self.respondents]
        return np.asarray(
            4.0 * len(self.setup.model.parameters) + self.counts()[0] * len(self.plan.outer) / sharing
        )

    def reseeded(self, seed: int) -> Rule | None:
        return (
            None
            if self.own or not self._levels
            else replace(self, points=self.points.randomised(), seed=seed)
        )

    def settings(self) -> dict[str, str | int]:
        if not self._levels:
            return {}
        sizes = {name: count for name, count in zip(OPTIONS.values(), self.counts(), strict=True) if count}
        if self.own:
            return {"estimator": self.estimator, **sizes, "draw_type": "own"}
        return {"estimator": self.estimator, **sizes, "draw_type": name_of(self.points), "seed": self.seed}

    def _pooled(self, tasks: Ints, size: int) -> tuple[Floats, Ints]:
        """The draws as (dimension, stream, draw), and each task's stream among them."""
        if self.estimator == "pooled-shared":
            respondents, owner = np.unique(self.respondents[tasks], return_inverse=True)
            return self._make("inter", self._streams["inter"][respondents], size), owner
        streams, places = self._streams["intra"][tasks], tasks - tasks[0]
        if self._pools_by_level:
            return self._make("inter", streams, size), places
        return normal_draws(QMCDraws(self.points, len(self.plan.outer)), streams, size, self.seed), places

    def _middle(self, occasions: Ints, size: int) -> Nodes:
        draws = self._make("occasion", self._streams["occasion"][occasions], size).reshape(
            -1, len(occasions) * size
        )
        return Nodes(np.vstack([draws, np.zeros(draws.shape[1])]), np.arange(len(occasions)) * size, size)

    def _inner(self, first: int, stop: int, size: int, count: int) -> Inner:
        tasks, offsets = self.tasks(first, stop), self.task_offsets[first : stop + 1]
        order = np.arange(len(tasks))
        if self.estimator == "single-draw":
            # The kernel reads a little of each of a unit's tasks in turn. With all units' first tasks together, then
            # their second tasks and so on, it reads a few long runs, which the processor fetches ahead.
            order = np.argsort(tasks - np.repeat(offsets[:-1], np.diff(offsets)), kind="stable")
        streams = self._streams["intra"][tasks[order]]
        if self.estimator == "panel":
            draws = self._make("intra", streams, count)
        elif self.plan.one_inner:
            draws = self._make("intra", streams, size, paired=bool(self.plan.outer) or self.unit != "intra")
        else:
            each = self._make("intra", (streams[:, None] * size + np.arange(size)).ravel(), count)
            draws = each.reshape(len(each), len(streams), size, count).transpose(0, 1, 3, 2)
        flat = np.ascontiguousarray(draws).reshape(len(draws), -1)
        return Inner(flat, np.full(count, 1 / count), np.argsort(order) * draws[0, 0].size, count)

    def _make(self, level: str, streams: Ints, size: int, paired: bool = False) -> Floats:
        source, tastes = self.draws[level], self.setup.model.tastes
        if not isinstance(source, int):
            return np.ascontiguousarray(source[streams % len(source)].transpose(2, 0, 1))
        used = sum(len(tastes.draws(outer)) for outer in LEVELS[: LEVELS.index(level)])
        # Two scramblings of one point set are far from independent when they are matched point by point.
        op = QMCDraws(self.points, len(tastes.draws(level)), used, paired and not self.points.dealt_in_order)
        return normal_draws(op, streams, size, self.seed)

    def _size(self, level: str) -> int:
        source = self.draws[level]
        return source if isinstance(source, int) else int(source.shape[1])

    @property
    def _pools_by_level(self) -> bool:
        """Whether a pooled likelihood pairs each inter draw with an intra draw, rather than draw both as one point."""
        return self.estimator == "pooled-shared" or (self.estimator == "pooled" and self.own)

    @cached_property
    def _is_cross_section(self) -> bool:
        """Whether the panel likelihood is a pooled one, which needs no product over tasks.

        Own draws may be shared by respondents, and callers that integrate over them need them kept as inter draws.
        """
        model, choices = self.setup.model, self.setup.choices
        if self.estimator != "panel" or self.own or choices.n_tasks > choices.n_respondents:
            return False
        only_inter = self._levels == ("inter",) and model.tastes.all_draws == model.tastes.draws("inter")
        return (
            only_inter
            and model.classes == 1
            and all(named.level == "intra" for named in model.named_outcomes)
        )

    @property
    def _levels(self) -> tuple[str, ...]:
        return self.setup.model.tastes.levels

    @cached_property
    def _streams(self) -> dict[str, Ints]:
        """In order of id, but for blocks of one sequence in order of appearance, as other packages do."""
        choices, streams = self.setup.choices, {}
        for level in LEVELS:
            starts = choices.option_offsets[self.setup.offsets(level)[:-1]]
            streams[level] = np.arange(len(starts))
            if not (self.independent or self.own):
                streams[level] = np.argsort(np.argsort(np.minimum.reduceat(choices.option_row, starts)))
        return streams

    def _check_own(self, level: str, own: Floats) -> None:
        streams = len(self.setup.offsets("intra" if self.estimator == "pooled" else level)) - 1
        dimensions = len(self.setup.model.tastes.draws(level))
        if len(own) not in (1, streams) or own.shape[2] != dimensions:
            raise InputError(
                f"{OPTIONS[level]} has the shape {own.shape}. It needs ({streams}, any, {dimensions}), "
                f"or (any, {dimensions}) to give everyone the same."
            )
        if level == "intra" and self.estimator == "panel-fresh":
            raise InputError("panel-fresh makes its own intra draws. Give intra_draws as a number.")
        if level == "intra" and self.estimator != "panel" and self._size("intra") != self._size("inter"):
            raise InputError(f"{self.estimator} pairs the two levels' draws, so give as many of each.")
