"""A model bound to a table: the numbers that its likelihood needs, apart from the draws."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import ANSWERS, Layout
from choicezoo.data.choices.weights import with_weights_judged
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.table import Table
from choicezoo.models.specification.bound_outcome import BoundOutcome, EachOptionChosen
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.named_outcome import NamedOutcome
from choicezoo.models.tastes.distributions import Normal
from choicezoo.models.zoo.choice import Choice


@dataclass(frozen=True, eq=False)
class Setup:
    """
    Attributes
    ----------
    choices
        The respondents and their tasks. With one outcome that every task answers, they are that outcome's own.
    columns
        The columns of shifts and of class membership, as {"$name": (respondent,)}.
    """

    model: ChoiceModel
    choices: Choices
    outcomes: tuple[BoundOutcome, ...]
    columns: dict[str, Floats]

    @classmethod
    def of(cls, model: ChoiceModel, source: TableLike) -> "Setup":
        """The model on a table that has all its answers. In the setup's own model, open keys are filled in."""
        if isinstance(source, Setup):
            return source
        table = read_for(model, source)
        model = model.completed(table)
        outcomes = [BoundOutcome.of(model, named, table, answered=True) for named in model.named_outcomes]
        first = model.named_outcomes[0]
        if len(outcomes) == 1 and first.level == "intra" and not first.outcome.missing:
            choices = outcomes[0].choices
        else:
            choices = _all_tasks(model, table)
            outcomes = [outcome.within(model, choices) for outcome in outcomes]
            for sample in (outcome.choices for outcome in outcomes if outcome.choices.strata is not None):
                if sample.n_respondents != choices.n_respondents:
                    raise InputError(
                        "[population_shares] needs a choice by every respondent. Drop the others with keep."
                    )
                choices = replace(choices, weights=sample.weights, strata=sample.strata)
        if found := model.covariates.unlisted(choices):
            return cls.of(replace(model, categories={**model.categories, **found}), table)
        return cls._on(model, with_weights_judged(choices, first.columns), outcomes)

    @classmethod
    def of_tasks(cls, model: ChoiceModel, source: TableLike) -> "Setup":
        """The model's respondents and tasks, with no outcome."""
        table = read_for(model, source)
        return cls._on(model.completed(table), _all_tasks(model, table), [])

    @classmethod
    def unanswered(cls, model: ChoiceModel, source: TableLike, named: NamedOutcome) -> "Setup":
        """One outcome on a table that need not have its answers."""
        table = read_for(model, source)
        table.warns_at_once = True
        outcome = BoundOutcome.of(model, named, table, answered=False)
        return cls._on(model, outcome.choices, [outcome])

    @classmethod
    def _on(cls, model: ChoiceModel, choices: Choices, outcomes: list[BoundOutcome]) -> "Setup":
        values = model.covariates.values(choices)
        order = (*model.latent_classes.columns, *model.tastes.columns)
        columns = {f"${name}": values[name] for name in order}
        return cls(model, choices, tuple(outcomes), columns)

    def only(self, outcome: BoundOutcome) -> "Setup":
        """One outcome alone, with a row of the likelihood for each of its own tasks."""
        return self._on(self.model, outcome.choices, [replace(outcome, level="intra", tasks=None)])

    def each_option_chosen(self) -> "Setup":
        """The one outcome's options, each as the choice in a task of its own."""
        (outcome,), choices = self.outcomes, self.choices
        options = replace(
            choices,
            task_offsets=choices.option_offsets[choices.task_offsets],
            occasion_offsets=choices.option_offsets[choices.occasion_offsets],
            option_offsets=np.arange(len(choices.option_row) + 1),
        )
        each = EachOptionChosen(**{field.name: getattr(outcome, field.name) for field in fields(outcome)})
        return replace(self, choices=options, outcomes=(each,))

    def reweighted(self, weights: Floats) -> "Setup":
        return replace(self, choices=replace(self.choices, weights=weights))

    def without_table(self) -> "Setup":
        """All that the likelihood needs, for sending to a worker."""

        def bare(choices: Choices) -> Choices:
            return replace(choices, table=None)  # type: ignore[arg-type]

        outcomes = tuple(
            replace(outcome, choices=bare(outcome.choices), sources={}) for outcome in self.outcomes
        )
        return replace(self, choices=bare(self.choices), outcomes=outcomes)

    def offsets(self, level: str) -> Ints:
        """The first task of each respondent, occasion or task, and then the number of tasks."""
        if level == "intra":
            return np.arange(self.choices.n_tasks + 1)
        return self.choices.task_offsets if level == "inter" else self.choices.occasion_offsets

    @cached_property
    def task_work(self) -> Ints:
        """About how many logit terms each task costs for one draw."""
        work = np.zeros(self.choices.n_tasks, dtype=np.int64)
        for outcome in self.outcomes:
            work[self.offsets(outcome.level)[:-1]] += np.maximum(outcome.row_counts - 1, 1)
        return work

    def null_log_likelihoods(self) -> Floats:
        """Each respondent's, weighted, when a task's options are equally likely. NaN if an outcome has no options."""
        total = np.zeros(self.choices.n_respondents)
        for outcome in self.outcomes:
            if not outcome.named.outcome.categorical and outcome.log_count is None:
                return total + np.nan
            logs = np.log(outcome.counts) if outcome.log_count is None else outcome.log_count
            if outcome.tasks is not None:
                logs = logs[outcome.tasks] * (outcome.tasks >= 0)
            total -= np.bincount(self.choices.task_respondent[self.offsets(outcome.level)[:-1]], logs)
        return np.asarray(total * self.choices.weights)

    @property
    def most_rivals(self) -> int:
        """In a task of the first outcome, and at least 1."""
        return max(int(self.outcomes[0].counts.max()) - 1, 1)

    @property
    def terms(self) -> dict[Expression, str]:
        """The terms of the utility and their columns, if the model's one outcome is a choice by that alone."""
        first = self.outcomes[0]
        is_plain = self.model.choice and first.tasks is None and len(first.formulas) == 1
        return first.terms["utility"] if is_plain else {}

    @property
    def x(self) -> Floats:
        """The columns of `terms` for each rival, less the chosen option's, as (rival, term)."""
        return self.outcomes[0].leads(list(self.terms.values()))

    def linear_terms(self, levels: tuple[str, ...] = ("intra",)) -> dict[str, str]:
        """The coefficients that vary at `levels` and their columns, if all are normal and only multiply data."""
        coefficients, outcome = self.model.tastes.coefficients, self.outcomes[0]
        varying = [
            name for name, coefficient in coefficients.items() if set(coefficient.levels) & set(levels)
        ]
        terms = {
            term: column for term, column in self.terms.items() if not set(names(term)).isdisjoint(varying)
        }
        bare = {term.value: column for term, column in terms.items() if isinstance(term, Name)}
        normal = all(isinstance(coefficients[name], Normal) for name in varying)
        if self.model.tastes.error_draws:  # they share the inner level, and are not linear
            return {}
        return bare if normal and len(bare) == len(terms) and len(outcome.formulas) == 1 else {}


def read_for(model: ChoiceModel, source: TableLike) -> Table:
    """The table, with the cells that the model's [missing] lists made empty."""
    table, answers = read_table(source), {getattr(model.columns, role) for role in ANSWERS}
    for name, codes in model.missing_cells.items():
        if table.has(name) or name not in answers:
            table.require(name, "[missing]")
            table.declare_missing(name, codes)
    return table


def predicted_outcome(model: ChoiceModel, name: str | None) -> NamedOutcome:
    """The outcome that a prediction is about: the one named, or else the first choice, or else the first."""
    outcomes = {named.name: named.predicted for named in model.named_outcomes}
    if name is not None:
        candidates = [outcomes[one_of("outcome", name, outcomes)]]
    else:
        candidates = sorted(outcomes.values(), key=lambda named: not isinstance(named.outcome, Choice))
    for named in candidates:
        if named.outcome.categorical or named.outcome.figures:
            return named
    raise InputError(
        "a log_probability does not say what answers are possible, so there is nothing to predict. Give the "
        "outcome a distribution, or use a built-in kind."
    )


def choice_outcome(model: ChoiceModel, name: str | None, user: str) -> NamedOutcome:
    """As `predicted_outcome`, for a `user` that needs a choice by utility."""
    outcomes = [named.predicted for named in model.named_outcomes]
    if name is not None:
        one_of("outcome", name, [named.name for named in outcomes])
        outcomes = [named for named in outcomes if named.name == name]
    for named in outcomes:
        if isinstance(named.outcome, Choice):
            return named
    raise InputError(
        f"{user} is about the utility of a choice among alternatives, and the {outcomes[0].outcome.title} "
        "is not one. To compare scenarios, use shares() or simulate them."
    )


def _all_tasks(model: ChoiceModel, table: Table) -> Choices:
    """Every task that is kept, whichever outcomes it answers."""
    first = model.named_outcomes[0]
    long = next((named for named in model.named_outcomes if named.columns.alternative), None)
    columns = replace(model.columns, alternative=long.columns.alternative if long else None)
    return arrange(table, Layout(columns, (), {}, first.keep), with_choices=False)
