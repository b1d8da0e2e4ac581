"""The nested logit of any depth, and the cross-nested logit. McFadden (1978); Daly and Bierlaire (2006)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from types import ModuleType

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import Operand, Operation
from choicezoo.data.expressions.tree import Expression, Name
from choicezoo.data.tables.table import Table
from choicezoo.models.tastes.coefficients import Parameter, formula
from choicezoo.models.tensors import NEVER, Tensor
from choicezoo.models.zoo.choice import Choice, log_sum_by_task
from choicezoo.models.zoo.nest_tree import NestTree, as_nests
from choicezoo.models.zoo.outcome import Row, Statement

_LEAST_ALLOCATION = 1e-30  # so that one that is held at 0 has a log


@dataclass(frozen=True, kw_only=True)
class NestedLogit(Choice):
    """Each nest has a scale, measured against the root's, of at least 1 unless `bound_nests` is false.

    An alternative in no nest stands alone. One in several is shared out by allocations, which add up to 1.
    """

    kind = "logit"

    nests: Mapping[str, Sequence[str]]
    bound_nests: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("nests", as_nests(self.nests))
        if not isinstance(self.bound_nests, bool | None):
            raise InputError(f"bound_nests must be true or false, not {self.bound_nests!r}.")
        _ = self.tree

    @cached_property
    def tree(self) -> NestTree:
        return NestTree(as_nests(self.nests), self.labels)

    @property
    def title(self) -> str:  # type: ignore[override]
        return "cross-nested logit" if self.tree.shared else "nested logit"

    @property
    def statement(self) -> Statement:
        nests = "; ".join(
            f"{name} has {', '.join(map(str, members))}" for name, members in self.nests.items()
        )
        words = (
            "The chance of an alternative is the product of the chances of each step to it from the root. A nest m "
            "has the scale mu, which is 1 at the root, and an inclusive value I. That of an alternative is its "
            f"utility. The nests: {nests}."
        )
        shared = (
            " In a nest, an alternative's utility gains the log of its allocation, and its paths are summed."
        )
        return words + (shared if self.tree.shared else ""), (
            r"I_m = \frac{1}{\mu_m} \log \sum_{k \in m} \exp(\mu_m I_k)",
            r"P(k \mid m) = \exp(\mu_m (I_k - I_m))",
        )

    def log_probability(self, row: Row) -> Tensor:
        """The sum, over the paths from the root to the chosen alternative, of the product of each step's chance."""
        lead = row["utility"] - row["utility"][0]
        inclusive, own = self._inclusive_values(row, lead, pt, pt.logsumexp)
        alone = pt.logsumexp(pt.where(row["alone"], lead, NEVER))
        root = pt.logsumexp(pt.stack([alone, *(inclusive[nest] for nest in self.tree.outermost)]))
        paths = {
            nest: (row[f"in.{nest}"][0], self._path(row, nest, own[nest][0], inclusive))
            for nest in self.nests
        }
        if not self.tree.shared:  # there is one path
            return pt.add(*(pt.where(*path, 0.0) for path in paths.values()), -root)
        logs = (pt.where(*path, NEVER) for path in (*paths.values(), (row["alone"][0], 0.0)))
        return pt.logsumexp(pt.stack(list(logs))) - root

    def _inclusive_values(
        self, row: Mapping[str, Operand], utility: Operand, library: ModuleType, log_sum: Operation
    ) -> tuple[dict[str, Operand], dict[str, Operand]]:
        """Each nest's expected maximum, and each option's utility there with the log of its allocation."""
        inclusive, own = dict[str, Operand](), {}
        for nest in self.tree.inside_out:
            scale, own[nest] = row[f"nest.{nest}"], utility
            for label in (label for label, nests in self.tree.shared.items() if nest in nests):
                allocation = library.log(row[f"allocation[{label},{nest}]"] + _LEAST_ALLOCATION)
                own[nest] = own[nest] + row[f"is.{label}"] * allocation
            parts = [scale * inclusive[child] for child in self.tree.subnests(nest)]
            parts.append(log_sum(library.where(row[f"in.{nest}"], scale * own[nest], NEVER)))
            inclusive[nest] = reduce(library.logaddexp, parts) / scale
        return inclusive, own

    def _path(
        self, row: Mapping[str, Operand], nest: str, utility: Operand, inclusive: Mapping[str, Operand]
    ) -> Operand:
        """The log of the chance of reaching an option by way of a nest, plus the root's inclusive value."""
        steps, value = [], utility
        for step in (nest, *self.tree.ancestors(nest)):
            steps.append(row[f"nest.{step}"] * (value - inclusive[step]))
            value = inclusive[step]
        return sum(steps, value)

    def parameters(self) -> tuple[Parameter, ...]:
        kind, least = ("free nest", 1e-6) if self.bound_nests is False else ("nest", 1)
        start = 0.0 if self.bound_nests is False else 0.5
        scales = (
            Parameter(
                f"nest.{nest}",
                kind,
                limits=(least, math.inf),
                start=start + 0.2 * len(self.tree.ancestors(nest)),
            )
            for nest in self.nests
        )
        allocations = (
            Parameter(f"allocation[{label},{nest}]", "allocation", other=label, limits=(0, 1))
            for label, nests in self.tree.shared.items()
            for nest in nests
        )
        return (*scales, *allocations)

    def reported(self) -> dict[str, Expression]:
        return self._of_each_scale("exp(x)" if self.bound_nests is False else "1 + x * x")

    def raw(self) -> dict[str, Expression]:
        return self._of_each_scale("log(x)" if self.bound_nests is False else "sqrt(x - 1)")

    def _of_each_scale(self, text: str) -> dict[str, Expression]:
        return {f"nest.{nest}": formula(text, x=Name(f"@nest.{nest}")) for nest in self.nests}

    def doubts(self, values: Mapping[str, float]) -> dict[str, str]:
        return {
            f"nest.{child}": f"is under the scale of {parent}, the nest around it, so the model is not consistent "
            "with utility maximisation for all attribute values, and a surplus has no meaning. Try other nests."
            for child, parent in self.tree.parents.items()
            if values[f"nest.{child}"] < values[f"nest.{parent}"] - 1e-6
        }

    def steepness(self, parameters: Mapping[str, float]) -> float:
        return max(1.0, *parameters.values())

    @property
    def open_key(self) -> str | None:
        """Only the data can say whether a member that has another nest's name is an alternative."""
        if self.labels:
            return None
        return "alternatives" if self.tree.parents or self.tree.in_circles else None

    def from_data(self, table: Table, layouts: Sequence[Layout]) -> object:
        found = arrange(table, layouts[0], with_choices=False).alternatives
        return found if self.tree.in_circles or self.tree.parents.keys() & found else ()

    def describe_options(self, choices: Choices, answered: bool) -> dict[str, Floats]:
        if answered:
            self.tree.require_known(choices.alternatives)

        def among(labels: Sequence[str]) -> Floats:
            return np.isin(choices.alternatives, labels)[choices.option_alternative].astype(float)

        members = {f"in.{nest}": among(self.tree.alternatives(nest)) for nest in self.nests}
        alone = 1 - among([label for nest in self.nests for label in self.tree.alternatives(nest)])
        return members | {"alone": alone} | {f"is.{label}": among([label]) for label in self.tree.shared}

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        return self._as_logit(values, choices) + random.gumbel(size=len(values["utility"]))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        return log_sum_by_task(self._as_logit(values, choices), choices)

    def _as_logit(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        """Utilities under which a plain logit has the nested logit's probabilities and logsum."""
        task = choices.option_task
        inclusive, own = self._inclusive_values(
            values, values["utility"], np, lambda x: log_sum_by_task(x, choices)[task]
        )
        utility = np.where(values["alone"], values["utility"], NEVER)
        for nest in self.nests:
            path = self._path(values, nest, own[nest], inclusive)
            utility = np.logaddexp(utility, np.where(values[f"in.{nest}"], path, NEVER))
        return utility
