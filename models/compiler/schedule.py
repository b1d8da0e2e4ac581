"""Ordering nodes into nested loops.

Each node is computed in the outermost loop that it depends on. One that a loop needs but that does not follow
that loop's axis is tabulated before it. Sums along one axis share a loop when none needs another's result, and
what a later loop needs of an earlier one is kept in a table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from choicezoo.models.compiler.nodes import (
    CONDITION,
    REDUCTIONS,
    WHOLE,
    WORD,
    Axis,
    Node,
    in_order,
    node,
    upstream,
)

_WRITES = ("store", "add_to", "tabulate")


@dataclass(frozen=True)
class Loop:
    """After the loop, its `reductions` have their values."""

    axis: Axis
    body: list["Node | Loop"]
    reductions: list[Node]


def schedule(goals: Sequence[Node]) -> list[Node | Loop]:
    """Statements that carry out the goals. A "tabulate" node's value is the axes of its table."""
    block = _Block(frozenset(), set())
    block.reach(goals)
    return block.statements


def _is_cheap(x: Node) -> bool:
    """Whether computing a node again costs no more than reading it from a table."""
    return x.kind in (WHOLE, WORD, CONDITION) or x.op in ("load", "number", "nan", "real")


class _Block:
    """The statements inside the loops over `open_axes`. `known` are the nodes that are computed or tabulated."""

    def __init__(self, open_axes: frozenset[Axis], known: set[Node]) -> None:
        self.open_axes, self.known = open_axes, known
        self.statements: list[Node | Loop] = []

    def reach(self, goals: Sequence[Node]) -> None:
        while True:
            needed = self._needed(goals)
            loops = {x: axis for x in needed if (axis := self._loop_of(x))}
            if not loops:
                break
            blocked: set[Node] = set()
            for x in needed:
                if any(argument in blocked or argument in loops for argument in self._arguments(x)):
                    blocked.add(x)
            axis = next(axis for x, axis in loops.items() if x not in blocked)
            jobs = [x for x in loops if loops[x] is axis and x not in blocked]
            self._add_loop(axis, jobs, [x for x in loops if x not in jobs], blocked)
        for x in needed:
            self.statements.append(x)
            self.known.add(x)

    def _arguments(self, x: Node) -> Iterable[Node]:
        if x.op in REDUCTIONS:
            return (*x.args, x.value.count)
        return x.args

    def _needed(self, goals: Iterable[Node]) -> list[Node]:
        order = upstream(goals, lambda x: () if x in self.known else self._arguments(x))
        return [x for x in order if x not in self.known]

    def _loop_of(self, x: Node) -> Axis | None:
        """The loop that this block must open to get `x`, if `x` is its job."""
        if x.op in REDUCTIONS and x.axes <= self.open_axes:
            axis: Axis = x.value
            return axis
        if x.op in _WRITES and not x.axes <= self.open_axes:
            return in_order(x.axes - self.open_axes)[0]
        return None

    def _add_loop(self, axis: Axis, jobs: list[Node], later: list[Node], blocked: set[Node]) -> None:
        inner_axes = self.open_axes | {axis}
        # A later loop's inner sums are done in this one if they can be, where they share its work.
        early = self._first_met(
            later,
            [x for x in self._needed(later) if x.op in REDUCTIONS and x not in blocked and axis in x.axes],
        )
        early = [x for x in early if x.axes <= inner_axes]
        computed = [x for x in self._needed([*jobs, *early]) if axis in x.axes and not _is_cheap(x)]
        kept = [self._table(x) for x in self._first_met(later, computed)]

        reductions = [x for x in jobs if x.op in REDUCTIONS]
        goals = [x.args[0] if x in reductions else x for x in [*jobs, *kept]]
        self._hoist(axis, goals)
        inside = _Block(inner_axes, set(self.known))
        inside.reach(goals)
        self.statements.append(Loop(axis, inside.statements, reductions))
        self.known.update(jobs, kept, (x.args[0] for x in [*jobs, *kept] if x.op == "tabulate"))

    def _first_met(self, goals: list[Node], wanted: list[Node]) -> list[Node]:
        """Those of `wanted` that the goals need other than through another of them."""
        stops = set(wanted)
        order = upstream(goals, lambda x: () if x in stops or x in self.known else x.args)
        return [x for x in order if x in stops]

    def _hoist(self, axis: Axis, goals: list[Node]) -> None:
        """Compute or tabulate all that the goals need and that does not follow `axis`."""
        outside = [
            x
            for x in self._needed(goals)
            if axis not in x.axes and (x.axes <= self.open_axes or not _is_cheap(x))
        ]
        found = self._first_met(goals, outside)
        self.reach([axis.count, *(x if x.axes <= self.open_axes else self._table(x) for x in found)])

    def _table(self, x: Node) -> Node:
        return node("tabulate", x, value=tuple(in_order(x.axes - self.open_axes)))
