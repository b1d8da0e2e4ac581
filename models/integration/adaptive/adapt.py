"""Moving each unit's proposal to its posterior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from choicezoo.data.arrays import Bools, Floats
from choicezoo.models.integration.adaptive.importance import DEFENSIVE, Proposals
from choicezoo.models.integration.adaptive.kernels import weighted_moments
from choicezoo.models.integration.adaptive.rule import OUTER, AdaptiveRule
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.rule import Rule, derived_seed

_ROUNDS = 40
# A proposal on a grid is matched again if its mean moved by this many sds, or its determinant grew by this factor.
_SETTLED_STEP, _SETTLED_GROWTH = 1.0, 2.0
_NEAR_THE_EDGE = 2.0  # sds from the middle of a box, which reaches to 7 or more
_WIDE = 0.2  # a proposal's sd. To leave its box, a posterior would move by more than the population's sd.


def adapted(
    rule: AdaptiveRule, raw: Floats, make: Callable[[Rule], Likelihood] = Likelihood, rounds: int = 1
) -> AdaptiveRule:
    """Match moments `rounds` times, and again for each unit whose weights are still too uneven to trust."""
    rule, dimensions = rule.at(raw), len(rule.names[OUTER])
    if not dimensions:
        return rule
    sizes, active = rule.sizes, np.ones(len(rule.respondents), dtype=bool)
    # A grid spends most of its points in the tails, and yet its moments are accurate.
    on_grid = rule.source(OUTER).on_grid and sizes[OUTER].max() < DEFENSIVE
    least = 3.0 if on_grid else min(3.0 + 2 * dimensions, sizes[OUTER].min() / 6)
    for done in range(_ROUNDS):
        rule = replace(
            rule.reseeded(derived_seed(rule.seeds[OUTER])), sizes=(sizes[OUTER] * active, *sizes[1:])
        )
        means, covariances, effective = map(
            np.concatenate, zip(*make(rule).map(_moments, raw, least), strict=True)
        )
        trusted = np.isfinite(effective) & (effective != 0) & np.isfinite(covariances).all(axis=(1, 2))
        # A few draws understate a covariance in some direction, so the old one keeps a say.
        evidence = np.abs(effective) ** (3 if on_grid else 1)
        say = np.where(trusted, evidence / (evidence + 1 + dimensions / 2), 0.0)[:, None, None]
        old = rule.proposals
        covariances = (
            say * np.nan_to_num(covariances, posinf=0, neginf=0)
            + (1 - say) * old.covariances
            + 1e-14 * np.eye(dimensions)
        )
        rule = replace(rule, proposals=Proposals(np.where(trusted[:, None], means, old.means), covariances))
        active = (effective < 0) | (done + 1 < rounds)
        if on_grid:
            active |= _unsettled(old, rule.proposals)
        if not active.any():
            break
    return replace(rule.reseeded(derived_seed(rule.seeds[OUTER])), sizes=sizes)


def _unsettled(old: Proposals, new: Proposals) -> Bools:
    """The units whose moments were taken on a grid that did not fit their posterior.

    One that was much too wide has only just resolved the peak. One that was off centre or too narrow has cut the
    posterior at the edge of its box. Every shift of a grid loses that part alike, so their spread does not show it.
    """
    volumes = np.linalg.det(new.covariances) / np.linalg.det(old.covariances)
    moved = _distances(old, new.means) > _SETTLED_STEP
    return np.asarray(moved | (volumes < 0.1) | (volumes > _SETTLED_GROWTH))


def has_left_its_grid(frozen: AdaptiveRule, raw: Floats, make: Callable[[Rule], Likelihood]) -> bool:
    """Whether some unit's posterior at `raw` is near the edge of the box that the rule was frozen with.

    Past that edge the rule loses the unit's likelihood, so a search on it stops there as if at a maximum.
    """
    if not (frozen.names[OUTER] and frozen.source(OUTER).on_grid):
        return False
    if np.linalg.eigvalsh(frozen.proposals.covariances).min() > _WIDE**2:
        return False
    fresh = adapted(frozen, raw, make).holding(raw, frozen.plan.centred)
    stored = fresh.frame.offsets + fresh.proposals.means @ fresh.frame.loadings.T
    means = np.linalg.solve(frozen.frame.loadings, (stored - frozen.frame.offsets).T).T
    return bool((_distances(frozen.proposals, means) > _NEAR_THE_EDGE).any())


def _distances(proposals: Proposals, points: Floats) -> Floats:
    """From each unit's mean to its point, in the proposal's sds."""
    steps = points - proposals.means
    return np.sqrt((steps * np.linalg.solve(proposals.covariances, steps[..., None])[..., 0]).sum(axis=1))


def _moments(
    likelihood: Likelihood, block: Block, raw: Floats, least: float
) -> tuple[Floats, Floats, Floats]:
    by_class, draws = likelihood.per_draw(block, raw), likelihood.outer_draws(block)
    counts = np.asarray(likelihood.rule.counts()[0])[slice(*block)]
    weights = by_class[0] if len(by_class) == 1 else logsumexp(by_class, axis=0)
    return weighted_moments(draws[:-1], weights, counts, least)


def informed(rule: AdaptiveRule) -> Floats:
    """For each outer dimension, how far the choices narrow it: the mean posterior precision, where 1 is not at all."""
    sample = rule.proposals.covariances[:: len(rule.respondents) // 2000 + 1]
    return np.asarray(np.linalg.inv(sample).diagonal(axis1=1, axis2=2).mean(axis=0))
