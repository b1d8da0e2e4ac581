"""Latent classes: which parameters each class has, and the log-odds of belonging to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression, Name, call, total
from choicezoo.models.tastes.coefficients import Parameter, Tastes

MAX_CLASSES = 50


@dataclass(frozen=True, eq=False)
class Classes:
    """A model without classes has one. A raw share is a log-odds against the first class, whose own is 0."""

    count: int
    membership: Sequence[str]
    tastes: Tastes

    def __post_init__(self) -> None:
        if self.count > 1 and not any(c.by_class for c in self.tastes.coefficients.values()):
            raise InputError('classes needs a coefficient that differs between them. Declare one "by-class".')
        if self.count == 1 and self.membership:
            raise InputError("membership explains who is in which class, so it needs classes of at least 2.")

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        common = [p for p in self.tastes.parameters if not self._differs(p)]
        own = [
            replace(p, name=f"{p.name}[{group + 1}]", group=group)
            for group in range(self.count)
            for p in self.tastes.parameters
            if self._differs(p)
        ]
        groups = range(self.count if self.count > 1 else 0)
        shares = [Parameter(f"share[{group + 1}]", "share", group=group) for group in groups]
        effects = [
            Parameter(f"{share.name}.{column}", "membership", other=column, group=share.group)
            for share in shares[1:]
            for column in self.membership
        ]
        return (*common, *own, *shares, *effects)

    @cached_property
    def aliases(self) -> tuple[tuple[tuple[str, str], ...], ...]:
        """For each class, pairs of a name in the tastes' expressions and the parameter that it stands for."""
        differing = [p.name for p in self.tastes.parameters if self._differs(p)]
        return tuple(tuple((f"@{n}", f"@{n}[{group + 1}]") for n in differing) for group in range(self.count))

    @cached_property
    def log_odds(self) -> tuple[Expression, ...]:
        def effects(group: int) -> list[Expression]:
            return [
                call("mul", Name(f"@share[{group}].{c}"), Name(f"${c}")) for c in self.membership if group > 1
            ]

        groups = range(1, self.count + 1) if self.count > 1 else ()
        return tuple(total(Name(f"@share[{group}]"), *effects(group)) for group in groups)

    def _differs(self, parameter: Parameter) -> bool:
        return parameter.kind != "correlation" and self.tastes.coefficients[parameter.coefficient].by_class
