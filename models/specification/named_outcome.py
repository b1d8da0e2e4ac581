"""One outcome within a model: its name, its columns, its parsed expressions and its own parameters."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property

from choicezoo.data.choices.layout import Columns, Layout, key_of
from choicezoo.data.choices.places import PLACE
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression, Name, Text, call, substitute
from choicezoo.models.keys import from_keys, with_fields
from choicezoo.models.specification.language import ALT, ITEM, ByLabel, Language
from choicezoo.models.tastes.coding import Coding
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.distributions import LEVELS, Coefficient
from choicezoo.models.zoo.outcome import LEVEL_OF, Formula, Outcome

# These say who answered and when, so they are the same for every outcome.
_SHARED_COLUMNS = ("respondent", "occasion", "task", "weight", "cluster")


@dataclass(frozen=True, eq=False)
class NamedOutcome:
    """`name` is empty for a model's only outcome. Otherwise it starts the names of the outcome's parameters."""

    name: str
    outcome: Outcome
    language: Language
    keep: Expression | None
    declared: str = ""  # the name of its table in the model, which is `name` without any item

    @classmethod
    def each_item(
        cls, name: str, outcome: Outcome, columns: Columns, language: Language, keep: Expression | None
    ) -> Iterator["NamedOutcome"]:
        """The outcome with the model's columns, or one for each of its items."""
        for role in _SHARED_COLUMNS:
            if outcome.columns.get(role, getattr(columns, role)) != getattr(columns, role):
                raise InputError(
                    f"{role} is the same for all outcomes, so name it in the model's own [columns]."
                )
        outcome = replace(outcome, columns=columns.named() | dict(outcome.columns))
        if _goes_by_place(outcome, language):
            outcome = replace(outcome, columns={**outcome.columns, "alternative": PLACE})
        if not outcome.items:
            yield cls(name, outcome, language, keep, name)
        for item in outcome.items:
            one = outcome.for_item(item)
            own = {field.name: _with_item(getattr(one, field.name), item) for field in fields(one)}
            single = with_fields(outcome, own | {"items": ()})
            yield cls(f"{name}.{item}".lstrip("."), single, replace(language, item=item), keep, name)

    @property
    def level(self) -> str:
        return LEVEL_OF[self.outcome.per]

    @cached_property
    def columns(self) -> Columns:
        return from_keys(Columns, self.outcome.columns, "[columns]")

    @cached_property
    def layout(self) -> Layout:
        given, labels = self.outcome.availability, self.outcome.labels
        available = {} if given is None else self.language.by_label(given, "available", labels)
        return Layout(self.columns, labels, available, self.keep, self._parsed(self.outcome.data()))

    @cached_property
    def answered_layout(self) -> Layout:
        """The layout that also leaves out the rows whose answer is missing."""
        if not self.outcome.missing or self.outcome.answer == "rank":  # an empty rank is an answer
            return self.layout
        column = Name(getattr(self.columns, self.outcome.answer))
        codes = dict.fromkeys(("", *self.outcome.missing))
        given = call("not", call("or", *(call("eq", column, Text(code)) for code in codes)))
        return replace(self.layout, keep=given if self.keep is None else call("and", self.keep, given))

    @cached_property
    def written(self) -> dict[str, ByLabel]:
        """Each formula, with coded coefficients and constants as the user wrote them."""
        return self._parsed(self.outcome.formulas())

    def _parsed(self, formulas: Mapping[str, Formula]) -> dict[str, ByLabel]:
        found, labels = {}, self.outcome.labels
        for key, (text, by_alternative, scale) in formulas.items():
            expressions = self.language.by_label(text, key, labels if by_alternative else ())
            for label in labels if by_alternative and None not in expressions else ():
                if label not in expressions:
                    raise InputError(f'[{key}] has no entry for the alternative "{label}". It may be "0".')
            if scale is not None:
                factor = self.language.read(scale, "scale")
                expressions = {label: call("mul", factor, part) for label, part in expressions.items()}
            found[key] = expressions
        return found

    def expanded(self, coding: Coding) -> dict[str, ByLabel]:
        """Each formula, with every shorthand spelled out. Wide data get an expression for each alternative."""
        found = {}
        for key, expressions in self.written.items():
            wide = self.outcome.formulas()[key].by_alternative and not self.columns.alternative
            if wide and None in expressions:
                if not coding.has_constants(expressions[None]):
                    raise InputError(
                        f"{key} is the same for every alternative. Put {{alt}} where their columns differ."
                    )
                expressions = dict.fromkeys(self.outcome.labels, expressions[None])
            spelled = {
                label: coding.expand(part, label, self.columns.alternative)
                for label, part in expressions.items()
            }
            found[key] = self.outcome.rewritten(key, spelled, coding)
        return found

    @property
    def conditions(self) -> dict[str, Expression | None]:
        """The expressions that may use only columns, by where a message says they are."""
        tables = {"available": self.layout.available, **self.layout.data}
        own = {self.where(key, label): part for key, table in tables.items() for label, part in table.items()}
        return {**own, "keep": self.keep}

    def check_levels(self, used: Mapping[str, Coefficient]) -> None:
        """Refuse a `per` that has no column, or that is coarser than the variation of a coefficient in use."""
        per = self.outcome.per
        for name, coefficient in used.items():
            for level in coefficient.levels:
                if LEVELS.index(level) > LEVELS.index(self.level):
                    raise InputError(
                        f"[outcomes.{self.name}] counts once for each {per}, so it cannot use {name}, "
                        f"which has {level} variation. Set {level} to false, or leave out per."
                    )
        if per != "task" and not getattr(self.columns, per):
            raise InputError(
                f"[outcomes.{self.name}] counts once for each {per}, so name {per} in [columns]."
            )

    def where(self, key: str, label: str | None = None) -> str:
        """One of the outcome's keys, for a message."""
        return f"{key_of(key, label)} of {self.name}" if self.name else key_of(key, label)

    def full_name(self, parameter: str) -> str:
        owner = self.declared if self.outcome.items_share_parameters and parameter in self._own else self.name
        return f"{owner}.{parameter}" if owner else parameter

    def own_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of a model's values that are for this outcome's parameters, under the outcome's names for them."""
        return {name: values[self.full_name(name)] for name in self._own if self.full_name(name) in values}

    @cached_property
    def _own(self) -> dict[str, None]:
        return dict.fromkeys(parameter.name for parameter in self.outcome.parameters())

    @property
    def predicted(self) -> "NamedOutcome":
        """The outcome that predictions are about."""
        outcome = self.outcome.predicted_as()
        return self if outcome is self.outcome else replace(self, outcome=outcome)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(replace(p, name=self.full_name(p.name)) for p in self.outcome.parameters())

    def in_model(self, expressions: Mapping[str, Expression]) -> dict[str, Expression]:
        """The outcome's `reported` or `raw` expressions, under the parameters' full names."""
        full = {f"@{p.name}": Name(f"@{self.full_name(p.name)}") for p in self.outcome.parameters()}
        return {self.full_name(name): substitute(part, full) for name, part in expressions.items()}


@contextmanager
def about_outcome(name: str) -> Iterator[None]:
    """Say which outcome an error is about, in a model that names them."""
    try:
        yield
    except InputError as error:
        if not name:
            raise
        raise InputError(f"[outcomes.{name}]: {error}") from None


def _goes_by_place(outcome: Outcome, language: Language) -> bool:
    """Whether the data must be long, though no column names the alternatives: tasks are named, and no labels."""
    if outcome.labels or "alternative" in outcome.columns or "task" not in outcome.columns:
        return False
    texts = [formula.text for formula in outcome.formulas().values() if formula.by_alternative]
    return bool(texts) and all(isinstance(text, str) and not language.holds(text, ALT) for text in texts)


def _with_item(value: object, item: str) -> object:
    if isinstance(value, str):
        return value.replace(ITEM, item)
    if isinstance(value, Mapping):
        return {key: _with_item(part, item) for key, part in value.items()}
    return tuple(_with_item(part, item) for part in value) if isinstance(value, list | tuple) else value
