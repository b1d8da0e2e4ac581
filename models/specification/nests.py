"""The nests of a nested logit."""

from collections.abc import Mapping, Sequence

from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import ONE, Expression, Name, call
from choicezoo.models.keys import as_table, name_list


def as_nests(given: object) -> dict[str, tuple[str, ...]]:
    """The [nests] table, checked."""
    nests = {
        name: name_list(f"[nests] {name}", labels, numbers=True)
        for name, labels in as_table("[nests]", given).items()
    }
    homes: dict[str, str] = {}
    for name, labels in nests.items():
        if len(labels) < 2:
            raise InputError(
                f"[nests] {name} needs at least two alternatives. Leave a lone one out of [nests]."
            )
        for label in labels:
            if homes.setdefault(label, name) != name:
                raise InputError(f'[nests]: "{label}" is in both {homes[label]} and {name}. Put it in one.')
    return nests


def require_known(nests: Mapping[str, Sequence[str]], alternatives: Sequence[str]) -> None:
    for name, labels in nests.items():
        for label in labels:
            if label not in alternatives:
                raise InputError(
                    f'[nests] {name}: "{label}" is not an alternative. {suggestion(label, alternatives)}'
                )


def scales(nests: Mapping[str, Sequence[str]]) -> tuple[Expression, ...]:
    """Each nest's scale, 1 + raw**2, and last a scale of 1 for the alternatives that are in none."""
    raws = [Name(f"@nest.{name}") for name in nests]
    return (*(call("add", ONE, call("mul", raw, raw)) for raw in raws), ONE) if nests else ()
