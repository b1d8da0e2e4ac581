"""The simulated likelihoods of Hess and Train (2009, 2011), with a given number and type of draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.models.draws.base import PointSet
from choicezoo.models.draws.catalogue import name_of
from choicezoo.models.draws.op import QMCDraws, normal_draws
from choicezoo.models.likelihood.rule import Inner, Nodes, Plan, Rule
from choicezoo.models.likelihood.setup import Setup

# In the 2011 paper: eq. 3, 6 and 11; eq. 8; eq. 9 and 13; eq. 12; footnote 7.
ESTIMATORS = ("panel", "pooled", "pooled-shared", "single-draw", "panel-fresh")


@dataclass(frozen=True, eq=False)
class GivenDraws(Rule):
    """`draws` and `intra_draws` are each a count, or the user's own normals as (stream, draw, dimension)."""

    setup: Setup
    estimator: str
    points: PointSet
    draws: int | Floats
    intra_draws: int | Floats
    seed: int

    def __post_init__(self) -> None:
        choices = self.setup.choices
        streams = choices.n_tasks if self.estimator == "pooled" else choices.n_respondents
        _check_own("draws", self.draws, streams, len(self._inter))
        _check_own("intra_draws", self.intra_draws, choices.n_tasks, len(self._intra))
        if not isinstance(self.intra_draws, int):
            if self.estimator == "panel-fresh":
                raise InputError("panel-fresh makes its own intra draws. Give intra_draws as a number.")
            if self.estimator != "panel" and _size(self.intra_draws) != _size(self.draws):
                raise InputError(f"{self.estimator} pairs the two levels' draws, so give as many of each.")

    @cached_property
    def plan(self) -> Plan:
        if self.by_task:
            return Plan(outer=self._inter + self._intra)
        return Plan(self._inter, self._intra, fresh=bool(self._intra) and self.estimator != "panel")

    @property
    def by_task(self) -> bool:
        separate = not self._inter and (self.estimator == "panel" or not self._intra)
        return separate or self.estimator.startswith("pooled")

    @property
    def independent(self) -> bool:
        return self.points.independent

    @property
    def own(self) -> bool:
        return not (isinstance(self.draws, int) and isinstance(self.intra_draws, int))

    def counts(self) -> tuple[int, int]:
        if not self._inter + self._intra:
            return 1, 0
        if not self._inter and self.estimator == "panel":
            return _size(self.intra_draws), 0
        inner = 1 if self.estimator == "single-draw" else _size(self.intra_draws)
        return _size(self.draws), inner if self.plan.inner else 0

    def nodes(self, first: int, stop: int) -> Nodes:
        (size, inner_size), units = self.counts(), np.arange(first, stop)
        tasks = np.arange(self.task_offsets[first], self.task_offsets[stop])
        if self.estimator == "pooled" and not self.own:
            outer = self._make(self.draws, self._task_streams[tasks], size, len(self.plan.outer), level=0)
        else:
            ids = (
                self._task_streams[tasks]
                if self.estimator == "pooled"
                else self._streams[self.respondents[units]]
            )
            outer = self._make(self.draws, ids, size, len(self._inter), level=0)
            if self.by_task and self._intra:
                outer = np.concatenate(
                    [outer, self._intra_normals(self._task_streams[tasks], size, paired=True)]
                )
        inner = self._inner(self._task_streams[tasks], size, inner_size) if inner_size else Inner()
        return Nodes(outer.reshape(len(outer), len(units) * size), (units - first) * size, size, inner)

    def reseeded(self, seed: int) -> Rule | None:
        if self.own or not self._inter + self._intra:
            return None
        return replace(self, points=self.points.randomised(), seed=seed)

    def settings(self) -> dict[str, Any]:
        if not self._inter + self._intra:
            return {}
        outer, inner = self.counts()
        sizes = {"draws": outer} | ({"intra_draws": inner} if inner else {})
        kind = {"draw_type": "own"} if self.own else {"draw_type": name_of(self.points), "seed": self.seed}
        return {"estimator": self.estimator, **sizes, **kind}

    def _inner(self, streams: Ints, size: int, count: int) -> Inner:
        if self.estimator == "panel":
            draws = self._intra_normals(streams, count, paired=False)
        elif self.estimator == "single-draw":
            draws = self._intra_normals(streams, size, paired=True)
        else:
            each = self._intra_normals(
                (streams[:, None] * size + np.arange(size)).ravel(), count, paired=False
            )
            draws = each.reshape(len(each), len(streams), size, count).transpose(0, 1, 3, 2)
        flat = np.ascontiguousarray(draws).reshape(len(draws), -1)
        return Inner(flat, np.full(count, 1 / count), np.arange(len(streams)) * draws[0, 0].size, count)

    def _intra_normals(self, streams: Ints, size: int, paired: bool) -> Floats:
        # Two scramblings of one point set are far from independent when they are matched point by point.
        shuffled = paired and not self.points.dealt_in_order and (bool(self._inter) or not self.by_task)
        return self._make(self.intra_draws, streams, size, len(self._intra), len(self._inter), shuffled)

    def _make(
        self,
        source: int | Floats,
        streams: Ints,
        size: int,
        dimensions: int,
        level: int,
        shuffled: bool = False,
    ) -> Floats:
        if isinstance(source, int) or not dimensions:
            return normal_draws(QMCDraws(self.points, dimensions, level, shuffled), streams, size, self.seed)
        return np.ascontiguousarray(source[streams % len(source)].transpose(2, 0, 1))

    @cached_property
    def _inter(self) -> tuple[str, ...]:
        return self.setup.model.tastes.draws("inter")

    @cached_property
    def _intra(self) -> tuple[str, ...]:
        return self.setup.model.tastes.draws("intra")

    @cached_property
    def _streams(self) -> Ints:
        return self._numbered(self.setup.choices.first_row)

    @cached_property
    def _task_streams(self) -> Ints:
        choices = self.setup.choices
        return self._numbered(np.minimum.reduceat(choices.option_row, choices.option_offsets[:-1]))

    def _numbered(self, first_rows: Ints) -> Ints:
        """In order of id, but for blocks of one sequence in order of appearance, as other packages do."""
        return (
            np.arange(len(first_rows)) if self.independent or self.own else np.argsort(np.argsort(first_rows))
        )


def _size(source: int | Floats) -> int:
    return source if isinstance(source, int) else int(source.shape[1])


def _check_own(name: str, source: int | Floats, streams: int, dimensions: int) -> None:
    if not isinstance(source, int) and (len(source) not in (1, streams) or source.shape[2] != dimensions):
        raise InputError(
            f"{name} has the shape {source.shape}. It needs ({streams}, any, {dimensions}), "
            f"or (any, {dimensions}) to give everyone the same."
        )
