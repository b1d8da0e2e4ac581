"""Expressions as mathematics, in the part of LaTeX that also converts to MathML."""

import re
from collections.abc import Callable

from choicezoo.data.expressions.tree import Call, Expression, Name, Number, Text

_RELATIONS = {"eq": "=", "ne": r"\ne", "lt": "<", "le": r"\le", "gt": ">", "ge": r"\ge"}
_CONNECTIVES = {"and": r"\wedge", "or": r"\vee"}
_FUNCTIONS = {"exp": r"\exp", "log": r"\log", "min": r"\min", "max": r"\max", "ncdf": r"\Phi"}


def word(text: object) -> str:
    """A user's name. It travels as hexadecimal digits, so that no converter can take it for markup."""
    return rf"\text{{@@{str(text).encode(errors='replace').hex()}@@}}"


def symbol(latex: str) -> Expression:
    """A piece of our own mathematics, to stand in an expression."""
    return Call("symbol", (Text(latex),))


def with_words(markup: str, escape: Callable[[str], str]) -> str:
    """Put back each `word`, as plain text in the markup's language."""
    return re.sub("@@([0-9a-f]*)@@", lambda found: escape(bytes.fromhex(found[1]).decode()), markup)


def terms(expression: Expression) -> list[str]:
    """The terms of a sum, each but a positive first one with its sign."""
    found: list[str] = []
    for negative, term in _signed(expression, False):
        sign = "- " if negative else "+ " if found else ""
        found.append(sign + _typeset(term))
    return found


def typeset(expression: Expression) -> str:
    return " ".join(terms(expression))


def _signed(expression: Expression, negative: bool) -> list[tuple[bool, Expression]]:
    match expression:
        case Call("add", parts):
            return [term for part in parts for term in _signed(part, negative)]
        case Call("neg", (part,)):
            return _signed(part, not negative)
        case Call("mul", (Call("neg", (first,)), *rest)):
            return _signed(Call("mul", (first, *rest)), not negative)
        case Number(value) if value < 0:
            return [(not negative, Number(-value))]
    return [(negative, expression)]


def _typeset(expression: Expression) -> str:
    """One term. A condition is in square brackets, and stands for 1 or 0."""
    match expression:
        case Number(value):
            digits, _, power = f"{value:.12g}".partition("e")
            return digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")
        case Name(value):
            return word(value)
        case Text(value):
            return word(f"\N{LEFT SINGLE QUOTATION MARK}{value}\N{RIGHT SINGLE QUOTATION MARK}")
        case Call("symbol", (Text(latex),)):
            return latex
        case Call("mul", parts):
            return r" \cdot ".join(map(_factor, parts))
        case Call("div", (above, below)):
            return rf"\frac{{{typeset(above)}}}{{{typeset(below)}}}"
        case Call("pow", (base, power)):
            shown = typeset(base) if isinstance(base, Name) else f"({typeset(base)})"
            return f"{{{shown}}}^{{{typeset(power)}}}"
        case Call("floordiv", (above, below)):
            return rf"\lfloor \frac{{{typeset(above)}}}{{{typeset(below)}}} \rfloor"
        case Call("sqrt", (part,)):
            return rf"\sqrt{{{typeset(part)}}}"
        case Call("abs", (part,)):
            return f"|{typeset(part)}|"
        case Call("not", (part,)):
            return rf"[\neg {_factor(part)}]"
        case Call(function, (left, right)) if function in _RELATIONS:
            return f"[{typeset(left)} {_RELATIONS[function]} {typeset(right)}]"
        case Call(function, parts) if function in _CONNECTIVES:
            return "[" + f" {_CONNECTIVES[function]} ".join(map(_factor, parts)) + "]"
        case Call(function, parts):
            return f"{_FUNCTIONS.get(function) or word(function)}({', '.join(map(typeset, parts))})"


def _factor(expression: Expression) -> str:
    found = _signed(expression, False)
    return typeset(expression) if len(found) == 1 and not found[0][0] else f"({typeset(expression)})"
