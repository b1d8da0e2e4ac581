"""Text to expression tree, through Python's parser and a whitelist. Nothing is ever executed."""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from choicezoo.data.errors import InputError, ignoring_warnings, suggestion
from choicezoo.data.expressions.tree import Expression, Name, Number, Text, call

MAX_LENGTH = 100_000
MAX_DEPTH = 60
MAX_PARTS = 100_000

# The number of arguments of each function; None means two or more.
FUNCTIONS: Mapping[str, int | None] = {
    "exp": 1, "log": 1, "sqrt": 1, "abs": 1, "min": None, "max": None,
    "boxcox": 2, "logistic": 1, "softplus": 1, "ncdf": 1, "lgamma": 1, "where": 3,
}  # fmt: skip
_ARGUMENTS = {None: "two or more arguments", 1: "one argument", 2: "two arguments", 3: "three arguments"}

_BINARY = {ast.Div: "div", ast.Pow: "pow", ast.Mod: "mod", ast.FloorDiv: "floordiv"}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_HINTS = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: 'Write "and".',
    ast.BitOr: 'Write "or".',
    ast.Invert: 'Write "not".',
}
_BACKTICK_HINT = "A column whose name is not a plain word goes in backticks: `price.1`."
# Words that Python keeps for itself, and that are plain names here: lambda, class, from and the like.
_OWN_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
_KEYWORDS = rf"(?<![\w.])(?:{'|'.join(sorted(set(keyword.kwlist) - _OWN_WORDS))})(?!\w)"
_SPECIAL = re.compile(
    rf"""(?P<text>'[^'\n]*'|"[^"\n]*")|`(?P<column>[^`\n]+)`|(?P<word>{_KEYWORDS})|#[^\n]*|\s"""
)
_PLACEHOLDER = "_quoted_part_"


def parse(source: str, where: str, functions: Mapping[str, int | None] = FUNCTIONS) -> Expression:
    """Parse `source`. Errors start with `where`, the key that it came from."""
    if len(source) > MAX_LENGTH:
        raise InputError(f"{where}: the expression is longer than the limit of {MAX_LENGTH:,} characters.")
    if _PLACEHOLDER in unicodedata.normalize("NFKC", _SPECIAL.sub(" ", source)):
        raise InputError(f"{where}: put a name that holds {_PLACEHOLDER} in backticks.")
    quoted: dict[str, str] = {}

    # Python never sees what is quoted, so a backslash is a backslash, and 'car' 'bus' is not 'carbus'.
    def flatten(match: re.Match[str]) -> str:
        if match.lastgroup is None:
            return " "
        placeholder = f"{_PLACEHOLDER}{len(quoted)}_"
        quoted[placeholder] = f"`{match[0]}`" if match.lastgroup == "word" else match[0]
        return f" {placeholder} "

    line = _SPECIAL.sub(flatten, source).strip()
    if not line:
        raise InputError(f"{where}: the expression is empty.")
    try:
        with ignoring_warnings():
            tree = ast.parse(line, mode="eval").body
        return _Reader(where, line.encode(), quoted, functions).number(tree, 0)
    except SyntaxError as error:
        at = (error.offset or len(line)) - 1
        at = line.rfind(" ", 0, at + 1) + 1 if quoted else at  # never inside a placeholder
        before, after = _restore(line[:at], quoted), _restore(line[at:], quoted)
        near = " ".join(f"{before[-25:]}{after[:25]}".split())
        hint = "Write == to compare." if re.search(r"(?<![=<>!])=(?!=)", line) else _BACKTICK_HINT
        raise InputError(f'{where}: cannot read "{near}" ({error.msg}). {hint}') from None
    except (RecursionError, MemoryError):
        raise InputError(f"{where}: the expression has too many parts. Group them in brackets.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{where}: the expression holds a character or number that cannot be read."
        ) from None


def _restore(text: str, quoted: Mapping[str, str]) -> str:
    return re.sub(rf"{_PLACEHOLDER}\d+_", lambda match: quoted.get(match[0], match[0]), text)


@dataclass
class _Reader:
    where: str
    line: bytes
    quoted: Mapping[str, str]
    functions: Mapping[str, int | None]
    parts: int = 0

    def text(self, node: ast.expr) -> Text | None:
        found = self.quoted.get(node.id, "`") if isinstance(node, ast.Name) else "`"
        return None if found.startswith("`") else Text(found[1:-1])

    def refuse(self, node: ast.AST, remedy: str) -> InputError:
        shown = _restore(ast.unparse(node), self.quoted)[:80]
        return InputError(f'{self.where}: "{shown}" is not allowed. {remedy}')

    def number(self, node: ast.expr, depth: int) -> Expression:
        """Any part of an expression that has a numeric value."""
        if depth > MAX_DEPTH:
            raise InputError(f"{self.where}: the expression nests deeper than the limit of {MAX_DEPTH}.")
        # a < b < c and b in [a, c] use b twice, so a short text can stand for a huge expression.
        self.parts += 1
        if self.parts > MAX_PARTS:
            raise InputError(f"{self.where}: the expression has more than the limit of {MAX_PARTS:,} parts.")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308 and math.isfinite(value):
                return Number(float(value))
            case ast.Name() if self.text(node):
                raise self.refuse(node, "Text can only be compared, as in alt == 'car'.")
            case ast.Name(id=name):
                # From the line, because Python's own spelling turns a micro sign into a Greek mu.
                typed = self.line[node.col_offset : node.end_col_offset].decode()
                return Name(self.quoted[name][1:-1] if name in self.quoted else typed)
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
                return self.function(node, self.quoted.get(name, name).strip("`"), arguments, depth)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _HINTS:
                raise self.refuse(node, _HINTS[type(op)])
            case ast.Attribute():
                raise self.refuse(node, _BACKTICK_HINT)
            case ast.Tuple():
                raise self.refuse(node, "Write decimals with a point, and a list only after in.")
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
            raise self.refuse(node, f"{name} takes {_ARGUMENTS[count]}.")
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
        first, second = sides = [self.text(side) or self.number(side, depth) for side in (left, right)]
        for side in (left, right) if isinstance(op, ast.Eq | ast.NotEq) else ():
            if isinstance(side, ast.Constant) and isinstance(side.value, int) and side.value >= 2**53:
                raise self.refuse(
                    whole, f"So long a number would be rounded. Write '{side.value}', in quotes."
                )
        if not any(isinstance(side, Text) for side in sides):
            return call(_COMPARISONS[type(op)], *sides)
        if not isinstance(op, ast.Eq | ast.NotEq) or not all(isinstance(s, Text | Name) for s in sides):
            raise self.refuse(whole, "Text can only be compared with a column or other text, by == or !=.")
        equal = call("eq", second, first) if isinstance(first, Text) else call("eq", first, second)
        return equal if isinstance(op, ast.Eq) else call("not", equal)
