"""An index, such as the utility, split into what depends on the product and what depends on the consumer."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.terms import lift_data, separate
from choicezoo.data.expressions.tree import Call, Expression, Name, call, names, total
from choicezoo.data.markets.products import Products


@dataclass(frozen=True)
class Index:
    """The sum of `terms` products of a part and a taste, plus a `rest` that does not separate so.

    `parts` are functions of the product, and `tastes` of the coefficients and the consumer's columns. The
    first `terms` of each pair up. `rest` is written in the others: the parts as &0, &1, ..., and the tastes
    by their names. `where` is the key that holds the index.
    """

    parts: tuple[Expression, ...]
    tastes: tuple[Expression, ...]
    terms: int
    rest: Expression | None
    where: str

    @classmethod
    def of(cls, expression: Expression, tastes: Collection[str], where: str) -> "Index":
        """`tastes` are the names that are not columns of the products."""
        if (terms := separate(expression, tastes)) is not None:
            return cls(tuple(terms.values()), tuple(terms), len(terms), None, where)
        summands = list(_summands(expression))
        tangled = [summand for summand in summands if separate(summand, tastes) is None]
        plain = [summand for summand in summands if summand not in tangled]
        terms, lifted = (plain and separate(total(*plain), tastes)) or {}, dict[Expression, Name]()
        rest = lift_data(total(*tangled), tastes, lifted)
        inner = [Name(name) for name in names(rest) if name in tastes]
        return cls((*terms.values(), *lifted), (*terms, *inner), len(terms), rest, where)

    def data(self, products: Products) -> Floats:
        """The parts, as (product, part)."""
        return np.column_stack([products.values(part, self.where) for part in self.parts])

    def plain_coefficients(self) -> dict[str, int]:
        """The coefficients that only multiply one part, each with the place of that part."""
        tangled = {
            name
            for place, taste in enumerate(self.tastes)
            if place >= self.terms or not isinstance(taste, Name)
            for name in names(taste)
        }
        plain = {taste.value: place for place, taste in enumerate(self.tastes) if isinstance(taste, Name)}
        return {name: place for name, place in plain.items() if name not in tangled}


def _summands(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Call) and expression.function == "add":
        for argument in expression.arguments:
            yield from _summands(argument)
    elif isinstance(expression, Call) and expression.function == "neg":
        yield from (call("neg", summand) for summand in _summands(expression.arguments[0]))
    else:
        yield expression
