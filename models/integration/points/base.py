"""What every point set has in common, and the ones that need no theory."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.models.integration.points.kernels import Keys, noise, permutations, stream_keys


@dataclass(frozen=True)
class Streams:
    """Who the points are for: a stream is a respondent or a task.

    `first` is the number of dimensions that outer levels have used, so that levels do not share points.
    """

    ids: Ints
    seed: int
    first: int = 0

    def keys(self, dimension: int, purpose: int = 0) -> Keys:
        """An independent random key for each stream."""
        return stream_keys(self.seed, (self.first + dimension) * 256 + purpose, self.ids)


class PointSet(ABC):
    """A way to place points in the unit cube. A subclass is a frozen dataclass that defines `uniforms`."""

    @abstractmethod
    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        """`size` points for each stream, as (dimension, stream, point)."""

    @property
    def independent(self) -> bool:
        """Whether streams are randomised independently, rather than cut from one sequence."""
        return True

    @property
    def dealt_in_order(self) -> bool:
        """Whether to leave the order of a task's points alone where they are paired with outer draws."""
        return False

    def size_at_least(self, size: int, dimensions: int) -> int:
        """The first size from `size` on that this point set has."""
        return size

    def randomised(self) -> "PointSet":
        """The nearest point set that depends on the seed."""
        return self


@dataclass(frozen=True)
class PseudoRandom(PointSet):
    """Independent uniform points."""

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        return np.stack([noise(streams.keys(dimension), size) for dimension in range(dimensions)])


@dataclass(frozen=True)
class LatinHypercube(PointSet):
    """Evenly spaced points, shifted and shuffled in each dimension: Hess, Train and Polak's (2006) MLHS."""

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        places = [
            permutations(streams.keys(d), size) + noise(streams.keys(d, 1), 1) for d in range(dimensions)
        ]
        return np.stack(places) / size


@dataclass(frozen=True)
class Antithetic(PointSet):
    """Half the points from `base`, followed by their mirror images 1 - u."""

    base: PointSet

    def uniforms(self, streams: Streams, size: int, dimensions: int) -> Floats:
        if size % 2:
            raise InputError(f"antithetic draws come in pairs: ask for {size + 1}, not {size}.")
        half = self.base.uniforms(streams, size // 2, dimensions)
        return np.concatenate([half, 1 - half], axis=2)

    @property
    def independent(self) -> bool:
        return self.base.independent

    @property
    def dealt_in_order(self) -> bool:
        return self.base.dealt_in_order

    def size_at_least(self, size: int, dimensions: int) -> int:
        return 2 * self.base.size_at_least(-(-size // 2), dimensions)

    def randomised(self) -> PointSet:
        return Antithetic(self.base.randomised())
