"""Start values and scales, from the regression that fits a plain logit."""

import numpy as np
from scipy import optimize, special

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Name, interpret
from choicezoo.inference.demand.moments import Moments, regress
from choicezoo.models.demand.setup import Markets
from choicezoo.models.differences import jacobian


def start_values(markets: Markets, moments: Moments) -> tuple[Floats, Floats]:
    """Each raw parameter's start, and its unit: the change that moves utilities by about 1."""
    model, sizes = markets.model, _column_sizes(markets)
    with np.errstate(all="ignore"):
        values, spans = _plain_logit(markets, moments, sizes)
    markets.products.table.notes += [
        f"{name} is {coefficient.name}, so it is positive, yet a plain logit of the shares gives it "
        f"{values[name]:.3g}. Check its sign in the utility."
        for name, coefficient in model.coefficients.items()
        if coefficient.positive and values[name] < -0.01 * spans[name]
    ]
    start, units = {}, {}
    for parameter in model.parameters:
        name = parameter.coefficient
        location, unit = model.coefficients[name].latent(values[name], spans[name])
        start[parameter.name], units[parameter.name] = {
            "location": (location, unit),
            "sigma": (0.5 * unit, unit),
            "shift": (0.0, unit / sizes.get(f"${parameter.other}", 1.0)),
        }.get(parameter.kind, (0.0, 1.0))
    start |= model.individual.tastes.raw({**model.start, **model.hold}, "[start] and [hold]")
    order = markets.space.names
    return np.array([start[name] for name in order]), np.array([units[name] for name in order])


def _size(values: Floats) -> float:
    size = float(np.sqrt(np.mean(values**2)))
    return size if 1e-100 < size < 1e100 else 1.0


def _column_sizes(markets: Markets) -> dict[str, float]:
    columns = {name: x for own in markets.demographics for name, x in zip(own.names, own.values, strict=True)}
    if markets.agents:
        everyone = np.hstack([own.values for own in markets.agents[:100]])
        columns |= dict(zip(markets.agents[0].names, everyone, strict=True))
    return {f"${name}": _size(values) for name, values in columns.items()}


def _plain_logit(
    markets: Markets, moments: Moments, sizes: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Coefficients whose terms come nearest to the regression's, and to an even awareness, with their units."""
    coefficients, x = list(markets.model.coefficients), markets.data["utility"]
    terms = [term for part in markets.terms.values() for term in part]
    scales = np.array([_size(column) for data in markets.data.values() for column in data.T])
    target = np.zeros(len(terms))
    utilities = moments.project(moments.absorb(markets.products.logit_utilities()))
    target[: x.shape[1]] = regress(moments.project(moments.absorb.columns(x)), utilities)

    if markets.model.awareness:
        # No share can be above the part of consumers who know the product, so start well above the largest.
        level = special.logit(max(0.5, np.sqrt(markets.products.shares.max())))
        target[x.shape[1] :] = regress(markets.data["awareness"], np.full(len(x), level))

    def misfit(point: Floats) -> Floats:
        known = sizes | dict(zip(coefficients, point, strict=True))
        found = np.array([interpret(term, known, NUMPY) for term in terms])
        return np.asarray(np.nan_to_num((found - target) * scales, nan=1e6, posinf=1e6, neginf=-1e6))

    if set(terms) == set(map(Name, coefficients)):
        point = np.array([target[terms.index(Name(name))] for name in coefficients])
    else:
        point = optimize.least_squares(misfit, np.ones(len(coefficients)), x_scale="jac").x
    slopes = np.linalg.norm(jacobian(misfit, point, 1e-6 * (np.abs(point) + 1e-2)), axis=0)
    units = [1 / _size(slope) for slope in slopes]
    return dict(zip(coefficients, point.tolist(), strict=True)), dict(zip(coefficients, units, strict=True))
