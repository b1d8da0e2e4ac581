"""The nested logit: the errors of a nest's alternatives are correlated. McFadden (1978)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import Expression, Name
from choicezoo.models.keys import as_table, name_list
from choicezoo.models.tastes.coefficients import Parameter, formula
from choicezoo.models.tensors import NEVER, Tensor
from choicezoo.models.zoo.choice import Choice, log_sum_by_task
from choicezoo.models.zoo.outcome import Row


@dataclass(frozen=True, kw_only=True)
class NestedLogit(Choice):
    """Each nest has a scale, of at least 1 unless `bound_nests` is false. An alternative in no nest stands alone."""

    kind = "logit"
    title = "nested logit"

    nests: Mapping[str, Sequence[Any]]
    bound_nests: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("nests", _as_nests(self.nests))
        if not isinstance(self.bound_nests, bool | None):
            raise InputError(f"bound_nests must be true or false, not {self.bound_nests!r}.")
        if self.labels:
            self._require_known(self.labels)

    def log_probability(self, row: Row) -> Tensor:
        lead = row["utility"] - row["utility"][0]
        within, inclusive_values = [], [pt.logsumexp(pt.where(row["alone"], lead, NEVER))]
        for nest in self.nests:
            member, scale = row[f"in.{nest}"], row[f"nest.{nest}"]
            inclusive_values.append(pt.logsumexp(pt.where(member, scale * lead, NEVER)) / scale)
            within.append(pt.where(member[0], (1 - scale) * inclusive_values[-1], 0.0))
        return pt.add(*within, -pt.logsumexp(pt.stack(inclusive_values)))

    def parameters(self) -> tuple[Parameter, ...]:
        if self.bound_nests is False:
            return tuple(
                Parameter(f"nest.{nest}", "free nest", limits=(1e-6, math.inf)) for nest in self.nests
            )
        return tuple(
            Parameter(f"nest.{nest}", "nest", limits=(1, math.inf), start=0.5) for nest in self.nests
        )

    def reported(self) -> dict[str, Expression]:
        return {
            p.name: formula("exp(x)" if self.bound_nests is False else "1 + x * x", x=Name(f"@{p.name}"))
            for p in self.parameters()
        }

    def raw(self) -> dict[str, Expression]:
        return {
            p.name: formula("log(x)" if self.bound_nests is False else "sqrt(x - 1)", x=Name(f"@{p.name}"))
            for p in self.parameters()
        }

    def steepness(self, parameters: Mapping[str, float]) -> float:
        return max(1.0, *parameters.values())

    def describe_options(self, choices: Choices, answered: bool) -> dict[str, Floats]:
        if answered:
            self._require_known(choices.alternatives)
        members = {
            f"in.{nest}": np.isin(choices.alternatives, labels)[choices.option_alternative].astype(float)
            for nest, labels in self.nests.items()
        }
        return members | {"alone": 1 - np.sum(list(members.values()), axis=0)}

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        return self._as_logit(values, choices) + random.gumbel(size=len(values["utility"]))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        return log_sum_by_task(self._as_logit(values, choices), choices)

    def _as_logit(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        """Utilities under which a plain logit has the nested logit's probabilities and logsum."""
        utility = values["utility"]
        for nest in self.nests:
            member, scale = values[f"in.{nest}"] > 0, values[f"nest.{nest}"]
            inclusive = log_sum_by_task(np.where(member, scale * utility, NEVER), choices)[
                choices.option_task
            ]
            utility = np.where(member, scale * utility + (1 / scale - 1) * inclusive, utility)
        return utility

    def _require_known(self, alternatives: Sequence[str]) -> None:
        for name, labels in self.nests.items():
            for label in labels:
                if label not in alternatives:
                    hint = suggestion(label, alternatives)
                    raise InputError(f'[nests] {name}: "{label}" is not an alternative. {hint}')


def _as_nests(given: object) -> dict[str, tuple[str, ...]]:
    """The [nests] table, checked."""
    nests = {
        name: name_list(f"[nests] {name}", labels, numbers=True)
        for name, labels in as_table("[nests]", given).items()
    }
    homes: dict[str, str] = {}
    for name, labels in nests.items():
        if len(labels) < 2:
            raise InputError(
                f"[nests] {name} needs at least two alternatives. Leave a lone one out of [nests]."
            )
        for label in labels:
            if homes.setdefault(label, name) != name:
                raise InputError(f'[nests]: "{label}" is in both {homes[label]} and {name}. Put it in one.')
    return nests
