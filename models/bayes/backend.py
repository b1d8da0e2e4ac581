"""The two Ops in PyTensor's Numba back end, which is how PyMC and nutpie compile a model."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from choicezoo.models.draws.op import QMCDraws, normal_draws
from choicezoo.models.kernels.integral import integrate
from choicezoo.models.kernels.tape import Tape
from choicezoo.models.kernels.workspace import DRAW_COUNT, Outputs, Problem
from choicezoo.models.likelihood.op import NestedIntegral


def _nested_integral(op: NestedIntegral, node: Any, **_: Any) -> tuple[Callable[..., Any], None]:
    """Serial, since a sampler gives each chain a thread. There is no key, because the kernel has its own cache."""
    steps, constants, terms, scales, *rest = op.program.tape
    numbers, per_draw = tuple(rest), op.per_draw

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
        tape = Tape(steps, constants, terms, scales, *numbers)
        c = np.ascontiguousarray
        problem = Problem(c(x), c(nests), c(offsets), c(units), c(tasks), c(draws), c(inner), c(weights))
        kept = np.empty(units[:, DRAW_COUNT].sum() if per_draw else 0)
        out = Outputs(np.empty(len(units)), np.empty(parameters.shape), np.empty(spread.shape), kept)
        integrate(tape, problem, c(parameters), c(spread), out, 0, len(units))
        return out.values, out.by_parameter, out.by_spread, out.per_draw

    return numba_njit(nested_integral), None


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
