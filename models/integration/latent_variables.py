"""Start values for latent variables: their spreads, and the loadings that tie outcomes to them.

With every loading at 0 the likelihood is level in all of them, and loadings of the wrong signs lead to a lower peak.
But there, the outcomes' residuals are correlated only through the latent variable. So a factor analysis of the
residuals gives each loading's sign and size, whatever kinds the outcomes are.
"""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.tree import names
from choicezoo.models.specification.binding import Setup
from choicezoo.models.zoo.choice import Choice

# Bounds on a residual's correlation with the latent variable. Near 0 or 1, a search is slow to get away.
_WEAKEST, _STRONGEST = 0.05, 0.9


@dataclass(frozen=True)
class Latent:
    """A random coefficient that several outcomes share, and the free fixed coefficients that multiply it."""

    name: str
    loadings: tuple[str, ...]  # those of indicators first


def latent_variables(setup: Setup, known: Collection[str]) -> list[Latent]:
    """Each comes before any that it depends on. `known` are the coefficients whose values are given."""
    coefficients = setup.model.tastes.coefficients
    outcomes = sorted(setup.outcomes, key=lambda outcome: isinstance(outcome.named.outcome, Choice))
    terms = [
        (outcome, [name for name in names(term) if name in coefficients])
        for outcome in outcomes
        for formula in outcome.terms.values()
        for term in formula
    ]
    counts, found = Counter(name for _, term in terms for name in term), list[Latent]()
    for name in sorted((name for name, c in coefficients.items() if c.levels), key=counts.__getitem__):
        users = {outcome for outcome, term in terms if name in term}
        if len(users) < 2 or all(isinstance(outcome.named.outcome, Choice) for outcome in users):
            continue
        taken, loadings = {loading for latent in found for loading in latent.loadings}, dict[str, None]()
        for _, term in terms:
            factors = [other for other in term if not coefficients[other].levels and other not in taken]
            # A scale multiplies the term too, but it is in more terms than a loading is.
            if name in term and factors and (loading := min(factors, key=counts.__getitem__)) not in known:
                loadings[loading] = None
        found.append(Latent(name, tuple(loadings)))
    return found


def factor_analysis(
    latent: Latent, scores: Callable[[float], dict[str, Floats]], weights: Floats, sigma: float | None
) -> tuple[float, dict[str, float]]:
    """The latent variable's sigma, unless that is given, and its loadings.

    `scores(step)` are each unit's, with the loadings at 0 and the latent variable moved by `step`. A loading's score
    grows with the latent variable at the rate of its outcomes' residuals. The latent variable's own score is the
    residual of the outcomes whose loadings are given, which anchor its scale and its sign.
    """
    here, moved = scores(0.0), scores(1.0)
    residuals = np.column_stack([here[latent.name], *(moved[name] - here[name] for name in latent.loadings)])
    residuals = np.nan_to_num(residuals - np.average(residuals, axis=0, weights=weights))
    covariance = residuals.T @ (residuals * weights[:, None]) / weights.sum()
    sds = np.sqrt(np.diag(covariance))
    used = sds > 1e-10 * sds.max()
    # A residual's variance is its information, so this is each outcome's change for one sd of the latent variable.
    effects = np.ones(len(sds))
    if used.any():
        effects[used] = (
            _one_factor(covariance[np.ix_(used, used)] / np.outer(sds[used], sds[used])) / sds[used]
        )
    sigma = sigma or (float(effects[0]) if used[0] else 1.0)
    return sigma, dict(zip(latent.loadings, (effects[1:] / sigma).tolist(), strict=True))


def _one_factor(correlation: Floats) -> Floats:
    """Each variable's correlation with one common factor, by principal axes. The first is positive."""
    reduced, found = correlation.copy(), np.full(len(correlation), 0.5)
    for _ in range(20):
        np.fill_diagonal(reduced, found**2)
        values, vectors = np.linalg.eigh(reduced)
        found = np.clip(vectors[:, -1] * np.sqrt(values[-1]), -_STRONGEST, _STRONGEST)
    return np.asarray(np.copysign(np.maximum(np.abs(found), _WEAKEST), found * np.copysign(1, found[0])))
