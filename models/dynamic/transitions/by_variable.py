"""The [transition] table that gives each state variable a law of its own, and how the table's form is told."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import one_of
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.states import StateSpace
from choicezoo.models.dynamic.transitions.factors import Product
from choicezoo.models.dynamic.transitions.laws import Law, Variable, as_law
from choicezoo.models.dynamic.transitions.whole_state import Transition
from choicezoo.models.keys import as_table, from_keys


@dataclass(frozen=True)
class ByVariable:
    """Given this period's state and choice, the variables move independently. One with no law never changes."""

    laws: Mapping[str, Law]

    @property
    def estimated(self) -> bool:
        return any(law.estimated for law in self.laws.values())

    def product(self, menu: Menu) -> Product:
        """The law of motion, with stand-ins for the numbers that are still to be estimated."""
        laws = {name: self.laws.get(name, Law()) for name in menu.space.grids}
        return Product(menu, {name: law.factor(Variable(menu, name)) for name, law in laws.items()})

    def with_numbers(self, numbers: Mapping[str, Floats], menu: Menu) -> "ByVariable":
        """The laws with these numbers of their factors filled in."""
        filled = {
            name: self.laws[name].with_numbers(it, Variable(menu, name)) for name, it in numbers.items()
        }
        return ByVariable({**self.laws, **filled})

    def to_dict(self) -> dict[str, dict[str, object]]:
        return {name: law.to_dict() for name, law in self.laws.items()}


type AnyTransition = Transition | ByVariable | str


def as_transition(given: object, space: StateSpace) -> AnyTransition:
    """The key `transition`, in whichever form it is."""
    if isinstance(given, str):
        return one_of("transition", given, ["frequencies"])
    if isinstance(given, Transition):
        return given
    keys = dict(given.laws) if isinstance(given, ByVariable) else as_table("[transition]", given)
    whole_state = {field.name for field in fields(Transition)} - set(space.grids)
    if not keys or whole_state & set(keys):
        return from_keys(Transition, keys, "[transition]")
    for name in keys:
        one_of("[transition]", name, [*space.grids, *sorted(whole_state)])
    return ByVariable({name: as_law(f"[transition] {name}", law) for name, law in keys.items()})


def changed_transition(own: AnyTransition, changes: object, space: StateSpace) -> AnyTransition:
    """`own` with some of its keys changed, or `changes` alone if it is a transition of another form.

    A renewal model's `probabilities` can be changed alone. So can one variable's law, or some of that law's keys.
    """
    if not isinstance(changes, Mapping):
        return as_transition(changes, space)
    if isinstance(own, Transition) and set(changes) == {"probabilities"}:
        changes = {"renewal": own.renewal, "increment": own.increment, **changes}
    elif isinstance(own, ByVariable) and set(changes) <= set(space.grids):
        laws = own.to_dict()
        merged: dict[str, object] = dict(laws)
        for name, keys in changes.items():
            partial = isinstance(keys, Mapping) and "law" not in keys and name in merged
            merged[name] = {**laws[name], **keys} if partial else keys
        changes = merged
    return as_transition(changes, space)
