"""Shorthands that stand for several coefficients: coded attributes, and constants for the alternatives."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text, call, names, total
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
            for level in (self.alternatives[name] if coefficient.constants else self.levels(name))[1:]:
                found.setdefault(name, {})[level] = member = f"{name}_{re.sub(r'\W', '_', level)}"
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
    def functions(self) -> dict[str, int]:
        """A coded coefficient is written as a function of its column."""
        return {name: 1 for name in self.declared if self.levels(name)}

    def levels(self, name: str) -> Sequence[str]:
        return self.declared[name].dummy or self.declared[name].effects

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

    def uses(self, utility: Expression) -> Iterator[tuple[str, str, Expression]]:
        """Each coded coefficient with its column, and the condition that a cell is one of its levels."""
        if isinstance(utility, Call):
            if utility.function in self.functions and isinstance(column := utility.arguments[0], Name):
                yield (
                    utility.function,
                    column.value,
                    call("or", *(_is(column, x) for x in self.levels(utility.function))),
                )
            for part in utility.arguments:
                yield from self.uses(part)


def _is(column: Name, level: str) -> Expression:
    return call("eq", column, Text(level))
