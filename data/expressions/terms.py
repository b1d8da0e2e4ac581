"""Separating a utility into what depends on the data and what depends on the coefficients."""

from collections.abc import Collection, Sequence
from itertools import product as pairs

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import (
    ONE,
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
    product,
    total,
)

type _Terms = list[tuple[Expression, Expression]]

_MOST_PRODUCTS = 2000


def separate(utility: Expression, coefficients: Collection[str]) -> dict[Expression, Expression] | None:
    """{function of the coefficients: function of the data}, whose products add up to the utility.

    None if there is no such form, as for exp(b*x).
    """
    terms = terms_of(utility, coefficients)
    return terms if all(name in coefficients for taste in terms for name in names(taste)) else None


def terms_of(utility: Expression, coefficients: Collection[str]) -> dict[Expression, Expression]:
    """As `separate`, but a part that does not separate stays whole, with its data, among the coefficients."""
    grouped: dict[Expression, list[Expression]] = {}
    for taste, data in _expand(utility, coefficients):
        grouped.setdefault(taste, []).append(data)
    return {taste: total(*parts) for taste, parts in grouped.items()}


def lift_data(
    utility: Expression, coefficients: Collection[str], found: dict[Expression, Name]
) -> Expression:
    """The utility with each largest part that is only data replaced by a name `&i`, recorded in `found`."""
    used = names(utility)
    if not any(name in coefficients for name in used):
        return utility if isinstance(utility, Number) else found.setdefault(utility, Name(f"&{len(found)}"))
    if not isinstance(utility, Call):
        return utility
    parts = list(utility.arguments)
    if utility.function == "mul":  # together, so that a 0 among them excuses a missing value
        data = [part for part in parts if not any(name in coefficients for name in names(part))]
        parts = [part for part in parts if part not in data] + ([product(*data)] if data else [])
    return call(utility.function, *(lift_data(part, coefficients, found) for part in parts))


def _expand(expression: Expression, coefficients: Collection[str]) -> _Terms:
    kinds = {name in coefficients for name in names(expression)}
    if True not in kinds:
        return [(ONE, expression)]
    whole: _Terms = [(expression, ONE)]
    if isinstance(expression, Call) and expression.function == "where":
        condition, *branches = expression.arguments
        if not any(name in coefficients for name in names(condition)):
            tests = (call(test, condition, Number(0.0)) for test in ("ne", "eq"))
            return _expand(
                total(*(call("mul", *pair) for pair in zip(tests, branches, strict=True))), coefficients
            )
    if not isinstance(expression, Call) or expression.function not in ("add", "neg", "mul", "div"):
        return whole
    parts = [_expand(part, coefficients) for part in expression.arguments]
    if expression.function == "add":
        return [term for terms in parts for term in terms]
    if expression.function == "neg":
        parts.append([(ONE, Number(-1.0))])
    if expression.function == "div":
        divisor = expression.arguments[1]
        taste, data = parts[1][0] if len(parts[1]) == 1 else (divisor, ONE)
        parts[1] = [(_reciprocal(taste), _reciprocal(data))]
    result = parts[0]
    for terms in parts[1:]:
        if len(result) * len(terms) > _MOST_PRODUCTS:
            return whole
        result = [(product(a, b), product(x, y)) for (a, x), (b, y) in pairs(result, terms)]
    return result


def _reciprocal(expression: Expression) -> Expression:
    return ONE if expression == ONE else call("div", ONE, expression)


def separated(expression: Expression, tastes: Sequence[str], where: str) -> dict[Expression, Expression]:
    """{function of the tastes: function of the data}, or a refusal."""
    terms = separate(expression, tastes)
    if terms is None:
        raise InputError(
            f"{where} must be a sum of terms that each multiply a function of the coefficients by a function "
            "of the attributes. A form such as exp(b*x) or x**b is not one: rewrite it."
        )
    return terms
