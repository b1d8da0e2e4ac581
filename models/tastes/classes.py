"""Latent classes: which parameters each class has, and the log-odds of belonging to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression, Name, call, names, total
from choicezoo.models.tastes.coefficients import Parameter, Tastes, attendance_name

MAX_CLASSES = 50

type Aliases = tuple[tuple[str, str | float], ...]


@dataclass(frozen=True, eq=False)
class Classes:
    """A model without classes has one. A raw share is a log-odds against the first class, whose own is 0.

    Attributes
    ----------
    membership
        The respondents' columns that have an effect of their own on each class's log-odds.
    terms
        For a class, numbered from 0, an expression in the coefficients and "$" columns that adds to its log-odds.
    """

    count: int
    membership: Sequence[str]
    tastes: Tastes
    terms: Mapping[int, Expression] = field(default_factory=dict)

    def __post_init__(self) -> None:
        coefficients = self.tastes.coefficients
        if self.count > 1 and not any(c.by_class for c in coefficients.values()):
            raise InputError('classes needs a coefficient that differs between them. Declare one "by-class".')
        if self.count == 1 and self.membership:
            raise InputError("membership explains who is in which class, so it needs classes of at least 2.")
        for name, coefficient in coefficients.items():
            if (last := max(map(max, coefficient.class_groups(self.count)), default=0)) >= self.count:
                raise InputError(
                    f"[coefficients] {name}: by_class names class {last + 1}, but classes is {self.count}."
                )
        for name in self.coefficients:
            if coefficients[name].by_class or set(coefficients[name].levels) - {"inter"}:
                raise InputError(
                    f"[membership] cannot use {name}, which varies between classes or within a respondent. "
                    "Give it a coefficient of its own."
                )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        common = [p for p in self.tastes.parameters if not self._groups(p)]
        own = [
            replace(p, name=p.name + class_label(group), group=first)
            for first in range(self.count)
            for p in self.tastes.parameters
            for group in self._groups(p)
            if group[0] == first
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
    def aliases(self) -> tuple[Aliases, ...]:
        """For each class, pairs of a name in the tastes' expressions and the parameter or number that it stands for."""
        found: list[dict[str, str | float]] = [{} for _ in range(self.count)]
        for parameter in (p for p in self.tastes.parameters if self._groups(p)):
            labels = {one: class_label(group) for group in self._groups(parameter) for one in group}
            for one, aliases in enumerate(found):
                aliases[f"@{parameter.name}"] = f"@{parameter.name}{labels[one]}" if one in labels else 0.0
                if self.tastes.coefficients[parameter.coefficient].lists_classes:
                    aliases[attendance_name(parameter.coefficient)] = float(one in labels)
        return tuple(tuple(aliases.items()) for aliases in found)

    @cached_property
    def log_odds(self) -> tuple[Expression, ...]:
        def effects(group: int) -> list[Expression]:
            columns = self.membership if group else ()
            own = [self.terms[group]] if group in self.terms else []
            return [*(call("mul", Name(f"@share[{group + 1}].{c}"), Name(f"${c}")) for c in columns), *own]

        groups = range(self.count if self.count > 1 else 0)
        return tuple(total(Name(f"@share[{group + 1}]"), *effects(group)) for group in groups)

    @cached_property
    def coefficients(self) -> tuple[str, ...]:
        """Those that the log-odds use."""
        used = {name for term in self.terms.values() for name in names(term)}
        return tuple(name for name in self.tastes.coefficients if name in used)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The respondents' columns that the log-odds use, apart from those that shift a coefficient."""
        used = (name[1:] for term in self.terms.values() for name in names(term) if name.startswith("$"))
        return tuple(dict.fromkeys((*self.membership, *used)))

    @property
    def draws(self) -> tuple[str, ...]:
        """The inter draws, if the log-odds depend on a random coefficient."""
        random = any(self.tastes.coefficients[name].levels for name in self.coefficients)
        return self.tastes.draws("inter") if random else ()

    @property
    def exchangeable(self) -> bool:
        """Whether the classes differ only in their parameters' values, so that their order is arbitrary."""
        return not self.terms and not any(c.lists_classes for c in self.tastes.coefficients.values())

    def _groups(self, parameter: Parameter) -> tuple[tuple[int, ...], ...]:
        if parameter.kind == "correlation":
            return ()
        return self.tastes.coefficients[parameter.coefficient].class_groups(self.count)


def class_label(group: Sequence[int]) -> str:
    """What follows the name of a parameter that these classes, numbered from 0, share."""
    return f"[{','.join(str(one + 1) for one in group)}]"
