"""The two Ops in PyTensor's Numba back end, which is how PyMC and nutpie compile a model."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from choicezoo.models.integration.nested_integral import NestedIntegral
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.kernels.integral import integrate
from choicezoo.models.kernels.tape import Tape
from choicezoo.models.kernels.workspace import DRAW_COUNT, Outputs, Problem


def _nested_integral(op: NestedIntegral, node: Any, **_: Any) -> tuple[Callable[..., Any], None]:
    """Serial, since a sampler gives each chain a thread. There is no key, because the kernel has its own cache."""
    steps, constants, terms, scales, *rest = op.program.tape
    numbers, per_draw, kernel = tuple(rest), op.per_draw, _compiled_kernel(op, node)

    def nested_integral(
        parameters: Any,
        spread: Any,
        x: Any,
        nests: Any,
        offsets: Any,
        units: Any,
        tasks: Any,
        draws: Any,
        inner: Any,
        weights: Any,
    ) -> Any:
        c = _kernel_array
        tape = Tape(c(steps), c(constants), c(terms), c(scales), *numbers)
        problem = Problem(c(x), c(nests), c(offsets), c(units), c(tasks), c(draws), c(inner), c(weights))
        kept = np.empty(units[:, DRAW_COUNT].sum() if per_draw else 0)
        values = np.full(len(units), np.nan)  # a call by address cannot raise, so a failure must show here
        out = Outputs(values, np.empty(parameters.shape), np.empty(spread.shape), kept)
        kernel(tape, problem, c(parameters), c(spread), out, 0, len(units))
        return out.values, out.by_parameter, out.by_spread, out.per_draw

    return numba_njit(nested_integral), None


def _compiled_kernel(op: NestedIntegral, node: Any) -> Any:
    """`integrate` by its address. By its name, Numba would copy it into each model and optimise it again."""

    def like(variables: Any) -> list[Any]:
        return [np.empty((1,) * variable.ndim, variable.dtype) for variable in variables]

    parameters, spread, *arrays = like(node.inputs)
    arguments = op.program.tape, Problem(*arrays), parameters, spread, Outputs(*like(node.outputs)), 0, 0
    signature, dispatcher = tuple(map(numba.typeof, arguments)), cast(Any, integrate)
    dispatcher.compile(signature)
    return numba.types.CompileResultWAP(dispatcher.overloads[signature])


@numba.njit  # type: ignore[untyped-decorator]
def _kernel_array(array: Any) -> Any:
    return _as_writable(np.ascontiguousarray(array))


@intrinsic  # type: ignore[untyped-decorator]
def _as_writable(_: Any, array: Any) -> Any:
    """A graph's constants are read-only, which to Numba is another type. The kernel writes to none of them."""

    def same(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, values[0])

    return array.copy(readonly=False)(array), same


def _draws(op: QMCDraws, node: Any, **_: Any) -> tuple[Callable[..., Any], None]:
    """The point sets choose their kernels in Python. Constant inputs fold this Op away before it gets here."""

    def make(streams: Any, size: Any, seed: Any) -> Any:
        return normal_draws(op, streams, int(size), int(seed))

    def draws(streams: Any, size: Any, seed: Any) -> Any:
        with numba.objmode(out="float64[:, :, ::1]"):
            out = make(streams, size, seed)
        return out

    return numba_njit(draws), None


register_funcify_and_cache_key(NestedIntegral)(_nested_integral)
register_funcify_and_cache_key(QMCDraws)(_draws)
