"""Importance draws for a level of the integral, from a proposal for each of its units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, offsets_of
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.adaptive.kernels import placing
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.lattice import Lattice
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws

# In so few dimensions, a shifted lattice on a box beats any transform of the unit cube: like the trapezoid
# rule, it converges geometrically on a smooth integrand that dies away.
GRID_DIMENSIONS = 2
# By dimensions. What lies outside the box is lost at every shift, so where points are to spare it is wider.
_HALF_BOXES = {1: 5.5, 2: 4.5}
# Gives the proposals tails that are heavier than any normal's.
STRETCH = 0.03
# A unit that needs this many draws has an integrand that one bump does not describe, such as a narrow second
# peak. Half of its draws then come from the population, where they can find what the proposal misses.
DEFENSIVE = 2048


@dataclass(frozen=True, eq=False)
class Proposals:
    """A mean and a covariance for each unit, in the coordinates where the population is standard normal."""

    means: Floats
    covariances: Floats

    @classmethod
    def population(cls, units: int, dimensions: int) -> "Proposals":
        return cls(
            np.zeros((units, dimensions)),
            np.broadcast_to(np.eye(dimensions), (units, dimensions, dimensions)),
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """What is stored for a standard normal z: itself or, in a `centred` dimension, offset + loadings . z."""

    offsets: Floats  # (unit, dimension)
    loadings: Floats  # (dimension, dimension), lower triangular
    centred: Bools

    @classmethod
    def standard(cls, units: int, dimensions: int) -> "Frame":
        return cls(np.zeros((units, dimensions)), np.eye(dimensions), np.zeros(dimensions, dtype=bool))


@dataclass(frozen=True)
class Source:
    """Where a level's points come from. `points` is None to let the dimension decide."""

    points: PointSet | None
    dimensions: int
    first: int  # the dimensions that outer levels use
    seed: int

    @property
    def on_grid(self) -> bool:
        return self.points is None and self.dimensions <= GRID_DIMENSIONS

    def size(self, wanted: int) -> int:
        return (self.points or Sobol()).size_at_least(wanted, self.dimensions)

    def draws(
        self, ids: Ints, counts: Ints, proposals: Proposals | None = None, frame: Frame | None = None
    ) -> Floats:
        """(dimension + 1, position): each unit's draws in turn, over their log weights.

        Without `proposals`, they are for the population, and unweighted unless they are on a grid.
        """
        dimensions, starts = self.dimensions, offsets_of(counts)
        stretch, adapted = STRETCH if proposals or self.on_grid else 0.0, proposals is not None
        proposals = proposals or Proposals.population(len(ids), dimensions)
        frame = frame or Frame.standard(len(ids), dimensions)
        factors = np.linalg.cholesky(proposals.covariances)
        out = np.empty((dimensions + 1, starts[-1]))
        for size in np.unique(counts).tolist():
            who = np.flatnonzero(counts == size)
            own = size // 2 if adapted and size >= DEFENSIVE and self.points is None else size
            points, density = self._points(ids[who], own, grid=self.on_grid and own == size)
            arrays = {
                "units": np.array([len(who)]),
                "size": np.array([own]),
                "length": starts[-1:],
                "numbers": np.array([*density, stretch]),
                "means": proposals.means[who],
                "factors": factors[who],
                "offsets": frame.offsets[who],
                "loadings": frame.loadings,
                "centred": frame.centred.astype(float),
                "out": out,
            }
            halves = [points]
            if own < size:
                halves.append(replace(self, seed=self.seed + 1)._points(ids[who], own, grid=False)[0])
            for half, given in enumerate(halves):
                kernel = placing(
                    dimensions, from_proposal=not half, mixed=own < size, framed=bool(frame.centred.any())
                )
                place = kernel.on(arrays | {"points": given, "starts": starts[who] + half * own})
                share(np.full(len(who), own * dimensions / 2), place)
        if frame.centred.any():
            out[-1] += np.log(np.abs(np.diag(frame.loadings))).sum()
        return out

    def _points(self, ids: Ints, size: int, grid: bool) -> tuple[Floats, tuple[float, float]]:
        """Points, and their log density as a + b * |e|**2."""
        if grid and size > 1:
            cube = Lattice(baker=False).uniforms(Streams(ids, self.seed, self.first), size, self.dimensions)
            half = _HALF_BOXES[self.dimensions]
            return (2 * cube - 1) * half, (-self.dimensions * math.log(2 * half), 0.0)
        op = QMCDraws(self.points if self.points and size > 1 else Sobol(), self.dimensions, self.first)
        return normal_draws(op, ids, size, self.seed), (-0.5 * self.dimensions * math.log(2 * math.pi), -0.5)
