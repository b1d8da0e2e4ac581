"""The whole likelihood as a graph: over classes, over respondents' draws where occasions nest in them, and inward."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Ints, offsets_of, owners, padded, ranges
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.integration.exact_probit import exact_arrays, exact_graph
from choicezoo.models.integration.fused import fused_arrays, fused_graph
from choicezoo.models.integration.plain import plain_arrays, plain_graph
from choicezoo.models.integration.rule import Nodes, Rule
from choicezoo.models.integration.structure import Structure
from choicezoo.models.tastes.coefficients import LOG_WEIGHT, WEIGHT_DRAW
from choicezoo.models.tensors import NEVER, TENSOR, Tensor, log_sum_exp

type Arrays = dict[str, np.ndarray]


class Graph(NamedTuple):
    values: Tensor  # (unit,) log-likelihood
    per_draw: list[Tensor]  # for each class, (draw of each unit,) the log of weight times likelihood
    log_shares: list[Tensor]  # for each class


def _inner_parts(structure: Structure) -> tuple[Callable[..., Arrays], Callable[..., tuple[Tensor, Tensor]]]:
    if structure.plan.exact:
        return exact_arrays, exact_graph
    return (fused_arrays, fused_graph) if structure.program else (plain_arrays, plain_graph)


def arrays_of(rule: Rule, structure: Structure, first: int, stop: int) -> Arrays:
    """The data of `graph_of` for a range of units."""
    setup, nodes, offsets = rule.setup, rule.nodes(first, stop), rule.task_offsets[first : stop + 1]
    arrays = {name: column[rule.respondents[first:stop]] for name, column in setup.columns.items()}
    starts, stops = offsets[:-1], offsets[1:]
    if nodes.middle is not None:
        copies, nodes, starts, stops = _copies(nodes, offsets, setup.choices.occasion_offsets)
        arrays |= copies
    return arrays | _inner_parts(structure)[0](setup, structure, nodes, starts, stops)


def _copies(nodes: Nodes, offsets: Ints, occasion_offsets: Ints) -> tuple[Arrays, Nodes, Ints, Ints]:
    """A copy of a respondent for each of their draws. Each occasion of each copy is a part, integrated alone."""
    assert nodes.middle is not None
    first, count, _ = np.broadcast_arrays(nodes.first, nodes.count, offsets[1:])
    occasions = np.searchsorted(occasion_offsets, offsets)
    unit = owners(offsets_of(count))
    sizes = np.diff(occasions)[unit]
    occasion = ranges(occasions[unit], sizes)
    arrays = {
        "copy_unit": unit,
        "copy_draws": nodes.draws.take(ranges(first, count), axis=1),
        "copy_parts": padded(offsets_of(sizes), len(occasion)),
        "part_copy": owners(offsets_of(sizes)),
        "unit_copies": padded(offsets_of(count), len(unit)),
        "log_counts": np.log(count),
    }
    middle, local = nodes.middle, occasion - occasions[0]
    starts, counts = (
        np.broadcast_to(part, occasions[-1] - occasions[0])[local] for part in (middle.first, middle.count)
    )
    return (
        arrays,
        Nodes(middle.draws, starts, counts, nodes.inner),
        occasion_offsets[occasion],
        occasion_offsets[occasion + 1],
    )


def graph_of(
    structure: Structure, raw: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool = False
) -> Graph:
    """Each raw parameter is a scalar or (unit,). The graph's `per_draw` is filled only when it is asked for."""
    values = {f"@{name}": value for name, value in raw.items()} | {
        name: data[name] for name in structure.columns
    }
    integral = _over_copies if structure.plan.middle else _inner_parts(structure)[1]
    classes = [
        integral(structure, values | {alias: values[name] for alias, name in aliases}, data, per_draw)
        for aliases in structure.aliases
    ]
    zeros, draws = pt.zeros_like(classes[0][0]), [part[1] for part in classes]
    if len(classes) == 1:
        return Graph(classes[0][0], draws, [zeros])
    odds = [Scope(values, {}, TENSOR).evaluate(part) + zeros for part in structure.log_odds]
    normaliser = log_sum_exp(pt.stack(odds), axis=0)
    joint = pt.stack([share + part[0] for share, part in zip(odds, classes, strict=True)])
    return Graph(log_sum_exp(joint, axis=0) - normaliser, draws, [share - normaliser for share in odds])


def _over_copies(
    structure: Structure, values: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool
) -> tuple[Tensor, Tensor]:
    by_copy = {name: value[data["copy_unit"]] if value.ndim else value for name, value in values.items()}
    by_copy |= {name: data["copy_draws"][index] for index, name in enumerate(structure.plan.outer)}
    by_part = {name: value[data["part_copy"]] if value.ndim else value for name, value in by_copy.items()}
    parts = _inner_parts(structure)[1](structure, by_part, data, False)[0]
    copies = pt.concatenate([parts, [0.0]])[data["copy_parts"]].sum(axis=1)
    if WEIGHT_DRAW in structure.plan.outer:
        copies += Scope(by_copy, dict(structure.definitions), TENSOR)[LOG_WEIGHT]
    return log_sum_exp(pt.concatenate([copies, [NEVER]])[data["unit_copies"]], axis=1) - data[
        "log_counts"
    ], copies
