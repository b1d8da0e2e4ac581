"""An equation's instruments: its own exogenous terms, and those that the model lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.labels import fold
from choicezoo.data.tables.table import Table
from choicezoo.inference.demand.absorb import Absorber
from choicezoo.models.demand.setup import Markets

_WEAK = 10


@dataclass(frozen=True, eq=False)
class Instruments:
    """`basis` is orthonormal, as (product, moment). Its last `listed` columns come from the excluded instruments.

    `redundant` names the listed ones that add nothing to the others.
    """

    basis: Floats
    listed: int
    redundant: list[str]

    @classmethod
    def of(
        cls,
        markets: Markets,
        parts: Mapping[Expression, Floats],
        listed: Sequence[str],
        absorb: Absorber,
        key: str,
    ) -> "Instruments":
        """`parts` are the equation's functions of the products, and `key` is where its instruments are listed."""
        products, excluded = markets.products, _excluded(markets.products.table, listed, key)
        for label, instrument in excluded.items():
            if used := endogenous_in(markets, instrument):
                raise InputError(f'{key}: "{label}" uses "{used[0]}", which is endogenous. Remove it.')
        own = [values for part, values in parts.items() if not endogenous_in(markets, part)]
        columns = [*own, *(products.values(instrument, key) for instrument in excluded.values())]
        basis, kept = orthonormal(absorb.columns(np.array(columns).reshape(-1, len(products.rows)).T))
        redundant = [label for place, label in enumerate(excluded, len(own)) if place not in kept]
        return cls(basis, len(excluded) - len(redundant), redundant)

    def weak(self, regressors: Sequence[tuple[str, Floats]], absorb: Absorber) -> list[str]:
        """Staiger and Stock's (1997) rule on the first-stage F, for each named regressor."""
        warnings, freedom = [], len(self.basis) - self.basis.shape[1] - absorb.levels
        for label, values in regressors if self.listed else ():
            column = absorb.columns(values[:, None])[:, 0]
            fitted, left = column @ self.basis[:, -self.listed :], column - self.basis @ (column @ self.basis)
            if (explained := fitted @ fitted * freedom / self.listed) < _WEAK * (left @ left):
                warnings.append(
                    f"The instruments are weak for {label}: the first-stage F is {explained / (left @ left):.2g}. "
                    "Estimates and standard errors may both mislead."
                )
        return warnings


def orthonormal(columns: Floats) -> tuple[Floats, list[int]]:
    """A basis of the columns, and the places of those that add something to the ones before."""
    basis, kept = np.empty(columns.shape[::-1]), list[int]()
    for place, column in enumerate(columns.T):
        earlier = basis[: len(kept)]
        left = column - earlier @ column @ earlier
        left -= earlier @ left @ earlier  # twice, to be orthogonal in spite of rounding
        if np.linalg.norm(left) > 1e-9 * np.linalg.norm(column):
            basis[len(kept)] = left / np.linalg.norm(left)
            kept.append(place)
    return basis[: len(kept)].T, kept


def endogenous_columns(markets: Markets) -> list[str]:
    """The names in `endogenous`, as the model spells them."""
    used = (
        [*markets.used, *(name for part in markets.cost.parts for name in names(part))]
        if markets.cost
        else markets.used
    )
    spelling = {fold(name): name for name in used} | {name: name for name in used}
    for name in markets.model.endogenous:
        if fold(name) not in spelling:
            raise InputError(f'endogenous: the utility has no column "{name}". {suggestion(name, used)}')
    return [spelling.get(name) or spelling[fold(name)] for name in markets.model.endogenous]


def endogenous_in(markets: Markets, expression: Expression) -> list[str]:
    """The expression's columns that depend on the errors. With a supply side, the price always does."""
    model = markets.model
    tainted = [*model.endogenous, model.columns.share]
    if model.supply and model.columns.price:
        tainted.append(model.columns.price)
    return [name for name in names(expression) if fold(name) in map(fold, tainted)]


def first_stages(markets: Markets, parts: Mapping[Expression, Floats]) -> list[tuple[str, Floats]]:
    """The parts that need instruments, each with the name of what makes it endogenous."""
    return [(listing(sorted(used)), x) for part, x in parts.items() if (used := endogenous_in(markets, part))]


def _excluded(table: Table, listed: Sequence[str], key: str) -> dict[str, Expression]:
    found = dict[str, Expression]()
    for entry in listed:
        if not entry.endswith("*") or table.has(entry):
            found[entry] = Name(entry) if table.has(entry) else parse(entry, key)
        elif matching := [name for name in table.columns if fold(name).startswith(fold(entry[:-1]))]:
            found |= {name: Name(name) for name in matching}
        else:
            hint = suggestion(entry, table.columns)
            raise InputError(f'{key}: no column of {table.source} starts with "{entry[:-1]}". {hint}')
    return found
