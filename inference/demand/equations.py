"""The regressions behind the estimators: one for demand and, with [supply], one for costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.inference.demand.absorb import Absorber
from choicezoo.inference.demand.instruments import Instruments, first_stages
from choicezoo.models.demand.column import spellings_of
from choicezoo.models.demand.index import Index
from choicezoo.models.demand.setup import Markets


@dataclass(frozen=True, eq=False)
class Equation:
    """`linear` has the parameters that only shift this equation's error, each with the place of its data in `data`.

    `data` is (product, part). `instruments` is None for least squares. `notes` are doubts about them.
    """

    absorb: Absorber
    data: Floats
    linear: dict[str, int]
    instruments: Instruments | None
    notes: list[str]

    def project(self, values: Floats) -> Floats:
        return values if self.instruments is None else self.instruments.basis.T @ values


def equations_of(markets: Markets, instrumented: bool) -> list[Equation]:
    model, utility, data = markets.model, markets.indices["utility"], markets.data["utility"]
    parts = {
        part: markets.data[key][:, at]
        for key, x in markets.indices.items()
        for at, part in enumerate(x.parts)
    }
    linear = _linear(markets, utility)
    if markets.cost is not None:
        assert model.supply is not None
        assert model.columns.price is not None
        # Markups depend on the price coefficient.
        price = spellings_of(markets, model.columns.price)
        linear = {name: at for name, at in linear.items() if price.isdisjoint(names(utility.parts[at]))}
    listed = model.instruments if instrumented else None
    within = [("the share within the nest", markets.log_shares_in_nest)] * _estimates_rho(markets)
    equations = [_equation(markets, data, parts, linear, listed, model.absorb, "", within)]
    if markets.cost is not None and model.supply is not None:
        data = markets.cost.data(markets.products)
        parts, linear = dict(zip(markets.cost.parts, data.T, strict=True)), _linear(markets, markets.cost)
        equations.append(
            _equation(
                markets, data, parts, linear, model.supply.instruments, model.supply.absorb, "[supply] ", []
            )
        )
    return equations


def _estimates_rho(markets: Markets) -> bool:
    return markets.space.rho_place is not None and bool(markets.space.free[markets.space.rho_place])


def _equation(
    markets: Markets,
    data: Floats,
    parts: Mapping[Expression, Floats],
    linear: dict[str, int],
    listed: Sequence[str] | None,
    absorbed: Sequence[str],
    prefix: str,
    also_endogenous: list[tuple[str, Floats]],
) -> Equation:
    absorb = Absorber([markets.products.groups(column, f"{prefix}absorb") for column in absorbed])
    if listed is None:
        return Equation(absorb, data, linear, None, [])
    instruments = Instruments.of(markets, parts, listed, absorb, f"{prefix}instruments")
    redundant = listing(instruments.redundant)
    left_out = f"Left out of the {prefix}instruments, as they add nothing to the others: {redundant}."
    weak = instruments.weak([*first_stages(markets, parts), *also_endogenous], absorb)
    return Equation(absorb, data, linear, instruments, ([left_out] if instruments.redundant else []) + weak)


def _linear(markets: Markets, index: Index) -> dict[str, int]:
    """The place among the index's parts of each location that can be solved for, given the other parameters."""
    model, everything = markets.model, [*markets.indices.values(), *filter(None, [markets.cost])]
    elsewhere = {
        name for other in everything if other is not index for taste in other.tastes for name in names(taste)
    }
    places = {
        model.individual.tastes.location_name(name): place
        for name, place in index.plain_coefficients().items()
        if name in model.coefficients and model.coefficients[name].transform == "x" and name not in elsewhere
    }
    return {name: place for name, place in places.items() if name not in model.hold}
