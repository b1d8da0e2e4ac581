"""Expressions of a design's columns, worked out once for every combination of the levels that they use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.tables.table import Table
from choicezoo.simulate.designs.plan import Attribute

MAX_COMBINATIONS = 10**6


class Variable(NamedTuple):
    whose: str  # the alternative's label, or what a rule calls it
    attribute: int


@dataclass(frozen=True, eq=False)
class Columns:
    """`owner` has the attribute behind each column. The alternative's label counts as one more, after the rest."""

    attributes: Mapping[str, Attribute]
    owner: Mapping[str, int]
    alternative: str
    labels: tuple[str, ...]

    def attribute_of(self, column: str, where: str) -> int:
        known = {**self.owner, self.alternative: len(self.attributes)}
        if column not in known:
            raise InputError(
                f'{where}: "{column}" is not a column of the design. {suggestion(column, known)}'
            )
        return known[column]

    def strides(self, variables: Sequence[Variable]) -> Ints:
        """What each variable's level is multiplied by, for the place among the values of `tabulated`."""
        sizes = self._sizes(variables)
        return np.array([math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))], dtype=np.int64)

    def tabulated(
        self, expression: Expression, references: Mapping[str, tuple[str, str]], where: str
    ) -> tuple[list[Variable], Floats]:
        """`references` says whose column each name is, and which."""
        by_name = {
            name: Variable(whose, self.attribute_of(x, where)) for name, (whose, x) in references.items()
        }
        variables = sorted(set(by_name.values()))
        sizes = self._sizes(variables)
        if (count := math.prod(sizes)) > MAX_COMBINATIONS:
            raise InputError(
                f"{where}: one part depends on {count:,} combinations of levels, above the limit of "
                f"{MAX_COMBINATIONS:,}. Split it into parts with fewer attributes."
            )
        levels = dict(zip(variables, np.indices(sizes).reshape(-1, count), strict=True))
        cells = {
            name: self._cells(x.attribute, levels[x])[references[name][1]] for name, x in by_name.items()
        }
        table = Table(
            pd.DataFrame(cells or {self.alternative: np.array(self.labels[:1], dtype=object)}), "the levels"
        )
        values = evaluate(expression, table, np.arange(count), where)
        if mistyped := [note for note in table.notes if f'"{self.alternative}"' not in note]:
            raise InputError(
                f"{where}: {mistyped[0].removeprefix('the levels: ').replace('row', 'level', 1)}"
            )
        return variables, values

    def _sizes(self, variables: Sequence[Variable]) -> list[int]:
        sizes = [*(len(attribute.levels) for attribute in self.attributes.values()), len(self.labels)]
        return [sizes[variable.attribute] for variable in variables]

    def _cells(self, attribute: int, levels: Ints) -> Mapping[str, np.ndarray]:
        if attribute == len(self.attributes):
            return {self.alternative: np.array(self.labels, dtype=object)[levels]}
        name = list(self.attributes)[attribute]
        return self.attributes[name].columns(name, levels)


class Lookup:
    """Expressions as (alternative, expression), each of its own alternative's columns."""

    def __init__(self, columns: Columns, expressions: Sequence[Sequence[Expression]], where: str) -> None:
        shape, last = (len(expressions), len(expressions[0])), len(columns.attributes)
        strides = np.zeros((shape[0], last + 1, shape[1]), dtype=np.int64)
        self.starts, parts = np.zeros(shape, dtype=np.int64), [np.empty(0)]
        for alternative, place in np.ndindex(shape):
            expression = expressions[alternative][place]
            alone = Columns(
                columns.attributes, columns.owner, columns.alternative, (columns.labels[alternative],)
            )
            variables, values = alone.tabulated(expression, {x: ("", x) for x in names(expression)}, where)
            strides[alternative, [x.attribute for x in variables], place] = alone.strides(variables)
            self.starts[alternative, place] = sum(map(len, parts))
            parts.append(values)
        self.strides, self.values = strides[:, :last], np.concatenate(parts)

    def __call__(self, levels: Ints) -> Floats:
        return np.asarray(self.values[np.einsum("...ja,jak->...jk", levels, self.strides) + self.starts])
