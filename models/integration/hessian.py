"""A log-likelihood with its first and second derivatives, from one pass over the draws."""

from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING
from choicezoo.models.compiler.nodes import Node, upstream
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.loops import Loops

# The kernel grows with the graph's nodes times its parameters. Beyond this, compiling takes over half a second.
_LARGEST_GRAPH = 4000


class SecondOrder(NamedTuple):
    """The derivatives are by all raw parameters, held ones too."""

    values: Floats  # (unit,)
    scores: Floats  # (unit, parameter)
    hessian: Floats  # (parameter, parameter), of the weighted sum over units


def is_quick_to_compile(likelihood: Likelihood) -> bool:
    """Whether the kernel of `second_order` is small."""
    kernels = likelihood.kernels
    if kernels.obstacle:
        return False
    with BUILDING:
        return len(upstream([kernels.loops(kernels.factored).value])) * kernels.targets <= _LARGEST_GRAPH


def second_order(likelihood: Likelihood, raw: Floats, weights: Floats) -> SecondOrder:
    """It costs two or three times as much as the values and scores alone. `weights` are by unit."""
    values, scores, triangles = zip(*likelihood.map(_of_block, raw, weights), strict=True)
    hessian, lower = np.zeros((len(raw), len(raw))), np.tri(len(raw), dtype=bool)
    hessian[lower] = hessian.T[lower] = sum(triangles)
    return SecondOrder(np.concatenate(values), np.concatenate(scores), hessian)


def _of_block(
    likelihood: Likelihood, block: Block, raw: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The values, the scores, and the weighted sum of the Hessians' lower triangles."""
    count = len(raw)
    out = np.empty((1 + count + count * (count + 1) // 2, block[1] - block[0]))
    likelihood.kernels.run(
        _goals, likelihood.op(block).with_inputs(raw) | {"out": out}, lambda: out.sum(axis=0)
    )
    with np.errstate(all="ignore"):
        return out[0].copy(), out[1 : 1 + count].T.copy(), out[1 + count :] @ weights[slice(*block)]


def _goals(loops: Loops) -> list[Node]:
    slopes = gradient(loops.value, loops.targets)
    rows = (gradient(slope, loops.targets[: row + 1]) for row, slope in enumerate(slopes))
    return loops.by_unit("out", [loops.value, *slopes, *(cell for row in rows for cell in row)])
