"""LLVM instructions for a sum, a largest value or a sum of logs along a loop."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from choicezoo.models.compiler.llvm_math import LOG_2, Lanes, converted
from choicezoo.models.compiler.nodes import REAL

_STARTS = {"sum": 0.0, "largest": -math.inf, "sum_of_logs": 1.0}


class Carried(NamedTuple):
    """A value that one step of a loop hands to the next: what it is before the first step, and after each."""

    name: str
    type: str
    start: str
    following: str


@dataclass(frozen=True)
class Accumulator:
    """The running value of a reduction. A sum of logs is a product, whose powers of 2 are counted apart."""

    op: str
    lanes: Lanes
    running: str
    exponents: str

    @classmethod
    def empty(cls, op: str, lanes: Lanes) -> "Accumulator":
        return cls(op, lanes, lanes.number(_STARTS[op]), lanes.integer(0))

    def step(self, start: "Accumulator", value: str, active: str | None) -> list[Carried]:
        """Take in one more value, in the lanes that are `active` or in all."""
        lanes = self.lanes
        if self.op != "sum_of_logs":
            new = (
                lanes.binary("fadd", self.running, value)
                if self.op == "sum"
                else lanes.maximum(value, self.running)
            )
            kept = lanes.select(active, new, self.running) if active else new
            return [Carried(self.running, lanes.type, start.running, kept)]
        if active:
            value = lanes.select(active, value, lanes.number(1.0))
        product = lanes.binary("fmul", self.running, value)
        mantissa, exponent = lanes.normalised(product, product)
        exponents = lanes.emit(f"add {lanes.bits} {self.exponents}, {exponent}")
        return [
            Carried(self.running, lanes.type, start.running, mantissa),
            Carried(self.exponents, lanes.bits, start.exponents, exponents),
        ]

    def result(self, steps: str, *, across_lanes: bool) -> str:
        lanes, value = self.lanes, self.running
        if self.op == "sum_of_logs":
            count = lanes.emit(f"sitofp i64 {steps} to {lanes.element}")
            powers = lanes.exponent_value(
                self.exponents, lanes.broadcast(count) if lanes.count > 1 else count
            )
            value = lanes.binary("fadd", lanes.binary("fmul", powers, lanes.number(LOG_2)), lanes.log(value))
        if not across_lanes:
            return value
        wide = Lanes(REAL, lanes.count, lanes.emit, lanes.declare)
        return wide.across(converted(value, lanes, wide), "max" if self.op == "largest" else "fadd")
