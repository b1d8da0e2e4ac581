"""The choices of a dynamic model: which end the problem, and which are available when and where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.choices.layout import key_of
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text, call, substitute
from choicezoo.data.tables.labels import as_written
from choicezoo.models.dynamic.states import StateSpace

# The value and the log probability of a choice that is not available. It is finite, so that 0 times it is 0.
UNAVAILABLE = -1e30


@dataclass(frozen=True, eq=False)
class Menu:
    """The choices, with the states in which they are made.

    `column` is the name of the choice's column. terminal: (choice,). available: (period, choice, state), with
    one period if it is the same in all.
    """

    space: StateSpace
    labels: tuple[str, ...]
    column: str
    terminal: Bools
    available: Bools

    @classmethod
    def of(
        cls,
        space: StateSpace,
        labels: tuple[str, ...],
        column: str,
        terminal: Sequence[str],
        conditions: Mapping[str, str],
    ) -> "Menu":
        """The menu that the keys `terminal` and [available] describe."""
        ending = [one_of("terminal", label, labels) for label in terminal]
        if len(ending) == len(labels):
            raise InputError("terminal lists every choice, so nothing is dynamic. Leave one choice out.")
        masks = dict.fromkeys(labels, np.ones((1, space.size), dtype=bool))
        for label, text in conditions.items():
            where = key_of("[available]", one_of("[available]", label, labels))
            masks[label] = space.evaluate(space.parse(text, where), where) != 0
        available = np.stack(np.broadcast_arrays(*masks.values()), axis=1)
        if not available.any(axis=1).all():
            period, state = np.argwhere(~available.any(axis=1))[0]
            raise InputError(
                f"[available] leaves no choice at {space.describe(state, period)}. Every state needs one, even a "
                "state that is never reached."
            )
        return cls(space, labels, column, np.isin(labels, ending), available)

    @property
    def steady(self) -> bool:
        """Whether the same choices are available in every period."""
        return len(self.available) == 1

    @cached_property
    def restricted(self) -> bool:
        """Whether some choice is unavailable somewhere."""
        return not self.available.all()

    def available_in(self, period: int) -> Bools:
        """(choice, state)"""
        return np.asarray(self.available[0 if self.steady else period])

    def available_at(self, periods: Ints, states: Ints) -> Bools:
        """(choice, cell)"""
        return np.asarray(self.available[0 * periods if self.steady else periods, :, states].T)

    def bar(self, values: Floats, period: int) -> None:
        """Give the unavailable choices among (choice, state) `values` no chance, in place."""
        if self.restricted:
            values[~self.available_in(period)] = UNAVAILABLE

    def taking(self, choice: int, period: int) -> Floats:
        """The (choice, state) weights of taking `choice`, or where it is unavailable the first choice that is."""
        available, identity = self.available_in(period), np.eye(len(self.labels))
        if available[choice].all():
            return np.broadcast_to(identity[choice][:, None], available.shape)
        return np.asarray(identity[:, np.where(available[choice], choice, available.argmax(axis=0))])

    def among(self, labels: Sequence[str], where: str) -> Bools:
        """Which choices `labels` lists, as (1, choice, 1)."""
        return np.isin(self.labels, [one_of(where, label, self.labels) for label in labels])[None, :, None]

    def parse(self, text: str, where: str) -> Expression:
        """An expression of the state variables, the period and the choice, which compares with a label."""
        expression = self._with_codes(parse(text, where), where)
        if "choice" not in self.space.grids:
            expression = substitute(expression, {"choice": Name(self.column)})
        return self.space.checked(expression, where, also=[self.column])

    def evaluate(self, text: str, where: str) -> Floats:
        """Such an expression as (period, choice, state). An axis that it ignores has length 1."""
        expression = self.parse(text, where)
        by_choice = [
            self.space.evaluate(substitute(expression, {self.column: Number(float(code))}), where)
            for code in self.codes
        ]
        return np.stack(by_choice, axis=1)

    @cached_property
    def codes(self) -> Floats:
        """The number that stands for each choice in an expression: its label if all are whole, else its place."""
        written = as_written(self.labels)
        return np.array(written if isinstance(written[0], int) else range(len(written)), dtype=float)

    def _with_codes(self, expression: Expression, where: str) -> Expression:
        if not isinstance(expression, Call):
            return expression
        parts = expression.arguments
        if Name("choice") in parts or Name(self.column) in parts:
            parts = tuple(
                Number(self.codes[self.labels.index(one_of(where, part.value, self.labels))])
                if isinstance(part, Text)
                else part
                for part in parts
            )
        return call(expression.function, *(self._with_codes(part, where) for part in parts))
