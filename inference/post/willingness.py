"""Willingness to pay: the population's distribution of a ratio of coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, real_number, warn
from choicezoo.data.expressions.tree import Expression, Name, call, names
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.post.money import (
    check_sign,
    denominators,
    of_coefficients,
    reaches_zero,
    signs_in_utility,
)
from choicezoo.inference.post.population import Population
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.inference.results.ratios import divisors
from choicezoo.models.specification.model import ChoiceModel


def willingness_to_pay(
    known: Uncertainty, attribute: str, cost: str | None, table: TableLike, quantiles: Sequence[float]
) -> pd.DataFrame:
    model, levels = known.space.model, [real_number("each quantile", q) for q in quantiles]
    if not all(0 < level < 1 for level in levels):
        raise InputError("each quantile must be between 0 and 1.")
    ratio, population = of_coefficients(model, attribute, "attribute"), Population(known.space, table)
    if cost is not None:
        check_sign(population, cost, known.raw)
        _check_attribute(model, ratio)
        ratio = call("neg", call("div", ratio, of_coefficients(model, cost, "cost")))
    used = [model.tastes.coefficients[name] for name in names(ratio)]
    below, random = denominators(population, divisors(ratio), known.raw), any(c.levels for c in used)
    name = "the denominator" if cost is None else f'"{cost}"'
    if not (random or any(c.shifts or c.by_class for c in used)):
        index = pd.Index(["mean"], name="statistic")
        return known.ratio_table(lambda raw: population.sample(ratio, raw)[0][:1], below, name, index, 4000)
    moments = not any(reaches_zero(population, divisor, known.raw) for divisor in divisors(ratio))

    def statistics(raw: Floats) -> Floats:
        values, weights = population.sample(ratio, raw)
        values = np.where(np.isnan(values), 0.0, values)  # 0 over 0, for censored tastes
        order = np.argsort(values)
        found = values[order][np.searchsorted(np.cumsum(weights[order]), levels).clip(max=len(values) - 1)]
        if not moments:
            return np.asarray(found)
        mean = weights @ values
        return np.array([mean, np.sqrt(weights @ (values - mean) ** 2), *found])

    moment_names = ["mean", "sd"] if moments else []
    index = pd.Index(moment_names + [f"{100 * level:g}%" for level in levels], name="statistic")
    # A simulated quantile moves in small jumps, which a difference must step over.
    with np.errstate(invalid="ignore"):
        return known.ratio_table(statistics, below, name, index, 400, 0.2 if random else 1e-4)


def _check_attribute(model: ChoiceModel, attribute: Expression) -> None:
    if isinstance(attribute, Name) and signs_in_utility(model, attribute.value) == {-1}:
        warn(
            f"The utility subtracts {attribute.value}, so this is the willingness to pay for one unit less. "
            f'For one unit more, give the attribute as "-{attribute.value}".'
        )
