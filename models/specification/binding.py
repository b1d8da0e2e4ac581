"""A model bound to a table: the numbers that its likelihood needs, apart from the draws."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange, respondent_values
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import key_of
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.terms import lift_data, separate
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.read import read_table
from choicezoo.models.specification.mixed import MixedModel
from choicezoo.models.specification.nests import require_known


@dataclass(frozen=True, eq=False)
class Group:
    """The options that share one utility expression, and its data as {"&i": (option,)}."""

    utility: Expression
    options: Ints
    data: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Setup:
    model: MixedModel
    choices: Choices

    @classmethod
    def of(cls, model: MixedModel, source: Any, with_choices: bool = True) -> "Setup":
        if isinstance(source, Setup):
            return source
        table = read_table(source)
        for label, utility in model.utilities.items():
            for name in names(utility):
                if name not in model.tastes.coefficients:
                    table.require(name, key_of("utility", label), model.tastes.coefficients)
                elif name in table.columns:
                    raise InputError(
                        f'"{name}" is both a coefficient and a column of {table.source}. Rename one.'
                    )
        setup = cls(model, arrange(table, model.layout, with_choices))
        setup._check_levels()
        require_known(model.nests if with_choices else {}, setup.choices.alternatives)
        return setup

    def with_choices(self, choices: Choices, kept: Iterable[str]) -> "Setup":
        """The model on other choices, for which the properties named in `kept` are the same."""
        other = Setup(self.model, choices)
        vars(other).update({name: getattr(self, name) for name in kept})
        return other

    def reweighted(self, weights: Floats) -> "Setup":
        return self.with_choices(replace(self.choices, weights=weights), vars(self).keys() - {"choices"})

    def offsets(self, level: str) -> Ints:
        """The first task of each respondent, occasion or task, and then the number of tasks."""
        if level == "intra":
            return np.arange(self.choices.n_tasks + 1)
        return self.choices.task_offsets if level == "inter" else self.choices.occasion_offsets

    @cached_property
    def nests(self) -> tuple[Ints, Ints]:
        """The nest of each rival, and of each task's chosen option."""
        if not self.model.nests:
            return np.zeros(0, dtype=np.int64), np.zeros(self.choices.n_tasks, dtype=np.int64)
        return self.option_nests[self.choices.rivals()[0]], self.option_nests[self.choices.chosen]

    @cached_property
    def option_nests(self) -> Ints:
        """The alternatives that are in no nest share the last."""
        homes = {label: nest for nest, labels in enumerate(self.model.nests.values()) for label in labels}
        by_alternative = [homes.get(label, len(self.model.nests)) for label in self.choices.alternatives]
        return np.array(by_alternative, dtype=np.int64)[self.choices.option_alternative]

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The columns of shifts and of class membership, as {"$name": (respondent,)}."""
        roles = dict.fromkeys(self.model.membership, "membership") | dict.fromkeys(
            self.model.tastes.columns, "shifts"
        )
        return {f"${name}": respondent_values(self.choices, name, role) for name, role in roles.items()}

    @cached_property
    def rival_offsets(self) -> Ints:
        return self.choices.option_offsets - np.arange(self.choices.n_tasks + 1)

    @cached_property
    def terms(self) -> tuple[Expression, ...] | None:
        """The functions of the coefficients that multiply data, or None if the utility does not separate.

        Those that vary over tasks come last.
        """
        separated = [terms for terms in self._separated.values() if terms is not None]
        if len(separated) < len(self._separated):
            return None
        intra = set(self.model.tastes.varying("intra"))
        found = dict.fromkeys(term for terms in separated for term in terms)
        return tuple(sorted(found, key=lambda term: not intra.isdisjoint(names(term))))

    @cached_property
    def x(self) -> Floats:
        """Each rival's data less the chosen option's, as (rival, term)."""
        assert self.terms is not None
        losers, winners = self.choices.rivals()
        x = np.empty((len(losers), len(self.terms)))
        for index, term in enumerate(self.terms):
            column = np.zeros(len(self.choices.option_row))
            for label, options in self._options():
                if (data := (self._separated[label] or {}).get(term)) is not None:
                    column[options] = self._evaluate(data, label, options)
            x[:, index] = column[losers] - column[winners]
        return x

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The utilities as they were written, for whatever does not go through `terms`."""
        groups = []
        for label, options in self._options():
            found: dict[Expression, Name] = {}
            utility = lift_data(self.model.utilities[label], self.model.tastes.coefficients, found)
            data = {name.value: self._evaluate(part, label, options) for part, name in found.items()}
            groups.append(Group(utility, options, data))
        return tuple(groups)

    @cached_property
    def _separated(self) -> dict[str | None, dict[Expression, Expression] | None]:
        return {
            label: separate(u, self.model.tastes.coefficients) for label, u in self.model.utilities.items()
        }

    def _options(self) -> Iterator[tuple[str | None, Ints]]:
        alternative = self.choices.option_alternative
        for label in self.model.utilities:
            own = alternative >= 0 if label is None else alternative == self.choices.alternatives.index(label)
            yield label, np.flatnonzero(own)

    def _evaluate(self, data: Expression, label: str | None, options: Ints) -> Floats:
        return evaluate(data, self.choices.table, self.choices.option_row[options], key_of("utility", label))

    def _check_levels(self) -> None:
        """A level that is not listed would pass for the base."""
        for label, options in self._options():
            for name, column, listed in self.model.coding.uses(self.model.written[label]):
                rows = self.choices.option_row[options][self._evaluate(listed, label, options) == 0]
                if rows.size:
                    cell = self.choices.table.cell(column, rows.min())
                    hint = suggestion(cell, self.model.coding.levels(name))
                    raise self.choices.table.error(
                        rows.min(), f'"{cell}" in "{column}" is not a level of {name}. {hint}'
                    )
