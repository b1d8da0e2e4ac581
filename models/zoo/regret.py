"""Random regret: an alternative loses by each attribute on which another is better. Chorus (2010)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.terms import terms_of
from choicezoo.data.expressions.tree import Expression, names, product, total
from choicezoo.models.keys import name_list
from choicezoo.models.tastes.coding import Coding
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.choice import Choice
from choicezoo.models.zoo.outcome import Formula, Row, Statement


@dataclass(frozen=True, kw_only=True)
class RegretLogit(Choice):
    """Each entry of `regret` is one attribute: the terms of a coefficient, or of a list of them."""

    kind = "regret"
    title = "random regret logit"

    regret: Sequence[str | Sequence[str]]

    def __post_init__(self) -> None:
        super().__post_init__()
        entries = self.regret if isinstance(self.regret, list | tuple) else [self.regret]
        groups = [name_list("regret", entry) for entry in entries]
        if not name_list("regret", [name for group in groups for name in group]) or not all(groups):
            raise InputError(
                "regret must list the coefficients whose terms are compared between alternatives."
            )
        self._put("regret", tuple(group[0] if len(group) == 1 else group for group in groups))

    @property
    def statement(self) -> Statement:
        words = (
            "The choice i weighs utility against regret. Each x is one of the terms called regret below, and the "
            "scale s is 1 unless it is given."
        )
        return words, (
            r"R_i = \sum_x \sum_{j \ne i} \log(1 + \exp(x_j - x_i))",
            r"P(i) = \frac{\exp(s (V_i - R_i))}{\sum_j \exp(s (V_j - R_j))}",
        )

    def log_probability(self, row: Row) -> Tensor:
        """Each option is compared with itself too. That adds the same to all, so it changes nothing."""
        value = row["utility"]
        for key in self._attributes:
            value = value - pt.softplus(row[key][None, :] - row[key][:, None]).sum(axis=1)
        return -pt.logsumexp(row.get("scale", 1.0) * (value - value[0]))

    def formulas(self) -> dict[str, Formula]:
        parts = {key: Formula(self.utility, by_alternative=True) for key in ("utility", *self._attributes)}
        return parts if self.scale is None else parts | {"scale": Formula(self.scale)}

    def rewritten(
        self, key: str, expressions: dict[str | None, Expression], coding: Coding
    ) -> dict[str | None, Expression]:
        """The terms of the utility that belong to one attribute, or to none."""
        if key == "scale":
            return expressions
        used = {name for part in expressions.values() for name in names(part)} & coding.coefficients.keys()
        homes: dict[str, str] = {}
        for attribute, group in self._attributes.items():
            for entry in group:
                spellings = [entry.replace("{alt}", label) for label in self.labels or ("",)]
                if not (members := used.intersection(coding.spelled_out(spellings))):
                    raise InputError(
                        f'regret: "{entry}" is not a coefficient of the utility. {suggestion(entry, sorted(used))}'
                    )
                homes |= dict.fromkeys(members, attribute)

        def is_own(taste: Expression) -> bool:
            compared = [name for name in names(taste) if name in homes]
            if len({homes[name] for name in compared}) > 1:
                raise InputError(
                    f"regret: {listing(compared)} are in one term, so it belongs to no one attribute. List only "
                    "one of them, or put them together in a list of their own."
                )
            return key == (homes[compared[0]] if compared else "utility")

        return {
            label: total(*(product(*term) for term in terms_of(part, homes).items() if is_own(term[0])))
            for label, part in expressions.items()
        }

    def with_errors(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Floats:
        task, value = choices.option_task, np.array(values["utility"], dtype=float)
        first, counts = choices.option_offsets[task], np.diff(choices.option_offsets)[task]
        for place in range(counts.max()):
            own = np.flatnonzero(place < counts)
            for key in self._attributes:
                value[own] -= np.logaddexp(0, values[key][first[own] + place] - values[key][own])
        scale = np.broadcast_to(values.get("scale", 1.0), choices.n_tasks)[task]
        return np.asarray(scale * value + random.gumbel(size=len(value)))

    def expected_maximum(self, values: Mapping[str, Floats], choices: Choices) -> Floats:
        raise InputError(
            "a regret model has no surplus. An alternative's regret depends on the others, so the logsum can fall "
            "when an alternative improves. Compare scenarios with shares()."
        )

    @property
    def _attributes(self) -> dict[str, tuple[str, ...]]:
        groups = (name_list("regret", entry) for entry in self.regret)
        return {f"regret of {group[0]}": group for group in groups}
