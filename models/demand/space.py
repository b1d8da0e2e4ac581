"""A demand model's parameters as vectors, with the signs that the user's own draws give to sigmas."""

from collections.abc import Mapping

from choicezoo.data.arrays import Floats
from choicezoo.models.demand.specification import RHO, DemandSpecification
from choicezoo.models.keys import numbers_by_parameter
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import sigma_name


class DemandSpace(Space):
    """`rho_place` is the position of the nests' parameter, or None without nests."""

    def __init__(self, demand: DemandSpecification) -> None:
        self.demand = demand
        super().__init__(demand.individual)
        self.rho_place = self.names.index(RHO) if demand.columns.nest else None

    def rho(self, raw: Floats) -> float:
        return 0.0 if self.rho_place is None else float(raw[self.rho_place])

    def shown(self, raw: Floats) -> tuple[Floats, Floats]:
        """The parameters as they are reported, and their Jacobian by the free raw ones."""
        return self.as_shown(raw, signed=self.demand.own_draws)

    def partly_raw(self, given: Mapping[str, float], where: str) -> dict[str, float]:
        """A reported correlation is that of the coefficients, so a negative sigma turns the raw one round."""
        pairs = [parameter for parameter in self.parameters if parameter.kind == "correlation"]
        # A sigma acts by its size alone where a correlation is held.
        unsigned = {name for p in pairs if p.name in self.demand.hold for name in (p.coefficient, p.other)}
        values = dict(given)
        for pair in pairs:
            for name in {pair.coefficient, pair.other} - unsigned:
                if pair.name in values and given.get(sigma_name(name, "inter"), 0) < 0:
                    values[pair.name] *= -1
        return super().partly_raw(values, where)

    def for_shares(self, values: object) -> Floats:
        """Raw parameters from a value for each name. Those that are held, or only in [supply], may be left out."""
        given = numbers_by_parameter("the parameters", values, self.names)
        self.demand.check_ranges(given, "the parameters:")
        return self.from_reported(dict.fromkeys(self.demand.cost_coefficients, 0.0) | given)
