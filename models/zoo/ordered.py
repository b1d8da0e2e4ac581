"""An answer on an ordered scale: P(answer <= level k) = F(cut[k] - utility). McKelvey and Zavoina (1975)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import logit, ndtri

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.choices.levels import arrange_levels, observed_levels
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.operations import Operand, Operation
from choicezoo.data.tables.labels import as_written
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_text, name_list
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import TENSOR, Tensor
from choicezoo.models.zoo.choice import chosen_first
from choicezoo.models.zoo.outcome import Answers, Formula, Outcome, Row, Statement, by_table_row

# The cut below the lowest level and the one above the highest are this many errors' scales away.
_FAR = 1e4


@dataclass(frozen=True, kw_only=True)
class OrderedOutcome(Outcome):
    """A task's options are the levels, with the answer first. `Ordered` describes the keys.

    The cuts are estimated as they are reported, so that any of them can be held. Out of order, they make the
    log-probability NaN, which a search steps back from.
    """

    kind = "ordered"
    categorical = True
    unrolled = True
    option = "level"
    normalisation = "The cuts take the place of a constant, so leave it out of the utility or hold one cut."

    utility: str
    link: str = "logit"
    levels: Sequence[str] | Mapping[str, Sequence[str]] = ()
    cuts: Sequence[str] = ()
    cut_shifts: Sequence[str] = ()
    shared_cuts: bool = False
    scale: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("utility", as_text("utility", self.utility))
        self._put("scale", None if self.scale is None else as_text("scale", self.scale))
        self._put("cut_shifts", name_list("cut_shifts", self.cut_shifts))
        one_of("link", self.link, ("logit", "probit"))
        if not isinstance(self.cuts, list | tuple):
            raise InputError("cuts must be a list, with an expression for each cut.")
        self._put("cuts", tuple(as_text("each of cuts", cut) for cut in self.cuts))
        if not isinstance(self.shared_cuts, bool):
            raise InputError(f"shared_cuts must be true or false, not {self.shared_cuts!r}.")
        if self.cuts and (self.cut_shifts or self.shared_cuts):
            raise InputError("cuts says what each cut is, so leave out cut_shifts and shared_cuts.")
        if not isinstance(self.levels, Mapping):
            self._put("levels", self._as_levels(self.levels))
        elif self.shared_cuts or not self.items or set(map(str, self.levels)) != set(self.items):
            raise InputError(
                "levels must be one list or, if each item has its own cuts, a list for each item."
            )
        else:
            self._put("levels", {str(item): self._as_levels(own) for item, own in self.levels.items()})

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"ordered {self.link}"

    def formulas(self) -> dict[str, Formula]:
        return {
            "utility": Formula(self.utility),
            **{f"cut[{k}]": Formula(cut) for k, cut in enumerate(self.cuts, 1)},
            **{f"cut_shifts {entry}": Formula(entry) for entry in self.cut_shifts},
            **({"scale": Formula(self.scale)} if self.scale else {}),
        }

    @property
    def statement(self) -> Statement:
        link = "logistic" if self.link == "logit" else "standard normal"
        words = f"The answer y is on an ordered scale, and F is the {link} distribution function."
        if self.cut_shifts:
            words += " The gap below each cut but the first is multiplied by exp of its shifts times their columns."
        scale = r"\text{scale} \cdot (\text{cut}[k] - V)" if self.scale else r"\text{cut}[k] - V"
        return words, (rf"P(y \le k) = F({scale})",)

    def log_probability(self, row: Row) -> Tensor:
        level, cuts, scale = row["level"][0], self._cuts(row, pt.exp), row.get("scale", 1.0)
        lower, upper = (
            pt.add(0.0, *(pt.where(pt.eq(level, k), cut, 0.0) for k, cut in enumerate(cuts, first)))
            for first in (1, 0)
        )
        lowest, highest = pt.eq(level, 0), pt.eq(level, len(cuts))
        below = pt.where(lowest, -_FAR, scale * (lower - row["utility"]))
        above = pt.where(highest, _FAR, scale * (upper - row["utility"]))
        if self.link == "logit":
            width = pt.where(lowest | highest, _FAR, scale * (upper - lower))
            return pt.log(-pt.expm1(-width)) - pt.softplus(below) - pt.softplus(-above)
        # The difference is taken in the lower tail, where neither term rounds to 1.
        mirrored, ncdf = below + above > 0, TENSOR["ncdf"]
        return pt.log(ncdf(pt.where(mirrored, -below, above)) - ncdf(pt.where(mirrored, -above, below)))

    def parameters(self) -> tuple[Parameter, ...]:
        numbers = () if self.cuts else range(1, len(self.levels))
        return (
            *(Parameter(f"cut[{k}]", "cut", start=k - len(self.levels) / 2) for k in numbers),
            *(Parameter(f"cut[{k}].{entry}", "cut shift") for k in numbers[1:] for entry in self.cut_shifts),
        )

    @property
    def items_share_parameters(self) -> bool:
        return self.shared_cuts

    def for_item(self, item: str) -> Self:
        return replace(self, levels=self.levels[item]) if isinstance(self.levels, Mapping) else self

    @property
    def open_key(self) -> str | None:
        return None if self.levels else "levels"

    def from_data(self, table: Table, layouts: Sequence[Layout]) -> object:
        if self.shared_cuts or self.cuts or not self.items:
            return observed_levels(table, layouts)
        return {item: observed_levels(table, [own]) for item, own in zip(self.items, layouts, strict=True)}

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange_levels(table, layout, self._own_levels, answered)
        order = chosen_first(choices.option_offsets, choices.chosen) if answered else None
        return Answers(
            choices, by_alternative={"level": choices.option_alternative.astype(float)}, order=order
        )

    def check_values(self, values: Mapping[str, float]) -> None:
        cuts = [(p.name, values[p.name]) for p in self.parameters() if p.kind == "cut" and p.name in values]
        for (first, low), (second, high) in pairwise(cuts):
            if high <= low:
                raise InputError(f"the cuts must increase, but {first} is {low:g} and {second} is {high:g}.")

    def start_values(self, choices: Choices, known: Mapping[str, float]) -> dict[str, float]:
        """The cuts that give each level its share of the answers, moved to pass through the known ones."""
        counts, names = self._counts(choices), [p.name for p in self.parameters() if p.kind == "cut"]
        shares = np.cumsum(counts / counts.sum() + 1e-3)[: len(names)] / (1 + 1e-3 * len(counts))
        cuts = (logit if self.link == "logit" else ndtri)(shares)
        if places := [k for k, name in enumerate(names) if name in known]:
            cuts += np.interp(cuts, cuts[places], [known[names[k]] - cuts[k] for k in places])
        return dict(zip(names, cuts.tolist(), strict=True))

    def undetermined(self, choices: Choices) -> dict[str, tuple[str, ...]]:
        remedy = "Take it out of levels, or merge it with its neighbour."
        return {
            f'no answer has the level "{self._own_levels[k]}". {remedy}': (f"cut[{k}]", f"cut[{k + 1}]")
            for k in np.flatnonzero(self._counts(choices) == 0).tolist()
        }

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        cuts = np.array(np.broadcast_arrays(*self._cuts(values, np.exp), values["utility"])[:-1])
        if self.cuts and (crossed := (np.diff(cuts, axis=0) < 0).any(axis=0)).any():
            raise choices.table.error(choices.task_row[crossed].min(), "the cuts do not increase here.")
        errors = (random.logistic if self.link == "logit" else random.normal)(size=choices.n_tasks)
        level = (values["utility"] + errors / values.get("scale", 1.0) > cuts).sum(axis=0)
        labels = pd.Index(as_written(self._own_levels)).to_numpy()
        return {self.columns["response"]: by_table_row(choices, labels[level])}

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """The answer's place among the levels."""
        if simulated is None:
            return choices.option_alternative[choices.chosen].astype(np.int32)
        answers = simulated[self.columns["response"]][choices.task_row]
        return np.asarray(pd.Index(as_written(self._own_levels)).get_indexer(answers), np.int32)

    @property
    def _own_levels(self) -> Sequence[str]:
        """The levels of an outcome that is about one answer, as `for_item` gives."""
        assert not isinstance(self.levels, Mapping)
        return self.levels

    def _cuts(self, row: Mapping[str, Operand], exp: Operation) -> list[Operand]:
        """Shifts stretch the gap below each cut but the first, so that the cuts stay in order."""
        cuts = [row[f"cut[{k}]"] for k in range(1, len(self.levels))]
        for k in range(2, len(self.levels)) if self.cut_shifts else ():
            shift = sum(row[f"cut[{k}].{entry}"] * row[f"cut_shifts {entry}"] for entry in self.cut_shifts)
            cuts[k - 1] = cuts[k - 2] + (row[f"cut[{k}]"] - row[f"cut[{k - 1}]"]) * exp(shift)
        return cuts

    def _counts(self, choices: Choices) -> Floats:
        weights = choices.weights[choices.task_respondent]
        return np.bincount(self.as_numbers(choices, None), weights, len(self.levels)).astype(float)

    def _as_levels(self, given: object) -> tuple[str, ...]:
        levels = name_list("levels", given, numbers=True)
        fewest = 3 if self.cut_shifts else 2
        if 0 < len(levels) < fewest:
            raise InputError(f"levels must list at least {fewest}, from the lowest to the highest.")
        if levels and self.cuts and len(self.cuts) != len(levels) - 1:
            raise InputError(f"{len(levels)} levels need {len(levels) - 1} cuts, not {len(self.cuts)}.")
        if both := [level for level in levels if level in self.missing]:
            raise InputError(f'"{both[0]}" is in both levels and missing. Take it out of one.')
        return levels
