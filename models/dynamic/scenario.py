"""A model whose transitions are all known, perhaps with changed payoffs, to be solved at any parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Expression
from choicezoo.data.panels.panel import PanelColumns
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.payoffs import Payoffs
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.dynamic.states import StateSpace
from choicezoo.models.dynamic.transitions.by_variable import AnyTransition
from choicezoo.models.dynamic.transitions.factors import Product
from choicezoo.models.keys import numbers_by_parameter


@dataclass(frozen=True, eq=False)
class Scenario:
    """`parameters` are the names that may be given a value, and `defaults` the values that the model has."""

    columns: PanelColumns
    utilities: Mapping[str, Expression]
    transition: AnyTransition
    product: Product
    coefficients: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: Mapping[str, float]

    def solved(
        self, given: object, numbers: Mapping[str, Floats] | None = None, initial: Floats | None = None
    ) -> Solution:
        """The solution at these parameters and these `numbers` of the transitions' factors.

        `initial` is the default share of units that start in each state.
        """
        menu, known = self.product.menu, dict.fromkeys([*self.parameters, "discount"])
        values = {**self.defaults, **numbers_by_parameter("the parameters", given, known)}
        if missing := [name for name in (*self.coefficients, "discount") if name not in values]:
            raise InputError(f"the parameters: no value for {listing(missing)}.")
        payoffs = Payoffs(self.utilities, menu.space, [], {name: values[name] for name in self.coefficients})
        discount = allowed_discount(values["discount"], menu.space, "discount")
        problem = Problem(menu, payoffs, self.product.motions(numbers), discount)
        return Solution(problem, self.columns, self.transition, initial)


def allowed_discount(value: float, space: StateSpace, where: str) -> float:
    """`value`, refused unless the model can be solved with it for a discount factor."""
    if space.horizon is None and not 0 <= value < 1:
        raise InputError(f"{where} must be at least 0 and below 1 with an infinite horizon, not {value:g}.")
    if not 0 <= value < 2:
        raise InputError(f"{where} is {value:g}. It is a factor, such as 0.95, not a rate or a percentage.")
    return value
