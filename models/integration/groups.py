"""Respondents side by side, one to a lane, for a likelihood that is given each respondent's tastes.

With no draws to fill the lanes, a group of respondents does. A group has a slot for each task of its longest member,
and a shorter member's spare slots repeat one of their tasks, which does not count. Each matrix of `block_arrays`
becomes (slot, column, member), or (group, column, member) for an outcome that a respondent answers once.
"""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Ints, offsets_of, owners
from choicezoo.models.compiler.algebra import apply, as_condition, select
from choicezoo.models.compiler.aligned import aligned_zeros
from choicezoo.models.compiler.kernel import host
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    ONE,
    REAL,
    SINGLE,
    Array,
    Axis,
    Node,
    items,
    load,
    plus,
    position,
    times,
    whole,
)
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.integrand import Factor, Integrand, Structure
from choicezoo.models.integration.loops import INNER, OUTER, TASK, Level, Loops, ragged_axis

# With more than this many lanes at work for each that counts, lanes over one respondent's tasks are as fast.
_MOST_WASTE = 4.0


@dataclass(frozen=True, eq=False)
class Groups:
    """Who is in which lane.

    Attributes
    ----------
    order
        The respondents, in the order of the lanes, from the most work to the least.
    members
        The same as (group, member). The last respondent also fills the spare lanes of the last group.
    offsets
        Where each group's slots begin.
    tasks, counted
        The task in each slot and lane, as (slot, member), and whether it counts.
    """

    order: Ints
    members: Ints
    offsets: Ints
    tasks: Ints
    counted: np.ndarray

    @classmethod
    def of(cls, structure: Structure, arrays: Arrays, *, quadrature: bool) -> "Groups | None":
        """The groups for the `block_arrays` of all respondents, or None where other loops fill the lanes better."""
        has_inner_draws = bool(structure.plan.inner) and not quadrature
        if has_inner_draws or structure.has_occasions or not all(form.options for form in structure.forms):
            return None
        counts, first, lanes = arrays["task.count"], arrays["task.first"], host().lanes()
        nodes = arrays["inner.count"] if quadrature else np.ones(counts.sum(), dtype=np.int64)
        # The tasks in a slot share the finest of their rules, so each respondent's steepest comes first.
        by_steepness = np.lexsort((-nodes, owners(offsets_of(counts))))
        order = np.lexsort((-np.add.reduceat(nodes, first), -counts))
        members = np.pad(order, (0, -len(order) % lanes), mode="edge").reshape(-1, lanes)
        offsets = offsets_of(counts[members].max(axis=1))
        group = owners(offsets)
        place, who = (np.arange(len(group)) - offsets[group])[:, None], members[group]
        tasks = by_steepness[first[who] + np.minimum(place, counts[who] - 1)]
        if lanes * nodes[tasks].max(axis=1).sum() > _MOST_WASTE * nodes.sum():
            return None
        return cls(order, members, offsets, tasks, place < counts[who])

    def arrays(self, structure: Structure, arrays: Arrays, *, single: bool) -> Arrays:
        """What `GroupLoops` reads in place of these `block_arrays`, apart from those that are by unit."""
        dtype, slots = np.float32 if single else np.float64, np.diff(self.offsets)
        found = arrays | {
            "task.first": self.offsets[:-1],
            "task.count": slots,
            "task.most": slots.max(keepdims=True),
            "task.counted": self.counted.astype(dtype),
        }
        if structure.plan.inner:  # a finer rule comes later in the arrays
            finest = self.tasks[np.arange(len(self.tasks)), arrays["inner.first"][self.tasks].argmax(axis=1)]
            found |= {
                name: arrays[name][finest] for name in ("inner.first", "inner.count", "inner.first_weight")
            }
        for index, form in enumerate(structure.forms):
            rows = self.tasks if form.level == "intra" else self.members
            for name in (f"{index}.rows", f"{index}.options", f"{index}.facts"):
                matrix = arrays[name] if structure.lanes == "draws" else arrays[name].T
                if matrix.size:
                    found[name] = aligned_zeros(len(rows), matrix.shape[1], rows.shape[1], dtype=dtype)
                    with np.errstate(over="ignore"):  # whoever asks for float32 checks what it gives
                        found[name][:] = matrix[rows].swapaxes(1, 2)
        return found


class GroupLoops(Loops):
    """The items are groups, and a unit is a lane. `spare` says whether any slot has a task that does not count."""

    def __init__(self, integrand: Integrand, *, single: bool, spare: bool) -> None:
        self._kind, self._spare = SINGLE if single else REAL, spare
        super().__init__(integrand, factored=False, single=single)

    def _open_loops(self, *, factored: bool, single: bool, whole_lanes: bool) -> None:
        lanes, (_, group) = host().lanes(), items("group")
        self._member = Axis("member", OUTER, whole(lanes), whole(lanes), lanes, single, whole_lanes=True)
        self.unit = plus(times(group, lanes), position(self._member))
        self._task = Level(*ragged_axis("task", TASK, group))
        self._rows = {"inter": group, "intra": self._task.place}
        if self._structure.plan.inner:
            self._inner = Level(*ragged_axis("inner", INNER, self._task.place, draws=True))

    def _over_tasks(self, value: Node) -> Node:
        if self._spare:  # a probability of 1, so that the tasks can still share one log
            counted = as_condition(self._in_lanes("task.counted", self._rows["intra"], 0, 1))
            value = log(select(counted, apply("exp", value), ONE))
        return super()._over_tasks(value)

    def _cell(
        self, index: int, factor: Factor, matrix: str, column: Node | int, width: int, row: Node | None = None
    ) -> Node:
        return self._in_lanes(f"{index}.{matrix}", self._rows[factor.form.level], column, width)

    def _in_lanes(self, name: str, row: Node, column: Node | int, width: int) -> Node:
        lanes = self._member.lanes
        place = plus(times(row, width * lanes), position(self._member), times(plus(column), lanes))
        return load(Array(name, self._kind), place)
