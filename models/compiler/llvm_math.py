"""LLVM instructions for one type of value: a float64 or a float32, alone or in lanes.

Only portable instructions are used. LLVM picks the processor's own, or splits the lanes where it has fewer.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.nodes import SINGLE
from choicezoo.models.compiler.special import fitted

LOG_2 = math.log(2)


def _relative_exponential(t: Floats) -> Floats:
    x = np.where(t == 0, 1e-300, t * LOG_2 / 2)
    return np.asarray(np.expm1(x) / x)


@dataclass(frozen=True)
class Lanes:
    """`emit` takes an instruction and returns the name of its result. `declare` takes a function's declaration."""

    element: str
    count: int
    emit: Callable[[str], str]
    declare: Callable[[str], None]

    def of(self, element: str) -> str:
        """The type that has this many lanes of another element."""
        return element if self.count == 1 else f"<{self.count} x {element}>"

    @cached_property
    def type(self) -> str:
        return self.of(self.element)

    @property
    def size(self) -> int:
        """Of one element, in bytes."""
        return 4 if self.element == SINGLE else 8

    @property
    def bits(self) -> str:
        """The integer type of the same size."""
        return self.of(f"i{8 * self.size}")

    @property
    def suffix(self) -> str:
        return f"{f'v{self.count}' if self.count > 1 else ''}f{8 * self.size}"

    @property
    def _fraction_bits(self) -> int:
        return 23 if self.element == SINGLE else 52

    @property
    def _bias(self) -> int:
        return 127 if self.element == SINGLE else 1023

    def literal(self, value: float) -> str:
        if self.element == SINGLE:
            with np.errstate(over="ignore"):
                value = float(np.float32(value))
        return f"0x{struct.pack('>d', value).hex().upper()}"

    def number(self, value: float) -> str:
        return self.literal(value) if self.count == 1 else f"splat ({self.element} {self.literal(value)})"

    def integer(self, value: int) -> str:
        return str(value) if self.count == 1 else f"splat (i{8 * self.size} {value})"

    def lane_numbers(self) -> str:
        return f"<{', '.join(f'{self.element} {self.literal(lane)}' for lane in range(self.count))}>"

    def broadcast(self, scalar: str, element: str | None = None) -> str:
        element = element or self.element
        lanes = self.of(element)
        first = self.emit(f"insertelement {lanes} poison, {element} {scalar}, i32 0")
        return self.emit(f"shufflevector {lanes} {first}, {lanes} poison, {self.of('i32')} zeroinitializer")

    def binary(self, op: str, a: str, b: str) -> str:
        return self.emit(f"{op} contract {self.type} {a}, {b}")

    def compare(self, test: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {test} {self.type} {a}, {b}")

    def select(self, condition: str, a: str, b: str) -> str:
        return self.emit(f"select {self.of('i1')} {condition}, {self.type} {a}, {self.type} {b}")

    def maximum(self, a: str, b: str) -> str:
        """It is `b` if either is NaN."""
        return self.select(self.compare("ogt", a, b), a, b)

    def intrinsic(self, name: str, x: str) -> str:
        self.declare(f"declare {self.type} @llvm.{name}.{self.suffix}({self.type})")
        return self.emit(f"call {self.type} @llvm.{name}.{self.suffix}({self.type} {x})")

    def exp(self, x: str) -> str:
        """2**n * exp(r), with |r| at most log(2) / 2. It is 0 below the normal numbers, and infinite above."""
        x = self.maximum(self.number(-self._bias * LOG_2), x)
        highest = self.number((self._bias + 1) * LOG_2)
        x = self.select(self.compare("olt", highest, x), highest, x)
        # Adding this leaves the nearest integer, plus the exponent's bias, in the lowest bits.
        rounder = self.number(1.5 * 2**self._fraction_bits + self._bias)
        rounded = self.binary("fadd", self.binary("fmul", x, self.number(1 / LOG_2)), rounder)
        power = self.binary("fsub", rounded, rounder)
        rest = self.binary("fadd", self.binary("fmul", power, self.number(-LOG_2)), x)
        degree = 4 if self.element == SINGLE else 9
        series = [
            c / (LOG_2 / 2) ** (degree - i) for i, c in enumerate(fitted(_relative_exponential, degree))
        ]
        scale = self.emit(f"shl {self.bits} {self.to_bits(rounded)}, {self.integer(self._fraction_bits)}")
        return self.binary("fmul", self._polynomial(rest, [*series, 1.0]), self.from_bits(scale))

    def log(self, x: str) -> str:
        """n log(2) + 2 atanh((m - 1) / (m + 1)), with the mantissa m between sqrt(1/2) and sqrt(2)."""
        mantissa, exponent = self.normalised(x, self.binary("fmul", x, self.number(math.sqrt(2))))
        one = self.number(1)
        ratio = self.binary("fdiv", self.binary("fsub", mantissa, one), self.binary("fadd", mantissa, one))
        series = [2 / power for power in range(7 if self.element == SINGLE else 19, 0, -2)]
        value = self.binary("fmul", ratio, self._polynomial(self.binary("fmul", ratio, ratio), series))
        value = self.binary(
            "fadd", self.binary("fmul", self.exponent_value(exponent, 1), self.number(LOG_2)), value
        )
        value = self.select(
            self.compare("ogt", x, self.number(2.0 ** (self._bias - 1))), self._huge_log(x), value
        )
        at_most_zero = self.select(
            self.compare("oeq", x, self.number(0)), self.number(-math.inf), self.number(math.nan)
        )
        return self.select(self.compare("ogt", x, self.number(0)), value, at_most_zero)

    def _huge_log(self, x: str) -> str:
        """Within a factor of 4 of overflow, a value counts as infinite."""
        return self.binary("fmul", x, self.number(math.inf))

    def normalised(self, x: str, guide: str) -> tuple[str, str]:
        """`x` divided by the power of 2 in `guide`, and that power's biased exponent as an integer."""
        field = (2 * self._bias + 1) << self._fraction_bits
        exponent = self.emit(f"and {self.bits} {self.to_bits(guide)}, {self.integer(field)}")
        inverse = self.emit(
            f"sub {self.bits} {self.integer(2 * self._bias << self._fraction_bits)}, {exponent}"
        )
        return (
            self.binary("fmul", x, self.from_bits(inverse)),
            self.emit(f"lshr {self.bits} {exponent}, {self.integer(self._fraction_bits)}"),
        )

    def exponent_value(self, biased: str, count: int | str) -> str:
        """A sum of `count` biased exponents as a real number, less their biases."""
        if self.element == SINGLE:
            value = self.emit(f"sitofp {self.bits} {biased} to {self.type}")
        else:  # without AVX-512 there is no instruction that converts lanes of 64-bit integers
            spliced = self.emit(f"or {self.bits} {biased}, {self.integer((self._bias + 52) << 52)}")
            value = self.binary("fsub", self.from_bits(spliced), self.number(2.0**52))
        if isinstance(count, int):
            return self.binary("fsub", value, self.number(count * self._bias))
        return self.binary("fsub", value, self.binary("fmul", count, self.number(self._bias)))

    def shared_reciprocal(self, x: str, register: int) -> str:
        """1 / x by one division for two registers of `register` bytes."""
        if self.count * self.size < 2 * register:
            return self.binary("fdiv", self.number(1), x)
        half = Lanes(self.element, self.count // 2, self.emit, self.declare)
        a, b = self.halves(x)
        both = half.binary("fdiv", half.number(1), half.binary("fmul", a, b))
        first, second = half.binary("fmul", both, b), half.binary("fmul", both, a)
        return self.emit(
            f"shufflevector {half.type} {first}, {half.type} {second}, {_indices(0, self.count)}"
        )

    def halves(self, x: str) -> tuple[str, str]:
        half = self.count // 2
        if half == 1:
            low, high = (self.emit(f"extractelement {self.type} {x}, i32 {lane}") for lane in (0, 1))
            return low, high
        low, high = (
            self.emit(f"shufflevector {self.type} {x}, {self.type} poison, {_indices(start, half)}")
            for start in (0, half)
        )
        return low, high

    def across(self, x: str, op: str) -> str:
        """The "fadd" or the "max" of all lanes, in a fixed order."""
        if self.count == 1:
            return x
        half = Lanes(self.element, self.count // 2, self.emit, self.declare)
        a, b = self.halves(x)
        return half.across(half.maximum(a, b) if op == "max" else half.binary(op, a, b), op)

    def to_bits(self, x: str) -> str:
        return self.emit(f"bitcast {self.type} {x} to {self.bits}")

    def from_bits(self, x: str) -> str:
        return self.emit(f"bitcast {self.bits} {x} to {self.type}")

    def _polynomial(self, x: str, coefficients: list[float]) -> str:
        """The highest power comes first. Odd and even powers are summed apart, so that neither waits for the other."""
        square, rising = self.binary("fmul", x, x), coefficients[::-1]
        even, odd = (self._horner(square, rising[first::2][::-1]) for first in (0, 1))
        return self.binary("fadd", self.binary("fmul", odd, x), even)

    def _horner(self, x: str, coefficients: list[float]) -> str:
        total = self.number(coefficients[0])
        for coefficient in coefficients[1:]:
            total = self.binary("fadd", self.binary("fmul", total, x), self.number(coefficient))
        return total


def converted(value: str, source: Lanes, target: Lanes) -> str:
    """From float64 to float32, or back."""
    if source.element == target.element:
        return value
    return source.emit(
        f"{'fptrunc' if target.element == SINGLE else 'fpext'} {source.type} {value} to {target.type}"
    )


def _indices(start: int, count: int) -> str:
    return f"<{count} x i32> <{', '.join(f'i32 {start + lane}' for lane in range(count))}>"
