"""Running an integrand's kernels on the arrays of a block, each compiled when it is first needed."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.blocks import CannotLowerError
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.nodes import Node
from choicezoo.models.compiler.threads import share
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.integration.loops import Loops
from choicezoo.models.integration.uncompiled import Uncompiled

type Goals = Callable[..., list[Node]]


class IntegralKernels:
    """Each method takes `block_arrays` with "parameters" as (parameter,) and "own" as (value, unit).

    Given the `exact` kernels of the same integrand, these are their twins in float32.

    Attributes
    ----------
    obstacle
        What the compiler could not lower. If there is one, PyTensor's own operations evaluate the rows.
    """

    def __init__(
        self, integrand: Integrand, *, compile_graph: bool = True, exact: "IntegralKernels | None" = None
    ) -> None:
        self.integrand, self._exact, structure = integrand, exact, integrand.structure
        self.targets = len(structure.parameters) + len(structure.plan.own)
        self.factored = bool(structure.plan.inner) and (
            structure.has_outer_draws or bool(structure.plan.middle)
        )
        self._loops: dict[bool, Loops] = {}
        self._kernels: dict[Hashable, Kernel] = {}
        self.obstacle = "" if compile_graph else "compiling is turned off"
        try:
            if compile_graph:
                self.loops(self.factored)
        except CannotLowerError as error:
            self.obstacle = str(error)

    @property
    def warning(self) -> str:
        return (
            f"The compiler does not cover {self.obstacle}, so this likelihood runs through PyTensor's own operations. "
            "The results are the same, but may take a hundred times as long. Write that step with other operations."
        )

    @cached_property
    def in_float32(self) -> "IntegralKernels":
        """The same kernels, with all that follows the outer draws computed in float32."""
        return IntegralKernels(self.integrand, compile_graph=not self.obstacle, exact=self)

    def __reduce__(self) -> tuple[object, ...]:
        return kernels_of, (self.integrand, not self.obstacle)

    def loops(self, factored: bool) -> Loops:
        with BUILDING:
            if factored not in self._loops:
                self._loops[factored] = Loops(
                    self.integrand, factored=factored, single=self._exact is not None
                )
            return self._loops[factored]

    def kernel(self, goals: Goals, factored: bool, *arguments: Hashable) -> Kernel:
        """The kernel for `goals(loops, *arguments)`."""
        key = goals, factored, arguments
        if key not in self._kernels:
            with BUILDING:
                if key not in self._kernels:
                    self._kernels[key] = Kernel(goals(self.loops(factored), *arguments))
        return self._kernels[key]

    def value_and_gradient(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """As (unit,) and (target, unit)."""
        if self.obstacle:
            jet = Uncompiled(self.integrand, arrays).run()[0]
            return jet.value, np.ascontiguousarray(jet.gradient.T)
        units = len(arrays["work"])
        out = {"values": np.empty(units), "gradient": np.empty((self.targets, units))}
        self.run(Loops.value_and_gradient, arrays | out, lambda: out["values"] + out["gradient"].sum(axis=0))
        return out["values"], out["gradient"]

    def hessian_times(self, arrays: Arrays, direction: Floats) -> Floats:
        """Each unit's Hessian times its own direction. Both are (target, unit)."""
        arrays = arrays | {"direction": np.ascontiguousarray(direction, dtype=float)}
        if self.obstacle:
            return np.ascontiguousarray(Uncompiled(self.integrand, arrays).run()[0].product.T)
        product = np.empty(direction.shape)
        self.run(Loops.hessian_times_direction, arrays | {"product": product}, lambda: product.sum(axis=0))
        return product

    def each_draw(self, arrays: Arrays) -> Floats:
        """The log of weight times share times likelihood, as (class, outer draw of each unit)."""
        if self.obstacle:
            return Uncompiled(self.integrand, arrays).run()[1]
        starts = arrays["first_position"]
        found = np.empty((len(self.integrand.log_shares), starts[-1]))
        self.run(
            Loops.each_draw,
            arrays | {"per_draw": found},
            lambda: np.add.reduceat(found.sum(axis=0), starts[:-1]),
        )
        return found

    def gradient_by_data(self, arrays: Arrays, names: Sequence[str]) -> tuple[Floats, Arrays]:
        """Each unit's value, and its derivative by each number of these arrays. No two units may share a number."""
        assert not self.obstacle, self.obstacle
        assert not self.factored
        values, slopes = np.empty(len(arrays["work"])), {name: np.zeros_like(arrays[name]) for name in names}
        outputs = {"values": values} | {f"slope.{name}": slope for name, slope in slopes.items()}
        share(arrays["work"], self.kernel(Loops.gradient_by_data, False, tuple(names)).on(arrays | outputs))
        return values, slopes

    def run(self, goals: Goals, arrays: Arrays, check: Callable[[], Floats], *arguments: Hashable) -> None:
        """`check` gives a number for each unit, which is NaN where the factored kernel's assumption failed."""
        share(arrays["work"], self.kernel(goals, self.factored, *arguments).on(arrays))
        if not self.factored:
            return
        # Float64 allows larger terms than float32, and its factored kernel is faster than any that is not factored.
        exact = self._exact or self
        for factored in (True, False) if self._exact else (False,):
            with np.errstate(all="ignore"):
                failed = np.isnan(check())
            if not failed.any():
                return
            again = exact.kernel(goals, factored, *arguments).on(arrays)
            for first, stop in (
                np.flatnonzero(np.diff(failed, prepend=False, append=False)).reshape(-1, 2).tolist()
            ):
                _share_range(arrays["work"], again, first, stop)


def _share_range(work: Floats, run: Callable[[int, int], None], first: int, stop: int) -> None:
    share(work[first:stop], lambda start, end: run(first + start, first + end))


@lru_cache(maxsize=256)
def kernels_of(integrand: Integrand, compile_graph: bool = True) -> IntegralKernels:
    return IntegralKernels(integrand, compile_graph=compile_graph)
