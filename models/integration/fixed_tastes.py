"""Any model with all its coefficients fixed, fitted just well enough to start from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.rough_logit import solved
from choicezoo.models.integration.rule import NoDraws
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.distributions import Fixed

_CANDIDATES = (0.0, 1.0, 0.1, -0.1, 0.5, 1e-4)
_STEPS = 60
# In a logit, a column that moves utility by 1 has scores of about this size.
_SCORE_OF_A_UNIT = 0.5


def fit_fixed(setup: Setup, known: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
    """Each coefficient's value and unit, and the same for the outcomes' own raw parameters.

    `known` are the values to keep: of coefficients, and of the outcomes' own parameters as they are reported.
    """
    model = setup.model
    coefficients = {
        name: Fixed(dummy=c.dummy, effects=c.effects, constants=c.constants)
        for name, c in model.coefficients.items()
        if name not in model.only_in_membership
    }
    keys = {"correlation": {}, "classes": 1, "membership": (), "start": {}, "hold": {}, "priors": {}}
    fixed = replace(setup, model=replace(model, coefficients=coefficients, **keys), columns={})
    space, likelihood = Space(fixed.model), Likelihood(NoDraws(fixed))
    weights = setup.choices.weights[likelihood.rule.respondents]
    weights = weights / weights[weights > 0].mean()
    given = space.partly_raw(known, "[start] and [hold]")
    free = np.array([name not in given for name in space.names])
    starts = [
        np.array(
            [
                given.get(p.name, p.start if own else value)
                for p, own in zip(space.parameters, space.own, strict=True)
            ]
        )
        for value in _CANDIDATES
    ]
    fits: list[tuple[float, Floats]] = []
    for start in starts:
        if len(fits) < 2 and _is_finite(*likelihood(start)).all():
            fits.append(_climb(likelihood, weights, start, free))
    if not fits:
        raise _not_finite(fixed, space, starts)
    point = max(fits, key=lambda fit: round(fit[0], 2))[1]
    # A coefficient that does nothing here multiplies something that is 0, such as a latent variable's mean.
    idle = free & ~space.own & ~likelihood(point)[1].any(axis=0)
    if idle.any() and _is_finite(*likelihood(np.where(idle, 1.0, point))).all():
        point = np.where(idle, 1.0, point)
    squares, tasks = likelihood(point)[1] ** 2, np.diff(likelihood.rule.task_offsets)
    with np.errstate(all="ignore"):
        units = _SCORE_OF_A_UNIT * np.sqrt(tasks @ (squares > 0) / squares.sum(axis=0))
    units = np.where((units > 1e-100) & (units < 1e100) & ~idle, units, 1.0)
    return dict(zip(space.names, point.tolist(), strict=True)), dict(
        zip(space.names, units.tolist(), strict=True)
    )


def _is_finite(values: Floats, scores: Floats) -> np.ndarray:
    return np.asarray(np.isfinite(values) & np.isfinite(scores).all(axis=1))


def _climb(likelihood: Likelihood, weights: Floats, point: Floats, free: np.ndarray) -> tuple[float, Floats]:
    """Steps scaled by the scores' outer product, lengthened or shortened until they gain the most."""

    def at(trial: Floats) -> tuple[float, Floats]:
        values, scores = likelihood(trial)
        return (float(weights @ values) if _is_finite(values, scores).all() else -np.inf), scores * free

    value, scores = at(point)
    for _ in range(_STEPS):
        with np.errstate(all="ignore"):
            gradient = weights @ scores
            step = solved(scores.T @ (scores * weights[:, None]), gradient)
            if not gradient @ step > 1e-2:
                break
        length, (best, best_scores) = 1.0, at(point + step)
        factor = 2.0 if best > value else 0.25
        for _ in range(20):
            trial, trial_scores = at(point + length * factor * step)
            if best > value and not trial > best:
                break
            length, best, best_scores = length * factor, trial, trial_scores
        if not best > value:
            break
        point, value, scores = point + length * step, best, best_scores
    return value, point


def _not_finite(setup: Setup, space: Space, starts: list[Floats]) -> InputError:
    """The first row that fails, at the start values where the fewest do."""
    for outcome in setup.outcomes:
        likelihood = Likelihood(NoDraws(setup.only(outcome), "intra"))
        start = min(starts, key=lambda start: (~_is_finite(*likelihood(start))).sum())
        values, scores = likelihood(start)
        if (failed := np.flatnonzero(~_is_finite(values, scores))).size:
            task = failed[np.argmin(outcome.choices.task_row[failed])]
            what = (
                f"is {values[task]}".replace("nan", "NaN")
                if not np.isfinite(values[task])
                else "has no finite slope"
            )
            shown = ", ".join(
                f"{name} = {x:g}"
                for name, x in list(zip(space.names, space.reported(start), strict=True))[:8]
            )
            others = f", as in {failed.size - 1:,} more rows" if failed.size > 1 else ""
            return outcome.choices.table.error(
                outcome.choices.task_row[task],
                f"the {outcome.named.where('log-probability')} {what} at the start values ({shown}){others}. Check "
                "this row's answer and cells against the likelihood, or give other values in [start].",
            )
    return InputError(
        "the log-likelihood is not finite at any start value that was tried. Give some in [start]."
    )
