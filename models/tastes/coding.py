"""Shorthands that stand for several coefficients: coded attributes, and constants for the alternatives."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import (
    Call,
    Expression,
    Name,
    Number,
    Text,
    call,
    functions,
    names,
    total,
)
from choicezoo.models.tastes.distributions import Coefficient


@dataclass(frozen=True, eq=False)
class Coding:
    """`b` with the levels x, y, z becomes `b_y` and `b_z`: the first level is the base."""

    declared: Mapping[str, Coefficient]
    alternatives: Mapping[str, Sequence[str]]  # for each set of constants

    @cached_property
    def members(self) -> dict[str, dict[str, str]]:
        """For each shorthand, its coefficient for each level but the base."""
        found: dict[str, dict[str, str]] = {}
        taken = set(self.declared)
        for name, coefficient in self.declared.items():
            if coefficient.constants and not self.alternatives.get(name):
                raise InputError(
                    f"[coefficients] {name}: for constants, list alternatives. The first is the base."
                )
            levels = (self.alternatives[name] if coefficient.constants else self.levels(name))[1:]
            plain = [f"{name}_{re.sub(r'\W', '_', level)}" for level in levels]
            counts = Counter(plain)
            for level, member in zip(levels, plain, strict=True):
                if counts[member] > 1 or member in taken:  # as for "<1 yr" and ">1 yr"
                    member = f"{name}_{level}"
                found.setdefault(name, {})[level] = member
                if member in taken:
                    raise InputError(
                        f'[coefficients] {name}: the name "{member}", for "{level}", is already taken.'
                    )
                taken.add(member)
        return found

    @cached_property
    def coefficients(self) -> dict[str, Coefficient]:
        return {
            member: replace(coefficient, dummy=(), effects=(), constants=False)
            for name, coefficient in self.declared.items()
            for member in self.spelled_out([name])
        }

    @property
    def respelled(self) -> dict[str, str]:
        """The level of each coefficient whose name does not spell it."""
        pairs = (pair for members in self.members.values() for pair in members.items())
        return {member: level for level, member in pairs if not member.endswith(f"_{level}")}

    @property
    def functions(self) -> dict[str, int]:
        """A coded coefficient is written as a function of its column."""
        return {name: 1 for name in self.declared if self.levels(name)}

    def levels(self, name: str) -> Sequence[str]:
        coefficient = self.declared[name]
        return tuple(map(str, coefficient.dummy or coefficient.effects))

    def spelled_out(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(member for name in names for member in self.members.get(name, {"": name}).values())

    def has_constants(self, expression: Expression) -> bool:
        return any(name in self.members and self.declared[name].constants for name in names(expression))

    def expand(self, utility: Expression, alternative: str | None, column: str | None) -> Expression:
        """The utility of `alternative`, or with None of any row of long data whose label is in `column`."""
        if isinstance(utility, Name) and utility.value in self.members:
            members = self.members[utility.value]
            if self.levels(utility.value):
                raise InputError(
                    f"utility: {utility.value} is coded, so write it as {utility.value}(column)."
                )
            if alternative is not None or column is None:
                return Name(members[alternative]) if alternative in members else Number(0.0)
            return total(
                *(call("mul", Name(member), _is(Name(column), level)) for level, member in members.items())
            )
        if not isinstance(utility, Call):
            return utility
        if utility.function not in self.functions:
            return call(
                utility.function, *(self.expand(part, alternative, column) for part in utility.arguments)
            )
        name, (argument,) = utility.function, utility.arguments
        if not isinstance(argument, Name) or argument.value in self.declared:
            raise InputError(f"utility: {name}(...) takes the name of one column.")
        base = [call("neg", _is(argument, self.levels(name)[0]))] if self.declared[name].effects else []
        return total(
            *(
                call("mul", Name(m), total(_is(argument, level), *base))
                for level, m in self.members[name].items()
            )
        )

    def uses(
        self, utility: Expression, unless: tuple[Expression, ...] = ()
    ) -> Iterator[tuple[str, str, Expression]]:
        """Each coded coefficient with its column, and the condition that a cell is a level or cannot matter.

        It cannot where one of `unless` holds: where its term is multiplied by 0, or is a branch not taken.
        """
        if not isinstance(utility, Call):
            return
        parts = utility.arguments
        if utility.function in self.functions and isinstance(column := parts[0], Name):
            listed = (_is(column, level) for level in self.levels(utility.function))
            yield utility.function, column.value, call("or", *unless, *listed)
        elif utility.function == "where" and self._is_data(parts[0]):
            yield from self.uses(parts[1], (*unless, call("not", parts[0])))
            yield from self.uses(parts[2], (*unless, parts[0]))
        else:
            factors = parts if utility.function == "mul" else parts[:1] if utility.function == "div" else ()
            zeros = tuple(call("not", factor) for factor in factors if self._is_data(factor))
            for part in parts:
                yield from self.uses(part, (*unless, *zeros))

    def _is_data(self, expression: Expression) -> bool:
        return self.declared.keys().isdisjoint((*names(expression), *functions(expression)))


def _is(column: Name, level: str) -> Expression:
    return call("eq", column, Text(level))
