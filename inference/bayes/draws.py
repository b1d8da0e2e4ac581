"""Arrays of posterior draws, as (draw, parameter): their raw form, their classes' labels and what they imply."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import interpret
from choicezoo.models.specification.moments import Moments
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import correlation_name, sigma_name, suffix
from choicezoo.models.tastes.distributions import LEVELS

_MOST_ROUNDS = 20


def raw_draws(space: Space, reported: Floats) -> Floats:
    """`Space.from_reported` for all draws at once."""
    model, tastes = space.model, space.model.tastes
    given = dict(zip(space.names, reported.T, strict=True))
    raw, values = dict(given), {f"@{name}": column for name, column in given.items()}
    with np.errstate(all="ignore"):
        raw |= {name: interpret(part, values, NUMPY) for name, part in model.own_raw.items()}
        raw |= {
            p.name: np.log(given[p.name] / given["share[1]"]) for p in space.parameters if p.kind == "share"
        }
        for level in LEVELS:
            names, rows = tastes.correlated(level), list[list[Floats]]()
            for second in names:  # the rows of the Cholesky factor
                row, rest = list[Floats](), np.ones(len(reported))
                for first, above in zip(names, rows, strict=False):
                    name = correlation_name(first, second, level)
                    gap = given[name] - sum(a * b for a, b in zip(row, above, strict=False))
                    angle = np.arcsin(np.clip(np.nan_to_num(gap / (rest * above[-1])), -1, 1))
                    raw[name] = given[name] if name in tastes.direct else angle
                    row.append(rest * np.sin(angle))
                    rest = rest * np.cos(angle)
                rows.append([*row, rest])
    found = np.column_stack([np.broadcast_to(raw[name], len(reported)) for name in space.names])
    return np.asarray(np.where(space.free, found, space.raw(0.0)))


def relabelled(space: Space, raws: Floats, reported: Floats) -> tuple[Floats, Floats]:
    """Both forms of the draws, with each class meaning the same in all of them, and the largest first.

    The likelihood is the same under any order of the classes. Each draw takes the order that puts its classes
    nearest to the mean ones, until none changes (Stephens, 2000). Classes that [hold] or [priors] tell apart stay.
    """
    model, named = space.model, {*space.model.hold, *space.model.priors}
    if model.classes == 1 or not model.latent_classes.exchangeable:
        return raws, reported
    if any(p.group is not None and p.name in named for p in space.parameters):
        return raws, reported
    columns = [
        [i for i, p in enumerate(space.parameters) if p.group == group and p.kind != "membership"]
        for group in range(model.classes)
    ]
    features, draws = reported[:, columns], np.arange(len(raws))[:, None]  # (draw, class, feature)
    order = np.tile(np.arange(model.classes), (len(raws), 1))
    centres, scales = features[-1], np.broadcast_to(features.std(axis=(0, 1)), features.shape[1:])
    for done in range(_MOST_ROUNDS):
        costs = (((features[:, None] - centres[:, None]) / (scales[:, None] + 1e-300)) ** 2).sum(axis=3)
        previous, order = order, np.array([linear_sum_assignment(cost)[1] for cost in costs])
        centres, scales = features[draws, order].mean(axis=0), features[draws, order].std(axis=0)
        if done and np.array_equal(order, previous):
            break
    shares = softmax(raws[:, space.kinds == "share"], axis=1)[draws, order].mean(axis=0)
    order = order[:, np.argsort(-shares, kind="stable")]
    raws, reported = raws.copy(), reported.copy()
    by_class = np.array([p.group is not None for p in space.parameters])
    for index in np.flatnonzero((order != np.arange(model.classes)).any(axis=1)):
        raws[index] = space.largest_first(raws[index], -1.0 * np.argsort(order[index]))
    reported[:, by_class] = np.where(space.kinds == "sigma", np.abs(raws), raws)[:, by_class]
    reported[:, space.kinds == "share"] = softmax(raws[:, space.kinds == "share"], axis=1)
    return raws, reported


def implied_moments(
    space: Space, raws: Floats, columns: Mapping[str, Floats], weights: Floats
) -> dict[str, Floats]:
    """`Moments` at each draw."""
    model = space.model
    random = {name: c for name, c in model.tastes.coefficients.items() if c.levels}
    if model.classes > 1 or any(c.transform != "x" or c.shifts for c in random.values()):
        moments = Moments(space, columns, weights)
        rows = [moments(raw) for raw in raws]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
    raw, found = dict(zip(space.names, raws.T, strict=True)), {}
    for name, coefficient in random.items():
        mean = found[f"{name}.mean"] = raw[f"{name}.mu"]
        for level in coefficient.levels:
            sd = found[f"{name}.sd{suffix(level)}"] = (
                np.abs(raw[sigma_name(name, level)]) * coefficient.shape_sd
            )
            with np.errstate(all="ignore"):
                found[f"{name}.cv{suffix(level)}"] = sd / np.abs(mean)
    return found
