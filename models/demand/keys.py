"""The tables of a demand model's file that describe its consumers and its costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from choicezoo.data.errors import InputError
from choicezoo.data.markets.agents import Population
from choicezoo.models.keys import as_table, as_text, from_keys, name_list


@dataclass(frozen=True, kw_only=True)
class AgentColumns:
    """Columns of the agents table: the weight, and for each random coefficient its standard normal draws.

    `rescale` says whether each market's weights are made to sum to 1. Left out, they are, with a warning.
    """

    weight: str | None = None
    draws: Mapping[str, str] = field(default_factory=dict)
    rescale: bool | None = None

    def __post_init__(self) -> None:
        if self.rescale is not None and not isinstance(self.rescale, bool):
            raise InputError(f"[agents] rescale must be true or false, not {self.rescale!r}.")
        if self.rescale is False and self.weight is None:
            raise InputError(
                "[agents] rescale = false uses the weights as they are, so name their column in weight."
            )
        object.__setattr__(self, "draws", as_table("[agents] draws", self.draws))
        for name in [*self.draws.values(), *([] if self.weight is None else [self.weight])]:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"[agents] must name columns of the agents table, and {name!r} is no name.")


@dataclass(frozen=True, kw_only=True)
class Supply:
    """Marginal `cost`, or its log, as an expression. The error omega is added to it."""

    cost: str | None = None
    log_cost: str | None = None
    instruments: Sequence[str] = ()
    absorb: Sequence[str] = ()

    def __post_init__(self) -> None:
        if (self.cost is None) == (self.log_cost is None):
            raise InputError("[supply] needs one of cost and log_cost: an expression for the marginal cost.")
        given = "log_cost" if self.in_logs else "cost"
        object.__setattr__(self, given, as_text(self.where, getattr(self, given)))
        for key in ("instruments", "absorb"):
            object.__setattr__(self, key, name_list(f"[supply] {key}", getattr(self, key)))

    @property
    def in_logs(self) -> bool:
        return self.log_cost is not None

    @property
    def text(self) -> str:
        return str(self.log_cost if self.in_logs else self.cost)

    @property
    def where(self) -> str:
        """The key that holds the expression, as a message names it."""
        return "[supply] log_cost" if self.in_logs else "[supply] cost"


@dataclass(frozen=True, kw_only=True)
class Demographic:
    """A discrete distribution. With `columns` it is a joint one, and each of its `values` is a list."""

    values: Sequence[float] | Sequence[Sequence[float]]
    probabilities: Sequence[float] = ()
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", name_list("columns", self.columns))
        values, chances = _array("values", self.values), _array("probabilities", self.probabilities)
        if (
            not values.size
            or not values.ndim
            or values.shape[1:] != (len(self.columns),) * bool(self.columns)
        ):
            each = f"lists of {len(self.columns)} numbers" if self.columns else "numbers"
            raise InputError(f"values must be a list of {each}. A joint distribution names its columns.")
        if chances.size and chances.shape != values.shape[:1]:
            raise InputError(
                f"it has {len(values)} values and {chances.size} probabilities. Give one for each."
            )
        if chances.size and (chances.min() < 0 or abs(chances.sum() - 1) > 1e-3):
            raise InputError(
                f"probabilities must be 0 or more and sum to 1. These sum to {chances.sum():.6g}."
            )
        object.__setattr__(self, "values", values.tolist())
        object.__setattr__(self, "probabilities", chances.tolist())

    def population(self, name: str) -> Population:
        values = np.array(self.values).reshape(len(self.values), -1).T
        weights = np.array(self.probabilities or [1.0] * len(self.values))
        return Population.ordered(tuple(self.columns) or (name,), values, weights)


def as_demographics(given: object) -> dict[str, Demographic]:
    demographics, seen = {}, set[str]()
    for name, keys in as_table("[demographics]", given).items():
        try:
            demographics[name] = entry = from_keys(Demographic, keys, "it")
        except InputError as error:
            raise InputError(f"[demographics] {name}: {error}") from None
        if twice := seen.intersection(entry.columns or [name]):
            raise InputError(f'[demographics] describes "{min(twice)}" twice. Keep one distribution.')
        seen.update(entry.columns or [name])
    return demographics


def _array(key: str, given: object) -> np.ndarray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{key} must hold finite numbers, in lists of equal length.")
    return array
