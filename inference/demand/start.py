"""Start values and scales, from the regression that fits a plain or nested logit."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize, special

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Name, interpret, names
from choicezoo.inference.demand.equations import Equation
from choicezoo.inference.demand.moments import Moments, regress
from choicezoo.inference.results.result import Result
from choicezoo.models.demand.index import Index
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.specification import RHO, DemandSpecification
from choicezoo.models.differences import jacobian
from choicezoo.models.keys import numbers_by_parameter

_HIGHEST_RHO = 0.9
_COST_OF_PRICE = 0.7  # a first guess at costs, as a part of prices

# By coefficient: its value, and the change in it that matters.
type Guesses = dict[str, tuple[float, float]]


def given_start(model: DemandSpecification, start: object) -> dict[str, float]:
    """[start], overridden by values or by those of an earlier result's parameters that this model has."""
    kinds = {parameter.name: parameter.kind for parameter in model.parameters}
    if isinstance(start, Result):
        start = {
            name: abs(value) if kinds[name] == "sigma" and not model.own_draws else value
            for name, value in start.estimates.dropna().items()
            if name in kinds
        }
    given = numbers_by_parameter("start", {} if start is None else start, kinds)
    model.check_ranges(given, "start")
    return {**model.start, **given}


def start_values(markets: Markets, moments: Moments, given: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Each raw parameter's start, and its unit: the change that moves utilities by about 1."""
    model, sizes = markets.model, _column_sizes(markets)
    with np.errstate(all="ignore"):
        guesses = {} if markets.cost is None else _cost_guesses(markets, markets.cost, moments.equations[1])
        guesses |= _demand_guesses(markets, moments.equations[0], sizes, {**given, **model.hold})
    markets.products.table.notes += [
        f"{name} is {coefficient.name}, so it is positive, yet a plain logit of the shares gives it "
        f"{guesses[name][0]:.3g}. Check its sign in the utility."
        for name, coefficient in model.coefficients.items()
        if coefficient.positive and guesses[name][0] < -0.01 * guesses[name][1]
    ]
    start, units = {}, {}
    for parameter in model.parameters:
        name = parameter.coefficient
        location, unit = model.individual.coefficients[name].latent(*guesses[name])
        start[parameter.name], units[parameter.name] = {
            "location": (location, unit),
            "sigma": (0.5 * unit, unit),
            "shift": (0.0, unit / sizes.get(f"${parameter.other}", 1.0)),
        }.get(parameter.kind, (0.0, 1.0))
    start |= markets.space.partly_raw({**given, **model.hold}, "[start] and [hold]")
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


def _demand_guesses(
    markets: Markets, equation: Equation, sizes: dict[str, float], given: Mapping[str, float]
) -> Guesses:
    """Coefficients whose terms come nearest to the regression's, and to an even awareness."""

    def projected(values: Floats) -> Floats:
        return equation.project(equation.absorb.columns(values))

    utilities, guesses, x = markets.logit_utilities, {}, projected(equation.data)
    if markets.nests is not None:
        within = markets.log_shares_in_nest
        both = projected(np.column_stack([within, utilities]))
        rho = float(np.clip(regress(np.hstack([both[:, :1], x]), both[:, 1])[0], 0, _HIGHEST_RHO))
        guesses[RHO] = given.get(RHO, rho), min(0.25, 1 / _size(within))
        utilities = utilities - guesses[RHO][0] * within
    targets = {"utility": utilities}
    if markets.model.awareness:
        # No share can be above the part of consumers who know the product, so start well above the largest.
        level = special.logit(max(0.5, np.sqrt(markets.products.shares.max())))
        targets["awareness"] = np.full(len(utilities), level)
    misfits = [
        _misfit(index, markets.data[key], targets[key], sizes, projected if key == "utility" else lambda x: x)
        for key, index in markets.indices.items()
    ]
    used = [name for name in markets.model.coefficients if name not in markets.model.cost_coefficients]
    return guesses | _nearest(used, list(markets.indices.values()), misfits, given)


def _cost_guesses(markets: Markets, cost: Index, equation: Equation) -> Guesses:
    model = markets.model
    assert model.supply is not None
    assert model.columns.price is not None
    prices = np.abs(markets.products.values(Name(model.columns.price), "[columns] price"))
    scale, guess = (1.0, np.log(_COST_OF_PRICE * np.maximum(prices, 1e-3 * prices.mean())))
    if not model.supply.in_logs:
        scale, guess = _size(prices), _COST_OF_PRICE * prices
    used = [name for name in model.coefficients if any(name in names(taste) for taste in cost.tastes)]
    guesses = _nearest(used, [cost], [_misfit(cost, equation.data, guess, {}, equation.absorb.columns)], {})
    return {name: (value, unit * scale) for name, (value, unit) in guesses.items()}


# From the coefficients' values to the gaps that they leave, and to a measure of the index that has its units.
type Misfit = Callable[[Mapping[str, float]], tuple[Floats, Floats]]


def _misfit(
    index: Index, data: Floats, target: Floats, sizes: dict[str, float], projected: Callable[[Floats], Floats]
) -> Misfit:
    """How far the index of a typical consumer is from `target`: term by term, if it separates into terms."""
    scales = np.array([_size(column) for column in data.T])
    wanted = regress(projected(data), projected(target[:, None])[:, 0])
    parts = {f"&{place}": column for place, column in enumerate(data.T[index.terms :])}

    def misfit(values: Mapping[str, float]) -> tuple[Floats, Floats]:
        known = {name: np.float64(value) for name, value in (sizes | dict(values)).items()}
        tastes = np.array([interpret(taste, known, NUMPY) for taste in index.tastes[: index.terms]])
        if index.rest is None:
            return (tastes - wanted) * scales, tastes * scales
        levels = data[:, : index.terms] @ tastes + interpret(index.rest, known | parts, NUMPY)
        defined, root = np.isfinite(levels), np.sqrt(len(levels))
        gaps = np.where(defined, levels - target, 0.0 if defined.any() else np.inf)
        return projected(gaps[:, None])[:, 0] / root, np.where(defined, levels, 0.0) / root

    return misfit


def _nearest(
    coefficients: list[str], indices: list[Index], misfits: list[Misfit], given: Mapping[str, float]
) -> Guesses:
    def part(point: Floats, which: int) -> Floats:
        found = np.concatenate(
            [misfit(dict(zip(coefficients, point, strict=True)))[which] for misfit in misfits]
        )
        return np.asarray(np.nan_to_num(found, nan=1e6, posinf=1e6, neginf=-1e6))

    tastes, point = [taste for index in indices for taste in index.tastes], np.zeros(len(coefficients))
    if all(index.rest is None for index in indices) and set(tastes) <= set(map(Name, coefficients)):
        point = -regress(jacobian(lambda x: part(x, 0), point, np.ones(len(point))), part(point, 0))
    elif coefficients:
        # In a * x**g, no search leads from one sign of a to the other, so each such sign is tried.
        tangled = {
            name for index in indices for taste in index.tastes[index.terms :] for name in names(taste)
        }
        turns = [None, *(name for name in coefficients if name in tangled and name not in given)]
        firsts = [[given.get(name, -1.0 if name == turn else 1.0) for name in coefficients] for turn in turns]
        fits = [
            optimize.least_squares(part, x, x_scale="jac", args=(0,), max_nfev=50 * len(x)) for x in firsts
        ]
        point = min(fits, key=lambda found: found.cost).x
    slopes = np.linalg.norm(jacobian(lambda x: part(x, 1), point, 1e-6 * (np.abs(point) + 1e-2)), axis=0)
    return {
        name: (value, 1 / _size(slope))
        for name, value, slope in zip(coefficients, point, slopes, strict=True)
    }
