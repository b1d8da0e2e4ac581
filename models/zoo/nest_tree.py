"""The [nests] table: which alternatives and which other nests each nest holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from choicezoo.data.errors import InputError, suggestion
from choicezoo.models.keys import as_table, name_list

MAX_NESTS = 200


def as_nests(given: object) -> dict[str, tuple[str, ...]]:
    """The [nests] table, with each nest's members as text."""
    nests = {
        name: name_list(f"[nests] {name}", members, numbers=True)
        for name, members in as_table("[nests]", given).items()
    }
    if len(nests) > MAX_NESTS:
        raise InputError(f"[nests] has more than the limit of {MAX_NESTS} nests.")
    for name, members in nests.items():
        if len(members) < 2:
            raise InputError(
                f"[nests] {name} needs at least two alternatives. Leave a lone one out of [nests]."
            )
    return nests


@dataclass(frozen=True, eq=False)
class NestTree:
    """A member is a nest if another nest has its name and none of the `labels` does. A nest has at most one parent."""

    members: dict[str, tuple[str, ...]]
    labels: Sequence[str]

    def __post_init__(self) -> None:
        for nest in self.members:
            self.ancestors(nest)
        seen: dict[frozenset[str], str] = {}
        for nest, members in self.members.items():
            if (twin := seen.setdefault(frozenset(members), nest)) != nest:
                raise InputError(f"[nests]: {twin} and {nest} have the same members. Remove one.")
        if self.labels:
            self.require_known(self.labels)

    def subnests(self, nest: str) -> list[str]:
        alternatives = self.labels or self.in_circles
        return [name for name in self._named_like_nests(nest) if name not in alternatives]

    def _named_like_nests(self, nest: str) -> list[str]:
        return [member for member in self.members[nest] if member in self.members and member != nest]

    @cached_property
    def in_circles(self) -> frozenset[str]:
        """The names that would be inside themselves if every member that has a nest's name were that nest.

        While the `labels` are left to the data, these are taken for alternatives.
        """
        return frozenset(nest for nest in self.members if nest in self._reached_from(nest))

    def _reached_from(self, nest: str) -> set[str]:
        reached, waiting = set[str](), [nest]
        while waiting:
            new = set(self._named_like_nests(waiting.pop())) - reached
            reached |= new
            waiting += new
        return reached

    def alternatives(self, nest: str) -> list[str]:
        """Those that are directly in the nest."""
        subnests = self.subnests(nest)
        return [member for member in self.members[nest] if member not in subnests]

    @cached_property
    def parents(self) -> dict[str, str]:
        parents: dict[str, str] = {}
        for nest in self.members:
            for child in self.subnests(nest):
                if parents.setdefault(child, nest) != nest:
                    raise InputError(
                        f"[nests]: the nest {child} is in both {parents[child]} and {nest}. Put it in one. "
                        "Only an alternative can be in several nests."
                    )
        return parents

    def ancestors(self, nest: str) -> list[str]:
        """The nests around one, from the nearest outward."""
        path = [nest]
        while path[-1] in self.parents:
            path.append(self.parents[path[-1]])
            if path[-1] in path[:-1]:
                raise InputError(
                    f"[nests]: {' is in '.join(path)}, which has no end. Take one out of another."
                )
        return path[1:]

    @cached_property
    def inside_out(self) -> list[str]:
        """The nests, with each after all that it holds."""
        return sorted(self.members, key=lambda nest: -len(self.ancestors(nest)))

    @cached_property
    def outermost(self) -> list[str]:
        return [nest for nest in self.members if nest not in self.parents]

    @cached_property
    def shared(self) -> dict[str, list[str]]:
        """Each alternative that is directly in several nests, and those nests."""
        homes: dict[str, list[str]] = {}
        for nest in self.members:
            for label in self.alternatives(nest):
                homes.setdefault(label, []).append(nest)
        return {label: nests for label, nests in homes.items() if len(nests) > 1}

    def require_known(self, alternatives: Sequence[str]) -> None:
        for nest in self.members:
            for label in self.alternatives(nest):
                if label not in alternatives:
                    hint = suggestion(label, [*alternatives, *(x for x in self.members if x != nest)])
                    raise InputError(f'[nests] {nest}: "{label}" is not an alternative. {hint}')
