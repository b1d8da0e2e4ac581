"""From attribute levels to the data of a model's terms, and to the rules that a task must keep.

Levels are positions in each attribute's list, with the last axes (alternative, attribute).
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Ints
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.terms import separated
from choicezoo.data.expressions.tree import Expression, Number, names
from choicezoo.data.tables.labels import as_written
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.simulate.designs.plan import MAX_ALTERNATIVES, Plan
from choicezoo.simulate.designs.rules import Forbidden
from choicezoo.simulate.designs.tabulation import Columns, Lookup

BLOCK = "block"
MAX_ANSWERS = 120
_ANY_TASKS = 64
_PLAIN_KEYS = {
    "utility",
    "coefficients",
    "columns",
    "alternatives",
    "correlation",
    "start",
    "hold",
    "priors",
    "define",
}


class Profiles:
    """`active` (alternative, attribute) marks what each alternative shows: what its utility uses.

    A model is `plain` if it is a logit whose tastes vary only between respondents, and at random. Its scores have a
    closed form in the data of its `terms`.
    """

    def __init__(self, model: ChoiceModel, plan: Plan) -> None:
        self.model, self.plan, self.labels = model, plan, _alternatives(model, plan)
        self.sizes = np.array([len(attribute.levels) for attribute in plan.attributes.values()])
        self.columns = Columns(
            plan.attributes, _owners(model, plan), str(model.columns.alternative), self.labels
        )
        (formulas,) = model.formulas.values()
        own = [tuple(x.get(label) or x[None] for x in formulas.values()) for label in self.labels]
        self.active = np.array([self._shown(expressions) for expressions in own])
        if unused := [name for name, x in zip(plan.attributes, self.active.T, strict=True) if not x.any()]:
            raise InputError(
                f"[attributes]: the utility does not use {listing(unused)}. Use it or remove it."
            )
        self._require_coded_levels()
        self.plain, self.terms = _is_plain(model) and not plan.respondents, list[Expression]()
        if self.plain:
            parts = [separated(utility, list(model.tastes.coefficients), "utility") for (utility,) in own]
            self.terms = list(dict.fromkeys(term for part in parts for term in part))
            by_term = [[part.get(term, Number(0.0)) for term in self.terms] for part in parts]
            self._data = Lookup(self.columns, by_term, "utility")
        self.rules: list[Callable[[Ints], Ints]] = [
            Forbidden(x, self.columns, self.active) for x in plan.forbidden
        ]
        random = np.random.default_rng(0)
        self._salts = random.integers(2**62, size=len(own))[[own.index(x) for x in own]]
        self._factors = random.integers(2**62, size=len(self.sizes)) * self.active

    @cached_property
    def answers(self) -> Ints:
        """Each possible answer to a task, as the alternatives that it picks, in order."""
        assert self.model.choice
        picks, count = self.model.choice.picks(len(self.labels)), len(self.labels)
        if math.perm(count, picks) > MAX_ANSWERS:
            raise InputError(
                f"a task has {math.perm(count, picks):,} possible answers, above a design's limit of {MAX_ANSWERS}. "
                "Show fewer alternatives, or give a smaller depth."
            )
        return np.array(list(permutations(range(count), picks)))

    @cached_property
    def any_tasks(self) -> Ints:
        """Tasks drawn at random with no regard for the rules, in which every level occurs."""
        random, count = np.random.default_rng(0), max(_ANY_TASKS, self.sizes.max())
        levels = np.arange(count)[:, None, None] % self.sizes * self.active
        return np.asarray(random.permuted(levels, axis=0))

    def x(self, levels: Ints) -> np.ndarray:
        """What the information is a function of: the levels, or in a plain model the terms' data.

        That is each alternative's less the first one's, as (..., alternative, term).
        """
        if not self.plain:
            return levels
        values = self._data(levels)
        return values - values[..., :1, :]

    def faults(self, levels: Ints) -> Ints:
        """For each task, the number of rules that it breaks and of alternatives that copy another."""
        codes = np.sort(self._codes(levels)[..., self.active.any(axis=1)], axis=-1)
        copies = (np.diff(codes, axis=-1) == 0).sum(axis=-1)
        return np.asarray(copies + sum(rule(levels) for rule in self.rules))

    def identity(self, levels: Ints) -> Ints:
        """For each task, a hash that does not depend on the order of alternatives with the same utility."""
        codes = self._codes(levels)
        return np.asarray(((codes ^ (codes >> 29)) * 0x2545F4914F6CDD1D).sum(axis=-1))

    def frame(self, levels: Ints) -> pd.DataFrame:
        """The long table of a design (block, task, alternative, attribute). What is not shown is blank."""
        columns, (block, task, alternative) = self.model.columns, np.indices(levels.shape[:3]).reshape(3, -1)
        labels = as_written(self.labels)
        out = {BLOCK: block + 1, columns.task: task + 1, columns.alternative: np.array(labels)[alternative]}
        for place, (name, attribute) in enumerate(self.plan.attributes.items()):
            shown = self.active[alternative, place]
            for column, values in attribute.columns(name, levels[..., place].ravel()).items():
                out[column] = values if shown.all() else pd.Series(values).convert_dtypes().where(shown)
        return pd.DataFrame(out)

    def _shown(self, expressions: tuple[Expression, ...]) -> Bools:
        shown, others = (
            np.zeros(len(self.sizes), dtype=bool),
            {*self.model.tastes.coefficients, *self.plan.respondents},
        )
        for name in (
            {name for part in expressions for name in names(part)} - others - {self.columns.alternative}
        ):
            if name not in self.columns.owner:
                hint = suggestion(name, [*self.columns.owner, *self.plan.respondents])
                raise InputError(
                    f'utility: "{name}" is not a column of the design. {hint} A column that describes '
                    "the respondent goes in the plan's [respondents]."
                )
            shown[self.columns.owner[name]] = True
        return shown

    def _require_coded_levels(self) -> None:
        for utility in self.model.named_outcomes[0].written["utility"].values():
            for name, column, listed in self.model.coding.uses(utility):
                if (
                    column in self.columns.owner
                    and not Lookup(self.columns, [[listed]], "utility").values.all()
                ):
                    raise InputError(
                        f'[attributes] {column} has a level that the coefficient "{name}" lacks.'
                    )

    def _codes(self, levels: Ints) -> Ints:
        return np.asarray((levels * self._factors).sum(axis=-1) + self._salts)


def _is_plain(model: ChoiceModel) -> bool:
    others = {key: value for key, value in model.to_dict().items() if key not in _PLAIN_KEYS}
    between = all(p.kind != "shift" and p.level in ("", "inter") for p in model.parameters)
    return between and {"classes": 1} | others == {"kind": "logit", "classes": 1}


def _alternatives(model: ChoiceModel, plan: Plan) -> tuple[str, ...]:
    labels = tuple(model.named_outcomes[0].outcome.labels or plan.alternatives or ())
    if not 2 <= len(labels) <= MAX_ALTERNATIVES:
        raise InputError(
            f"the plan needs alternatives: their number or their labels, from 2 to {MAX_ALTERNATIVES}."
        )
    numbered = tuple(str(place + 1) for place in range(len(labels)))
    if plan.alternatives not in (None, labels, numbered):
        raise InputError(
            f"the model's alternatives are {listing(labels)}. Leave alternatives out of the plan."
        )
    return labels


def _owners(model: ChoiceModel, plan: Plan) -> dict[str, int]:
    """The attribute behind each column."""
    owner, taken = dict[str, int](), [BLOCK, *model.columns.named().values(), *model.tastes.coefficients]
    if clash := [name for name in plan.respondents if name in taken]:
        raise InputError(f'[respondents]: the name "{clash[0]}" is already in use. Rename one.')
    taken += plan.respondents
    for place, (name, attribute) in enumerate(plan.attributes.items()):
        for column in attribute.columns(name, np.zeros(1, dtype=np.int64)):
            if column in owner or column in taken:
                raise InputError(f'[attributes] {name}: the name "{column}" is already in use. Rename one.')
            owner[column] = place
    return owner
