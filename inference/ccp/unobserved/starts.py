"""The points from which a mixture of types is searched, and the choice among the maxima that they lead to."""

from collections.abc import Sequence

import numpy as np

from choicezoo.data.arrays import Bools, Floats
from choicezoo.inference.ccp.unobserved.mixture import Mixture

STARTS = 5
# Log-likelihoods closer than this count as the same maximum, perhaps with the types' labels swapped.
SAME_MAXIMUM = 0.05


def starting_points(mixture: Mixture, count: int, seed: int) -> list[Floats]:
    """A fit that is blind to the types is a saddle point, so each start moves the types apart.

    At the first, the coefficients that part the types are above 0 unless they are given a start, which fixes the
    types' labels. The others are drawn at random, with that sign for the first such coefficient.
    """
    setup, named = mixture.setup, len(mixture.names)
    values = dict(zip(setup.free, setup.start(), strict=True)) | setup.given
    blind = np.append(
        [values.get(name, 0.0) for name in mixture.names], setup.transitions.point if mixture.joint else []
    )
    slopes = setup.static(blind[: mixture.count])[1:][:, :, mixture.sample.cell]
    parting, given = np.zeros((2, len(blind)), dtype=bool)
    parting[: mixture.count] = np.ptp(slopes, axis=2).any(axis=(1, 2))
    given[:named] = [name in setup.given for name in mixture.names]
    # Unequal nudges, since each type may have a coefficient of its own.
    nudged = parting & ~given
    nudge = mixture.units * nudged * np.cumsum(nudged) / max(int(nudged.sum()), 1)
    if mixture.joint:
        nudge[named:] = np.concatenate([it.tilt() for it in setup.transitions.estimated.values()])
        parting[named:] = nudge[named:] != 0
    first, random = blind + 0.5 * nudge, np.random.default_rng([seed, 7])
    signs = np.sign(np.where(given, first, nudge))
    return [first, *(_drawn(mixture, blind, parting, signs, random) for _ in range(count - 1))]


def first_of_the_best(heights: Sequence[float]) -> int:
    """The earliest start that reaches the highest maximum, so that the first start's labels of the types stand."""
    return int(np.argmax(np.array(heights) >= max(heights) - SAME_MAXIMUM))


def _drawn(
    mixture: Mixture, blind: Floats, parting: Bools, signs: Floats, random: np.random.Generator
) -> Floats:
    """Part the types at random, refit the other coefficients so that the types straddle the data, and then jitter."""
    setup, count, units = mixture.setup, mixture.count, mixture.units
    apart = random.normal(size=len(blind)) * parting
    for first in np.flatnonzero(parting)[:1]:
        apart[first] = np.copysign(0.5 + abs(apart[first]), signs[first])
    point = blind + units * apart
    held = [name for name, parts in zip(setup.free, parting, strict=False) if parts]
    point[:count] = setup.myopic(point[:count], held, tolerance=1.0, iterations=10)[0]
    jitter = np.where(parting, 0.0, 0.5 * units)
    if setup.problem.known_discount is None:
        jitter[count - 1] = 0.0
    return np.asarray(point + jitter * random.normal(size=len(point)))
