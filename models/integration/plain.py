"""The likelihood of any utility, in PyTensor's own operations. The fused Op is tested against it."""

import math
from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from choicezoo.data.arrays import Ints, offsets_of, owners, padded, ranges
from choicezoo.data.expressions.tree import Scope, interpret, names
from choicezoo.models.integration.rule import Nodes
from choicezoo.models.integration.structure import Structure
from choicezoo.models.kernels.links import HERMITE_NODES, HERMITE_WEIGHTS, NESTED, PROBIT
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tastes.coefficients import LOG_WEIGHT, WEIGHT_DRAW
from choicezoo.models.tensors import NEVER, TENSOR, Tensor, log_sum_exp


def plain_arrays(
    setup: Setup, structure: Structure, nodes: Nodes, first_task: Ints, stop_task: Ints
) -> dict[str, np.ndarray]:
    """The graph's data for units with these runs of tasks, padded to (task or unit, outer draw, inner draw)."""
    choices, task_offsets = setup.choices, offsets_of(stop_task - first_task)
    tasks, task_unit = ranges(first_task, stop_task - first_task), owners(task_offsets)
    first, count, _ = np.broadcast_arrays(nodes.first, nodes.count, first_task)
    draw = np.minimum(np.arange(count.max()), count[:, None] - 1)
    real = np.arange(count.max()) < count[:, None]
    arrays: dict[str, np.ndarray] = {
        "task_unit": task_unit,
        "unit_tasks": padded(task_offsets, len(tasks)),
        "outer": nodes.draws[:, first[:, None] + draw],
        "outer_weights": np.where(real, -np.log(count)[:, None], NEVER),
        "real_draws": np.flatnonzero(real),
        "inner_weights": np.zeros((len(tasks), 1, 1)),
    }
    if structure.plan.inner:
        inner, local = nodes.inner, tasks - first_task.min()
        fields = np.broadcast_arrays(inner.first, inner.count, inner.first_weight, np.arange(local.max() + 1))
        start, size, weight = (part[local, None, None] for part in fields[:3])
        k = np.minimum(np.arange(size.max()), size - 1)
        position = k * count[task_unit, None, None] + draw[task_unit, :, None] if structure.plan.fresh else k
        arrays["inner"] = inner.draws[:, start + position]
        arrays["inner_weights"] = np.where(
            np.arange(size.max()) < size, np.log(inner.weights[weight + k]), NEVER
        )

    sizes = choices.option_offsets[tasks + 1] - choices.option_offsets[tasks]
    options, option_task = ranges(choices.option_offsets[tasks], sizes), owners(offsets_of(sizes))
    position, done = np.empty(len(options), dtype=np.int64), 0
    for index, group in enumerate(setup.groups):
        at = np.searchsorted(group.options, options)
        own = np.flatnonzero(np.append(group.options, -1)[at] == options)
        position[own], done = done + np.arange(len(own)), done + len(own)
        arrays[f"tasks{index}"] = option_task[own]
        arrays |= {f"{name}.{index}": column[at[own]] for name, column in group.data.items()}
    won = options == choices.chosen[tasks][option_task]
    places = padded(offsets_of(sizes - 1), -1)
    rivals = np.where(places < 0, position[won][:, None], np.append(position[~won], 0)[places])
    if structure.scales:
        nests = np.append(setup.nests[0][ranges(setup.rival_offsets[tasks], sizes - 1)], 0)[places]
        arrays["nests"] = np.column_stack([setup.nests[1][tasks], nests])
    return arrays | {"chosen": position[won], "rivals": rivals, "present": (places >= 0).astype(float)}


def plain_graph(
    structure: Structure, values: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool
) -> tuple[Tensor, Tensor]:
    """Each unit's log-likelihood, and each draw's. `values` are scalars or (unit,)."""
    plan, definitions, unit = structure.plan, dict(structure.definitions), data["task_unit"]
    by_unit = {name: value[:, None] if value.ndim else value for name, value in values.items()}
    by_unit |= {name: data["outer"][index] for index, name in enumerate(plan.lanes)}
    by_task = {name: value[unit][..., None] if value.ndim else value for name, value in by_unit.items()}
    by_task |= {name: data["inner"][index] for index, name in enumerate(plan.inner)}
    tastes = Scope(by_task, definitions, TENSOR)

    parts = []
    for index, utility in enumerate(structure.utilities):
        tasks, given = data[f"tasks{index}"], {}
        for name in names(utility):
            if name.startswith("&"):
                given[name] = data[f"{name}.{index}"][:, None, None]
            else:
                given[name] = tastes[name][tasks] if tastes[name].ndim else tastes[name]
        shape = tasks.shape[0], data["outer_weights"].shape[1], data["inner_weights"].shape[2]
        parts.append(interpret(utility, given, TENSOR) + pt.zeros(shape))
    utilities = pt.concatenate(parts)
    leads = utilities[data["rivals"]] - utilities[data["chosen"]][:, None]  # (task, rival, outer, inner)
    present = data["present"][:, :, None, None]
    if structure.link == NESTED:
        chosen = _nested(
            leads, present, data["nests"][:, :, None, None], [*map(tastes.evaluate, structure.scales)]
        )
    else:
        chosen = (_probit if structure.link == PROBIT else _logit)(leads, present)
    by_draw = log_sum_exp(chosen + data["inner_weights"], axis=2)
    sequence = pt.concatenate([by_draw, pt.zeros_like(by_draw[:1])])[data["unit_tasks"]].sum(axis=1)
    if WEIGHT_DRAW in plan.lanes or plan.middle:
        sequence += Scope(by_unit, definitions, TENSOR)[plan.middle[-1] if plan.middle else LOG_WEIGHT]
    return log_sum_exp(sequence + data["outer_weights"], axis=1), sequence.ravel()[data["real_draws"]]


def _logit(leads: Tensor, present: Tensor) -> Tensor:
    masked = pt.where(present, leads, NEVER)
    return -log_sum_exp(pt.concatenate([pt.zeros_like(masked[:, :1]), masked], axis=1), axis=1)


def _nested(leads: Tensor, present: Tensor, nests: Tensor, scales: list[Tensor]) -> Tensor:
    """`nests` has the chosen option's first, and then each rival's."""
    masked = pt.where(present, leads, NEVER)
    everyone, values, own = pt.concatenate([pt.zeros_like(masked[:, :1]), masked], axis=1), [], []
    for nest, scale in enumerate(scales):
        members = pt.eq(nests, nest)
        scaled = everyone * (scale[:, None] if scale.ndim else scale)
        values.append(log_sum_exp(pt.where(members, scaled, NEVER), axis=1) / scale)
        own.append(pt.where(members[:, 0], (1 - scale) * values[-1], 0.0))
    return TENSOR["add"](*own) - log_sum_exp(pt.stack(values), axis=0)


def _log_normal_cdf(x: Tensor) -> Tensor:
    low, high = pt.where(x < 0, x, 0.0), pt.where(x < 0, 0.0, x)
    left = pt.log(pt.erfcx(low * -math.sqrt(0.5)) / 2) - low * low / 2
    return pt.where(x < 0, left, pt.log1p(pt.erfc(high * math.sqrt(0.5)) / -2))


def _probit(leads: Tensor, present: Tensor) -> Tensor:
    """Gauss-Hermite about the integrand's mode, as in the kernel."""
    mode = 0.5 * pt.maximum((leads * present).max(axis=1, keepdims=True), 0)
    for _ in range(3):
        gap = mode - leads
        hazard = present * pt.exp(-gap * gap / 2 - _log_normal_cdf(gap)) / math.sqrt(2 * math.pi)
        curvature = 1 + (hazard * (hazard + gap)).sum(axis=1, keepdims=True)
        mode += (hazard.sum(axis=1, keepdims=True) - mode) / curvature
    width = disconnected_grad(curvature**-0.5)[..., None]
    error = disconnected_grad(mode)[..., None] + width * HERMITE_NODES
    log_weights = np.log(HERMITE_WEIGHTS) + HERMITE_NODES**2 / 2 + pt.log(width) - error * error / 2
    beaten = (present[..., None] * _log_normal_cdf(error - leads[..., None])).sum(axis=1)
    return log_sum_exp(beaten + log_weights[:, 0], axis=3)
