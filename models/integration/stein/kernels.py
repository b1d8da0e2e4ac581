"""The kernels of the Stein rule: each draw's weight and slopes, and the products that give higher cumulants."""

import math
from collections.abc import Sequence
from functools import lru_cache

from choicezoo.models.compiler.algebra import (
    add,
    apply,
    compare,
    divide,
    frozen,
    largest,
    linear,
    maximum,
    multiply,
    negative,
    scaled_by,
    select,
    subtract,
    total,
)
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING, Kernel, host
from choicezoo.models.compiler.logarithms import log
from choicezoo.models.compiler.nodes import (
    ONE,
    REAL,
    SINGLE,
    ZERO,
    Array,
    Axis,
    Node,
    items,
    load,
    number,
    plus,
    position,
    store,
    times,
)
from choicezoo.models.compiler.products import ROW_GAP
from choicezoo.models.integration.adaptive.kernels import unstretched
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.integration.loops import Loops, integer
from choicezoo.models.integration.stein.rule import DEFENSIVE_SHARE, STRETCH, Pairs

# A draw whose log weight is this far below the best one's gets none. Products of smaller weights would be
# subnormal numbers, on which some processors are very slow.
_NEGLIGIBLE = 50.0


def _vector(name: str, owner: Node, size: int) -> list[Node]:
    return [load(Array(name), plus(times(owner, size), index)) for index in range(size)]


def _times_matrix(name: str, owner: Node, vector: Sequence[Node]) -> list[Node]:
    size = len(vector)
    matrix = _vector(name, owner, size * size)
    return [_kept(add(*map(multiply, matrix[i * size : (i + 1) * size], vector))) for i in range(size)]


def _squared_length(vector: Sequence[Node]) -> Node:
    return add(*(multiply(x, x) for x in vector))


def _kept(x: Node) -> Node:
    """The same value as one node, which the algebra would otherwise merge into the sums that use it."""
    return apply("bounded", x, math.inf)


class _Proposed(Loops):
    """The draws are z = "means" + "roots" @ point, and the latent tastes are "locations" + "loadings" @ z.

    Attributes
    ----------
    normals, offsets
        z, and z less its proposal's mean.
    log_inverse_density
        Minus the log of the proposal's density at z, times the determinant of its root.
    """

    def __init__(
        self, integrand: Integrand, pairs: Pairs, *, factored: bool, single: bool, defensive: bool
    ) -> None:
        self.pairs, self.kind, self._defensive = pairs, SINGLE if single else REAL, defensive
        super().__init__(integrand, factored=factored, single=single, whole_lanes=True)

    def _scalars(self) -> dict[str, Node]:
        assert self.outer is not None
        names = self._structure.plan.outer
        size = len(names)
        places = [plus(times(integer("outer.length"), i), self.outer.place) for i in range(size + 2)]
        *points, self.log_inverse_density, spare = (load(Array("outer", self.kind), at) for at in places)
        means, self.offsets = _vector("means", self.unit, size), _times_matrix("roots", self.unit, points)
        if self._defensive:
            self._mix_with_population(points, means, spare)
        self.normals = [_kept(add(mean, offset)) for mean, offset in zip(means, self.offsets, strict=True)]
        tastes = {}
        for i, (name, location) in enumerate(zip(names, _vector("locations", self.unit, size), strict=True)):
            loaded = (j for j in range(size) if (max(i, j), min(i, j)) in self.pairs)
            terms = (multiply(load(Array("loadings"), i * size + j), self.normals[j]) for j in loaded)
            tastes[name] = add(location, *terms)
        return super()._scalars() | tastes

    def _mix_with_population(self, points: list[Node], means: list[Node], spare: Node) -> None:
        """Leave the `spare` points where the population has them, and weigh all by the mixture. Hesterberg (1995)."""
        wide = compare("lt", ZERO, spare)
        in_population = _times_matrix("rotations", self.unit, points)
        from_mean = [subtract(z, mean) for z, mean in zip(in_population, means, strict=True)]
        self.offsets = [select(wide, a, b) for a, b in zip(from_mean, self.offsets, strict=True)]
        # How far out each draw is in the part of the mixture that it did not come from.
        squared_radius = select(
            wide,
            _squared_length(_times_matrix("inverse_roots", self.unit, from_mean)),
            _squared_length([add(mean, offset) for mean, offset in zip(means, self.offsets, strict=True)]),
        )
        own, other = negative(self.log_inverse_density), _log_density(squared_radius, len(points))
        proposal = add(select(wide, other, own), number(math.log(1 - DEFENSIVE_SHARE)))
        population = add(
            select(wide, own, other), load(Array("log_volumes"), self.unit), number(math.log(DEFENSIVE_SHARE))
        )
        self.log_inverse_density = frozen(
            negative(log(add(apply("exp", proposal), apply("exp", population))))
        )


def _log_density(squared_radius: Node, size: int) -> Node:
    """The log density of the rule's stretched points, as `SteinRule.nodes` gives it for its own."""
    radius = unstretched(apply("sqrt", squared_radius), number(STRETCH / size))
    square = multiply(radius, radius)
    across, along = (apply("log", add(ONE, scaled_by(square, power * STRETCH / size))) for power in (1, 3))
    return linear([(square, -0.5), (across, 1.0 - size), (along, -1.0)])


@lru_cache(maxsize=64)
def draw_kernel(
    integrand: Integrand,
    pairs: Pairs,
    others: tuple[int, ...],
    *,
    factored: bool,
    single: bool,
    defensive: bool,
) -> Kernel:
    """Writes each respondent's draws into "draws" from "draws.first", as (row, draw).

    The rows are 1, z less its proposal's mean, the slope of the log posterior in z, the scores of the parameters
    `others`, and the weight. That is over exp("tops"), and raised to "power". The sum of its squares goes to
    "squared_weights". The loadings are 0 but for the `pairs`, in either order.
    """
    with BUILDING:
        loops = _Proposed(integrand, pairs, factored=factored, single=single, defensive=defensive)
        assert loops.outer is not None
        axis, normals = loops.outer.axis, loops.normals
        log_posterior = linear([(loops.per_draw, 1.0), *((multiply(z, z), -0.5) for z in normals)])
        slopes = gradient(log_posterior, [*normals, *(loops.targets[index] for index in others)])
        log_weight = maximum(number(-1e30), add(log_posterior, loops.log_inverse_density))
        top = largest(axis, log_weight)
        gap = multiply(_kept(subtract(log_weight, top)), load(Array("power"), 0))
        weight = select(compare("lt", gap, number(-_NEGLIGIBLE)), ZERO, apply("exp", gap))
        # The slopes of a draw that is impossible may be anything.
        possible = compare("lt", number(-1e29), log_weight)
        rows = [ONE, *loops.offsets, *(select(possible, x, ZERO) for x in slopes), weight]
        start = plus(integer("draws.first", loops.unit), position(axis))
        return Kernel(
            [
                store(Array("tops"), loops.unit, top),
                store(Array("squared_weights"), loops.unit, total(axis, multiply(weight, weight))),
                *_stores(Array("draws", loops.kind), start, axis.count, rows),
            ]
        )


@lru_cache(maxsize=64)
def cumulant_kernel(size: int, pairs: Pairs, weight_row: int, *, single: bool) -> Kernel:
    """From the first "used" of each replicate's "draws", writes "features" from "features.first", as (row, draw).

    With r = z + "control" @ slope, and both r and z centred, the rows are r, a product of r and z for each pair, 1, the
    product of z and z for each pair, and the weight over its sum. The covariances of the rows before the 1 with those
    after it are the third cumulants, and the higher cumulants' part of the pairs' Hessian.
    """
    with BUILDING:
        _, unit = items("unit")
        kind, replicates, used = SINGLE if single else REAL, integer("replicates"), integer("used", unit)
        replicate = Axis("replicate", 1, replicates, replicates)
        lanes = host().lanes(single=single, registers=1)
        draw = Axis("draw", 2, used, integer("used.most"), lanes=lanes, single=single, whole_lanes=True)

        def read(row: int) -> Node:
            length = integer("sizes", unit)
            run = plus(
                times(plus(times(replicates, length), ROW_GAP), row), times(position(replicate), length)
            )
            return load(Array("draws", kind), plus(integer("draws.first", unit), run, position(draw)))

        def weighted_sum(x: Node) -> Node:
            return total(replicate, total(draw, multiply(read(weight_row), x)))

        def mean(x: Node) -> Node:
            return _kept(divide(weighted_sum(x), weighted_sum(ONE)))

        offsets, slopes = ([read(first + i) for i in range(size)] for first in (1, 1 + size))
        mean_slopes = _times_matrix("control", unit, [mean(x) for x in slopes])
        centres = [_kept(add(mean(x), shift)) for x, shift in zip(offsets, mean_slopes, strict=True)]
        z = [_kept(subtract(x, centre)) for x, centre in zip(offsets, centres, strict=True)]
        r = [_kept(add(x, y)) for x, y in zip(z, _times_matrix("control", unit, slopes), strict=True)]
        # The third cumulants' terms in the pairs' Hessian are taken in the same product as the fourth's.
        means = _vector("means", unit, size)
        twice = [_kept(scaled_by(add(a, b), 2)) for a, b in zip(centres, means, strict=True)]
        products, squares = [], []
        for index, (i, j) in enumerate(pairs):
            side = load(Array("sides"), index)
            by_first = multiply(r[i], _kept(add(multiply(side, z[j]), twice[j])))
            by_second = multiply(r[j], _kept(add(multiply(subtract(ONE, side), z[i]), twice[i])))
            products.append(add(by_first, by_second))
            squares.append(multiply(z[i], z[j]))
        rows = [*r, *products, ONE, *squares, divide(read(weight_row), weighted_sum(ONE))]
        start = plus(integer("features.first", unit), times(position(replicate), used), position(draw))
        return Kernel(_stores(Array("features", kind), start, times(replicates, used), rows))


def _stores(array: Array, start: Node, length: Node, rows: Sequence[Node]) -> list[Node]:
    return [store(array, plus(start, times(plus(length, ROW_GAP), index)), x) for index, x in enumerate(rows)]
