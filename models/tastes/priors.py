"""The text of a prior, such as "Normal(0, sigma=2)". It is parsed, never run."""

import ast
import inspect
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from choicezoo.data.errors import InputError, real_number
from choicezoo.models.keys import as_table, by_parameter

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# The key of [priors] that names the priors of all other parameters, and its values. The first is the default.
DEFAULT_KEY, DEFAULT_SETS = "default", ("shared-scale", "wide")
_MAX_LENGTH = 1000

# A prior as text, or as the result of a PyMC distribution's `dist`. A model holds it as text.
type PriorLike = str | TensorVariable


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


def as_priors(given: object, known: Collection[str]) -> dict[str, str]:
    """The [priors] table, checked, with each PyMC distribution as its text. A set's name stands for the table."""
    table = {DEFAULT_KEY: given} if isinstance(given, str) else as_table("[priors]", given)
    chosen = {}
    if DEFAULT_KEY in table and not _is_for_a_coefficient(table[DEFAULT_KEY], known):
        chosen[DEFAULT_KEY] = table.pop(DEFAULT_KEY)
        if not isinstance(chosen[DEFAULT_KEY], str) or chosen[DEFAULT_KEY] not in DEFAULT_SETS:
            raise InputError(
                f'[priors] default must be "{DEFAULT_SETS[0]}" or "{DEFAULT_SETS[1]}", not {chosen[DEFAULT_KEY]!r}.'
            )
    priors = by_parameter("[priors]", table, known)
    return chosen | {name: as_prior_text(prior, f"[priors] {name}") for name, prior in priors.items()}


def _is_for_a_coefficient(entry: object, known: Collection[str]) -> bool:
    """Whether the key "default" is about a coefficient that the user has given that name."""
    names_a_set = isinstance(entry, str) and entry in DEFAULT_SETS
    return isinstance(entry, Mapping) or (DEFAULT_KEY in known and not names_a_set)


def default_set(priors: Mapping[str, str]) -> str:
    """The name of the priors that hold where the table gives none."""
    return priors[DEFAULT_KEY] if priors.get(DEFAULT_KEY) in DEFAULT_SETS else DEFAULT_SETS[0]


def given_priors(priors: Mapping[str, str]) -> dict[str, str]:
    """The entries of the table that are for one parameter."""
    return {name: text for name, text in priors.items() if text not in DEFAULT_SETS}


def as_prior_text(prior: object, where: str) -> str:
    """The checked text of a prior, which is given as text or as the result of a PyMC distribution's `dist`."""
    text = _text_of(prior, where) if getattr(prior, "owner", None) is not None else prior
    parse_prior(text, where)
    return str(text)


def _text_of(variable: "TensorVariable", where: str) -> str:
    """A model is stored as text, so the distribution's name and numbers are read back from its graph."""
    from pymc.distributions import continuous, truncated
    from pytensor.graph import Constant, graph_inputs

    refusal = InputError(
        f"{where} must be one continuous distribution with numbers for arguments, as in pm.Normal.dist(0, 2). For "
        "any other prior, build the variable in a pm.Model and pass it to cz.ChoiceLikelihood."
    )
    op = variable.owner.op
    if variable.ndim or not hasattr(op, "dist_params"):
        raise refusal
    inputs = op.dist_params(variable.owner)
    if not all(isinstance(leaf, Constant) for leaf in graph_inputs(inputs)):
        raise refusal
    numbers, limits = [float(part.eval(mode="FAST_COMPILE")) for part in inputs], {}
    if isinstance(op, truncated.TruncatedRV):
        op, limits = op.base_rv_op, {"lower": numbers[-2], "upper": numbers[-1]}
        numbers = numbers[:-2]
    kinds = [getattr(continuous, name) for name in continuous.__all__]
    kind = next((kind for kind in kinds if type(op) is getattr(kind, "rv_type", None)), None)
    if kind is None:
        raise refusal
    # `logp` names the Op's inputs. They are the arguments of `dist`, but for two rates and some locations of 0.
    named = dict(zip(list(inspect.signature(kind.logp).parameters)[1:], numbers, strict=True))
    if kind.__name__ == "Exponential":
        named = {"scale": numbers[0]}
    elif kind.__name__ == "Gamma":
        named = {"alpha": numbers[0], "beta": 1 / numbers[1]}
    arguments = inspect.signature(kind.dist).parameters
    if any(value for key, value in named.items() if key not in arguments):
        raise refusal
    named = {key: value for key, value in named.items() if key in arguments} | limits
    parts = [
        f"{key}={value!r}"
        for key, value in named.items()
        if (key, value) not in (("lower", -float("inf")), ("upper", float("inf")))
    ]
    return f"{kind.__name__}({', '.join(parts)})"
