"""Expressions as immutable trees."""

from collections.abc import Mapping
from dataclasses import dataclass

from choicezoo.data.expressions.operations import Operand, Operations


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Name:
    value: str


@dataclass(frozen=True)
class Call:
    """An operator or function. `add`, `mul`, `and`, `or`, `min` and `max` take any number of arguments."""

    function: str
    arguments: tuple["Expression", ...]


type Expression = Number | Text | Name | Call

ONE = Number(1.0)


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def total(*terms: Expression) -> Expression:
    return Call("add", terms) if len(terms) > 1 else terms[0] if terms else Number(0.0)


def product(*factors: Expression) -> Expression:
    """A flat product in a fixed order, so that `a*b` and `b*a` are the same tree."""
    flat: list[Expression] = []
    for factor in factors:
        flat += factor.arguments if isinstance(factor, Call) and factor.function == "mul" else [factor]
    kept = tuple(sorted((factor for factor in flat if factor != ONE), key=repr))
    return Call("mul", kept) if len(kept) > 1 else kept[0] if kept else ONE


def names(expression: Expression) -> tuple[str, ...]:
    """The names used, once each, in order of appearance."""
    if isinstance(expression, Call):
        return tuple(dict.fromkeys(name for part in expression.arguments for name in names(part)))
    return (expression.value,) if isinstance(expression, Name) else ()


def functions(expression: Expression) -> set[str]:
    """The operators and functions used."""
    if not isinstance(expression, Call):
        return set()
    return {expression.function}.union(*map(functions, expression.arguments))


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        return call(expression.function, *(substitute(part, replacements) for part in expression.arguments))
    return replacements.get(expression.value, expression) if isinstance(expression, Name) else expression


def interpret(expression: Expression, values: Mapping[str, Operand], operations: Operations) -> Operand:
    """Evaluate a numeric expression with the given meaning for each name and operation."""
    if isinstance(expression, Call):
        arguments = (interpret(part, values, operations) for part in expression.arguments)
        return operations[expression.function](*arguments)
    if isinstance(expression, Name):
        return values[expression.value]
    return operations["number"](expression.value)


class Scope(dict[str, Operand]):
    """Values by name. A name that has a definition instead is evaluated when it is first needed."""

    def __init__(
        self,
        values: Mapping[str, Operand],
        definitions: Mapping[str, Expression],
        operations: Operations,
    ) -> None:
        super().__init__(values)
        self._definitions, self._operations = definitions, operations

    def __missing__(self, name: str) -> Operand:
        self[name] = value = self.evaluate(self._definitions[name])
        return value

    def evaluate(self, expression: Expression) -> Operand:
        return interpret(expression, self, self._operations)
