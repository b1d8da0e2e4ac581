"""The nested integral around an integrand, as goals for the compiler. Hess and Train (2011), eq. 11.

    L_n = E_z  sum over classes of share *  prod over occasions  E_d  prod over tasks  E_e  prod over outcomes  P

`block_arrays` describes the arrays. Outputs are (unit,), or (derivative, unit).
"""

from collections.abc import Sequence
from typing import NamedTuple

from choicezoo.models.compiler.algebra import (
    add,
    apply,
    as_condition,
    as_real,
    divide,
    multiply,
    select,
    total,
)
from choicezoo.models.compiler.blocks import Block
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import host
from choicezoo.models.compiler.logarithms import bounded, log, log_mean_exp
from choicezoo.models.compiler.lowering import lowered
from choicezoo.models.compiler.nodes import (
    ONE,
    REAL,
    WHOLE,
    ZERO,
    Array,
    Axis,
    Node,
    items,
    load,
    plus,
    position,
    store,
    times,
    upstream,
    whole,
)
from choicezoo.models.integration.integrand import Factor, Integrand
from choicezoo.models.tensors import Tensor

# The ranks of the loops.
OUTER, OCCASION, MIDDLE, TASK, INNER, OPTION = range(1, 7)
_WEIGHT_SPAN = 25.0


def integer(name: str, index: Node | int = 0) -> Node:
    return load(Array(name, WHOLE), index)


def ragged_axis(name: str, rank: int, owner: Node, **options: int) -> tuple[Axis, Node]:
    """An axis whose positions are a range of some arrays for each `owner`, and the index into those arrays."""
    axis = Axis(name, rank, integer(f"{name}.count", owner), integer(f"{name}.most"), **options)  # type: ignore[arg-type]
    return axis, plus(integer(f"{name}.first", owner), position(axis))


class Level(NamedTuple):
    """A loop, and the index into its arrays."""

    axis: Axis
    place: Node


class Loops:
    """With `factored`, the inner level's terms of an exponent are assumed to be small. See `Axis.small_terms`.

    With `single`, all that follows the outer draws is in float32. `outer_kind` is the type that they are stored in.

    Attributes
    ----------
    by_class
        The log of weight times share times likelihood, for each class, at each unit and outer draw.
    value
        Each unit's log-likelihood.
    targets
        What the gradient is by: the parameters, and then the values that are each unit's own.
    """

    def __init__(
        self,
        integrand: Integrand,
        *,
        factored: bool,
        single: bool = False,
        whole_lanes: bool = False,
        outer_kind: str = REAL,
    ) -> None:
        self._integrand, self._structure, self._outer_kind = integrand, integrand.structure, outer_kind
        structure, plan = integrand.structure, integrand.structure.plan
        self.outer: Level | None = None
        self._occasion: Level | None = None
        self._middle: Level | None = None
        self._task: Level | None = None
        self._inner: Level | None = None
        self._open_loops(factored=factored, single=single, whole_lanes=whole_lanes)
        self.scalars = self._scalars()
        self.targets = [self.scalars[name] for name in (*structure.parameters, *plan.own)]
        self.by_class = self._by_class()
        per_draw = self.by_class[0]
        if len(self.by_class) > 1:
            per_draw = log(add(*(apply("exp", part) for part in self.by_class)))
        self.per_draw = per_draw
        self.value = per_draw
        if self.outer is not None:
            # One task's probability is seldom tiny, and a search in float32 is checked in float64.
            self.value = log_mean_exp(
                self.outer.axis, per_draw, near_zero=single and structure.unit == "intra"
            )

    def value_and_gradient(self) -> list[Node]:
        return [store(Array("values"), self.unit, self.value), *self.by_unit("gradient", self._gradient())]

    def hessian_times_direction(self) -> list[Node]:
        directions = [self._of_unit(Array("direction"), index) for index in range(len(self.targets))]
        slope = add(*map(multiply, self._gradient(), directions))
        return self.by_unit("product", gradient(slope, self.targets))

    def each_draw(self) -> list[Node]:
        """The output is (class, position)."""
        place = integer("first_position", self.unit) if self.outer else self.unit
        place = plus(place, position(self.outer.axis)) if self.outer else place
        length = integer("first_position", integer("units"))
        return [
            store(Array("per_draw"), plus(times(length, c), place), part)
            for c, part in enumerate(self.by_class)
        ]

    def gradient_by_data(self, names: Sequence[str]) -> list[Node]:
        """For each of these arrays, add to "slope.name" the derivative by each of its numbers."""
        loads = [x for x in upstream([self.value]) if x.op == "load" and x.value.name in names]
        slopes = zip(loads, gradient(self.value, loads), strict=True)
        writes = [store(Array(f"slope.{x.value.name}"), x.args[0], slope, add=True) for x, slope in slopes]
        return [store(Array("values"), self.unit, self.value), *writes]

    def by_unit(self, name: str, values: Sequence[Node]) -> list[Node]:
        units = integer("units")
        return [
            store(Array(name), plus(times(units, index), self.unit), value)
            for index, value in enumerate(values)
        ]

    def _open_loops(self, *, factored: bool, single: bool, whole_lanes: bool) -> None:
        """Make the loops that the structure needs, and note which row of the data each level is at."""
        structure, plan = self._structure, self._structure.plan
        self._wide, narrow = host().lanes(), host().lanes(registers=1)
        _, self.unit = items("unit", self._wide if structure.lanes == "units" else 1)
        self._rows, parent = {structure.unit: self.unit}, self.unit
        if structure.has_outer_draws:
            options = {"lanes": host().lanes(single=single), "single": single, "whole_lanes": whole_lanes}
            self.outer = Level(*ragged_axis("outer", OUTER, self.unit, draws=True, **options))
        if structure.has_occasions:
            self._occasion = Level(*ragged_axis("occasion", OCCASION, self.unit))
            self._rows["occasion"] = parent = self._occasion.place
        if plan.middle:
            self._middle = Level(*ragged_axis("middle", MIDDLE, parent, lanes=self._wide, draws=True))
        if structure.unit != "intra":
            self._task = Level(
                *ragged_axis("task", TASK, parent, lanes=narrow if structure.lanes == "tasks" else 1)
            )
            self._rows["intra"] = self._task.place
        if plan.inner:
            lanes, task = 1 if plan.fresh else self._wide, self._rows["intra"]
            self._inner = Level(
                *ragged_axis("inner", INNER, task, lanes=lanes, draws=True, small_terms=factored)
            )

    def _gradient(self) -> list[Node]:
        return gradient(self.value, self.targets)

    def _of_unit(self, array: Array, index: int) -> Node:
        return load(array, plus(times(integer("units"), index), self.unit))

    def _scalars(self) -> dict[str, Node]:
        """The integrand's inputs by name."""
        structure, plan = self._structure, self._structure.plan
        found = {
            name: load(Array("parameters", parameters=True), i) for i, name in enumerate(structure.parameters)
        }
        found |= {name: self._of_unit(Array("columns"), i) for i, name in enumerate(structure.columns)}
        found |= {name: self._of_unit(Array("own", parameters=True), i) for i, name in enumerate(plan.own)}
        for level, names, loop in (
            ("outer", plan.outer, self.outer),
            ("middle", plan.middle, self._middle),
            ("inner", plan.inner, self._inner),
        ):
            if loop is None:  # with no outer draw, there is no weight either
                found |= dict.fromkeys(names, ZERO)
                continue
            place = loop.place
            if level == "inner" and plan.fresh and self.outer:
                step = 0 if plan.one_inner else times(position(loop.axis), self.outer.axis.count)
                place = plus(integer("inner.first", self._rows["intra"]), step, position(self.outer.axis))
            length, draws = (
                integer(f"{level}.length"),
                Array(level, self._outer_kind if level == "outer" else REAL),
            )
            found |= {name: load(draws, plus(times(length, i), place)) for i, name in enumerate(names)}
        return found

    def _by_class(self) -> list[Node]:
        integrand = self._integrand
        inputs = {variable: Block.of(self.scalars[name]) for name, variable in integrand.inputs.items()}
        outputs = [integrand.log_weight, *integrand.log_shares]
        for index, factor in enumerate(integrand.factors):
            inputs |= self._data(index, factor)
            outputs += factor.log_probabilities
        nodes = dict(zip(outputs, (block.scalar for block in lowered(outputs, inputs)), strict=True))
        found = []
        for group, share in enumerate(integrand.log_shares):
            parts: dict[str, list[Node]] = {"inter": [], "occasion": [], "intra": []}
            for index, factor in enumerate(integrand.factors):
                value = nodes[factor.log_probabilities[group]]
                if factor.form.has_gaps:
                    value = select(as_condition(self._cell(index, factor, "facts", 1, 2)), value, ZERO)
                parts[factor.form.level].append(value)
            found.append(add(nodes[integrand.log_weight], nodes[share], self._over_levels(parts)))
        return found

    def _over_levels(self, parts: dict[str, list[Node]]) -> Node:
        """The log-likelihood given the outer draws, from the inside out."""
        value = add(*parts["intra"])
        plan = self._structure.plan
        if self._inner and plan.even_inner and not plan.one_inner:  # a plain sum leaves the multipliers free
            mean = bounded(divide(ONE, as_real(self._inner.axis.count)), _WEIGHT_SPAN)
            value = log(multiply(mean, total(self._inner.axis, apply("exp", value))))
        elif self._inner and not plan.even_inner:
            place = plus(integer("inner.first_weight", self._rows["intra"]), position(self._inner.axis))
            weight = bounded(load(Array("inner.weights"), place), _WEIGHT_SPAN)
            value = log(total(self._inner.axis, multiply(weight, apply("exp", value))))
        value = add(self._over_tasks(value), *parts["occasion"])
        if self._middle:
            value = log_mean_exp(self._middle.axis, add(value, self.scalars[plan.middle[-1]]))
        return add(total(self._occasion.axis, value) if self._occasion else value, *parts["inter"])

    def _over_tasks(self, value: Node) -> Node:
        return total(self._task.axis, value) if self._task else value

    def _data(self, index: int, factor: Factor) -> dict[Tensor, Block]:
        form, width = factor.form, len(factor.by_option)
        found = {
            variable: Block.of(self._cell(index, factor, "rows", column, len(factor.by_row)))
            for column, variable in enumerate(factor.by_row)
        }
        if form.options:
            count = self._cell(index, factor, "facts", 0, 2) if form.ragged else whole(form.options)
            axis = Axis(
                f"{index}.option", OPTION, count, whole(form.options), unrolled=True, alternatives=True
            )
            columns = [plus(times(position(axis), width), column) for column in range(width)]
            cells = [self._cell(index, factor, "options", column, width * form.options) for column in columns]
        else:
            lanes = self._wide if self._structure.lanes == "options" else 1
            axis, option = ragged_axis(
                f"{index}.option", OPTION, self._rows[form.level], lanes=lanes, alternatives=True
            )
            cells = [self._cell(index, factor, "options", column, width, option) for column in range(width)]
        return found | {
            variable: Block.of(cell, axis) for variable, cell in zip(factor.by_option, cells, strict=True)
        }

    def _cell(
        self, index: int, factor: Factor, matrix: str, column: Node | int, width: int, row: Node | None = None
    ) -> Node:
        row = self._rows[factor.form.level] if row is None else row
        if self._structure.lanes == "draws":
            return load(Array(f"{index}.{matrix}"), plus(times(row, width), column))
        length = integer(f"{index}.{'options' if matrix == 'options' else 'rows'}.length")
        return load(Array(f"{index}.{matrix}"), plus(times(length, plus(column)), row))
