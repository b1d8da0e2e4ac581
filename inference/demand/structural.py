"""What the model leaves unexplained at given parameters: xi, the cost errors omega, and the gaps in micro moments."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.markets.ownership import Ownership
from choicezoo.models.demand.costs import CostFunction
from choicezoo.models.demand.industry import price_column
from choicezoo.models.demand.micro import MicroMoments
from choicezoo.models.demand.pricing import Pricing
from choicezoo.models.demand.simulator import Inversion, Simulator, SolvedBlock

_REMEMBERED = 2**22  # numbers, in the errors and slopes of recent points


@dataclass(frozen=True, eq=False)
class Errors:
    """`values` are xi for each product, then any omega for each, then each survey's figure less the model's.

    `slopes` are (error, wanted parameter). `costs` are those that the prices imply, and empty without [supply].
    """

    values: Floats
    slopes: Floats
    inversion: Inversion
    costs: Floats

    @property
    def failed(self) -> bool:
        return self.inversion.failed or not (
            np.isfinite(self.values).all() and np.isfinite(self.slopes).all()
        )


class SupplySide:
    """Give `follow` to the simulator, and then read `errors`."""

    def __init__(self, simulator: Simulator) -> None:
        markets, count = simulator.markets, len(simulator.markets.products.rows)
        self.function, self.price = CostFunction(markets, simulator.wanted), price_column(markets)
        self.ownership = Ownership(markets.products)
        self._margins, self._slopes = np.zeros(count), np.zeros((count, len(simulator.wanted)))

    def follow(self, block: SolvedBlock) -> None:
        markets, products = block.demand.block.markets, block.demand.block.products
        ownership = self.ownership.of_block(markets, products)
        pricing = Pricing(block.demand, self.price, ownership, block.xi, choices=block.choices)
        margins = pricing.margins()
        self._margins[products] = margins
        self._slopes[products] = pricing.margin_slopes(margins, block.slopes)

    def errors(self, raw: Floats) -> tuple[Floats, Floats, Floats]:
        """Omega, its slopes as (product, wanted parameter), and the costs."""
        costs = self.price.values - self._margins
        with np.errstate(all="ignore"):
            explained, by_costs = self.function.explained(costs, self.price.values)
            slopes = -by_costs[:, None] * self._slopes - self.function.slopes(raw)
            return explained - self.function.values(raw), slopes, costs


class StructuralErrors:
    """The errors as a function of the raw parameters."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, model = simulator, simulator.markets.model
        self.supply = None if model.supply is None else SupplySide(simulator)
        self.micro = MicroMoments(simulator) if model.micro else None
        # A search comes back to its best point after the differences around it, and after trying other signs.
        count = len(simulator.markets.products.rows) * (1 + len(simulator.wanted))
        self._known = lru_cache(min(2 * len(simulator.wanted) + 4, 1 + _REMEMBERED // count))(self._computed)

    def at(self, raw: Floats) -> Errors:
        return self._known(raw.tobytes())

    def _computed(self, key: bytes) -> Errors:
        raw = np.frombuffer(key)
        followers = [part.follow for part in (self.supply, self.micro) if part is not None]
        inversion = self.simulator.invert(raw, slopes=True, followers=followers)
        values, slopes, costs = [inversion.xi], [inversion.slopes], np.empty(0)
        if self.supply is not None:
            omega, omega_slopes, costs = self.supply.errors(raw)
            values.append(omega)
            slopes.append(omega_slopes)
        if self.micro is not None:
            with np.errstate(all="ignore"):
                expected, expected_slopes = self.micro.expected()
            values.append(self.micro.observed - expected)
            slopes.append(-expected_slopes)
        return Errors(np.concatenate(values), np.concatenate(slopes), inversion, costs)
