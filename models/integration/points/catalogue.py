"""The point sets by name."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import one_of, whole_number
from choicezoo.models.integration.points.base import (
    Antithetic,
    LatinHypercube,
    PointSet,
    PseudoRandom,
    Streams,
)
from choicezoo.models.integration.points.halton import Halton
from choicezoo.models.integration.points.lattice import Lattice
from choicezoo.models.integration.points.nets import Net
from choicezoo.models.integration.points.sobol import Sobol

MAX_DRAWS = 2**22
MAX_DIMENSIONS = 1000

DRAW_TYPES: dict[str, PointSet] = {
    "sobol": Sobol(),
    "halton": Halton(),
    "halton-shifted": Halton(shifted=True),
    "halton-scrambled": Halton(scrambled=True, shifted=True),
    "mlhs": LatinHypercube(),
    "net": Net(),
    "lattice": Lattice(),
    "random": PseudoRandom(),
}


def point_set(draw_type: str | PointSet, antithetic: bool = False) -> PointSet:
    base = (
        draw_type
        if isinstance(draw_type, PointSet)
        else DRAW_TYPES[one_of("draw_type", draw_type, DRAW_TYPES)]
    )
    return Antithetic(base) if antithetic else base


def name_of(points: PointSet) -> str:
    if isinstance(points, Antithetic):
        return f"antithetic {name_of(points.base)}"
    return next((name for name, known in DRAW_TYPES.items() if known == points), repr(points))


def points(
    size: int,
    dimensions: int,
    draw_type: str | PointSet = "sobol",
    *,
    seed: int = 0,
    antithetic: bool = False,
) -> Floats:
    """Make points in the unit cube, as a fit makes them for one respondent.

    Parameters
    ----------
    size
        The number of points.
    dimensions
        The number of coordinates of each.
    draw_type
        The name of a point set, as for `fit`, or a `Halton`, `Lattice` or `Net`.
    seed
        For the randomisation.
    antithetic
        Whether half of the points mirror the other half.

    Returns
    -------
    numpy.ndarray
        The points, with the axes (point, dimension).

    Examples
    --------
    >>> cz.points(8, 2).shape
    (8, 2)
    """
    streams = Streams(np.zeros(1, dtype=np.int64), whole_number("seed", seed, least=0))
    size = whole_number("size", size, most=MAX_DRAWS)
    dimensions = whole_number("dimensions", dimensions, most=MAX_DIMENSIONS)
    return point_set(draw_type, antithetic).uniforms(streams, size, dimensions)[:, 0].T
