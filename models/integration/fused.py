"""The likelihood of a separable utility: a few nodes around the nested integral's Op."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Ints, offsets_of, owners, ranges
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.integration.nested_integral import NestedIntegral
from choicezoo.models.integration.rule import Nodes
from choicezoo.models.integration.structure import Structure
from choicezoo.models.kernels.workspace import Problem
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tensors import TENSOR, Tensor


def fused_arrays(
    setup: Setup, structure: Structure, nodes: Nodes, first_task: Ints, stop_task: Ints
) -> dict[str, np.ndarray]:
    """The graph's data for units with these runs of tasks."""
    low, high, inner = int(first_task.min()), int(stop_task.max()), nodes.inner
    offsets = setup.rival_offsets[low : high + 1]
    x, nests = setup.x[offsets[0] : offsets[-1]], setup.nests[0][offsets[0] : offsets[-1]]
    offsets = offsets - offsets[0]
    units = np.column_stack(np.broadcast_arrays(first_task - low, stop_task - low, nodes.first, nodes.count))
    own_nests = setup.nests[1][low:high]
    tasks = np.column_stack(np.broadcast_arrays(inner.first, inner.count, inner.first_weight, own_nests))
    arrays = Problem(x, nests, offsets, units, tasks, nodes.draws, inner.draws, inner.weights)._asdict()
    if structure.loadings:
        counts = offsets[units[:, 1]] - offsets[units[:, 0]]
        rivals = ranges(offsets[units[:, 0]], counts)
        arrays["rival_unit"] = owners(offsets_of(counts))
        for term, column in enumerate(x[rivals, -len(structure.loadings) :].T):
            arrays[f"inner_x{term}"] = np.ascontiguousarray(column)
        task = owners(offsets)[rivals]
        for place in range(structure.plan.collapsed):
            peer = np.minimum(offsets[task] + place, offsets[task + 1] - 1)
            arrays[f"peer{place}"] = np.arange(len(rivals)) + peer - rivals
    return arrays


def fused_graph(
    structure: Structure, values: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool
) -> tuple[Tensor, Tensor]:
    """Each unit's log-likelihood, and each draw's. `values` are scalars or (unit,)."""
    assert structure.program is not None
    scope = Scope(values, dict(structure.definitions), TENSOR)
    zeros = pt.zeros(data["units"].shape[:1])

    def by_unit(value: Tensor) -> Tensor:
        return value if value.ndim else value + zeros

    parameters = pt.stack([by_unit(scope.evaluate(part)) for part in structure.lifted])
    spread = pt.constant(np.zeros((0, 0)))
    if structure.loadings:
        columns = []
        for loadings in zip(*structure.loadings, strict=True):
            given = {term: scope.evaluate(part) for term, part in enumerate(loadings) if part is not None}
            by_rival = {
                term: value[data["rival_unit"]] if value.ndim else value for term, value in given.items()
            }
            columns.append(
                TENSOR["add"](*(data[f"inner_x{term}"] * value for term, value in by_rival.items()))
            )
        peers = [data[f"peer{place}"] for place in range(structure.plan.collapsed)]
        spread = pt.stack(_collapse(columns, peers) if peers else columns, axis=1)
    outputs = NestedIntegral(structure.program, per_draw)(
        parameters, spread, *(data[n] for n in Problem._fields)
    )
    return outputs[0], outputs[3]


def _collapse(columns: list[Tensor], peers: list[Tensor]) -> list[Tensor]:
    """Gram-Schmidt within each task: loadings on one normal for each rival, with the same covariance."""
    add, out = TENSOR["add"], []
    for peer in peers:
        basis = [column[peer] for column in columns]
        length = pt.sqrt(add(*(part * part for part in basis)) + 1e-20)
        out.append(add(*(column * part for column, part in zip(columns, basis, strict=True))) / length)
        columns = [column - out[-1] / length * part for column, part in zip(columns, basis, strict=True)]
    return out
