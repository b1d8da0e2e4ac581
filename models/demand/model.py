"""The demand model."""

from dataclasses import dataclass
from typing import Any

from choicezoo.models.demand.simulator import simulate_shares
from choicezoo.models.demand.specification import DemandSpecification


@dataclass(frozen=True)
class Demand(DemandSpecification):
    """A random-coefficient logit for market shares. Each argument is a key of the model file.

    A product's utility is `utility`, plus a quality xi that the analyst does not see, plus an extreme value
    error. The outside good has the error alone. With `awareness`, a consumer knows of each product with
    probability 1 / (1 + exp(-awareness)), and chooses among those that she knows. Sandor, eq. 1 and 4.

    >>> model = Demand(
    ...     utility="b_const + b_price*price",
    ...     coefficients={"b_const": "fixed", "b_price": {"distribution": "normal", "shifts": ["income"]}},
    ...     columns={"market": "city", "share": "share"},
    ...     demographics={"income": {"values": [-1, 0, 2], "probabilities": [0.4, 0.4, 0.2]}},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_const', 'b_price.mu', 'b_price.income', 'b_price.sigma']
    """

    def shares(
        self,
        table: Any,
        parameters: Any = None,
        *,
        xi: Any = 0.0,
        agents: Any = None,
        draws: int | None = None,
        draw_type: Any = None,
        seed: int = 0,
    ) -> Any:
        """The market share of each row of `table`, as a series. Sandor, eq. 3 and 8.

        `parameters` is a value for each by name; without it, [start] and [hold] are used. `xi` is the
        unobserved quality: a number, one for each row, or a column's name. Rows that `keep` drops get NaN.
        """
        return simulate_shares(self, table, parameters, xi, agents, draws, draw_type, seed)
