"""Writing scheduled loops as an LLVM function.

The function is `i64 kernel(ptr arrays, i64 first, i64 stop, ptr scratch)`, where `arrays` holds each array's
address. Called with no scratch memory, it only returns the number of bytes that its tables need.
"""

import math
from collections import ChainMap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from choicezoo.models.compiler.llvm_math import Lanes, converted
from choicezoo.models.compiler.llvm_reductions import Accumulator, Carried
from choicezoo.models.compiler.nodes import CONDITION, REAL, SINGLE, WHOLE, WORD, Array, Axis, Node, position
from choicezoo.models.compiler.schedule import Loop

_TESTS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "sin": "sin", "cos": "cos"}
_ALIGNMENT = 64
_MOST_WRITTEN_TWICE = 400  # statements: a longer body gains little, and takes long to compile


@dataclass(eq=False)
class _Table:
    """The values that one loop keeps, side by side for each position. `lanes` is the axis that ran in lanes."""

    name: str
    axes: tuple[Axis, ...]
    lanes: Axis | None
    record: int = 0  # bytes
    slots: dict[Node, int] = field(default_factory=dict)

    @property
    def is_by_column(self) -> bool:
        """Whether each value has a run of its own instead, which the factored loop reads one number at a time."""
        return self.lanes is self.axes[-1] and self.lanes.small_terms


def llvm_text(statements: list[Node | Loop], arrays: Sequence[Array], register: int) -> str:
    """A module with the function `kernel`, for vector registers of `register` bytes."""
    return _Function(arrays, register).module(statements)


class _Function:
    def __init__(self, arrays: Sequence[Array], register: int) -> None:
        self._register, self._lines, self._count = register, list[str](), 0
        self._globals: dict[str, None] = {}
        self._values: ChainMap[Hashable, str] = ChainMap()
        self._tables: list[_Table] = []
        self._tables_of: dict[int, dict[tuple[Axis, ...], _Table]] = {}
        self._homes: ChainMap[Node, _Table] = ChainMap()
        self._block, self._scalar = "work", self._lanes_of(REAL, 1)
        self._axis: Axis | None = None  # the one that runs in lanes here
        self._lanes = self._scalar
        self._addresses = {
            array: self._emit(f"load ptr, ptr {self._emit(f'getelementptr ptr, ptr %arrays, i64 {index}')}")
            for index, array in enumerate(arrays)
        }

    def module(self, statements: list[Node | Loop]) -> str:
        entry, self._lines = self._lines, []
        self._statements(statements)
        work, self._lines = self._lines, entry
        self._values = ChainMap()
        start = self._emit(f"add i64 {self._emit('ptrtoint ptr %scratch to i64')}, {_ALIGNMENT - 1}")
        base, size = self._emit(f"inttoptr i64 {self._emit(f'and i64 {start}, -{_ALIGNMENT}')} to ptr"), "0"
        for table in self._tables:
            self._lines.append(f"{table.name} = getelementptr i8, ptr {base}, i64 {size}")
            own = str(table.record)
            for axis in table.axes:
                own = self._emit(f"mul i64 {own}, {self._extent(table, axis)}")
            end = self._emit(f"add i64 {self._emit(f'add i64 {size}, {own}')}, {_ALIGNMENT - 1}")
            size = self._emit(f"and i64 {end}, -{_ALIGNMENT}")
        size, asked = self._emit(f"add i64 {size}, {_ALIGNMENT}"), self._emit("icmp eq ptr %scratch, null")
        return "\n".join(
            [
                "define i64 @kernel(ptr %arrays, i64 %first, i64 %stop, ptr %scratch) nounwind #0 {",
                *self._lines,
                f"br i1 {asked}, label %answer, label %work\nanswer:\nret i64 {size}\nwork:",
                *work,
                "ret i64 0\n}",
                *self._globals,
                # LLVM spills registers to a stack that is not aligned for them, unless it is told to align it.
                f'attributes #0 = {{ alignstack={self._register} "min-legal-vector-width"="{8 * self._register}" }}',
            ]
        )

    def _name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def _emit(self, instruction: str) -> str:
        name = self._name()
        self._lines.append(f"{name} = {instruction}")
        return name

    def _declare(self, text: str) -> None:
        self._globals[text] = None

    def _lanes_of(self, element: str, count: int) -> Lanes:
        return Lanes(element, count, self._emit, self._declare)

    def _type_of(self, x: Node) -> Lanes:
        lanes = self._lanes if self._axis in x.axes else self._scalar
        return self._lanes_of(SINGLE, lanes.count) if x.kind == SINGLE else lanes

    # Statements

    def _statements(self, statements: list[Node | Loop]) -> None:
        if id(statements) not in self._tables_of:  # a loop's body may be written twice
            self._tables_of[id(statements)] = self._new_tables(statements)
        tables = self._tables_of[id(statements)]
        for x in statements:
            if isinstance(x, Loop):
                self._loop(x)
            elif x.op == "tabulate":
                value, lanes = self._value(x.args[0]), self._type_of(x.args[0])
                address = self._slot(tables[x.value], x.args[0])
                self._lines.append(f"store {lanes.type} {value}, ptr {address}, align 4")
                self._homes.maps[len(x.value)][x.args[0]] = tables[x.value]
            elif x.op in ("store", "add_to"):
                self._store(x)
            elif x.kind not in (WORD, CONDITION) and x.op not in ("number", "nan"):
                self._value(x)

    def _new_tables(self, statements: list[Node | Loop]) -> dict[tuple[Axis, ...], _Table]:
        tables: dict[tuple[Axis, ...], _Table] = {}
        for x in statements:
            if isinstance(x, Node) and x.op == "tabulate":
                if x.value not in tables:
                    tables[x.value] = _Table(self._name(), x.value, self._axis)
                    self._tables.append(tables[x.value])
                table, lanes = tables[x.value], self._type_of(x.args[0])
                table.slots[x.args[0]] = table.record
                table.record += lanes.count * lanes.size
        return tables

    def _loop(self, loop: Loop) -> None:
        axis, count, outside = loop.axis, self._value(loop.axis.count), (self._axis, self._lanes)
        for table in dict.fromkeys(self._homes.values()):  # so that the loop does not find its rows anew
            if table.axes[-1] is axis and all(position(outer) in self._values for outer in table.axes[:-1]):
                self._row(table)
        in_lanes = self._axis is None and axis.lanes > 1
        if in_lanes:
            self._axis, self._lanes = axis, self._lanes_of(SINGLE if axis.single else REAL, axis.lanes)
        masked = in_lanes and not axis.whole_lanes
        index, sums = "0", [Accumulator.empty(x.op, self._type_of(x.args[0])) for x in loop.reductions]
        if masked and _is_slowed_by_masks(loop):
            whole = self._emit(f"sub nsw i64 {count}, {axis.lanes - 1}")
            homes = ChainMap(*map(dict, self._homes.maps))
            index, sums = self._steps(loop, index, whole, sums, masked=False)
            self._homes = homes  # the last step must fill its part of the loop's tables, and not read it
        index, sums = self._steps(loop, index, count, sums, masked=masked)
        self._axis, self._lanes = outside
        for x, one in zip(loop.reductions, sums, strict=True):
            steps = self._emit(f"sdiv i64 {index}, {axis.lanes}") if in_lanes else index
            self._values[x] = one.result(steps, across_lanes=in_lanes)

    def _steps(
        self, loop: Loop, first: str, stop: str, earlier: list[Accumulator], *, masked: bool
    ) -> tuple[str, list[Accumulator]]:
        """Run the body while the index is below `stop`. Returns the index and the reductions after that."""
        index, label, before = self._name(), f"loop{self._count}", self._block
        sums = [replace(one, running=self._name(), exponents=self._name()) for one in earlier]
        self._lines.append(f"br label %{label}\n{label}:")
        phis = len(self._lines)
        self._lines.append("")
        going = self._emit(f"icmp slt i64 {index}, {stop}")
        self._lines.append(f"br i1 {going}, label %{label}.body, label %{label}.end\n{label}.body:")
        self._block = f"{label}.body"
        self._values = self._values.new_child({position(loop.axis): index})
        self._homes = self._homes.new_child()
        active = None
        if masked:
            left = self._emit(f"sitofp i64 {self._emit(f'sub i64 {stop}, {index}')} to {self._lanes.element}")
            active = self._lanes.compare("olt", self._lanes.lane_numbers(), self._lanes.broadcast(left))
            self._values["active"] = active
        self._statements(loop.body)
        carried = []
        for x, one, start in zip(loop.reductions, sums, earlier, strict=True):
            carried += one.step(start, self._value(x.args[0]), active)
        stride = self._lanes.count if self._axis is loop.axis else 1
        carried.append(Carried(index, WHOLE, first, self._emit(f"add nsw i64 {index}, {stride}")))
        self._lines[phis] = "\n".join(
            f"{x.name} = phi {x.type} [{x.start}, %{before}], [{x.following}, %{self._block}]"
            for x in carried
        )
        self._lines.append(f"br label %{label}\n{label}.end:")
        self._block, self._values, self._homes = f"{label}.end", self._values.parents, self._homes.parents
        return index, sums

    def _store(self, x: Node) -> None:
        lanes, array = self._type_of(x), x.value
        value, address = self._operand(x.args[1], lanes), self._address(array, x.args[0])
        if x.op == "add_to":
            value = lanes.binary("fadd", self._read(array, address, lanes), value)
        own = self._lanes_of(array.kind, lanes.count)
        value = converted(value, lanes, own)
        if lanes.count == 1 or "active" not in self._values:
            self._lines.append(f"store {own.type} {value}, ptr {address}, align {own.size}")
            return
        name, mask = f"@llvm.masked.store.{own.suffix}.p0", own.of("i1")
        self._declare(f"declare void {name}({own.type}, ptr, i32, {mask})")
        active = self._values["active"]
        self._lines.append(
            f"call void {name}({own.type} {value}, ptr {address}, i32 {own.size}, {mask} {active})"
        )

    # Values. Along the axis that runs in lanes, an index is that of the first lane.

    def _value(self, x: Node) -> str:
        if x not in self._values:
            if x in self._homes:
                address = self._slot(self._homes[x], x)
                self._values[x] = self._emit(f"load {self._type_of(x).type}, ptr {address}, align 4")
            else:
                self._values[x] = self._index(x) if x.kind == WHOLE else self._real(x, self._type_of(x))
        return self._values[x]

    def _operand(self, x: Node, lanes: Lanes) -> str:
        if x.op in ("number", "nan"):
            return lanes.number(math.nan if x.op == "nan" else x.value)
        if lanes.count == 1 or self._axis in x.axes:
            return self._value(x)
        if (x, "lanes") not in self._values:
            scalar = converted(self._value(x), self._type_of(x), self._lanes_of(lanes.element, 1))
            self._values[x, "lanes"] = lanes.broadcast(scalar)
        return self._values[x, "lanes"]

    def _index(self, x: Node) -> str:
        if x.op in ("number", "argument"):
            return str(x.value) if x.op == "number" else f"%{x.value}"
        if x.op == "load":
            assert self._axis not in x.axes, "an index cannot be read in lanes"
            return self._emit(f"load i64, ptr {self._address(x.value, x.args[0])}")
        a, b = map(self._value, x.args)
        return self._emit(f"{'add' if x.op == 'plus' else 'mul'} nsw i64 {a}, {b}")

    def _real(self, x: Node, lanes: Lanes) -> str:
        match x.op:
            case "number" | "nan":
                return self._operand(x, lanes)
            case "load":
                return self._read(x.value, self._address(x.value, x.args[0]), lanes)
            case "real":
                value = self._emit(f"sitofp i64 {self._value(x.args[0])} to {lanes.element}")
                return (
                    value
                    if lanes.count == 1
                    else lanes.binary("fadd", lanes.broadcast(value), lanes.lane_numbers())
                )
            case "narrow":
                return converted(self._value(x.args[0]), self._type_of(x.args[0]), lanes)
            case "select":
                return lanes.select(
                    self._condition(x.args[0], lanes), *(self._operand(a, lanes) for a in x.args[1:])
                )
            case "unsigned":
                return self._emit(f"uitofp {lanes.of(WORD)} {self._word(x.args[0], lanes)} to {lanes.type}")
        operands = [self._operand(argument, lanes) for argument in x.args]
        match x.op:
            case "fneg":
                return self._emit(f"fneg {lanes.type} {operands[0]}")
            case "max":
                return lanes.maximum(*operands)
            case "exp":
                return lanes.exp(*operands)
            case "log":
                return lanes.log(*operands)
            case "shared_reciprocal":
                return lanes.shared_reciprocal(operands[0], self._register)
            case op if op in _INTRINSICS:
                return lanes.intrinsic(_INTRINSICS[op], *operands)
        return lanes.binary(x.op, *operands)

    def _condition(self, x: Node, lanes: Lanes) -> str:
        """Conditions are made where they are used, in the user's own type, so that none becomes a branch."""
        key = x, lanes.type
        if key not in self._values:
            if x.op not in _TESTS:
                parts = [self._condition(argument, lanes) for argument in x.args]
                if x.op == "not":
                    parts.append("true" if lanes.count == 1 else "splat (i1 true)")
                self._values[key] = self._emit(
                    f"{'xor' if x.op == 'not' else x.op} {lanes.of('i1')} {', '.join(parts)}"
                )
            else:
                self._values[key] = lanes.compare(_TESTS[x.op], *(self._operand(a, lanes) for a in x.args))
        return self._values[key]

    def _word(self, x: Node, lanes: Lanes) -> str:
        """Like conditions, words are made where they are used. One is read from a real that holds it with a sign."""
        key, words = (x, lanes.type), lanes.of(WORD)
        if key not in self._values:
            if x.op == "word":
                instruction = f"fptosi {lanes.type} {self._operand(x.args[0], lanes)} to {words}"
            elif x.op == "word_reversed":
                name = f"@llvm.bitreverse.{f'v{lanes.count}' if lanes.count > 1 else ''}i32"
                self._declare(f"declare {words} {name}({words})")
                instruction = f"call {words} {name}({words} {self._word(x.args[0], lanes)})"
            else:
                a, b = (self._word(argument, lanes) for argument in x.args)
                instruction = f"{x.op.removeprefix('word_')} {words} {a}, {b}"
            self._values[key] = self._emit(instruction)
        return self._values[key]

    # Memory

    def _address(self, array: Array, index: Node) -> str:
        assert _step(index, self._axis) in (0, 1), "lanes must be next to each other in memory"
        if array not in self._addresses:
            assert array.constants is not None, f"the kernel is not given {array.name}"
            self._addresses[array] = f"@constants{len(self._addresses)}"
            values = ", ".join(f"double {self._scalar.literal(value)}" for value in array.constants)
            self._declare(
                f"{self._addresses[array]} = private constant [{len(array.constants)} x double] [{values}]"
            )
        offset = 0
        if index.op == "plus" and index.args[1].op == "number":
            index, offset = index.args[0], index.args[1].value
        if (array, index) not in self._values:
            at = self._value(index)
            self._values[array, index] = self._emit(
                f"getelementptr {array.kind}, ptr {self._addresses[array]}, i64 {at}"
            )
        return self._emit(f"getelementptr {array.kind}, ptr {self._values[array, index]}, i64 {offset}")

    def _read(self, array: Array, address: str, lanes: Lanes) -> str:
        own = self._lanes_of(array.kind, lanes.count)
        if lanes.count == 1 or "active" not in self._values:
            return converted(self._emit(f"load {own.type}, ptr {address}, align {own.size}"), own, lanes)
        name, mask = f"@llvm.masked.load.{own.suffix}.p0", own.of("i1")
        self._declare(f"declare {own.type} {name}(ptr, i32, {mask}, {own.type})")
        arguments = (
            f"ptr {address}, i32 {own.size}, {mask} {self._values['active']}, {own.type} zeroinitializer"
        )
        return converted(self._emit(f"call {own.type} {name}({arguments})"), own, lanes)

    def _extent(self, table: _Table, axis: Axis) -> str:
        limit = self._value(axis.limit)
        if axis is not table.lanes:
            return limit
        return self._emit(f"udiv i64 {self._emit(f'add i64 {limit}, {axis.lanes - 1}')}, {axis.lanes}")

    def _slot(self, table: _Table, x: Node) -> str:
        axis = table.lanes
        element = SINGLE if x.kind == SINGLE or (axis and axis.single) else REAL
        if axis and table.is_by_column:
            start = self._emit(f"mul i64 {table.slots[x]}, {self._extent(table, axis)}")
            column = self._emit(f"getelementptr i8, ptr {self._row(table)}, i64 {start}")
            return self._emit(f"getelementptr {element}, ptr {column}, i64 {self._values[position(axis)]}")
        if table not in self._values:
            offset = self._offset(table, len(table.axes) - 1)
            self._values[table] = self._emit(f"getelementptr i8, ptr {self._row(table)}, i64 {offset}")
        address = self._emit(f"getelementptr i8, ptr {self._values[table]}, i64 {table.slots[x]}")
        if axis is None or axis is self._axis:
            return address
        lane = self._emit(f"urem i64 {self._values[position(axis)]}, {axis.lanes}")
        return self._emit(f"getelementptr {element}, ptr {address}, i64 {lane}")

    def _row(self, table: _Table) -> str:
        """The address of the table's first record along its last axis, at the present position along the others."""
        if (table, "row") not in self._values:
            address = table.name
            for depth in range(len(table.axes) - 1):
                address = self._emit(f"getelementptr i8, ptr {address}, i64 {self._offset(table, depth)}")
            self._values[table, "row"] = address
        return self._values[table, "row"]

    def _offset(self, table: _Table, depth: int) -> str:
        """How many bytes the present position along one of the table's axes adds to an address."""
        axis, stride = table.axes[depth], str(table.record)
        for inner in table.axes[depth + 1 :]:
            stride = self._emit(f"mul i64 {stride}, {self._extent(table, inner)}")
        at = self._values[position(axis)]
        if axis is not table.lanes:
            assert axis is not self._axis, "a table that was not made in lanes cannot be read in lanes"
            return self._emit(f"mul i64 {at}, {stride}")
        return self._emit(f"mul i64 {self._emit(f'udiv i64 {at}, {axis.lanes}')}, {stride}")


def _step(index: Node, axis: Axis | None) -> int | None:
    """How far an index moves for one position along `axis`, if that is known."""
    if axis not in index.axes:
        return 0
    if index.op == "position":
        return 1 if index.value is axis else None
    steps = [_step(argument, axis) for argument in index.args]
    return sum(step for step in steps if step) if index.op == "plus" and None not in steps else None


def _is_slowed_by_masks(loop: Loop) -> bool:
    """Whether masks would be a large part of the innermost work, so that only the last step should have them."""

    def innermost(one: Loop) -> list[Loop]:
        inner = [found for x in one.body if isinstance(x, Loop) for found in innermost(x)]
        return inner or [one]

    def size(one: Loop) -> int:
        return sum(size(x) if isinstance(x, Loop) else 1 for x in one.body)

    def needs_mask(x: Node | Loop) -> bool:
        return isinstance(x, Node) and x.op in ("load", "store", "add_to") and loop.axis in x.axes

    hot = innermost(loop)
    has_masks = hot[0] is loop or any(needs_mask(x) for one in hot for x in one.body)
    return has_masks and size(loop) <= _MOST_WRITTEN_TWICE
