"""The text of a prior, such as "Normal(0, sigma=2)". It is parsed, never run."""

import ast
import warnings
from dataclasses import dataclass

from choicezoo.data.errors import InputError, real_number

_MAX_LENGTH = 1000


@dataclass(frozen=True)
class Prior:
    """A PyMC distribution by name, with numbers for its arguments."""

    distribution: str
    arguments: tuple[float, ...] = ()
    keywords: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        parts = [f"{value:.4g}" for value in self.arguments] + [
            f"{key}={value:.4g}" for key, value in self.keywords
        ]
        return f"{self.distribution}({', '.join(parts)})"


def parse_prior(text: object, where: str) -> Prior:
    refusal = InputError(
        f'{where} must be a PyMC distribution with numbers for arguments, as in "Normal(0, sigma=2)".'
    )
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise refusal
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip().removeprefix("pm."), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None

    def number(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as value):
                return real_number(f"each argument of {where}", value)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=ast.Constant() as operand):
                return number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
        raise refusal

    if (
        not isinstance(tree, ast.Call)
        or not isinstance(tree.func, ast.Name)
        or not all(k.arg for k in tree.keywords)
    ):
        raise refusal
    return Prior(
        tree.func.id,
        tuple(map(number, tree.args)),
        tuple((str(k.arg), number(k.value)) for k in tree.keywords),
    )
