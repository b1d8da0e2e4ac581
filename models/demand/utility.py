"""An index for each product and consumer, with its derivatives by a column and by the parameters.

Shares, elasticities, markups and micro moments all take their utilities from here. Arrays are (market,
product, consumer) unless stated.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.terms import terms_of
from choicezoo.data.expressions.tree import Expression, Name, Number, names, substitute
from choicezoo.models.demand.compiled_rest import evaluate_rest
from choicezoo.models.demand.index import Index
from choicezoo.models.demand.sums import Slopes
from choicezoo.models.slopes import TermSlopes
from choicezoo.models.specification.space import Space


class IndexFunction:
    """An index as a function of its tastes, (market, taste, consumer), and of its `data`.

    `data` lists the parts as (market, product, part) and then, to any order, their derivatives by one
    column. What is computed is the index's derivative of that order. Where the index is not defined, as
    the log of a negative income, it is minus infinity and its derivatives are 0: she cannot buy the product.
    """

    def __init__(self, index: Index, space: Space, wanted: Sequence[str] = ()) -> None:
        self.index, self.tastes = index, TermSlopes(space, index.tastes, wanted)

    @cached_property
    def linear_tastes(self) -> bool:
        """Whether the tastes' slopes are the same at all parameters, as with independent normal coefficients."""
        definitions, parameters = self.tastes.definitions, {f"@{name}" for name in self.tastes.names}

        def written_out(expression: Expression) -> Expression:
            used = {name: written_out(definitions[name]) for name in names(expression) if name in definitions}
            return substitute(expression, used)

        terms = (term for taste in self.index.tastes for term in terms_of(written_out(taste), parameters))
        return all(isinstance(term, Name | Number) for term in terms)

    def values(self, tastes: Floats, data: Sequence[Floats]) -> Floats:
        terms = self.index.terms
        values = data[-1][:, :, :terms] @ tastes[:, :terms]
        if self.index.rest is not None:
            values += evaluate_rest(self.index, tastes, data)[0]
        return values

    def slopes(self, tastes: Floats, taste_slopes: Floats, data: Sequence[Floats]) -> Slopes:
        """The slopes of `values`, given those of the tastes as (market, link, consumer)."""
        taste_of, incidence = self.tastes.link_term, self.tastes.incidence
        if self.index.rest is None:
            return Slopes(data[-1][:, :, taste_of], taste_slopes, incidence)
        plain, dense = taste_of < self.index.terms, dict[int, Floats]()
        moved = tuple(np.unique(taste_of[~plain]).tolist())
        by_taste = dict(
            zip(moved, evaluate_rest(self.index, tastes, data, moved) if moved else (), strict=True)
        )
        for link in np.flatnonzero(~plain):
            parameter = int(incidence[link].argmax())
            dense[parameter] = (
                dense.get(parameter, 0.0) + by_taste[taste_of[link]] * taste_slopes[:, link, None]
            )
        return Slopes(data[-1][:, :, taste_of[plain]], taste_slopes[:, plain], incidence[plain], dense)
