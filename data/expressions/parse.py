"""Text to expression tree, through Python's parser and a whitelist. Nothing is ever executed."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import Expression, Name, Number, Text, call

MAX_LENGTH = 100_000
MAX_DEPTH = 60

# The number of arguments of each function; None means two or more.
FUNCTIONS: Mapping[str, int | None] = {"exp": 1, "log": 1, "sqrt": 1, "abs": 1, "min": None, "max": None}

_BINARY = {ast.Div: "div", ast.Pow: "pow", ast.Mod: "mod", ast.FloorDiv: "floordiv"}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_HINTS = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: 'Write "and".',
    ast.BitOr: 'Write "or".',
    ast.Invert: 'Write "not".',
}
_BACKTICK_HINT = "A column whose name is not a plain word goes in backticks: `price.1`."
_SPECIAL = re.compile(r"""(?P<text>'[^'\n]*'|"[^"\n]*")|`(?P<column>[^`\n]+)`|#[^\n]*|\s""")
_PLACEHOLDER = "_backticked_"


def parse(source: str, where: str, functions: Mapping[str, int | None] = FUNCTIONS) -> Expression:
    """Parse `source`. Errors start with `where`, the key that it came from."""
    if len(source) > MAX_LENGTH:
        raise InputError(f"{where}: the expression is longer than the limit of {MAX_LENGTH:,} characters.")
    columns: dict[str, str] = {}

    def flatten(match: re.Match[str]) -> str:
        if match["column"] is None:
            return match["text"] or " "
        placeholder = f"{_PLACEHOLDER}{len(columns)}_"
        columns[placeholder] = match["column"]
        return f" {placeholder} "

    line = _SPECIAL.sub(flatten, source).strip()
    if not line:
        raise InputError(f"{where}: the expression is empty.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval").body
        return _Reader(where, columns, functions).number(tree, 0)
    except SyntaxError as error:
        at = (error.offset or len(line)) - 1
        near = _restore(line[max(at - 25, 0) : at + 25], columns)
        raise InputError(f'{where}: cannot read "{near}" ({error.msg}). {_BACKTICK_HINT}') from None
    except (RecursionError, MemoryError):
        raise InputError(f"{where}: the expression has too many parts. Group them in brackets.") from None
    except UnicodeError:
        raise InputError(f"{where}: the expression holds a character that is not valid text.") from None


def _restore(text: str, columns: Mapping[str, str]) -> str:
    for placeholder, column in columns.items():
        text = text.replace(placeholder, f"`{column}`")
    return text.strip()


@dataclass(frozen=True)
class _Reader:
    where: str
    columns: Mapping[str, str]
    functions: Mapping[str, int | None]

    def refuse(self, node: ast.AST, remedy: str) -> InputError:
        shown = _restore(ast.unparse(node), self.columns)[:80]
        return InputError(f'{self.where}: "{shown}" is not allowed. {remedy}')

    def number(self, node: ast.expr, depth: int) -> Expression:
        """Any part of an expression that has a numeric value."""
        if depth > MAX_DEPTH:
            raise InputError(f"{self.where}: the expression nests deeper than the limit of {MAX_DEPTH}.")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308 and math.isfinite(value):
                return Number(float(value))
            case ast.Constant(value=str()):
                raise self.refuse(node, "Text can only be compared, as in alt == 'car'.")
            case ast.Name(id=name):
                return Name(self.columns.get(name, name))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.chain(node, "add", (ast.Add, ast.Sub), depth)
            case ast.BinOp(op=ast.Mult()):
                return self.chain(node, "mul", (ast.Mult,), depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return call(_BINARY[type(op)], self.number(left, depth), self.number(right, depth))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand, depth)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                return call("neg" if isinstance(op, ast.USub) else "not", self.number(operand, depth))
            case ast.BoolOp(op=op, values=values):
                function = "and" if isinstance(op, ast.And) else "or"
                return call(function, *(self.number(value, depth) for value in values))
            case ast.Compare(left=left, ops=ops, comparators=rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                tests = [self.comparison(node, *pair, depth) for pair in pairs]
                return tests[0] if len(tests) == 1 else call("and", *tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.function(node, name, arguments, depth)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _HINTS:
                raise self.refuse(node, _HINTS[type(op)])
            case ast.Attribute():
                raise self.refuse(node, _BACKTICK_HINT)
            case ast.Set(elts=[ast.Name(id="alt")]):
                raise self.refuse(node, "List the labels that replace it in alternatives.")
        raise self.refuse(node, f"Use arithmetic, comparisons, and, or, not, in, {', '.join(FUNCTIONS)}.")

    def chain(self, node: ast.expr, function: str, operators: tuple[type, ...], depth: int) -> Expression:
        # A loop rather than recursion, so that a sum of a thousand terms is one level deep.
        parts = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
            part = self.number(node.right, depth)
            parts.append(call("neg", part) if isinstance(node.op, ast.Sub) else part)
            node = node.left
        return call(function, self.number(node, depth), *reversed(parts))

    def function(self, node: ast.expr, name: str, arguments: list[ast.expr], depth: int) -> Expression:
        if name not in self.functions:
            raise self.refuse(node, f"There is no such function. {suggestion(name, self.functions)}")
        count = self.functions[name]
        if len(arguments) < 2 if count is None else len(arguments) != count:
            raise self.refuse(node, f"{name} takes {'one argument' if count else 'two or more arguments'}.")
        return call(name, *(self.number(argument, depth) for argument in arguments))

    def comparison(
        self, whole: ast.expr, left: ast.expr, op: ast.cmpop, right: ast.expr, depth: int
    ) -> Expression:
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.Tuple | ast.List | ast.Set) or not right.elts:
                raise self.refuse(whole, "Follow in with a list of values, as in purpose in [1, 3].")
            found = call("or", *(self.comparison(whole, left, ast.Eq(), item, depth) for item in right.elts))
            return found if isinstance(op, ast.In) else call("not", found)
        if type(op) not in _COMPARISONS:
            raise self.refuse(whole, "Compare with == or !=.")
        first, second = sides = [_text(side) or self.number(side, depth) for side in (left, right)]
        if not any(isinstance(side, Text) for side in sides):
            return call(_COMPARISONS[type(op)], *sides)
        if not isinstance(op, ast.Eq | ast.NotEq) or not all(isinstance(s, Text | Name) for s in sides):
            raise self.refuse(whole, "Text can only be compared with a column or other text, by == or !=.")
        equal = call("eq", second, first) if isinstance(first, Text) else call("eq", first, second)
        return equal if isinstance(op, ast.Eq) else call("not", equal)


def _text(node: ast.expr) -> Text | None:
    return Text(node.value) if isinstance(node, ast.Constant) and isinstance(node.value, str) else None
