"""The nested integral with each row evaluated by PyTensor's own operations, and the sums taken in NumPy.

It runs any graph that the compiler does not cover, and is the reference that the compiled path is tested against.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph, vectorize_graph
from pytensor.graph.traversal import ancestors

from choicezoo.data.arrays import Floats, Ints, blocks, offsets_of, owners
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.tensors import Tensor

_WORK_AT_ONCE = 50_000


class Jet(NamedTuple):
    """Values as (point,), their gradients as (point, target), and each Hessian times its point's direction."""

    value: Floats
    gradient: Floats
    product: Floats

    def plus(self, other: "Jet") -> "Jet":
        return Jet(*map(np.add, self, other))

    def summed(self, counts: Ints) -> "Jet":
        """Over runs of points with these lengths, which may be 0."""
        group, totals = (
            owners(offsets_of(counts)),
            [np.zeros((len(counts), *part.shape[1:])) for part in self],
        )
        for total, part in zip(totals, self, strict=True):
            np.add.at(total, group, part)
        return Jet(*totals)

    def log_sum_exp(self, counts: Ints, direction: Floats) -> "Jet":
        """Over runs of points. `direction` is by run. The Hessian is by Louis's identity."""
        starts = offsets_of(counts)[:-1]
        top = np.maximum(np.maximum.reduceat(self.value, starts), -1e300)
        weights = np.exp(self.value - top.repeat(counts))
        total = np.add.reduceat(weights, starts)

        def mean(x: Floats) -> Floats:
            weighted = np.where(weights[:, None] == 0, 0.0, x * weights[:, None])
            return np.asarray(np.add.reduceat(weighted, starts) / total[:, None])

        gradient = mean(self.gradient)
        centred = self.gradient - gradient.repeat(counts, axis=0)
        along = (centred * direction.repeat(counts, axis=0)).sum(axis=1, keepdims=True)
        return Jet(top + np.log(total), gradient, mean(self.product + centred * along))


class _Points(dict[str, Ints]):
    """For each level that is open, every point's index into that level's arrays."""

    def inside(self, arrays: Arrays, name: str, owner: str) -> tuple["_Points", Ints]:
        """Each point repeated for the positions of an inner level, and how many there are for each."""
        counts = arrays[f"{name}.count"][self[owner]]
        points = _Points({level: index.repeat(counts) for level, index in self.items()})
        points[f"{name}.position"] = np.arange(counts.sum()) - offsets_of(counts)[:-1].repeat(counts)
        points[name] = arrays[f"{name}.first"][points[owner]] + points[f"{name}.position"]
        return points, counts


@dataclass(frozen=True, eq=False)
class Uncompiled:
    """`arrays` also hold "parameters" and "own", and "direction" if the Hessian's product with it is wanted."""

    integrand: Integrand
    arrays: Arrays

    def run(self) -> tuple[Jet, Floats]:
        """Each unit's log-likelihood, and each draw's as (class, position)."""
        with np.errstate(all="ignore"):
            parts = [self._units(np.arange(*block)) for block in blocks(self.arrays["work"], _WORK_AT_ONCE)]
        jets, draws = zip(*parts, strict=True)
        return Jet(*map(np.concatenate, zip(*jets, strict=True))), np.hstack(draws)

    def _units(self, units: Ints) -> tuple[Jet, Floats]:
        integrand, structure = self.integrand, self.integrand.structure
        points, counts = _Points({"unit": units, structure.unit: units}), np.ones(len(units), dtype=np.int64)
        if structure.has_outer_draws:
            points, counts = points.inside(self.arrays, "outer", "unit")
        weight = self._evaluate(integrand.log_weight, points)
        classes = [
            weight.plus(self._evaluate(share, points)).plus(self._given_outer_draws(points, group))
            for group, share in enumerate(integrand.log_shares)
        ]
        mixed = Jet(
            *(
                np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:])
                for parts in zip(*classes, strict=True)
            )
        )
        jet = mixed.log_sum_exp(counts * len(classes), self._direction(units))
        return jet._replace(value=jet.value - np.log(counts)), np.array([part.value for part in classes])

    def _given_outer_draws(self, points: _Points, group: int) -> Jet:
        structure = self.integrand.structure
        if not structure.has_occasions:
            return self._outcomes("inter", points, group).plus(self._given_occasion(points, "unit", group))
        occasions, counts = points.inside(self.arrays, "occasion", "unit")
        if structure.plan.middle:
            draws, sizes = occasions.inside(self.arrays, "middle", "occasion")
            jet = self._given_occasion(draws, "occasion", group)
            weights = self.arrays["middle"][-1, draws["middle"]] - np.log(sizes).repeat(sizes)
            jet = jet._replace(value=jet.value + weights).log_sum_exp(
                sizes, self._direction(occasions["unit"])
            )
        else:
            jet = self._given_occasion(occasions, "occasion", group)
        return self._outcomes("inter", points, group).plus(jet.summed(counts))

    def _given_occasion(self, points: _Points, owner: str, group: int) -> Jet:
        if self.integrand.structure.unit == "intra":
            return self._tasks(points, group)
        tasks, counts = points.inside(self.arrays, "task", owner)
        tasks["intra"] = tasks["task"]
        return self._outcomes("occasion", points, group).plus(self._tasks(tasks, group).summed(counts))

    def _tasks(self, points: _Points, group: int) -> Jet:
        arrays, plan = self.arrays, self.integrand.structure.plan
        if not plan.inner:
            return self._outcomes("intra", points, group)
        draws, counts = points.inside(arrays, "inner", "intra")
        place = draws["inner.position"]
        if plan.fresh:
            draws["inner"] += place * (arrays["outer.count"][draws["unit"]] - 1) + draws["outer.position"]
        weights = np.log(arrays["inner.weights"][arrays["inner.first_weight"][draws["intra"]] + place])
        jet = self._outcomes("intra", draws, group)
        return jet._replace(value=jet.value + weights).log_sum_exp(counts, self._direction(points["unit"]))

    def _outcomes(self, level: str, points: _Points, group: int) -> Jet:
        """The sum of the log-probabilities of the outcomes at one level. Rows of one length are evaluated together."""
        total = self._zeros(len(points["unit"]))
        for index, factor in enumerate(self.integrand.factors):
            if factor.form.level != level:
                continue
            transposed = self.integrand.structure.lanes != "draws"
            by_row, options, facts = (
                x.T if transposed else x
                for x in (self.arrays[f"{index}.{n}"] for n in ("rows", "options", "facts"))
            )
            rows, width = points[level], factor.form.options
            lengths = (facts[rows, 0] * facts[rows, 1]).astype(np.int64)
            for length in np.unique(lengths[lengths > 0]).tolist():
                own = np.flatnonzero(lengths == length)
                data = dict(zip(factor.by_row, by_row[rows[own]].T, strict=True))
                if factor.by_option:
                    first = rows[own] * width if width else self.arrays[f"{index}.option.first"][rows[own]]
                    cells = options.reshape(-1, len(factor.by_option))[first[:, None] + np.arange(length)]
                    data |= dict(zip(factor.by_option, cells.transpose(2, 0, 1), strict=True))
                some = _Points({name: at[own] for name, at in points.items()})
                for whole, part in zip(
                    total, self._evaluate(factor.log_probabilities[group], some, data), strict=True
                ):
                    whole[own] += part
        return total

    def _evaluate(self, output: Tensor, points: _Points, data: dict[Tensor, Floats] | None = None) -> Jet:
        structure, arrays, units = self.integrand.structure, self.arrays, points["unit"]
        plan, inputs = structure.plan, self.integrand.inputs
        sources = {
            name: (arrays["parameters"][i : i + 1], 0 * units) for i, name in enumerate(structure.parameters)
        }
        sources |= {name: (arrays["columns"][i], units) for i, name in enumerate(structure.columns)}
        sources |= {name: (arrays["own"][i], units) for i, name in enumerate(plan.own)}
        for level, names in (("outer", plan.outer), ("middle", plan.middle), ("inner", plan.inner)):
            for i, name in enumerate(names):
                sources[name] = (
                    (arrays[level][i], points[level]) if level in points else (np.zeros(1), 0 * units)
                )
        targets = tuple(inputs[name] for name in (*structure.parameters, *plan.own))
        used, places, function = _row_function(output, targets, "direction" in arrays)
        given = {inputs[name]: values[at] for name, (values, at) in sources.items() if inputs[name] in used}
        given |= data or {}
        directions = self._direction(units).T[places] if "direction" in arrays else ()
        value, *slopes = function(*(given[variable] for variable in used), *directions)
        jet = self._zeros(len(units))
        jet.value[:] = value
        for place, slope in zip(places, slopes, strict=False):
            jet.gradient[:, place] = slope
        for place, slope in zip(places, slopes[len(places) :], strict=False):
            jet.product[:, place] = slope
        return jet

    def _direction(self, units: Ints) -> Floats:
        return (
            np.asarray(self.arrays["direction"].T[units])
            if "direction" in self.arrays
            else np.zeros((len(units), 1))
        )

    def _zeros(self, count: int) -> Jet:
        width = len(self.integrand.structure.parameters) + len(self.integrand.structure.plan.own)
        return Jet(np.zeros(count), np.zeros((count, width)), np.zeros((count, width)))


@lru_cache(maxsize=256)
def _row_function(
    output: Tensor, targets: tuple[Tensor, ...], second: bool
) -> tuple[list[Tensor], list[int], Callable[..., list[Floats]]]:
    """The inputs that `output` uses, the places of the targets among them, and a function of many rows at once.

    Each row has its own copy of every input, so the gradient of the rows' sum is each row's gradient.
    """
    used = [x for x in ancestors([output]) if x.owner is None and not hasattr(x, "data")]
    rows = {x: pt.tensor(dtype="float64", shape=(None, *x.type.shape)) for x in used}
    places = [place for place, target in enumerate(targets) if target in rows]
    by = [rows[targets[place]] for place in places]
    value = rewrite_graph(vectorize_graph(output, rows), include=("canonicalize", "stabilize"))
    outputs, directions = [value], [pt.dvector() for _ in by] if second else []
    if by:
        outputs += pytensor.grad(value.sum(), by, disconnected_inputs="ignore")
    if directions:
        along = pt.add(
            *(slope * direction for slope, direction in zip(outputs[1:], directions, strict=True)), 0.0
        )
        outputs += pytensor.grad(along.sum(), by, disconnected_inputs="ignore")
    return used, places, compiled([*rows.values(), *directions], outputs)
