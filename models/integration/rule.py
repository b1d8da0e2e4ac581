"""What a rule of integration gives the likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.stored import JsonObject
from choicezoo.models.specification.binding import Setup

MIDDLE_WEIGHT = "#occasion_weight"


@dataclass(frozen=True)
class Plan:
    """The part of a rule that shapes the graph: the names of the draws at each depth, and how they act."""

    outer: tuple[str, ...] = ()
    inner: tuple[str, ...] = ()
    middle: tuple[str, ...] = ()  # for occasions within respondents; the last is MIDDLE_WEIGHT
    fresh: bool = False  # new inner draws for each outer draw
    one_inner: bool = False  # whether that is only one, so that there is no sum over them
    centred: tuple[str, ...] = ()  # see Tastes.definitions
    even_inner: bool = False  # whether the inner draws all have the same weight
    collapsed: int = 0  # integrate a linear inner level over this many utility differences instead
    exact: int = 0  # no draws, but the normal CDF in this many dimensions
    own: tuple[str, ...] = ()  # draws or parameters that each unit is given a value of, with a derivative


@dataclass(frozen=True, eq=False)
class Inner:
    """Inner draws as (dimension, position), and for each task where its draws and its weights are."""

    draws: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    first: Ints | int = 0
    count: Ints | int = 0
    first_weight: Ints | int = 0


@dataclass(frozen=True, eq=False)
class Nodes:
    """Outer draws as (dimension, position), and for each unit where its draws are. `middle` is by occasion."""

    draws: Floats
    first: Ints | int
    count: Ints | int
    inner: Inner = field(default_factory=Inner)
    middle: "Nodes | None" = None


class Rule(ABC):
    """A unit is what the likelihood is a product over: a respondent, an occasion or a task."""

    setup: Setup
    cache_size: ClassVar[int] = 2**28
    blocks_for_a_thread: ClassVar[int] = 3  # with fewer, the threads share each block's units instead
    copies_data: ClassVar[bool] = (
        False  # whether a block's data are made for it, and so count toward its size
    )

    @property
    @abstractmethod
    def plan(self) -> Plan: ...

    @property
    @abstractmethod
    def unit(self) -> str:
        """The level whose groups are the units: inter, occasion or intra."""

    @property
    def independent(self) -> bool:
        """Whether different respondents' draws are independent."""
        return True

    @abstractmethod
    def counts(self) -> tuple[Ints | int, Ints | int, Ints | int]:
        """The number of outer and of middle draws by unit, and of inner draws by task."""

    @abstractmethod
    def nodes(self, first: int, stop: int) -> Nodes:
        """The draws of a range of units."""

    def working_sizes(self) -> Floats | None:
        """About how many numbers each unit's evaluation holds, if its outer draws do not decide that."""
        return None

    def reseeded(self, seed: int) -> "Rule | None":
        """The same rule randomised anew, if it can be."""
        return None

    def settings(self) -> JsonObject:
        """What a result says about the rule."""
        return {}

    @cached_property
    def task_offsets(self) -> Ints:
        return self.setup.offsets(self.unit)

    @cached_property
    def respondents(self) -> Ints:
        """Whose each unit is."""
        return np.searchsorted(self.setup.choices.task_offsets, self.task_offsets[:-1], side="right") - 1

    def tasks(self, first: int, stop: int) -> Ints:
        return np.arange(self.task_offsets[first], self.task_offsets[stop])

    def occasions(self, first: int, stop: int) -> Ints:
        return np.arange(
            *np.searchsorted(self.setup.choices.occasion_offsets, self.task_offsets[[first, stop]])
        )


@dataclass(frozen=True, eq=False)
class NoDraws(Rule):
    """For a model whose coefficients are all fixed. `level` is that of the units, if not the model's outermost."""

    setup: Setup
    level: str | None = None

    @property
    def plan(self) -> Plan:
        return Plan()

    @property
    def unit(self) -> str:
        return self.level or self.setup.model.outermost

    def counts(self) -> tuple[int, int, int]:
        return 1, 0, 0

    def nodes(self, first: int, stop: int) -> Nodes:
        return Nodes(np.zeros((0, 0)), 0, 1)


def derived_seed(seed: int, *path: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0] >> np.uint64(2))
