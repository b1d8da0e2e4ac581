"""Several starts, for models whose likelihood tends to have more than one peak."""

from collections.abc import Callable

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import Name, names
from choicezoo.inference.progress import report
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space


def default_starts(setup: Setup) -> int:
    """More than one for latent classes, and for products of coefficients as in willingness-to-pay space."""
    if setup.model.classes > 1:
        return 10 if setup.model.tastes.levels else 40
    used = [name for term in setup.terms for name in names(term)]
    products = any(not isinstance(term, Name) and len(names(term)) > 1 for term in setup.terms)
    return 5 if products and all(name in setup.model.tastes.coefficients for name in used) else 1


def starts(space: Space, pilot: Pilot, count: int, seed: int) -> list[Floats]:
    """The pilot's start, and others around it."""
    random, out = np.random.default_rng([seed, 7]), [pilot.start[space.free]]
    coefficients = space.model.tastes.coefficients
    unitless = np.array(
        [p.kind == "location" and coefficients[p.coefficient].unitless for p in space.parameters]
    )
    differs = np.array([parameter.group is not None for parameter in space.parameters])
    for _ in range(count - 1):
        noise, more = random.standard_normal((2, len(pilot.start)))
        scaled = pilot.start * np.exp(noise * np.where(differs, 1.3, 0.7))
        moved = np.where(
            unitless,
            pilot.start + 0.7 * noise,
            scaled + 0.3 * more * pilot.units * (space.kinds == "location"),
        )
        out.append(np.where(space.kinds == "share", 0.5 * noise, moved)[space.free])
    return out


def best_of[T](
    points: list[Floats], search: Callable[[Floats], tuple[float, T]], same: Callable[[T, T], bool]
) -> tuple[T, int]:
    """What `search` found from the best start, and how many starts found the `same`."""
    results = []
    for index, point in enumerate(points, start=1):
        report(f"Start {index} of {len(points)}")
        results.append(search(point))
    best = max(results, key=lambda result: result[0] if np.isfinite(result[0]) else -np.inf)[1]
    alike = [found for _, found in results if found is best or same(best, found)]
    return alike[0], len(alike)


def about_starts(count: int, reached: int) -> tuple[dict[str, int], list[str]]:
    """The statistics and the warnings of a fit in which `reached` of `count` starts found the best point."""
    if count == 1:
        return {}, []
    warning = f"Only 1 of {count} starts reached the best point, so a better one may exist. Use more starts."
    return {"starts": count, "starts_at_best": reached}, [warning] if reached == 1 else []
