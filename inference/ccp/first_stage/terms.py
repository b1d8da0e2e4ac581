"""The terms of a first-stage logit: the user's, a polynomial's, or a penalised spline's."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import interpolate, linalg

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.payoffs import Flows

# Pairs of a (period,) and a (state,) array, whose outer products add up to the term.
type Term = list[tuple[Floats, Floats]]

_MOST_TERMS = 2000
_KNOTS = 8
# The prior variance of a variable's line, and of its smoothest curve. A product's is that of its factors, multiplied.
_LINE, _CURVE = 0.5, 0.125
# Limits on a spline: its coefficients, the numbers that its terms take to store, and the utilities' terms in it.
_MOST_COEFFICIENTS = 240
_MOST_NUMBERS = 10_000_000
_MOST_PAYOFF_TERMS = 60


def given_terms(sample: Sample, texts: Sequence[str]) -> list[Term]:
    """A constant and the user's expressions."""
    if len(texts) > _MOST_TERMS:
        raise InputError(f"first_stage has more than the limit of {_MOST_TERMS:,} terms.")
    space, places = sample.space, {text: f'first_stage "{text}"' for text in ("1", *texts)}
    return [space.factors(space.parse(text, where), where) for text, where in places.items()]


def polynomial(sample: Sample, degree: int) -> list[Term]:
    """A polynomial in the state variables and the period. Each unobserved type gets one of its own."""
    space, hidden = sample.space, sample.model.types.variable if sample.model.types else None
    always, everywhere = np.ones(space.periods), np.ones(space.size)
    # A variable with n values has no use for powers above n - 1.
    variables = [
        (always, values - values[sample.states].mean(), len(space.grids[name]) - 1)
        for name, values in space.variables.items()
        if name != hidden
    ]
    variables.append(
        (np.arange(space.periods) - sample.periods.mean(), everywhere, sample.last - sample.first)
    )
    groups = [everywhere] if hidden is None else [space.variables[hidden] == it for it in space.grids[hidden]]
    terms = []
    for order in range(degree + 1):
        for chosen in combinations_with_replacement(range(len(variables)), order):
            if all(chosen.count(place) <= variables[place][2] for place in chosen):
                time = math.prod((variables[place][0] for place in chosen), start=always)
                state = math.prod((variables[place][1] for place in chosen), start=everywhere)
                terms += [[(time, state * group)] for group in groups]
    return terms


def spline(sample: Sample, flows: Flows) -> tuple[list[Term], list[Term]]:
    """A tensor product of natural cubic splines, as free terms and penalised ones.

    The free terms are a line in each variable and the terms of the payoffs, `flows`. The penalised terms are scaled
    so that a ridge penalty on their coefficients is a penalty on roughness, and only the smoothest are kept.
    """
    space, visits = sample.space, sample.counts().sum(axis=0)
    curves = [_curves(np.arange(float(space.periods)), np.bincount(sample.periods, visits, space.periods))]
    levels = [space.level(name, np.arange(space.size)) for name in space.grids]
    for grid, level in zip(space.grids.values(), levels, strict=True):
        curves.append(_curves(grid, np.bincount(level[sample.states], visits, len(grid))))
    most = max(min(_MOST_COEFFICIENTS // (sample.choices - 1), _MOST_NUMBERS // space.size), 20)
    products: list[tuple[float, tuple[int, ...]]] = [(1.0, ())]
    for _, variances in curves:
        products = [(a * b, (*places, place)) for a, places in products for place, b in enumerate(variances)]
        products = sorted(products, key=lambda it: -it[0])[:most]
    free: list[Term] = []
    penalised: list[Term] = []
    for variance, places in products:
        time, *others = (functions[place] for (functions, _), place in zip(curves, places, strict=True))
        state = np.prod([function[level] for function, level in zip(others, levels, strict=True)], axis=0)
        if sum(places) <= 1:
            free.append([(time, state)])
        else:
            penalised.append([(time * np.sqrt(variance), state)])
    payoffs = [
        [(time, it)] for time, state in zip(flows.time, flows.state, strict=True) for it in state if it.any()
    ]
    return free + (payoffs if len(payoffs) <= _MOST_PAYOFF_TERMS else []), penalised


def _curves(grid: Floats, visits: Floats) -> tuple[Floats, list[float]]:
    """A constant, a line and ever rougher curves, as (function, value), with their prior variances.

    They are orthonormal in the sample, and straight beyond it: the basis of Demmler and Reinsch (1975).
    """
    seen, shares = np.flatnonzero(visits), visits / visits.sum()
    if len(seen) == 1:
        return np.ones((1, len(grid))), [1.0]
    x = grid - shares @ grid
    x /= np.sqrt(shares @ x**2)
    if len(seen) == 2:
        return np.array([np.ones(len(x)), x]), [1.0, _LINE]
    # Half the weight goes to the values alike, so that one crowded value cannot take every knot.
    ranks = (np.cumsum(shares[seen]) - shares[seen] / 2 + np.linspace(0, 1, len(seen))) / 2
    places = (
        np.interp(np.linspace(ranks[0], ranks[-1], _KNOTS), ranks, np.arange(len(seen))).round().astype(int)
    )
    knots = x[seen if len(seen) <= _KNOTS else seen[np.unique(places)]]
    cardinal = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    basis = cardinal(inside) + cardinal(inside, 1) * (x - inside)[:, None]
    # Simpson's rule is exact for the squared second derivative.
    widths, middles = np.diff(knots), (knots[1:] + knots[:-1]) / 2
    bends = cardinal(np.concatenate([knots[:-1], middles, knots[1:]]), 2)
    roughness = bends.T * np.concatenate([widths, 4 * widths, widths]) / 6 @ bends
    sizes, directions = linalg.eigh(roughness, basis.T * shares @ basis)
    functions = np.vstack([np.ones(len(x)), x, (basis @ directions[:, 2:]).T])
    return functions, [1.0, _LINE, *(_CURVE * sizes[2] / sizes[2:])]
