"""The regression behind the estimators: which parameters are linear, and what xi must be orthogonal to."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints, sum_by
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Expression, Name, names
from choicezoo.data.tables.labels import fold
from choicezoo.inference.demand.absorb import Absorber
from choicezoo.models.demand.setup import Markets

_WEAK = 10


@dataclass(frozen=True, eq=False)
class Moments:
    """The objective is the squared length of `project(xi)`, once the effects are absorbed from xi.

    `linear` marks the parameters that only move mean utilities, and `whole_x` is their data as (product,
    parameter). `x` is the same net of the effects. `basis` is (product, moment): the instruments times a
    square root of the weighting matrix. It is None for least squares.
    """

    absorb: Absorber
    linear: Bools
    whole_x: Floats
    x: Floats
    basis: Floats | None
    clusters: Ints
    efficient: bool = False

    @classmethod
    def of(cls, markets: Markets, instrumented: bool) -> "Moments":
        model, products = markets.model, markets.products
        absorb = Absorber([products.groups(column, "absorb") for column in model.absorb])
        places = _linear_terms(markets)
        linear = np.array([name in places for name in markets.space.names])
        x = markets.data["utility"][:, [places[name] for name in markets.space.names if name in places]]
        cluster, count = model.columns.cluster, len(products.rows)
        clusters = products.groups(cluster, "[columns] cluster") if cluster else np.arange(count)
        if count - absorb.levels <= markets.space.free.sum():
            raise InputError(
                f"{products.table.source} has {count:,} products, too few for {markets.space.free.sum()} "
                f"parameters and {absorb.levels:,} absorbed effects. Add markets, or simplify the model."
            )
        basis = _instrument_basis(markets, absorb) if instrumented else None
        return cls(absorb, linear, x, absorb.columns(x), basis, clusters)

    def project(self, values: Floats) -> Floats:
        return values if self.basis is None else self.basis.T @ values

    def reweighted(self, xi: Floats) -> "Moments":
        """Weighted by the inverse covariance of the centred moments, as Hansen's (1982) second step is."""
        assert self.basis is not None
        parts = self.basis * xi[:, None]
        parts = sum_by(self.clusters, parts - parts.mean(axis=0))
        values, vectors = np.linalg.eigh(parts.T @ parts)
        if values[0] <= 1e-12 * values[-1]:
            raise InputError(
                f"the covariance of the {len(values)} moments is singular, with {len(parts):,} independent "
                "observations or clusters, so there is no second step. Use the estimator gmm, or fewer instruments."
            )
        return replace(self, basis=self.basis @ (vectors / np.sqrt(values)), efficient=True)


def regress(x: Floats, y: Floats) -> Floats:
    """Least squares, whatever the columns' scales. What they do not determine is left as small as it can be."""
    scale = np.linalg.norm(x, axis=0)
    scale[scale == 0] = 1
    return np.asarray(np.linalg.pinv(x / scale, 1e-10) / scale[:, None] @ y)


def _linear_terms(markets: Markets) -> dict[str, int]:
    """The place in the utility's terms of each location that can be solved for, given the other parameters."""
    model, terms = markets.model, list(markets.terms["utility"])
    others = [term for term in terms if not isinstance(term, Name)] + list(markets.terms.get("awareness", ()))
    entangled = {name for term in others for name in names(term)}
    places = {
        model.individual.tastes.location_name(name): terms.index(Name(name))
        for name, coefficient in model.coefficients.items()
        if coefficient.transform == "x" and name not in entangled
    }
    return {name: place for name, place in places.items() if name not in model.hold}


def endogenous_columns(markets: Markets) -> list[str]:
    """The names in `endogenous`, as the utility spells them."""
    used = markets.used
    spelling = {fold(name): name for name in used} | {name: name for name in used}
    for name in markets.model.endogenous:
        if fold(name) not in spelling:
            raise InputError(f'endogenous: the utility has no column "{name}". {suggestion(name, used)}')
    return [spelling.get(name) or spelling[fold(name)] for name in markets.model.endogenous]


def _excluded(markets: Markets) -> dict[str, Expression]:
    table, found = markets.products.table, dict[str, Expression]()
    for entry in markets.model.instruments:
        if not entry.endswith("*") or table.has(entry):
            found[entry] = Name(entry) if table.has(entry) else parse(entry, "instruments")
        elif matching := [name for name in table.columns if fold(name).startswith(fold(entry[:-1]))]:
            found |= {name: Name(name) for name in matching}
        else:
            hint = suggestion(entry, table.columns)
            raise InputError(f'instruments: no column of {table.source} starts with "{entry[:-1]}". {hint}')
    return found


def _instrument_basis(markets: Markets, absorb: Absorber) -> Floats:
    """An orthonormal basis of the exogenous terms and the listed instruments."""
    products, excluded = markets.products, _excluded(markets)
    tainted = {fold(name) for name in (*endogenous_columns(markets), products.columns.share)}
    for label, instrument in excluded.items():
        if used := [name for name in names(instrument) if fold(name) in tainted]:
            raise InputError(f'instruments: "{label}" uses "{used[0]}", which is endogenous. Remove it.')
    columns = [
        markets.data[key][:, place]
        for key, terms in markets.terms.items()
        for place, part in enumerate(terms.values())
        if tainted.isdisjoint(map(fold, names(part)))
    ]
    labels = [""] * len(columns) + list(excluded)
    columns += [products.values(instrument, "instruments") for instrument in excluded.values()]
    basis, redundant = np.empty((len(columns), len(products.rows))), []
    count = 0
    for label, column in zip(labels, absorb.columns(np.array(columns).T).T if columns else (), strict=True):
        left = column - basis[:count] @ column @ basis[:count]
        left -= basis[:count] @ left @ basis[:count]  # twice, to be orthogonal in spite of rounding
        if np.linalg.norm(left) > 1e-9 * np.linalg.norm(column):
            basis[count], count = left / np.linalg.norm(left), count + 1
        elif label:
            redundant.append(label)
    note = f"Left out of the instruments, as they add nothing to the others: {listing(redundant)}."
    products.table.notes += [note] * bool(redundant)
    if count < (needed := int(markets.space.free.sum())):
        listed = len(excluded) - len(redundant)
        raise InputError(
            f"too few instruments: {needed} parameters need as many moments, and there are {count} "
            f"({count - listed} from exogenous terms, {listed} from instruments). Each endogenous term, sigma "
            f"and shift needs one more. Add {needed - count} to instruments, or [hold] parameters."
            + f" {note}"
            * bool(redundant)
        )
    products.table.notes += _weak(markets, absorb, basis[:count], len(excluded) - len(redundant))
    return basis[:count].T


def _weak(markets: Markets, absorb: Absorber, basis: Floats, listed: int) -> list[str]:
    """Staiger and Stock's (1997) rule on the first-stage F. The last `listed` rows of `basis` are the excluded ones."""
    warnings, endogenous = [], set(endogenous_columns(markets))
    for key, terms in markets.terms.items():
        for part, column in zip(terms.values(), absorb.columns(markets.data[key]).T, strict=True):
            if (used := endogenous.intersection(names(part))) and listed and column.any():
                fitted, left = basis[-listed:] @ column, column - basis @ column @ basis
                freedom = len(column) - len(basis) - absorb.levels
                if (explained := fitted @ fitted * freedom / listed) < _WEAK * (left @ left):
                    warnings.append(
                        f"The instruments are weak for {listing(sorted(used))}: the first-stage F is "
                        f"{explained / (left @ left):.2g}. Estimates and standard errors may both mislead."
                    )
    return warnings
