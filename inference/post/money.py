"""The marginal utility of cost, which turns utility into money."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, suggestion, warn
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, call, names
from choicezoo.inference.post.population import Population
from choicezoo.inference.post.uncertainty import Denominators
from choicezoo.inference.results.ratios import can_change_sign
from choicezoo.models.keys import as_text
from choicezoo.models.specification.model import ChoiceModel

_FEW = 0.01  # of the population


def of_coefficients(model: ChoiceModel, text: object, where: str) -> Expression:
    known = model.tastes.coefficients
    # A level's coefficient may have a name such as w_<1 yr, which needs no backticks when it stands alone.
    source = as_text(where, text).strip()
    if (bare := source.removeprefix("-").strip()) in known:
        return Name(bare) if bare == source else call("neg", Name(bare))
    expression = parse(source, where)
    for name in names(expression):
        if name not in known:
            raise InputError(f'{where}: "{name}" is not a coefficient. {suggestion(name, known)}')
    return expression


def check_sign(population: Population, cost: str, raw: Floats) -> None:
    """Refuse a cost that raises utility for everyone, and warn if it does for some."""
    model = population.space.model
    values, weights = population.sample(of_coefficients(model, cost, "cost"), raw)
    wrong = float(weights @ (values > 0))
    if wrong > 1 - _FEW:
        raise InputError(
            f'cost: "{cost}" is positive, but paying more should lower utility. {_remedy(model, cost)}'
        )
    if wrong > _FEW:
        remedy = _remedy(model, cost) if wrong > 0.5 else "A lognormal cost coefficient rules that out."
        warn(
            f'"{cost}" is positive for {wrong:.0%} of the population, who would rather pay more, so their '
            f"values in money have the wrong sign. {remedy}"
        )


def _remedy(model: ChoiceModel, cost: str) -> str:
    """For a cost that is positive. Turning its sign is right only if the user gave the wrong one."""
    bare = cost.strip().removeprefix("-").strip()
    negated = bare != cost.strip()
    if bare not in model.tastes.coefficients:
        return f'Give it the sign that it has in the utility: cost="-({cost})".'
    other = bare if negated else f"-{bare}"
    if signs_in_utility(model, bare) != {-1 if negated else 1}:
        return f'Give it the sign that it has in the utility: cost="{other}".'
    return (
        "The utility has it with this sign, so by this fit respondents like to pay more, and nothing has a value "
        "in money. Check the data and the model. If its column is money received, or a cost stored as a "
        f'negative number, write cost="{other}".'
    )


def signs_in_utility(model: ChoiceModel, name: str) -> set[int]:
    """1 where the utility adds the coefficient, -1 where it subtracts it, and 0 where it does something else."""
    return {sign for utility in model.expressions() for sign in _signs(utility, name)}


def _signs(expression: Expression, name: str) -> set[int]:
    if name not in names(expression):
        return set()
    if not isinstance(expression, Call):
        return {1}
    inner = {sign for part in expression.arguments for sign in _signs(part, name)}
    if expression.function == "add":
        return inner
    if expression.function == "div" and name in names(expression.arguments[1]):
        return {0}
    if expression.function not in ("neg", "mul", "div"):
        return {0}
    others = [part for part in expression.arguments if name not in names(part)]
    flips = (expression.function == "neg") + sum(isinstance(p, Call) and p.function == "neg" for p in others)
    return {sign * (-1) ** flips for sign in inner}


def reaches_zero(population: Population, expression: Expression, raw: Floats) -> bool:
    """Whether some respondents have it at or next to 0, so that a ratio over it has no mean."""
    coefficients, (values, _) = population.space.model.tastes.coefficients, population.sample(expression, raw)
    random = [coefficients[name] for name in names(expression) if coefficients[name].levels]
    unbounded = any(c.shape == "z" and not c.unitless for c in random) and not _is_exponential(expression)
    # A shift with many values carries a fixed coefficient through 0, where classes only jump over it.
    continuous = bool(random) or len(np.unique(values)) > 10 * population.space.model.classes
    return bool(unbounded or (continuous and values.min() <= 0 <= values.max()) or not values.all())


def _is_exponential(expression: Expression) -> bool:
    if isinstance(expression, Call) and expression.function in ("neg", "mul"):
        return all(_is_exponential(part) or isinstance(part, Number) for part in expression.arguments)
    return isinstance(expression, Call) and expression.function == "exp"


def denominators(population: Population, expressions: list[Expression], raw: Floats) -> Denominators:
    """Those that are not random, with one place in the population for each value that they take."""
    coefficients = population.space.model.tastes.coefficients
    fixed = [
        expression
        for expression in expressions
        if can_change_sign(expression) and not any(coefficients[name].levels for name in names(expression))
    ]
    places = []
    for expression in fixed:
        values, weights = population.sample(expression, raw)
        present = np.flatnonzero(weights > 0)
        places.append(present[np.unique(values[present], return_index=True)[1]])

    def values_at(point: Floats) -> Floats:
        parts = (population.sample(part, point)[0][at] for part, at in zip(fixed, places, strict=True))
        return np.concatenate([np.empty(0), *parts])

    return Denominators(values_at, common=all(len(at) == 1 for at in places))
