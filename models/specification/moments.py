"""The mean and spread of each random coefficient, on its own scale."""

import math
from collections.abc import Mapping

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.classes import class_label
from choicezoo.models.tastes.coefficients import sigma_name, suffix
from choicezoo.models.tastes.distributions import NORMAL_GRID, Coefficient


class Moments:
    """Over the sample's respondents, so that the spread includes what `shifts` explain.

    With variation within respondents, `sd` and `cv` are of the respondents' own means, and `sd_intra` and
    `cv_intra` are of the rest, as in Hess and Train (2011). The levels' variances add up to the total.
    """

    def __init__(self, space: Space, columns: Mapping[str, Floats], weights: Floats) -> None:
        self.space, self.columns, self.weights = space, {}, np.ones(1)
        # A derivative moves one parameter at a time, which leaves most coefficients' moments as they first were.
        self._first: dict[str, tuple[tuple[bytes | float, ...], dict[str, float]]] = {}
        if columns:
            rows, codes = np.unique(np.column_stack(list(columns.values())), axis=0, return_inverse=True)
            self.columns = dict(zip(columns, rows.T, strict=True))
            self.weights = np.bincount(codes.ravel(), weights) / weights.sum()

    def __call__(self, raw: Floats) -> dict[str, float]:
        model, out = self.space.model, dict[str, float]()
        for group in range(model.classes):
            scope = self.space.scope(raw, self.columns, group)
            for name, coefficient in model.tastes.coefficients.items():
                labels = {own[0]: class_label(own) for own in coefficient.class_groups(model.classes)} or {
                    0: ""
                }
                if coefficient.levels and group in labels:
                    out |= {
                        f"{name}.{key}{labels[group]}": value
                        for key, value in self._of(name, coefficient, scope).items()
                    }
        if model.membership:
            shares = self.space.shares(raw, self.columns) @ self.weights
            out |= {f"share.mean[{group}]": float(share) for group, share in enumerate(shares, start=1)}
        if not self.space.own.any():
            return out
        reported = dict(zip(self.space.names, self.space.reported(raw), strict=True))
        for named in model.named_outcomes:
            out |= {
                named.full_name(k): x for k, x in named.outcome.derived(named.own_values(reported)).items()
            }
        return out

    def _of(self, name: str, coefficient: Coefficient, scope: Scope) -> dict[str, float]:
        location = np.atleast_1d(scope[f"%location.{name}"])
        sds = {
            level: abs(scope[f"@{sigma_name(name, level)}"]) * coefficient.shape_sd
            for level in coefficient.levels
        }
        inputs = (location.tobytes(), *sds.values())
        if name in self._first and self._first[name][0] == inputs:
            return self._first[name][1]
        with np.errstate(all="ignore"):
            mean, variances = _by_level(
                coefficient, location, self.weights if coefficient.shifts else np.ones(1), sds
            )
            out = {"mean": mean}
            for level, variance in variances.items():
                sd = np.sqrt(max(variance, 0.0))
                out |= {f"sd{suffix(level)}": sd, f"cv{suffix(level)}": sd / np.abs(mean)}
        self._first.setdefault(name, (inputs, out))
        return out


def _by_level(
    coefficient: Coefficient, location: Floats, weights: Floats, sds: dict[str, float]
) -> tuple[float, dict[str, float]]:
    """The mean, and how much variance each level adds to the mean given the levels outside it."""
    means, spreads = coefficient.moments(location, math.hypot(*sds.values()))
    mean = float(weights @ means)
    levels = {"inter": 0.0, **sds} if coefficient.shifts else sds
    variances, explained = {}, 0.0
    for depth, level in enumerate(levels, start=1):
        outside, inside = (
            math.hypot(*part) for part in (list(levels.values())[:depth], list(levels.values())[depth:])
        )
        if depth == len(levels):
            variance = weights @ (spreads + (means - mean) ** 2)
        else:
            given = coefficient.moments(location[:, None] + outside * NORMAL_GRID[0], inside)[0]
            variance = weights @ (given - mean) ** 2 @ NORMAL_GRID[1]
        variances[level], explained = float(variance - explained), float(variance)
    return mean, variances
