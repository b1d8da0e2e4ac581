"""Utilities that do not separate, against NumPy's values of the same text and differences of those."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import interpret
from choicezoo.models.demand.compiled_rest import evaluate_rest
from choicezoo.models.demand.index import Index

RANDOM = np.random.default_rng(0)
# 13 consumers leave a vector's last lanes empty.
VALUES = {"p": RANDOM.uniform(1, 3, (2, 3, 1)), "x": np.array([0.0, 0.5, 2])[:, None] * np.ones((2, 1, 1))}
VALUES |= {"a": RANDOM.uniform(0.5, 2, (2, 1, 13)), "y": RANDOM.uniform(1.5, 6, (2, 1, 13))}


@pytest.mark.parametrize(
    "text",
    [
        "a*log(y - p)",
        "-a*log(1 - p/y)",
        "log((y - p)*(y - 2*p))",
        "sqrt(y - p)*a",
        "exp(log(y - p))",
        "p**a + x**a",
        "(a - 3*p)**-2 + (a - 3*p)**3",
        "(y - p**2)**a",
        "boxcox(p/y, a - 1)",
        "softplus(a*p - y) + logistic(a*x) + ncdf(p/y) + lgamma(a + p)",
        "max(y - p, a) - abs(a - p) + min(a, x)",
        "where(x > a, p/y, exp(-a*p)) + (y + x) % 2 + (y + x) // 2",
    ],
)
def test_values_and_derivatives_agree_and_what_is_not_defined_is_not_bought(text):
    expression = parse(text, "utility")
    index = Index.of(expression, ["a", "y"], "utility")
    assert index.terms == 0

    def value(part=expression, **moves):
        with np.errstate(all="ignore"):
            return interpret(part, {name: x + moves.get(name, 0) for name, x in VALUES.items()}, NUMPY)

    def by_price(function, step=1e-4):
        return lambda p=0, **moves: (
            (function(p=p + step, **moves) - function(p=p - step, **moves)) / (2 * step)
        )

    def parts(**moves):
        return np.concatenate([value(part, **moves) + 0 * VALUES["p"] for part in index.parts], axis=2)

    tastes, defined = np.concatenate([value(taste) for taste in index.tastes], axis=1), ~np.isnan(value())
    expected, series, data = value, parts, []
    for order in range(3):
        data.append(series())
        found = evaluate_rest(index, tastes, data)[0]
        assert_allclose(
            found[defined], expected()[defined], rtol=1e-4 if order else 1e-12, atol=1e-6 * order + 1e-14
        )
        assert (found[~defined] == (0 if order else -np.inf)).all()
        for place, taste in enumerate(index.tastes if order < 2 else ()):
            slopes = (expected(**{taste.value: 1e-5}) - expected(**{taste.value: -1e-5})) / 2e-5
            assert_allclose(
                evaluate_rest(index, tastes, data, (place,))[0], np.where(defined, slopes, 0), 1e-4, 1e-6
            )
        expected, series = by_price(expected), by_price(series)
