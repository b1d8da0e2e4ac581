"""Parameters that add up to 1, such as an alternative's allocations to its nests. Any of them may be held."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.tree import Expression, Name, Number, call, total
from choicezoo.models.tastes.coefficients import Parameter, formula

_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Simplex:
    """The parameters that are not held break a stick. Each takes a part of what is left, and the last takes it all.

    A raw value is an angle, whose squared cosine is that part. At a raw value of 0, the parts are equal.
    """

    names: tuple[str, ...]
    hold: Mapping[str, float]

    @classmethod
    def each_of(cls, parameters: Sequence[Parameter], hold: Mapping[str, float]) -> list["Simplex"]:
        """The groups among one outcome's parameters."""
        groups: dict[str, list[str]] = {}
        for parameter in parameters:
            if parameter.kind == "allocation":
                groups.setdefault(parameter.other, []).append(parameter.name)
        return [cls(tuple(group), hold) for group in groups.values()]

    @property
    def open(self) -> list[str]:
        """Those that are not held. The last is implied by the others."""
        return [name for name in self.names if name not in self.hold]

    def reported(self) -> dict[str, Expression]:
        found: dict[str, Expression] = {name: Name(f"@{name}") for name in self.names if name in self.hold}
        left = formula("max(1 - held, 0)", held=total(*found.values()))
        for name, equal in self._equal_angles().items():
            angle = call("add", Name(f"@{name}"), Number(equal))
            found[name] = call("mul", left, call("cos", angle), call("cos", angle))
            left = call("mul", left, call("sin", angle), call("sin", angle))
        return found | dict.fromkeys(self.open[-1:], left)

    def raw(self) -> dict[str, Expression]:
        found: dict[str, Expression] = {name: Name(f"@{name}") for name in self.names}
        found |= dict.fromkeys(self.open[-1:], Number(0.0))
        taken = [name for name in self.names if name in self.hold]
        for name, equal in self._equal_angles().items():
            used = total(*(Name(f"@{other}") for other in taken))
            root = formula("sqrt(min(x / max(1 - used, 1e-300), 1))", x=Name(f"@{name}"), used=used)
            taken.append(name)
            found[name] = call("add", call("arccos", root), Number(-equal))
        return found

    def completed(self, given: Mapping[str, float], where: str) -> dict[str, float]:
        """A value for each, if any is given. Those that are not given split the rest."""
        known = {name: given[name] for name in self.names if name in given}
        missing, rest = [name for name in self.names if name not in known], 1 - sum(known.values())
        if rest < -_ROUNDING or (rest > _ROUNDING and not missing):
            raise InputError(f"{where}: {listing(self.names)} must add up to 1.")
        return known and known | {name: max(rest, 0.0) / len(missing) for name in missing}

    def _equal_angles(self) -> dict[str, float]:
        count = len(self.open)
        return {name: math.acos((count - place) ** -0.5) for place, name in enumerate(self.open[:-1])}
