"""The Ops in PyTensor's Numba back end, which is how PyMC and nutpie compile a model."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite import ir
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_njit,
    register_funcify_and_cache_key,
)

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.integration.loops import Loops
from choicezoo.models.integration.nested_integral import NestedIntegral
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws

# The arrays that differ from call to call.
_CHANGING = ("parameters", "own", "values", "gradient")

# Takes those arrays, the first unit and the one to stop at.
type _Caller = Callable[[tuple[Floats, ...], int | np.intp, int | np.intp], int]


class SampledIntegral(NestedIntegral):
    """The Op as a `pm.Model` holds it. Unpickling it imports this module, and so restores the fast back end."""


def _nested_integral(op: NestedIntegral, node: Apply, **_: object) -> tuple[Callable[..., object], None]:
    """Calls the kernel by its address, in one thread, since a sampler gives each chain a thread.

    There is no cache key, because the addresses hold in this process only. The Op keeps what they point to.
    """
    if op.kernels.obstacle:
        return generate_fallback_impl(op, node), None
    units, targets, factored, (parameter_shape, own_shape) = (
        op.units,
        op.kernels.targets,
        op.kernels.factored,
        op.shapes,
    )
    fast, careful = _caller(op, factored), _caller(op, False)

    def nested_integral(parameters: Floats, own: Floats) -> tuple[Floats, Floats]:
        if parameters.shape != parameter_shape or own.shape != own_shape:
            raise ValueError("NestedIntegral was given inputs of the wrong shape.")
        arrays = parameters.copy(), own.copy(), np.empty(units), np.empty((targets, units))
        fast(arrays, 0, units)
        if factored:
            for unit in np.flatnonzero(np.isnan(arrays[2] + arrays[3].sum(axis=0))):
                careful(arrays, unit, unit + 1)
        return arrays[2], arrays[3]

    return numba_njit(nested_integral), None


def _caller(op: NestedIntegral, factored: bool) -> _Caller:
    kernel = op.kernels.kernel(Loops.value_and_gradient, factored)
    names, address = [array.name for array in kernel.arrays], kernel.address
    # The last place takes the address of an array that the kernel does not use.
    fixed = np.array(
        [0 if name in _CHANGING else op.arrays[name].ctypes.data for name in names] + [0], dtype=np.intp
    )
    places = tuple(names.index(name) if name in names else len(names) for name in _CHANGING)

    def call(arrays: tuple[Floats, ...], first: int, stop: int) -> int:
        addresses = fixed.copy()
        addresses[places[0]], addresses[places[1]] = arrays[0].ctypes.data, arrays[1].ctypes.data
        addresses[places[2]], addresses[places[3]] = arrays[2].ctypes.data, arrays[3].ctypes.data
        scratch = np.empty(call_kernel(address, addresses.ctypes.data, first, stop, 0), dtype=np.uint8)
        call_kernel(address, addresses.ctypes.data, first, stop, scratch.ctypes.data)
        return int(addresses[0] + scratch[0])  # Numba frees an array after its last mention

    jitted: _Caller = numba.njit(call)
    return jitted


@intrinsic  # type: ignore[untyped-decorator]
def call_kernel(
    _: object, address: Type, arrays: Type, first: Type, stop: Type, scratch: Type
) -> tuple[Signature, Callable[..., ir.Value]]:
    def emit(
        context: object, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        function = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return numba.int64(*[numba.int64] * 5), emit


def _draws(op: QMCDraws, node: Apply, **_: object) -> tuple[Callable[..., object], None]:
    """The point sets choose their kernels in Python. Constant inputs fold this Op away before it gets here."""

    def make(streams: Ints, size: Ints, seed: Ints) -> Floats:
        return normal_draws(op, streams, int(size), int(seed))

    def draws(streams: Ints, size: Ints, seed: Ints) -> Floats:
        with numba.objmode(out="float64[:, :, ::1]"):
            out = make(streams, size, seed)
        return out

    return numba_njit(draws), None


register_funcify_and_cache_key(NestedIntegral)(_nested_integral)
register_funcify_and_cache_key(QMCDraws)(_draws)
