"""Translating the tastes' expressions into the kernel's tape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.expressions.tree import ONE, Call, Expression, Name, Number, call, names
from choicezoo.models.kernels.tape import OPERATIONS, Tape

# A slot is known by its section and its place there, until the sections' sizes are known.
_PARAMETER, _CONSTANT, _OUTER_DRAW, _OUTER, _INNER_DRAW, _INNER = range(6)
type _Slot = tuple[int, int]


class NotOnTapeError(Exception):
    """An operation on a random coefficient that only the plain graph has."""


@dataclass(frozen=True)
class Program:
    """A hashable `Tape`, so that it can be a property of an Op."""

    fields: tuple[tuple[float, ...] | int, ...]

    @cached_property
    def tape(self) -> Tape:
        steps, constants, terms, scales, *numbers = self.fields
        arrays = (np.array(values, dtype=np.int64) for values in (terms, scales))
        steps_array = np.array(steps, dtype=np.int64).reshape(-1, 5)
        return Tape(steps_array, np.array(constants, dtype=float), *arrays, *numbers)  # type: ignore[arg-type]


class Translator:
    """Whatever does not depend on the draws is left to the graph, and reaches the tape as a parameter."""

    def __init__(
        self, definitions: Mapping[str, Expression], outer: Sequence[str], inner: Sequence[str]
    ) -> None:
        self.parameters: list[Expression] = []
        self._definitions = definitions
        self._constants: list[float] = []
        self._steps: dict[int, list[tuple[int, list[_Slot]]]] = {_OUTER: [], _INNER: []}
        self._draws = len(outer), len(inner)
        self._slots: dict[Expression, _Slot] = {}
        self._depths: dict[Expression, int] = {}
        for depth, section, draws in ((1, _OUTER_DRAW, outer), (2, _INNER_DRAW, inner)):
            self._slots |= {Name(name): (section, place) for place, name in enumerate(draws)}
            self._depths |= {Name(name): depth for name in draws}

    def program(
        self,
        terms: Sequence[Expression],
        scales: Sequence[Expression],
        log_weight: Expression | None,
        modes: tuple[int, int, int],
    ) -> Program:
        """`modes` are the last three fields of a `Tape`."""
        outputs = [
            [self._slot(part) for part in parts]
            for parts in (terms, scales, [log_weight] if log_weight else [])
        ]
        outer, inner_steps = self._steps[_OUTER], self._steps[_INNER]
        sizes = (
            len(self.parameters),
            len(self._constants),
            self._draws[0],
            len(outer),
            self._draws[1],
            len(inner_steps),
        )
        starts = np.cumsum([0, *sizes]).tolist()

        def number(slots: Sequence[_Slot]) -> tuple[int, ...]:
            return tuple(starts[section] + place for section, place in slots)

        steps = tuple(
            value
            for section in (_OUTER, _INNER)
            for place, (operation, arguments) in enumerate(self._steps[section])
            for value in (operation, *number([(section, place), *(arguments * 3)[:3]]))
        )
        term_slots, scale_slots, weight_slot = map(number, outputs)
        counts = len(outer), sum(self._depth(term) < 2 for term in terms), starts[_INNER_DRAW], starts[-1]
        return Program(
            (steps, tuple(self._constants), term_slots, scale_slots, *counts, (*weight_slot, -1)[0], *modes)
        )

    def uses_parameters(self, expression: Expression) -> bool:
        definitions = self._definitions
        return any(
            n.startswith("@") or (n in definitions and self.uses_parameters(definitions[n]))
            for n in names(expression)
        )

    def _depth(self, expression: Expression) -> int:
        """0 if it is the same for all draws, 1 if it follows the outer draws, 2 if the inner ones too."""
        if expression not in self._depths:
            if isinstance(expression, Call):
                self._depths[expression] = max(map(self._depth, expression.arguments))
            elif isinstance(expression, Name) and expression.value in self._definitions:
                self._depths[expression] = self._depth(self._definitions[expression.value])
        return self._depths.get(expression, 0)

    def _slot(self, expression: Expression) -> _Slot:
        if expression not in self._slots:
            self._slots[expression] = self._new_slot(expression)
        return self._slots[expression]

    def _new_slot(self, expression: Expression) -> _Slot:
        if isinstance(expression, Number):
            self._constants.append(expression.value)
            return _CONSTANT, len(self._constants) - 1
        if not self._depth(expression):
            self.parameters.append(expression)
            return _PARAMETER, len(self.parameters) - 1
        if isinstance(expression, Name):
            return self._slot(self._definitions[expression.value])
        assert isinstance(expression, Call)
        function, arguments = self._binary(expression)
        if function not in OPERATIONS:
            raise NotOnTapeError(function)
        slots = [self._slot(argument) for argument in arguments]
        section = _OUTER if self._depth(expression) == 1 else _INNER
        self._steps[section].append((OPERATIONS.index(function), slots))
        return section, len(self._steps[section]) - 1

    def _binary(self, expression: Call) -> tuple[str, Sequence[Expression]]:
        """One step, with as much as possible of a sum or product done at an outer depth."""
        function, arguments = expression.function, expression.arguments
        if function == "pow" and arguments[1] in (Number(2.0), Number(3.0), Number(4.0)):
            assert isinstance(arguments[1], Number)
            function, arguments = "mul", (arguments[0],) * int(arguments[1].value)
        if function not in ("add", "mul", "min", "max"):
            return function, arguments
        *rest, last = sorted(arguments, key=self._depth)
        others = call(function, *rest) if len(rest) > 1 else rest[0] if rest else ONE
        if function == "add" and isinstance(last, Call) and last.function == "mul":
            return "fma", (*self._binary(last)[1], others)
        return function if rest else "mul", (last, others)
