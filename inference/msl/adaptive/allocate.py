"""How many draws each unit needs, for a tolerance on the simulation error."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.inference.msl.adaptive.pooling import Pooled
from choicezoo.models.integration.adaptive.rule import OUTER, AdaptiveRule
from choicezoo.models.integration.rule import derived_seed

# The variance falls about as this power of the number of points: scrambled ones, or those on a grid.
_RATES = {False: 1.3, True: 8.0}
# The share of the allowed variance to aim for, since the estimate of it is rough.
_AIM = 0.6
# A few randomisations of few draws can miss a rare large weight. While all the draws together are cheap,
# each unit gets at least this many.
FLOOR, CHEAP = 512, 2**19


@dataclass(frozen=True)
class Budget:
    """The `tolerance` is in standard errors. `max_draws` is for one unit at one level, over all randomisations."""

    tolerance: float = 0.05
    max_draws: int = 2**18
    randomisations: int = 4
    iterations: int = 400
    hessian: bool = True  # whether its accuracy matters, as it does not to a sampler

    @property
    def limit(self) -> str:
        return f"within the budget of {self.max_draws:,} draws a respondent"

    def log_likelihood_noise(self, units: int) -> float:
        """The sd that is allowed. It cannot stay fixed as respondents are added, so past 1,000 it may grow."""
        return float(2.5 * self.tolerance * max(1.0, units / 1000) ** 0.5)

    def shortfall(self, error: float) -> str:
        """The warning for a fit whose worst simulation error, in standard errors, is over the tolerance."""
        return (
            f"The simulation error could not be brought under {self.tolerance:g} standard errors {self.limit}. "
            f"It is at worst {error:.2g}. Raise max_draws."
        )


def variances(sample: Pooled, inverse: Floats, budget: Budget) -> Floats:
    """Each unit's part of the simulation variances, where a total of 1 is allowed.

    The columns are the log-likelihood, each estimate, and the Hessian, whose relative error may be half the
    tolerance.
    """
    pooled = ((sample.deviations @ _in_tolerances(sample, inverse, budget)) ** 2).sum(axis=0)
    return np.asarray(
        np.nan_to_num(np.column_stack([pooled, sample.bends * budget.hessian / (budget.tolerance / 2) ** 2]))
    )


def _in_tolerances(sample: Pooled, inverse: Floats, budget: Budget) -> Floats:
    out = np.zeros((len(inverse) + 1,) * 2)
    out[0, 0] = 1 / budget.log_likelihood_noise(len(sample.values))
    out[1:, 1:] = inverse / (budget.tolerance * np.sqrt(np.abs(np.diag(inverse))) + 1e-300)
    return out


def enlarged(sample: Pooled, inverse: Floats, budget: Budget) -> AdaptiveRule | None:
    """The rule with the draws that the tolerance needs, or None if it has them or can have no more."""
    objective, rule = sample.objective, sample.objective.rule
    assert isinstance(rule, AdaptiveRule)
    total = variances(sample, inverse, budget)
    total[:, :-1] *= len(sample) / budget.randomisations
    if total.sum(axis=0).max() <= _AIM:
        return None
    by_depth, own = {OUTER: total}, np.column_stack(objective.parts(sample.point))
    for depth in sorted(set(rule.random_depths) - {OUTER}):
        other = objective.under(rule.reseeded(derived_seed(rule.seed, 5), (depth,))).parts(sample.point)
        change = (
            (np.column_stack(other) - own)
            * objective.weights[:, None]
            @ _in_tolerances(sample, inverse, budget)
        )
        by_depth[depth] = np.pad(np.nan_to_num(change**2), ((0, 0), (0, 1)), "mean") / (
            2 * budget.randomisations
        )
        by_depth[OUTER] = np.maximum(by_depth[OUTER] - by_depth[depth], 0.1 * total)
    sizes, most = list(rule.sizes), 1 << max(budget.max_draws // budget.randomisations, 1).bit_length() - 1
    for depth in rule.random_depths:
        on_grid = rule.source(depth).on_grid
        wanted = doubled(sizes[depth], by_depth[depth], _AIM / len(rule.random_depths), _RATES[on_grid])
        if depth == OUTER and budget.hessian and not on_grid and len(wanted) * FLOOR <= CHEAP:
            wanted = np.maximum(wanted, FLOOR)
        distinct, codes = np.unique(np.maximum(np.minimum(wanted, most), sizes[depth]), return_inverse=True)
        sizes[depth] = np.array([rule.source(depth).size(size) for size in distinct.tolist()])[codes]
    return replace(rule, sizes=tuple(sizes)) if np.subtract(sizes, rule.sizes).any() else None


def doubled(sizes: Ints, parts: Floats, target: float, rate: float) -> Ints:
    """The fewest draws, in doublings, that bring the total of each column of `parts` down to `target`."""
    totals = parts.sum(axis=0)
    if not totals.max() > target:
        return sizes
    # A unit's own variance rests on a few randomisations, so it is pulled toward the mean.
    parts = 0.7 * parts + 0.3 * parts.mean(axis=0)
    ideal = np.log2(parts @ (totals / totals.max()) ** 2 / sizes) / (1 + rate)
    levels = np.arange(0, 24, 0.1) - ideal.max()

    def doublings(level: float) -> Ints:
        return np.asarray(np.clip(np.round(ideal + level), 0, 6).astype(np.int64))

    def is_enough(level: float) -> bool:
        return bool((2.0 ** (-rate * doublings(level)) @ parts).max() <= target)

    return np.asarray(sizes << doublings(levels[bisect_left(levels[:-1], True, key=is_enough)]))
