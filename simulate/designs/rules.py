"""The rules that each task must keep: no forbidden combination, and if the plan says so, no dominant alternative."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import names
from choicezoo.simulate.designs.tabulation import Columns

OTHER = "other"
# Quoted text, which is left alone, or a column with an alternative in brackets.
_BRACKETED = re.compile(
    r"""'[^']*'|"[^"]*"|(?:`(?P<quoted>[^`]+)`|(?P<plain>\w+))(?:\[\s*(?P<whose>[^\]]+?)\s*\])?"""
)
_KEYWORDS = {"in", "not", "and", "or", "if", "else"}


class Forbidden:
    """One entry of `forbidden`. It is checked for each alternative, against each other one if it says [other]."""

    def __init__(self, text: str, columns: Columns, shown: Bools) -> None:
        labels, references = columns.labels, dict[str, tuple[str, str]]()

        def renamed(match: re.Match[str]) -> str:
            column = match["quoted"] or match["plain"]
            if not match["whose"] or column in _KEYWORDS:
                return match[0]
            whose = match["whose"].strip("'\"")
            if whose not in (OTHER, *labels):
                raise InputError(
                    f'forbidden: there is no alternative "{whose}". {suggestion(whose, (OTHER, *labels))}'
                )
            references[f"{column}[{whose}]"] = whose, column
            return f"`{column}[{whose}]`"

        rule = parse(_BRACKETED.sub(renamed, text), "forbidden")
        references = {name: references.get(name, ("", name)) for name in names(rule)}
        variables, self._values = columns.tabulated(rule, references, "forbidden")
        self._strides = columns.strides(variables)
        places = {label: place for place, label in enumerate(labels)}
        pairs = [{"": own, OTHER: other} | places for own, other in permutations(range(len(labels)), 2)]
        cells = {tuple((pair[x.whose], x.attribute) for x in variables) for pair in pairs}
        shown = np.column_stack([shown, np.ones(len(labels), dtype=bool)])
        applied = sorted(one for one in cells if all(shown[cell] for cell in one))
        if not applied:
            raise InputError(f'forbidden: no alternative shows all the attributes of "{text}".')
        self._cells = np.array(applied, dtype=np.int64).reshape(len(applied), len(variables), 2)

    def __call__(self, levels: Ints) -> Ints:
        """How often each task breaks it."""
        places = np.broadcast_to(np.arange(levels.shape[-2])[:, None], (*levels.shape[:-1], 1))
        values = np.concatenate([levels, places], axis=-1)[..., self._cells[..., 0], self._cells[..., 1]]
        return np.asarray(np.count_nonzero(self._values[values @ self._strides], axis=-1))


@dataclass(frozen=True, eq=False)
class Dominance:
    """`no_worse` has for each attribute (alternative, level, level): whether the first level is liked no less."""

    pairs: Ints  # (pair, 2) of alternatives that show the same attributes
    no_worse: Mapping[int, Bools]

    @classmethod
    def of(cls, shown: Bools, appeal: Mapping[int, Floats]) -> "Dominance":
        """`appeal` has for each attribute (alternative, case, level). A level must be no worse in every case."""
        pairs = [
            (first, second)
            for first, second in permutations(range(len(shown)), 2)
            if shown[first].any() and (shown[first] == shown[second]).all()
        ]
        if not pairs:
            raise InputError(
                "dominant = false needs two alternatives that show the same attributes. Leave it out, and compare "
                'alternatives in forbidden, as in "price[car] < price[bus]".'
            )
        no_worse = {key: (x[..., None] >= x[..., None, :] - 1e-9).all(axis=1) for key, x in appeal.items()}
        return cls(np.array(pairs), no_worse)

    def __call__(self, levels: Ints) -> Ints:
        """In each task, the pairs of which the first is no worse than the second in every attribute."""
        first, second = self.pairs.T
        each = [
            x[first, levels[..., first, key], levels[..., second, key]] for key, x in self.no_worse.items()
        ]
        return np.asarray(np.all(each, axis=0).sum(axis=-1))
