"""One chain of the hierarchical sampler: its arrays, and the densities that its moves keep.

In class c, a respondent's latent tastes are `maps[c] @ basis`. The basis is a 1, the respondent's columns, and their
standard normals, on which the map is lower triangular.

Each array over respondents has them as its last axis, padded to whole lanes. A spare place is in no class, and its
basis, likelihood and step size are 0, so that it adds nothing to any sum.
"""

import math
from typing import NamedTuple

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.bayes.backend import call_kernel
from choicezoo.models.compiler.numba_kernels import called, inlined
from choicezoo.models.compiler.numba_lanes import WIDTH, Lanes, broadcast, lane_sum, load, store

CENTRED, NON_CENTRED = 0, 1
# The compiled functions. ROUGH is a cheaper likelihood, which only steers the leaps between a move's two ends.
MAP, LIKELIHOOD, ROUGH = range(3)


class State(NamedTuple):
    """The compiled functions read and write some of these arrays in place."""

    calls: Ints  # `BoundCall.numbers` of each
    order: Ints  # the respondent at each place that is not spare
    # The map from the coordinates.
    point: Floats  # (coordinate,)
    outputs: Floats  # the log prior, then the raw parameters, `maps` and `odds`
    weights: Floats  # the target's derivative by each output
    slope: Floats  # and by each coordinate
    maps: Floats  # (class, taste, basis), within `outputs`
    odds: Floats  # (class, column): the log-odds of each class, likewise
    maps_weights: Floats
    odds_weights: Floats
    # The likelihood.
    latent: Floats  # (taste, respondent)
    values: Floats  # (respondent,)
    slopes: Floats  # (taste + parameter that it depends on, respondent)
    active: Ints  # those parameters
    # The rest.
    basis: Floats  # (column + taste, respondent)
    members: Floats  # (class, respondent): 1 for their class
    roots: Floats  # (taste * taste, respondent): a lower triangular root of the covariance of their normals
    sizes: Floats  # (respondent,): their step sizes
    metrics: Floats  # (move, coordinate, coordinate): symmetric roots of covariances, with 0 for a held one
    steps: Floats  # (move,)
    work: Floats  # (7, taste + parameter + class, respondent)


def places_for(respondents: int) -> int:
    """The length of a state's arrays over respondents."""
    return respondents + -respondents % WIDTH


@inlined
def get(rows: Floats, row: int, first: int) -> Lanes:
    """The respondents from `first` on, in one row of a matrix."""
    return load(rows, row * rows.shape[-1] + first, WIDTH)


@inlined
def put(rows: Floats, row: int, first: int, lanes: Lanes) -> None:
    store(rows, row * rows.shape[-1] + first, WIDTH, lanes)


@called
def copy_rows(source: Floats, target: Floats, rows: int) -> None:
    for first in range(0, rows * source.shape[-1], WIDTH):
        put(target, 0, first, get(source, 0, first))


@inlined
def _dot(a: Floats, row_of_a: int, b: Floats, row_of_b: int) -> float:
    total = broadcast(0.0)
    for n in range(0, a.shape[-1], WIDTH):
        total += get(a, row_of_a, n) * get(b, row_of_b, n)
    return float(lane_sum(total))


@inlined
def call(s: State, function: int) -> None:
    call_kernel(s.calls[function, 0], s.calls[function, 1], 0, s.calls[function, 2], s.calls[function, 3])


@called
def to_latent(s: State) -> None:
    columns = s.odds.shape[1]
    for n in range(0, len(s.values), WIDTH):
        for i in range(len(s.latent)):
            latent = broadcast(0.0)
            for c in range(len(s.maps)):
                in_class = broadcast(0.0)
                for j in range(columns + i + 1):
                    if s.maps[c, i, j] != 0.0:
                        in_class += s.maps[c, i, j] * get(s.basis, j, n)
                latent += get(s.members, c, n) * in_class
            put(s.latent, i, n, latent)


@called
def to_normals(s: State) -> None:
    columns = s.odds.shape[1]
    for n in range(0, len(s.values), WIDTH):
        for i in range(len(s.latent)):
            normal = broadcast(0.0)
            for c in range(len(s.maps)):
                rest = get(s.latent, i, n)
                for j in range(columns + i):
                    if s.maps[c, i, j] != 0.0:
                        rest -= s.maps[c, i, j] * get(s.basis, j, n)
                normal += get(s.members, c, n) * rest * (1.0 / s.maps[c, i, columns + i])
            put(s.basis, columns + i, n, normal)


@called
def update_likelihood(s: State, rough: bool) -> None:
    """After a change of the normals or of the maps."""
    to_latent(s)
    call(s, ROUGH if rough else LIKELIHOOD)
    for n in range(len(s.order), len(s.values)):
        s.values[n] = 0.0
        for i in range(len(s.slopes)):
            s.slopes[i, n] = 0.0


@called
def update(s: State, move: int, rough: bool) -> None:
    """After a change of `point`, bring up to date what the move does not hold in place."""
    call(s, MAP)
    if move == NON_CENTRED:
        update_likelihood(s, rough)
    else:
        to_normals(s)


@called
def log_shares(s: State, out: Floats) -> None:
    """As (class, respondent)."""
    classes = len(s.odds)
    for n in range(len(s.order)):
        top, total = -math.inf, 0.0
        for c in range(classes):
            out[c, n] = 0.0
            for j in range(s.odds.shape[1]):
                out[c, n] += s.odds[c, j] * s.basis[j, n]
            top = max(top, out[c, n])
        for c in range(classes):
            total += math.exp(out[c, n] - top)
        top += math.log(total)
        for c in range(classes):
            out[c, n] -= top


@called
def _pulls(s: State, move: int, c: int, out: Floats) -> None:
    """For the members of class c, the target's derivative by each latent taste that the map gives them."""
    tastes, columns = len(s.latent), s.odds.shape[1]
    for n in range(0, len(s.values), WIDTH):
        member = get(s.members, c, n)
        for i in range(tastes - 1, -1, -1):
            if move == NON_CENTRED:
                put(out, i, n, member * get(s.slopes, i, n))
                continue
            pull = member * get(s.basis, columns + i, n)  # times the inverse of the map, by back substitution
            for k in range(i + 1, tastes):
                if s.maps[c, k, columns + i] != 0.0:
                    pull -= s.maps[c, k, columns + i] * get(out, k, n)
            put(out, i, n, pull * (1.0 / s.maps[c, i, columns + i]))


@called
def _shares_target(s: State) -> float:
    """The log of the chance of the respondents' classes. It leaves the derivative in `odds_weights`."""
    logs, value = s.work[1], 0.0
    log_shares(s, logs)
    for c in range(len(s.maps)):
        for n in range(len(s.order)):
            value += logs[c, n] * s.members[c, n]
            surprise = s.members[c, n] - math.exp(logs[c, n])
            for j in range(s.odds.shape[1]):
                s.odds_weights[c, j] += surprise * s.basis[j, n]
    return value


@called
def target(s: State, move: int) -> float:
    """The log density that a move of the parameters keeps, at `point`. It leaves the gradient in `slope`."""
    tastes, columns, pulls = len(s.latent), s.odds.shape[1], s.work[1]
    for i in range(len(s.weights)):
        s.weights[i] = 0.0
    s.weights[0], value = 1.0, s.outputs[0]
    if move == NON_CENTRED:
        value += _dot(s.values, 0, s.basis, 0)
        for place in range(len(s.active)):
            s.weights[1 + s.active[place]] = _dot(s.slopes, tastes + place, s.basis, 0)
    else:
        for i in range(columns, columns + tastes):
            value -= 0.5 * _dot(s.basis, i, s.basis, i)
    for c in range(len(s.maps)):
        count = _dot(s.members, c, s.basis, 0)
        _pulls(s, move, c, pulls)
        for i in range(tastes):
            for j in range(columns + i + 1):
                if s.maps[c, i, j] != 0.0 or j < columns:
                    s.maps_weights[c, i, j] = _dot(pulls, i, s.basis, j)
            if move == CENTRED:
                value -= count * math.log(s.maps[c, i, columns + i])
                s.maps_weights[c, i, columns + i] -= count / s.maps[c, i, columns + i]
    if len(s.maps) > 1:
        value += _shares_target(s)
    call(s, MAP)
    return float(value)


@called
def forces(s: State, out: Floats) -> None:
    """The gradient of each respondent's log posterior by their normals."""
    tastes, columns = len(s.latent), s.odds.shape[1]
    for n in range(0, len(s.values), WIDTH):
        for j in range(tastes):
            force = -get(s.basis, columns + j, n)
            for c in range(len(s.maps)):
                in_class = broadcast(0.0)
                for i in range(j, tastes):
                    if s.maps[c, i, columns + j] != 0.0:
                        in_class += s.maps[c, i, columns + j] * get(s.slopes, i, n)
                force += get(s.members, c, n) * in_class
            put(out, j, n, force)
