"""Mixed logit and mixed probit models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any

from choicezoo.data.choices.layout import Columns, Layout, key_of
from choicezoo.data.errors import InputError, listing, suggestion, whole_number
from choicezoo.data.expressions.parse import FUNCTIONS, parse
from choicezoo.data.expressions.terms import lift_data
from choicezoo.data.expressions.tree import Expression, functions, names
from choicezoo.models.keys import (
    Model,
    as_table,
    as_text,
    by_parameter,
    from_keys,
    name_list,
    numbers_by_parameter,
)
from choicezoo.models.specification.nests import as_nests, require_known
from choicezoo.models.tastes.classes import MAX_CLASSES, Classes
from choicezoo.models.tastes.coding import Coding
from choicezoo.models.tastes.coefficients import Parameter, Tastes, as_correlation
from choicezoo.models.tastes.distributions import as_coefficients
from choicezoo.models.tastes.priors import parse_prior

MAX_COEFFICIENTS = 1000
MAX_TEXT = 1_000_000
RANGES = {"sigma": (0, math.inf), "correlation": (-1, 1), "share": (0, 1), "nest": (1, math.inf)}


@dataclass(frozen=True)
class MixedModel(Model):
    """A random-utility model of individual choices. Each argument is a key of the model file."""

    utility: str | Mapping[Any, str]
    coefficients: Mapping[str, Any]
    columns: Columns
    _: KW_ONLY
    alternatives: Sequence[Any] = ()
    available: str | Mapping[Any, str] | None = None
    keep: str | None = None
    correlation: Mapping[str, Sequence[str]] = field(default_factory=dict)
    classes: int = 1
    membership: Sequence[str] = ()
    nests: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    hold: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._put("columns", from_keys(Columns, self.columns, "[columns]"))
        self._put("coefficients", as_coefficients(self.coefficients))
        self._put("alternatives", name_list("alternatives", self.alternatives, numbers=True))
        self._put("utility", _expressions("utility", self.utility))
        self._put("available", None if self.available is None else _expressions("available", self.available))
        self._put_expression("keep")
        self._put("classes", whole_number("classes", self.classes, most=MAX_CLASSES))
        self._put("membership", name_list("membership", self.membership))
        self._put("nests", as_nests(self.nests))
        if len(self.coding.coefficients) > MAX_COEFFICIENTS:
            raise InputError(f"[coefficients] has more than the limit of {MAX_COEFFICIENTS:,}.")
        self._put(
            "correlation", as_correlation(self.correlation, {**self.coding.coefficients, **self.coefficients})
        )
        known = [parameter.name for parameter in self.parameters]
        for key in ("start", "hold"):
            self._put(key, numbers_by_parameter(f"[{key}]", getattr(self, key), known))
            self.check_ranges(getattr(self, key), f"[{key}]")
        self._put("priors", by_parameter("[priors]", self.priors, known))
        for name, text in self.priors.items():
            parse_prior(text, f"[priors] {name}")
        self.tastes.raw({**self.start, **self.hold}, "[start] and [hold]")
        self._check_names()
        self._check_keys()

    def to_pymc(
        self,
        table: Any,
        *,
        formulation: str = "hierarchical",
        around: Any = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> Any:
        """An ordinary `pm.Model`, whose variables have the names that `fit` reports.

        The `hierarchical` formulation samples each respondent's standard normals `z`, and has their coefficients
        in `tastes`. The `marginal` one integrates them out with `draws` for each respondent. Either integrates
        the variation over occasions and tasks. `around` is a result or parameter values to adapt the draws to:
        without it, they are spread over the whole population, and more are needed.
        """
        module = import_module("choicezoo.models.bayes.model")
        return module.to_pymc(self, table, formulation, around, draws, seed)

    @cached_property
    def coding(self) -> Coding:
        return Coding(self.coefficients, self.labels)

    @cached_property
    def tastes(self) -> Tastes:
        """The coefficients with every shorthand spelled out."""
        return replace(self.latent_classes.tastes, direct=frozenset({*self.hold, *self.priors}))

    @cached_property
    def latent_classes(self) -> Classes:
        correlation = {level: self.coding.spelled_out(names) for level, names in self.correlation.items()}
        return Classes(self.classes, self.membership, Tastes(self.coding.coefficients, correlation))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.latent_classes.parameters, *(Parameter(f"nest.{name}", "nest") for name in self.nests))

    @property
    def outermost(self) -> str:
        """The level whose groups are independent of each other: inter, occasion or intra."""
        return "inter" if self.classes > 1 else (*self.tastes.levels, "intra")[0]

    @property
    def title(self) -> str:
        words = (
            ["latent class"] * (self.classes > 1)
            + ["mixed"] * bool(self.tastes.levels)
            + ["nested"] * bool(self.nests)
        )
        return " ".join([*(words or ["multinomial"]), self.kind]).capitalize()

    @cached_property
    def written(self) -> dict[str | None, Expression]:
        """Each alternative's utility as the user wrote it."""
        utilities = self._parsed("utility", self.utility)
        for label in self.labels:
            if label not in utilities and None not in utilities:
                raise InputError(f'[utility] has no entry for the alternative "{label}". It may be "0".')
        return utilities

    @cached_property
    def utilities(self) -> dict[str | None, Expression]:
        """Each alternative's utility. The key None means one expression for every row of long data."""
        return {
            label: self.coding.expand(u, label, self.columns.alternative) for label, u in self.written.items()
        }

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The alternatives, or nothing when long data supply them."""
        labels = tuple(self.alternatives or (() if isinstance(self.utility, str) else self.utility))
        if len(labels) == 1 or not (labels or self.columns.alternative):
            raise InputError(
                "the model needs at least two alternatives. For wide data, list them in alternatives or give "
                "[utility] an entry for each. For long data, name alternative in [columns]."
            )
        return labels

    @cached_property
    def layout(self) -> Layout:
        available = {} if self.available is None else self._parsed("available", self.available)
        return Layout(
            self.columns, self.labels, available, None if self.keep is None else parse(self.keep, "keep")
        )

    @cached_property
    def smooth(self) -> bool:
        """Whether the utility has a continuous derivative in every parameter."""
        lifted = (lift_data(utility, self.tastes.coefficients, {}) for utility in self.utilities.values())
        kinked = any(functions(utility) & {"abs", "min", "max"} for utility in lifted)
        return not kinked and all(coefficient.smooth for coefficient in self.coefficients.values())

    def check_ranges(self, values: Mapping[str, float], where: str) -> None:
        """Refuse a reported value that its parameter cannot take."""
        for parameter in self.parameters:
            if parameter.name in values and parameter.kind in RANGES:
                (low, high), value = RANGES[parameter.kind], values[parameter.name]
                if not low <= value <= high or (parameter.kind == "share" and value == 0):
                    allowed = f"at least {low}" if high == math.inf else f"between {low} and {high}"
                    raise InputError(f"{where} {parameter.name} must be {allowed}, not {value}.")

    def _parsed(self, key: str, given: str | Mapping[str, str]) -> dict[str | None, Expression]:
        known = {**FUNCTIONS, **(self.coding.functions if key == "utility" else {})}
        if isinstance(given, str):
            if "{alt}" not in given or not self.labels:
                return {None: parse(given, key, known)}
            given = dict.fromkeys(self.labels, given)
        for label in given:
            if self.labels and label not in self.labels:
                raise InputError(
                    f'[{key}]: "{label}" is not an alternative. {suggestion(label, self.labels)}'
                )
        if sum(len(text) + text.count("{alt}") * len(label) for label, text in given.items()) > MAX_TEXT:
            raise InputError(
                f"{key}: written out for every alternative, it is longer than the limit of {MAX_TEXT:,} characters. "
                "Use long data, which need one expression."
            )
        return {
            label: parse(text.replace("{alt}", label), key_of(key, label), known)
            for label, text in given.items()
        }

    def _check_names(self) -> None:
        if None in self.utilities and not self.columns.alternative:
            raise InputError(
                "utility is the same for every alternative. Put {alt} where their columns differ."
            )
        used = {name for utility in self.utilities.values() for name in names(utility)}
        if unused := [name for name in self.tastes.coefficients if name not in used]:
            hint = suggestion(unused[0], sorted(used - set(self.coefficients)))
            typo = f" {hint.replace('Did you mean', 'Is it the same as')}" if hint.startswith("Did") else ""
            raise InputError(
                f"[coefficients]: the utility does not use {listing(unused)}. Use it or remove it.{typo}"
            )
        conditions = {key_of("available", label): part for label, part in self.layout.available.items()}
        for where, condition in {**conditions, "keep": self.layout.keep}.items():
            if condition and (wrong := [name for name in names(condition) if name in self.coefficients]):
                raise InputError(f'{where} can use only columns, and "{wrong[0]}" is a coefficient.')

    def _check_keys(self) -> None:
        if self.tastes.varying("occasion") and not self.columns.occasion:
            raise InputError(
                f"{self.tastes.varying('occasion')[0]} varies by occasion, so name occasion in [columns]."
            )
        if self.nests and self.kind != "logit":
            raise InputError(
                "[nests] are for a logit. In a probit, give a nest's alternatives an error component."
            )
        require_known(self.nests if self.labels else {}, self.labels)
        shares = [parameter.name for parameter in self.parameters if parameter.kind == "share"]
        if 0 < sum(name in self.hold for name in shares) < len(shares):
            raise InputError(f"[hold] must give all of {listing(shares)}, or none.")
        if both := [name for name in self.priors if name in self.hold]:
            raise InputError(f"{both[0]} is in [hold], so it is not estimated and takes no prior.")


@dataclass(frozen=True)
class MixedLogit(MixedModel):
    """Utility plus an extreme value error, with coefficients that may vary over respondents and tasks.

    >>> model = MixedLogit(
    ...     utility="b_time*time + b_cost*cost",
    ...     coefficients={"b_time": {"distribution": "normal", "intra": True}, "b_cost": "fixed"},
    ...     columns=Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_time.mu', 'b_cost', 'b_time.sigma', 'b_time.sigma_intra']
    """

    kind = "logit"


@dataclass(frozen=True)
class MixedProbit(MixedModel):
    """As `MixedLogit`, with an independent standard normal error on each alternative."""

    kind = "probit"


def _expressions(key: str, given: object) -> str | dict[str, str]:
    if not isinstance(given, Mapping):
        return as_text(key, given)
    return {label: as_text(key_of(key, label), text) for label, text in as_table(key, given).items()}
