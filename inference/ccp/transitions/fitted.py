"""The transitions that a fit uses, as a function of their estimated parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, offsets_of
from choicezoo.inference.ccp.transitions.estimates import Estimated
from choicezoo.models.dynamic.bellman import MotionSlopes
from choicezoo.models.dynamic.transitions.by_variable import ByVariable
from choicezoo.models.dynamic.transitions.factors import Product
from choicezoo.models.dynamic.transitions.motion import Motions
from choicezoo.models.dynamic.transitions.whole_state import Transition


@dataclass(frozen=True, eq=False)
class Transitions:
    """`law` is the model's, and `product` has the estimates of the factors that are `estimated`.

    Their parameters stand end to end in one vector. `evidence` is the (type, unit) log chance of each unit's moves
    under the other factors, or 0 if that does not depend on the type.
    """

    law: Transition | ByVariable
    product: Product
    estimated: Mapping[str, Estimated] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    evidence: Floats | float = 0.0

    @cached_property
    def motions(self) -> Motions:
        return self.product.motions()

    @cached_property
    def pattern(self) -> Motions:
        """The same moves with other chances. Estimates that agree by chance make no finite dependence."""
        if not len(self.point):
            return self.motions
        nudge = self.units * np.random.default_rng(0).uniform(-0.5, 0.5, len(self.point))
        return self.product.motions(self.numbers(self.point + nudge))

    @cached_property
    def point(self) -> Floats:
        return np.concatenate([[], *(it.point for it in self.estimated.values())])

    @cached_property
    def units(self) -> Floats:
        return np.concatenate([[], *(it.units for it in self.estimated.values())])

    @property
    def by_type(self) -> bool:
        """Whether an estimated factor depends on an unobserved type, so that it cannot be estimated first."""
        return any(it.by_type for it in self.estimated.values())

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each estimated factor's parameters are in the vector."""
        ends = offsets_of(np.array([len(it.point) for it in self.estimated.values()], dtype=np.int64))
        return {name: slice(ends[place], ends[place + 1]) for place, name in enumerate(self.estimated)}

    def numbers(self, point: Floats) -> dict[str, Floats]:
        return {name: self.estimated[name].numbers(point[part]) for name, part in self.parts.items()}

    def keys(self, point: Floats) -> Mapping[str, object] | None:
        """The [transition] table with the numbers at `point` filled in, or None if it leaves none to estimate."""
        if not self.estimated:
            return None
        return self.law.with_numbers(self.numbers(point), self.product.menu).to_dict()

    def at(self, point: Floats) -> tuple[Motions, MotionSlopes]:
        """The motions at other parameters, with their slopes in those parameters."""
        numbers, menu = self.numbers(point), self.product.menu
        chains = {
            name: self.product.factors[name].slopes(numbers[name])
            @ self.estimated[name].push(point[part], np.eye(len(point[part])))
            for name, part in self.parts.items()
        }

        def slopes(period: int, values: Floats) -> Floats:
            found = [
                (self.product.slopes(numbers, name, period, values).T @ it).T for name, it in chains.items()
            ]
            return np.concatenate(found).reshape(len(point), len(menu.labels), menu.space.size)

        return self.product.motions(numbers), slopes

    def slopes(self, period: int, mass: Floats, values: Floats) -> Floats:
        """The (parameter, column) slopes of (column, choice, state) `mass` times next period's mean of `values`."""
        found = []
        for name, estimated in self.estimated.items():
            factor = self.product.factors[name]
            by_entry = self.product.slopes({}, name, period, values) @ mass.reshape(len(mass), -1).T
            found.append(estimated.pull(factor.slopes(factor.numbers).T @ by_entry))
        return np.concatenate(found)

    def influence(self, slopes: Floats) -> Floats:
        """Each panel row's effect on a quantity with these (parameter, column) slopes."""
        return np.asarray(
            sum(it.hits @ (it.effects @ slopes[self.parts[name]]) for name, it in self.estimated.items())
        )
