"""Willingness to pay: the population's distribution of a ratio of coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, real_number, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Call, Expression, Number, call, names
from choicezoo.inference.post.population import Population
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.keys import as_text
from choicezoo.models.specification.mixed import MixedModel


def willingness_to_pay(
    known: Uncertainty, attribute: str, cost: str | None, table: Any, quantiles: Sequence[float]
) -> pd.DataFrame:
    model, levels = known.space.model, [real_number("each quantile", q) for q in quantiles]
    if not all(0 < level < 1 for level in levels):
        raise InputError("each quantile must be between 0 and 1.")
    ratio = of_coefficients(model, attribute, "attribute")
    if cost is not None:
        ratio = call("neg", call("div", ratio, of_coefficients(model, cost, "cost")))
    used = [model.tastes.coefficients[name] for name in names(ratio)]
    population, random = Population(known.space, table), any(c.levels for c in used)
    if not (random or any(c.shifts or c.by_class for c in used)):
        return known.table(
            lambda raw: population.sample(ratio, raw)[0][:1], pd.Index(["mean"], name="statistic"), most=4000
        )
    moments = not any(reaches_zero(population, divisor, known.raw) for divisor in _divisors(ratio))

    def statistics(raw: Floats) -> Floats:
        values, weights = population.sample(ratio, raw)
        values = np.where(np.isnan(values), 0.0, values)  # 0 over 0, for censored tastes
        order = np.argsort(values)
        found = values[order][np.searchsorted(np.cumsum(weights[order]), levels).clip(max=len(values) - 1)]
        if not moments:
            return np.asarray(found)
        mean = weights @ values
        return np.array([mean, np.sqrt(weights @ (values - mean) ** 2), *found])

    index = pd.Index(["mean", "sd"] * moments + [f"{100 * level:g}%" for level in levels], name="statistic")
    # A simulated quantile moves in small jumps, which a difference must step over.
    with np.errstate(invalid="ignore"):
        return known.table(statistics, index, most=400, step=0.2 if random else 1e-4)


def of_coefficients(model: MixedModel, text: object, where: str) -> Expression:
    expression, known = parse(as_text(where, text), where), model.tastes.coefficients
    for name in names(expression):
        if name not in known:
            raise InputError(f'{where}: "{name}" is not a coefficient. {suggestion(name, known)}')
    return expression


def reaches_zero(population: Population, expression: Expression, raw: Floats) -> bool:
    """Whether some respondents have it at or next to 0, so that a ratio over it has no mean."""
    coefficients, (values, _) = population.space.model.tastes.coefficients, population.sample(expression, raw)
    random = [coefficients[name] for name in names(expression) if coefficients[name].levels]
    unbounded = any(c.shape == "z" and not c.unitless for c in random) and not _is_exponential(expression)
    return bool(unbounded or (bool(random) and values.min() <= 0 <= values.max()) or not values.all())


def _is_exponential(expression: Expression) -> bool:
    if isinstance(expression, Call) and expression.function in ("neg", "mul"):
        return all(_is_exponential(part) or isinstance(part, Number) for part in expression.arguments)
    return isinstance(expression, Call) and expression.function == "exp"


def _divisors(expression: Expression) -> list[Expression]:
    if not isinstance(expression, Call):
        return []
    own = [expression.arguments[1]] if expression.function == "div" else []
    return own + [divisor for part in expression.arguments for divisor in _divisors(part)]
