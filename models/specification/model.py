"""What every model of individual answers has: coefficients, and one or more outcomes that share them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, replace
from functools import cached_property
from typing import ClassVar

from choicezoo.data.choices.keep import TASK_FUNCTIONS
from choicezoo.data.choices.layout import Columns
from choicezoo.data.errors import InputError, listing, suggestion, whole_number
from choicezoo.data.expressions.terms import lift_data
from choicezoo.data.expressions.tree import Expression, Name, call, functions, names, total
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import (
    ExpressionTable,
    Label,
    MissingCodes,
    Model,
    OrTable,
    as_text,
    flattened,
    from_keys,
    numbers_by_parameter,
)
from choicezoo.models.specification.covariates import Covariates, as_categories
from choicezoo.models.specification.language import ALT, ITEM, ByLabel, Language, as_definitions
from choicezoo.models.specification.membership import Membership, as_membership, parsed_membership, used_names
from choicezoo.models.specification.named_outcome import NamedOutcome, about_outcome
from choicezoo.models.specification.simplex import Simplex
from choicezoo.models.tastes.classes import MAX_CLASSES, Classes
from choicezoo.models.tastes.coding import Coding
from choicezoo.models.tastes.coefficients import Parameter, Tastes, as_correlation
from choicezoo.models.tastes.distributions import LEVELS, Coefficient, as_coefficients
from choicezoo.models.tastes.priors import PriorLike, as_priors, given_priors
from choicezoo.models.zoo.choice import Choice
from choicezoo.models.zoo.outcome import ERROR_DRAW, Outcome, missing_codes

MAX_COEFFICIENTS = 1000
MAX_OUTCOMES = 500
_KINKED = {"abs", "min", "max", "where"}


class ChoiceModel(Model):
    """A subclass is a frozen dataclass with at least these fields, and defines `declared_outcomes`.

    Parameters
    ----------
    coefficients
        For each coefficient, its distribution. ``{alt}`` in a name gives one for each alternative.
    columns
        Which column plays which part.
    keep
        An expression of the data that says which rows to use.
    correlation
        For each level, the coefficients that are correlated at it.
    classes
        The number of latent classes.
    membership
        The respondents' columns that explain who is in which class. It may instead be a table by class of
        expressions, which add to the classes' log-odds.
    start
        By parameter, a value to start the search from. Simulations and designs assume these values.
    hold
        By parameter, a value to keep it at. It is not estimated.
    priors
        By parameter, a PyMC distribution or its text, for `sample` and MAP.
    define
        Named expressions, which the others may use.
    categories
        For a column of text in ``shifts`` or ``membership``, its values, with the base first. A fit fills it
        in.
    missing
        For each column, the values that stand for an empty cell, such as -99.
    """

    family = "choice"
    __dataclass_fields__: ClassVar[dict[str, Field[object]]]

    coefficients: Mapping[str, OrTable[Coefficient]]
    columns: OrTable[Columns]
    keep: str | None
    correlation: Mapping[str, Sequence[str]]
    classes: int
    membership: Sequence[str] | ExpressionTable
    start: Mapping[str, float]
    hold: Mapping[str, float]
    priors: Mapping[str, PriorLike]
    define: Mapping[str, str]
    categories: Mapping[str, Sequence[Label]]
    missing: MissingCodes

    def __post_init__(self) -> None:
        self._put("columns", from_keys(Columns, self.columns, "[columns]"))
        self._put("coefficients", as_coefficients(self.coefficients, placeholders=(ALT, ITEM)))
        self._put("define", as_definitions(self.define, self.coefficients))
        self._put("keep", None if self.keep is None else as_text("keep", self.keep))
        self._put("classes", whole_number("classes", self.classes, most=MAX_CLASSES))
        self._put("membership", as_membership(self.membership, self.classes))
        self._put("categories", as_categories(self.categories))
        if isinstance(self.missing, Mapping):
            self._put("missing", {str(name): missing_codes(codes) for name, codes in self.missing.items()})
        if len(self.coding.coefficients) > MAX_COEFFICIENTS:
            raise InputError(f"[coefficients] has more than the limit of {MAX_COEFFICIENTS:,}.")
        declared = {**self.coding.coefficients, **self._spelled, **self.coefficients}
        self._put("correlation", as_correlation(self.correlation, declared))
        known = [parameter.name for parameter in self.parameters]
        if self.open_keys:  # names such as cut[2] are checked when the data have said which there are
            given = (
                pair
                for key in ("start", "hold", "priors")
                for pair in flattened(f"[{key}]", getattr(self, key))
            )
            known += [name for name, _ in given if "[" in name]
        for key in ("start", "hold"):
            self._put(key, numbers_by_parameter(f"[{key}]", getattr(self, key), known))
            self.check_ranges(getattr(self, key), f"[{key}]")
        self._put("priors", as_priors(self.priors, known))
        self.tastes.raw({**self.start, **self.hold}, "[start] and [hold]")
        for simplex in self.simplexes:
            simplex.completed({**self.start, **self.hold}, "[start] and [hold]")
        self._check_names()
        self._check_keys()

    def declared_outcomes(self) -> Mapping[str, Outcome]:
        """The outcomes by name. A model that has only one may give it the empty name."""
        raise NotImplementedError

    def with_outcome_keys(self, keys: Mapping[str, Mapping[str, object]]) -> "ChoiceModel":
        """The model with other values for some keys of the outcomes of these names."""
        raise NotImplementedError

    @property
    def open_keys(self) -> dict[str, str]:
        """For each outcome that leaves one to the data, the key that decides which parameters it has."""
        return {name: outcome.open_key for name, outcome in self._declared.items() if outcome.open_key}

    def completed(self, table: Table) -> "ChoiceModel":
        """The model with its `open_keys` filled in from a table of answers."""
        keys = {}
        for name, key in self.open_keys.items():
            layouts = [named.answered_layout for named in self.named_outcomes if named.declared == name]
            with about_outcome(name):
                keys[name] = {key: self._declared[name].from_data(table, layouts)}
        return self.with_outcome_keys(keys) if keys else self

    @cached_property
    def named_outcomes(self) -> tuple[NamedOutcome, ...]:
        """The outcomes in order, with one for each item."""
        coded = {
            spelling: 1
            for name, spellings in self._possible_spellings.items()
            for spelling in spellings
            if self.coefficients[name].dummy or self.coefficients[name].effects
        }
        language, found = Language(self.define, coded), []
        keep = None if self.keep is None else Language(self.define, TASK_FUNCTIONS).read(self.keep, "keep")
        if sum(len(outcome.items) or 1 for outcome in self._declared.values()) > MAX_OUTCOMES:
            raise InputError(f"the model has more than the limit of {MAX_OUTCOMES} outcomes and items.")
        # A table that is long for one outcome is long for all.
        long = (outcome.columns.get("alternative") for outcome in self._declared.values())
        columns = replace(self.columns, alternative=next(filter(None, long), self.columns.alternative))
        for name, outcome in self._declared.items():
            with about_outcome(name):
                for named in NamedOutcome.each_item(name, outcome, columns, language, keep):
                    named.outcome.check(named.layout)
                    _ = named.written
                    found.append(named)
        return tuple(found)

    @cached_property
    def formulas(self) -> dict[str, dict[str, ByLabel]]:
        """For each outcome by name, its formulas with every shorthand spelled out."""
        found = {}
        for named in self.named_outcomes:
            with about_outcome(named.name):
                found[named.name] = named.expanded(self.coding)
        return found

    @cached_property
    def coding(self) -> Coding:
        """A set of constants is for the alternatives of the first outcome that uses it."""
        alternatives: dict[str, Sequence[str]] = {}
        for named in reversed(self.named_outcomes):
            used = {
                name
                for by_label in named.written.values()
                for part in by_label.values()
                for name in names(part)
            }
            alternatives |= dict.fromkeys(
                used if len(self.named_outcomes) > 1 else self._spelled, named.outcome.labels
            )
        declared = {
            name: replace(coefficient, shifts=self.covariates.spelled_out(coefficient.shifts))
            for name, coefficient in self._spelled.items()
        }
        return Coding(declared, alternatives)

    @cached_property
    def covariates(self) -> Covariates:
        shifts = [entry for coefficient in self._spelled.values() for entry in coefficient.shifts]
        roles = dict.fromkeys(self._membership_columns, "membership") | dict.fromkeys(shifts, "shifts")
        return Covariates(roles, as_categories(self.categories), Language(self.define), self._membership.data)

    @cached_property
    def only_in_membership(self) -> tuple[str, ...]:
        """The coefficients that explain who is in which class, and that no outcome uses."""
        used = {name for part in self.expressions() for name in names(part)}
        return tuple(name for name in self.latent_classes.coefficients if name not in used)

    @property
    def _membership_columns(self) -> Sequence[str]:
        return () if isinstance(self.membership, Mapping) else self.membership

    @cached_property
    def _written_membership(self) -> dict[int, Expression]:
        return parsed_membership(self.membership, Language(self.define))

    @property
    def membership_formulas(self) -> list[Expression]:
        """For each class, what is added to the log of its share, in the user's own names."""
        found = []
        for group in range(self.classes):
            columns = self.latent_classes.membership if group else ()
            effects = [call("mul", Name(f"share[{group + 1}].{column}"), Name(column)) for column in columns]
            own = [self._written_membership[group]] if group in self._written_membership else []
            found.append(total(*effects, *own))
        return found

    @cached_property
    def _membership(self) -> Membership:
        for name in used_names(self._written_membership) & self._spelled.keys():
            if self._spelled[name].shorthand:
                raise InputError(f"[membership] cannot use {name}, which stands for several coefficients.")
        return Membership.of(self._written_membership, self._spelled)

    @property
    def missing_cells(self) -> Mapping[str, Sequence[str]]:
        """For each column in [missing], the values that stand for an empty cell."""
        if not isinstance(self.missing, Mapping):
            return {}
        return {column: missing_codes(codes) for column, codes in self.missing.items()}

    @cached_property
    def tastes(self) -> Tastes:
        """The coefficients with every shorthand spelled out."""
        errors = sum(named.outcome.error_draws for named in self.named_outcomes)
        return replace(
            self.latent_classes.tastes, direct=frozenset({*self.hold, *self.priors}), error_draws=errors
        )

    @cached_property
    def error_draws(self) -> dict[str, dict[str, str]]:
        """For each outcome, the intra draw that each of its `error_draws` is, by its name in the outcome's row."""
        draws = iter(self.tastes.draws("intra")[len(self.tastes.varying("intra")) :])
        return {
            named.name: {ERROR_DRAW.format(index): next(draws) for index in range(named.outcome.error_draws)}
            for named in self.named_outcomes
        }

    @cached_property
    def simplexes(self) -> tuple[Simplex, ...]:
        """The outcomes' groups of parameters that add up to 1."""
        return tuple(
            one for named in self.named_outcomes for one in Simplex.each_of(named.parameters, self.hold)
        )

    @cached_property
    def implied(self) -> frozenset[str]:
        """The parameters that are not held, and that the others decide."""
        return frozenset({"share[1]", *(name for simplex in self.simplexes for name in simplex.open[-1:])})

    @cached_property
    def latent_classes(self) -> Classes:
        correlation = {
            level: self.coding.spelled_out(
                [one for name in listed for one in self._spellings.get(name, [name])]
            )
            for level, listed in self.correlation.items()
        }
        return Classes(
            self.classes,
            self.covariates.spelled_out(self._membership_columns),
            Tastes(self.coding.coefficients, correlation),
            self._membership.terms,
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        own = dict.fromkeys(parameter for named in self.named_outcomes for parameter in named.parameters)
        for parameter in own:
            if parameter.name in self.coding.coefficients:
                raise InputError(
                    f'"{parameter.name}" is a parameter of the outcome. Give the coefficient another name.'
                )
        return (*self.latent_classes.parameters, *own)

    @cached_property
    def own_reported(self) -> dict[str, Expression]:
        """The outcomes' own parameters as they are reported, in terms of the raw ones."""
        return {
            k: v for named in self.named_outcomes for k, v in named.in_model(named.outcome.reported()).items()
        } | {k: v for simplex in self.simplexes for k, v in simplex.reported().items()}

    @cached_property
    def own_raw(self) -> dict[str, Expression]:
        """The inverse of `own_reported`."""
        own = {k: v for named in self.named_outcomes for k, v in named.in_model(named.outcome.raw()).items()}
        return own | {k: v for simplex in self.simplexes for k, v in simplex.raw().items()}

    @property
    def outermost(self) -> str:
        """The level whose groups are independent of each other: inter, occasion or intra."""
        used = {*self.tastes.levels, *(named.level for named in self.named_outcomes)}
        return "inter" if self.classes > 1 else next(level for level in LEVELS if level in used)

    @property
    def title(self) -> str:
        kinds = list(dict.fromkeys(named.outcome.title for named in self.named_outcomes))
        several = len(self.named_outcomes) > 1
        words = ["latent class"] if self.classes > 1 else []
        if any(map(self.tastes.varying, LEVELS)):
            words.append("mixed")
        if several:
            words.append(f"joint model ({', '.join(kinds)})")
        else:
            words = [*(words or (["multinomial"] if kinds[0] in ("logit", "probit") else [])), kinds[0]]
        title = " ".join(words)
        return title[0].upper() + title[1:]

    @property
    def choice(self) -> Choice | None:
        """The model's outcome, if it has only one and that is a choice by utility."""
        outcome = self.named_outcomes[0].outcome
        return outcome if len(self.named_outcomes) == 1 and isinstance(outcome, Choice) else None

    @cached_property
    def smooth(self) -> bool:
        """Whether the formulas have a continuous derivative in every parameter."""
        lifted = (
            lift_data(part, self.tastes.coefficients, {})
            for part in (*self.expressions(), *self._written_membership.values())
        )
        kinked = any(functions(part) & _KINKED for part in lifted)
        return not kinked and all(coefficient.smooth for coefficient in self.coefficients.values())

    def expressions(self, outcome: str | None = None) -> Iterator[Expression]:
        """Every formula of one outcome, or of all."""
        for name, formulas in self.formulas.items():
            if outcome in (None, name):
                for by_label in formulas.values():
                    yield from by_label.values()

    def check_ranges(self, values: Mapping[str, float], where: str) -> None:
        """Refuse a reported value that its parameter cannot take."""
        for parameter in self.parameters:
            if parameter.name in values:
                parameter.check(values[parameter.name], where)
        for named in self.named_outcomes:
            with about_outcome(named.name):
                named.outcome.check_values(named.own_values(values))

    @cached_property
    def _declared(self) -> Mapping[str, Outcome]:
        return self.declared_outcomes()

    @cached_property
    def _possible_spellings(self) -> dict[str, list[str]]:
        """For each name in [coefficients], the names that it may stand for."""
        outcomes, found = self._declared.values(), {}
        values = {
            ALT: dict.fromkeys(label for outcome in outcomes for label in outcome.labels),
            ITEM: dict.fromkeys(item for outcome in outcomes for item in outcome.items),
        }
        for name in self.coefficients:
            found[name] = [name]
            for placeholder, key in ((ALT, "alternatives"), (ITEM, "items")):
                if placeholder in name:
                    if not values[placeholder]:
                        raise InputError(f'[coefficients] "{name}" holds {placeholder}, so list the {key}.')
                    found[name] = [
                        one.replace(placeholder, x) for one in found[name] for x in values[placeholder]
                    ]
        return found

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """Those of `_possible_spellings` that are used, and that have no entry of their own."""
        written = [
            part for named in self.named_outcomes for by in named.written.values() for part in by.values()
        ]
        used = {name for part in written for name in (*names(part), *functions(part))}
        used |= used_names(self._written_membership)
        found = {}
        for name, spellings in self._possible_spellings.items():
            own = [one for one in spellings if one == name or (one in used and one not in self.coefficients)]
            if not own:
                raise InputError(f'[coefficients]: the model does not use "{name}". Use it or remove it.')
            found[name] = own
        return found

    @cached_property
    def _spelled(self) -> dict[str, Coefficient]:
        """The [coefficients] table with {alt} and {item} replaced."""
        return {
            one: self.coefficients[name] for name, spellings in self._spellings.items() for one in spellings
        }

    def _check_names(self) -> None:
        used = {name for part in self.expressions() for name in names(part)}
        used |= used_names(self._written_membership)
        if unused := [name for name in self.tastes.coefficients if name not in used]:
            hint = suggestion(unused[0], sorted(used - set(self.coefficients)))
            typo = f" {hint.replace('Did you mean', 'Is it the same as')}" if hint.startswith("Did") else ""
            user = "utility" if self.choice else "model"
            raise InputError(
                f"[coefficients]: the {user} does not use {listing(unused)}. Use it or remove it.{typo}"
            )
        for named in self.named_outcomes:
            for where, condition in named.conditions.items():
                if condition and (wrong := self._coefficients_in(condition)):
                    raise InputError(f'{where} can use only columns, and "{wrong[0]}" is a coefficient.')
            own = dict.fromkeys(name for part in self.expressions(named.name) for name in names(part))
            named.check_levels({name: c for name, c in self.tastes.coefficients.items() if name in own})
            unknown = [name for name in own if name not in self.tastes.coefficients]
            if named.outcome.names_only_coefficients and (
                unknown := [n for n in unknown if n in named.written]
            ):
                hint = suggestion(unknown[0], self.tastes.coefficients)
                raise InputError(
                    f'b["{unknown[0]}"] is not in [coefficients]. {hint} A column is row["{unknown[0]}"].'
                )
        for name, text in self.define.items():  # one that nothing uses must still be an expression
            language = self.named_outcomes[0].language
            if not (language.holds(text, ALT) or language.holds(text, ITEM)):
                language.read(name, f"[define] {name}")

    def _coefficients_in(self, expression: Expression) -> list[str]:
        coded = sorted(functions(expression) & self.coding.functions.keys())
        return [name for name in names(expression) if name in self._spelled] + coded

    def _check_keys(self) -> None:
        if self.tastes.varying("occasion") and not self.columns.occasion:
            raise InputError(
                f"{self.tastes.varying('occasion')[0]} varies by occasion, so name occasion in [columns]."
            )
        shares = [parameter.name for parameter in self.parameters if parameter.kind == "share"]
        if 0 < sum(name in self.hold for name in shares) < len(shares):
            raise InputError(f"[hold] must give all of {listing(shares)}, or none.")
        if both := [name for name in given_priors(self.priors) if name in self.hold]:
            raise InputError(f"{both[0]} is in [hold], so it is not estimated and takes no prior.")
