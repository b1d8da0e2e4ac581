"""From attribute levels to the data of a model's terms, and to the rules that a task must keep.

Levels are positions in each attribute's list, with the last axes (alternative, attribute).
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.terms import separated
from choicezoo.data.expressions.tree import Expression, Number, names
from choicezoo.data.tables.labels import as_written
from choicezoo.data.tables.table import Table
from choicezoo.models.choice_models import MixedLogit
from choicezoo.simulate.designs.plan import MAX_ALTERNATIVES, Plan

BLOCK = "block"
MAX_COMBINATIONS = 10**6


class Profiles:
    """`active` (alternative, attribute) marks what each alternative shows: what its utility uses."""

    def __init__(self, model: MixedLogit, plan: Plan) -> None:
        self.model, self.plan, self.labels = model, plan, _alternatives(model, plan)
        self.sizes = np.array([len(attribute.levels) for attribute in plan.attributes.values()])
        self.owner = _owners(model, plan)
        utilities = [model.utilities.get(label) or model.utilities[None] for label in self.labels]
        parts = [separated(utility, list(model.tastes.coefficients), "utility") for utility in utilities]
        self.terms = list(dict.fromkeys(term for part in parts for term in part))
        self.data = _Lookup(
            self, [[p.get(term, Number(0.0)) for term in self.terms] for p in parts], "utility"
        )
        self.active = self.data.strides.any(axis=2)
        for utility in model.written.values():
            for name, column, listed in model.coding.uses(utility):
                if not _Lookup(self, [[listed]], "utility").values.all():
                    raise InputError(
                        f'[attributes] {column} has a level that the coefficient "{name}" lacks.'
                    )
        if unused := [
            name for name, used in zip(plan.attributes, self.active.any(axis=0), strict=True) if not used
        ]:
            raise InputError(
                f"[attributes]: the utility does not use {listing(unused)}. Use it or remove it."
            )
        rules = [parse(text, "forbidden") for text in plan.forbidden]
        applied = [[self._applied(rule, shown) for rule in rules] for shown in self.active]
        self._forbidden = _Lookup(self, applied, "forbidden")
        for text, rule, uses in zip(plan.forbidden, rules, zip(*applied, strict=True), strict=True):
            if rule not in uses:
                raise InputError(f'forbidden: no alternative shows all the attributes of "{text}".')
        random = np.random.default_rng(0)
        self._salts = random.integers(2**62, size=len(utilities))[[utilities.index(u) for u in utilities]]
        self._factors = random.integers(2**62, size=len(self.sizes)) * self.active

    def x(self, levels: Ints) -> Floats:
        """Each alternative's data less the first one's, as (..., alternative, term)."""
        values = self.data(levels)
        return values - values[..., :1, :]

    def faults(self, levels: Ints) -> Ints:
        """For each task, the number of forbidden combinations and of alternatives that copy another."""
        codes = np.sort(self._codes(levels)[..., self.active.any(axis=1)], axis=-1)
        copies = (np.diff(codes, axis=-1) == 0).sum(axis=-1)
        return np.asarray(copies + np.count_nonzero(self._forbidden(levels), axis=(-1, -2)))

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

    def attributes_of(self, expression: Expression, where: str) -> list[int]:
        known = [*self.owner, str(self.model.columns.alternative)]
        for name in names(expression):
            if name not in known:
                raise InputError(
                    f'{where}: "{name}" is not a column of the design. {suggestion(name, known)}'
                )
        return sorted({self.owner[name] for name in names(expression) if name in self.owner})

    def _applied(self, rule: Expression, shown: Bools) -> Expression:
        return rule if shown[self.attributes_of(rule, "forbidden")].all() else Number(0.0)

    def _codes(self, levels: Ints) -> Ints:
        return np.asarray((levels * self._factors).sum(axis=-1) + self._salts)


class _Lookup:
    """Expressions (alternative, expression), each tabulated over the attributes that it uses."""

    def __init__(self, profiles: Profiles, expressions: Sequence[Sequence[Expression]], where: str) -> None:
        shape, attributes = (len(expressions), len(expressions[0])), list(profiles.plan.attributes.items())
        self.strides = np.zeros((shape[0], len(attributes), shape[1]), dtype=np.int64)
        self.starts, values = np.zeros(shape, dtype=np.int64), [np.empty(0)]
        for alternative, place in np.ndindex(shape):
            expression = expressions[alternative][place]
            used = profiles.attributes_of(expression, where)
            sizes = profiles.sizes[used].tolist()
            if (count := math.prod(sizes)) > MAX_COMBINATIONS:
                raise InputError(
                    f"{where}: one part depends on {count:,} combinations of levels, above the limit of "
                    f"{MAX_COMBINATIONS:,}. Split it into parts with fewer attributes."
                )
            columns = {profiles.model.columns.alternative: [profiles.labels[alternative]] * count}
            for axis, (at, levels) in enumerate(zip(used, np.indices(sizes).reshape(-1, count), strict=True)):
                columns |= attributes[at][1].columns(attributes[at][0], levels)
                self.strides[alternative, at, place] = math.prod(sizes[axis + 1 :])
            table = Table(pd.DataFrame(columns), "the levels")
            self.starts[alternative, place] = sum(map(len, values))
            values.append(evaluate(expression, table, np.arange(count), where))
            if mistyped := [
                note for note in table.notes if f'"{profiles.model.columns.alternative}"' not in note
            ]:
                raise InputError(
                    f"{where}: {mistyped[0].removeprefix('the levels: ').replace('row', 'level', 1)}"
                )
        self.values = np.concatenate(values)

    def __call__(self, levels: Ints) -> Floats:
        return np.asarray(self.values[np.einsum("...ja,jak->...jk", levels, self.strides) + self.starts])


def _alternatives(model: MixedLogit, plan: Plan) -> tuple[str, ...]:
    labels = tuple(model.labels or plan.alternatives or ())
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


def _owners(model: MixedLogit, plan: Plan) -> dict[str, int]:
    """The attribute behind each column."""
    owner, taken = dict[str, int](), [BLOCK, *model.columns.named().values(), *model.tastes.coefficients]
    for place, (name, attribute) in enumerate(plan.attributes.items()):
        for column in attribute.columns(name, np.zeros(1, dtype=np.int64)):
            if column in owner or column in taken:
                raise InputError(f'[attributes] {name}: the name "{column}" is already in use. Rename one.')
            owner[column] = place
    return owner
