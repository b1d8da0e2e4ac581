"""One formula for all alternatives, and the columns of numbers that it takes.

Each alternative's expression is a sum of terms, each a function of the coefficients times a function of the data.
Alternatives share a term where that function of the coefficients is the same. One that lacks it has 0 in its column.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.expressions.terms import lift_data, terms_of
from choicezoo.data.expressions.tree import ONE, Expression, Name, Number, call, substitute, total

# The value of an expression of the data, for one alternative or all, at some places.
type Evaluate = Callable[[Expression, str | None, Ints], Floats]


class Source(NamedTuple):
    """Where some of a column's values came from."""

    expression: Expression
    places: Ints


@dataclass(eq=False)
class TermColumns:
    """Columns of `size` numbers, whose names start with `prefix`."""

    prefix: str
    size: int
    values: dict[str, Floats] = field(default_factory=dict)
    sources: dict[str, list[Source]] = field(default_factory=dict)

    def add(
        self,
        expressions: Mapping[str | None, Expression],
        places: Mapping[str | None, Ints],
        coefficients: Collection[str],
        evaluate: Evaluate,
    ) -> tuple[Expression, dict[Expression, str]]:
        """The one formula, and for each of its terms the column that multiplies it."""
        terms: dict[tuple[Expression, int], tuple[str, list[str]]] = {}
        numbers: dict[str, Number] = {}
        for label, expression in expressions.items():
            seen: list[Expression] = []
            for taste, data in terms_of(expression, coefficients).items():
                inner: dict[Expression, Name] = {}
                shape = lift_data(taste, coefficients, inner)
                key = shape, seen.count(shape)
                seen.append(shape)
                if key not in terms:
                    terms[key] = self._new_column(0.0), [self._new_column(np.nan) for _ in inner]
                factor, others = terms[key]
                self._fill(factor, data, label, places[label], evaluate)
                if inner and list(expressions) == [None] and isinstance(data, Number):
                    numbers[factor] = data  # the compiler must see the sign of -log(...) to share one log
                # Where a term is multiplied by 0, its other cells cannot matter, so they are not read.
                needed = places[label][self.values[factor][places[label]] != 0] if inner else places[label]
                for name, part in zip(others, inner, strict=True):
                    self._fill(name, part, label, needed, evaluate)
        found = {}
        for (shape, _), (factor, others) in terms.items():
            for name in others:
                self._complete(name, np.isnan(self.values[name]))
            found[substitute(shape, {f"&{index}": Name(name) for index, name in enumerate(others)})] = factor
        parts = (
            Name(factor) if taste == ONE else call("mul", taste, numbers.get(factor, Name(factor)))
            for taste, factor in found.items()
        )
        return total(*parts), found

    def _new_column(self, value: float) -> str:
        name = f"{self.prefix}{len(self.values)}"
        self.values[name], self.sources[name] = np.full(self.size, value), []
        return name

    def _fill(
        self, name: str, expression: Expression, label: str | None, places: Ints, evaluate: Evaluate
    ) -> None:
        if len(places):
            self.values[name][places] = evaluate(expression, label, places)
            self.sources[name].append(Source(expression, places))

    def _complete(self, name: str, unread: np.ndarray) -> None:
        """Cells that were not read copy one that was, at which the term is as finite as it must be anyway."""
        self.values[name][unread] = 1.0 if unread.all() else self.values[name][np.argmin(unread)]
