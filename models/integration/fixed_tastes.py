"""Any model with all its coefficients fixed, fitted just well enough to start from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import names as names_in
from choicezoo.models.integration.latent_variables import factor_analysis, latent_variables
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.rough_logit import solved
from choicezoo.models.integration.rule import NoDraws
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.distributions import Fixed

_CANDIDATES = (0.0, 1.0, 0.1, -0.1, 0.5, 1e-4)
_STEPS = 60
# In a logit, a column that moves utility by 1 has scores of about this size.
_SCORE_OF_A_UNIT = 0.5


def fit_fixed(
    setup: Setup, known: Mapping[str, float], sigmas: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each coefficient's value and unit, the same for the outcomes' own raw parameters, and latent variables' sigmas.

    `known` are the values to keep: of coefficients, and of the outcomes' own parameters as they are reported.
    `sigmas` are those that are given, by coefficient.
    """
    fixed = _FixedTastes(setup)
    names, latents = fixed.space.names, latent_variables(setup, known)
    loadings = {name: 0.0 for latent in latents for name in latent.loadings}
    free = np.array([name not in known and name not in loadings for name in names])
    point, found = fixed.best_of(fixed.starts({**known, **loadings}), free), {}
    for latent in latents:

        def scores(step: float, name: str = latent.name, at: Floats = point) -> dict[str, Floats]:
            moved = at + step * (np.array(names) == name)
            return dict(zip(names, fixed.likelihood(moved)[1].T, strict=True))

        sigma, values = factor_analysis(latent, scores, fixed.weights, sigmas.get(latent.name))
        found[f"{latent.name}.sigma"] = sigma
        loaded = np.array([values.get(name, x) for name, x in zip(names, point, strict=True)])
        point = fixed.best_of([loaded, *fixed.starts({**known, **loadings, **values})], free, most=1)
        loadings |= values
    # A coefficient that does nothing here multiplies something that is 0, such as a random coefficient's mean.
    idle = free & ~fixed.space.own & ~fixed.likelihood(point)[1].any(axis=0)
    if idle.any() and not latents and _is_finite(*fixed.likelihood(np.where(idle, 1.0, point))).all():
        point = np.where(idle, 1.0, point)
    units = np.where(idle, 1.0, fixed.units(point))
    for latent in latents:
        spread = found[f"{latent.name}.sigma"]
        typical = fixed.units(point + spread * (np.array(names) == latent.name))
        units = np.where(np.isin(names, latent.loadings), typical, units)
    return dict(zip(names, point.tolist(), strict=True)) | found, dict(
        zip(names, units.tolist(), strict=True)
    )


class _FixedTastes:
    """The model with one value of each coefficient for everyone."""

    def __init__(self, setup: Setup) -> None:
        self.setup = replace(setup, model=_with_fixed_tastes(setup.model), columns={})
        self.space, self.likelihood = Space(self.setup.model), Likelihood(NoDraws(self.setup))
        weights = setup.choices.weights[self.likelihood.rule.respondents]
        self.weights = weights / weights[weights > 0].mean()

    def starts(self, known: Mapping[str, float]) -> list[Floats]:
        """Raw points to try. In the first, the coefficients of cuts, scales and the like rise from 0 to 1."""
        space, own, main = self.space, dict[str, float](), set[str]()
        for outcome in self.setup.outcomes:
            named = outcome.named
            values = named.outcome.start_values(outcome.choices, named.own_values(known))
            own |= {
                named.full_name(p.name): values[p.name]
                for p in named.outcome.parameters()
                if p.name in values
            }
            main |= {name for formula in list(outcome.formulas.values())[:1] for name in names_in(formula)}
        given = space.partly_raw(own | dict(known), "[start] and [hold]")
        settled = np.array([given.get(p.name, p.start) for p in space.parameters])
        is_open = ~space.own & [name not in given for name in space.names]
        auxiliary = is_open & [name not in main for name in space.names]
        rising = [auxiliary * np.cumsum(auxiliary) / (auxiliary.sum() + 1)] if auxiliary.any() else []
        return [np.where(is_open, value, settled) for value in (*rising, *_CANDIDATES)]

    def best_of(self, starts: list[Floats], free: np.ndarray, most: int = 2) -> Floats:
        """The higher end of the climbs from the first `most` starts at which the likelihood is finite."""
        fits: list[tuple[float, Floats]] = []
        for start in starts:
            if len(fits) < most and _is_finite(*self.likelihood(start)).all():
                fits.append(_climb(self.likelihood, self.weights, start, free))
        if not fits:
            raise _not_finite(self.setup, self.space, starts)
        return max(fits, key=lambda fit: round(fit[0], 2))[1]

    def units(self, point: Floats) -> Floats:
        squares, tasks = self.likelihood(point)[1] ** 2, np.diff(self.likelihood.rule.task_offsets)
        with np.errstate(all="ignore"):
            units = _SCORE_OF_A_UNIT * np.sqrt(tasks @ (squares > 0) / squares.sum(axis=0))
        return np.where((units > 1e-100) & (units < 1e100), units, 1.0)


def _with_fixed_tastes(model: ChoiceModel) -> ChoiceModel:
    coefficients = {
        name: Fixed(dummy=c.dummy, effects=c.effects, constants=c.constants)
        for name, c in model.coefficients.items()
        if name not in model.only_in_membership
    }
    keys = {"correlation": {}, "classes": 1, "membership": (), "start": {}, "hold": {}, "priors": {}}
    return replace(model, coefficients=coefficients, categories={}, **keys)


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
