"""The sweeps of the hierarchical sampler. Each array over respondents has them as its last axis.

In class c, a respondent's latent tastes are `maps[c] @ basis`. The basis is a 1, the respondent's columns, and their
standard normals, on which the map is lower triangular. A sweep makes three Hamiltonian moves:

1. each respondent's normals, given the parameters;
2. the population's parameters, given the latent tastes (centred);
3. all parameters, given the normals (non-centred).

The second mixes well where the choices say much about the tastes, and the third where they say little. Yu and Meng
(2011) call the pair interweaving.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.bayes.backend import call_kernel
from choicezoo.models.compiler.numba_kernels import called, kernel

CENTRED, NON_CENTRED = 0, 1
# The columns of a sweep's statistics.
ACCEPTED_TASTES, ACCEPTED_CENTRED, ACCEPTED_NON_CENTRED, DIVERGING = range(4)
_DIVERGENCE, _MOST_LEAPS = 1000.0, 12


class State(NamedTuple):
    """One chain's arrays. The two compiled functions read and write some of them in place."""

    calls: (
        Ints  # (function, 4): its address, that of its table of arrays, its items, and its scratch's address
    )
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
    roots: Floats  # (taste, taste, respondent): a lower triangular root of the covariance of their normals
    sizes: Floats  # (respondent,): their step sizes
    metrics: (
        Floats  # (move, coordinate, coordinate): roots of the coordinates' covariances, with 0 for a held one
    )
    steps: Floats  # (move,)
    work: Floats  # (7, taste + parameter + class, respondent)


@called
def _call(s: State, function: int) -> None:
    call_kernel(s.calls[function, 0], s.calls[function, 1], 0, s.calls[function, 2], s.calls[function, 3])


@called
def _copy(source: Floats, target: Floats, rows: int) -> None:
    for i in range(rows):
        for n in range(source.shape[1]):
            target[i, n] = source[i, n]


@called
def _add_scaled(target: Floats, factor: float, member: Floats, source: Floats) -> None:
    if factor != 0.0:
        for n in range(len(target)):
            target[n] += factor * member[n] * source[n]


@called
def _dot(first: Floats, second: Floats, third: Floats) -> float:
    """Four running sums, so that the additions overlap."""
    a = b = c = d = 0.0
    whole = len(first) // 4 * 4
    for n in range(0, whole, 4):
        a += first[n] * second[n] * third[n]
        b += first[n + 1] * second[n + 1] * third[n + 1]
        c += first[n + 2] * second[n + 2] * third[n + 2]
        d += first[n + 3] * second[n + 3] * third[n + 3]
    for n in range(whole, len(first)):
        a += first[n] * second[n] * third[n]
    return a + b + c + d


@called
def _clear(row: Floats) -> None:
    for n in range(len(row)):
        row[n] = 0.0


@called
def _to_latent(s: State) -> None:
    columns = s.odds.shape[1]
    for i in range(len(s.latent)):
        _clear(s.latent[i])
        for c in range(len(s.maps)):
            for j in range(columns + i + 1):
                _add_scaled(s.latent[i], s.maps[c, i, j], s.members[c], s.basis[j])


@called
def _to_normals(s: State) -> None:
    columns, rest = s.odds.shape[1], s.work[0, 0]
    for i in range(len(s.latent)):
        normal = s.basis[columns + i]
        _clear(normal)
        for c in range(len(s.maps)):
            _copy(s.latent[i:], s.work[0], 1)
            for j in range(columns + i):
                _add_scaled(rest, -s.maps[c, i, j], s.basis[0], s.basis[j])
            _add_scaled(normal, 1.0 / s.maps[c, i, columns + i], s.members[c], rest)


@called
def _log_shares(s: State, out: Floats) -> None:
    """As (class, respondent)."""
    classes = len(s.odds)
    for c in range(classes):
        _clear(out[c])
        for j in range(s.odds.shape[1]):
            _add_scaled(out[c], s.odds[c, j], s.basis[0], s.basis[j])
    for n in range(out.shape[1]):
        top, total = -math.inf, 0.0
        for c in range(classes):
            top = max(top, out[c, n])
        for c in range(classes):
            total += math.exp(out[c, n] - top)
        for c in range(classes):
            out[c, n] -= top + math.log(total)


@called
def _update(s: State, move: int) -> None:
    """After a change of `point`, bring up to date what the move does not hold in place."""
    _call(s, 0)
    if move == NON_CENTRED:
        _to_latent(s)
        _call(s, 1)
    else:
        _to_normals(s)


@called
def _target(s: State, move: int) -> float:
    """The log density that a move of the parameters keeps, at `point`. It leaves the gradient in `slope`."""
    tastes, columns, ones = len(s.latent), s.odds.shape[1], s.basis[0]
    _clear(s.weights)
    s.weights[0], value, pull = 1.0, s.outputs[0], s.slopes
    if move == NON_CENTRED:
        value += _dot(s.values, ones, ones)
        for place in range(len(s.active)):
            s.weights[1 + s.active[place]] = _dot(s.slopes[tastes + place], ones, ones)
    else:
        pull = s.work[1]
        for i in range(tastes):
            value -= 0.5 * _dot(s.basis[columns + i], s.basis[columns + i], ones)
    for c in range(len(s.maps)):
        count = _dot(s.members[c], ones, ones)
        for i in range(tastes - 1, -1, -1):
            if move == CENTRED:  # the normals times the inverse of the map, by back substitution
                diagonal = s.maps[c, i, columns + i]
                _clear(pull[i])
                _add_scaled(pull[i], 1.0 / diagonal, ones, s.basis[columns + i])
                for k in range(i + 1, tastes):
                    _add_scaled(pull[i], -s.maps[c, k, columns + i] / diagonal, ones, pull[k])
                value -= count * math.log(diagonal)
                s.maps_weights[c, i, columns + i] = -count / diagonal
            for j in range(columns + i + 1):
                if s.maps[c, i, j] != 0.0 or j < columns:
                    s.maps_weights[c, i, j] += _dot(pull[i], s.basis[j], s.members[c])
    if len(s.maps) > 1:
        logs = s.work[1]
        _log_shares(s, logs)
        for c in range(len(s.maps)):
            value += _dot(logs[c], s.members[c], ones)
            for n in range(len(ones)):
                logs[c, n] = s.members[c, n] - math.exp(logs[c, n])
            for j in range(columns):
                s.odds_weights[c, j] = _dot(logs[c], s.basis[j], ones)
    _call(s, 0)
    return float(value)


@called
def _jitter(random: Any) -> float:
    """A factor for a step size. A few steps are much shorter, which gets a chain out of a narrow place."""
    return float((0.75 + 0.5 * random.random()) * (0.25 if random.random() < 0.06 else 1.0))


@called
def _move_parameters(
    s: State, move: int, length: float, random: Any, momentum: Floats, origin: Floats
) -> float:
    """Returns the fall in energy. The caller has the likelihood's values and slopes up to date, and keeps them so."""
    metric, size = s.metrics[move], len(s.point)
    step, leaps = s.steps[move] * _jitter(random), min(int(length / s.steps[move]) + 1, _MOST_LEAPS)
    kept = s.work[2]
    change = -_target(s, move)
    for i in range(size):
        origin[i], momentum[i] = s.point[i], random.standard_normal()
        change += 0.5 * momentum[i] ** 2
    if move == NON_CENTRED:
        _copy(s.slopes, kept, len(s.slopes))
        for n in range(len(s.values)):
            s.work[3, 0, n] = s.values[n]
    value = 0.0
    for leap in range(leaps + 1):
        kick = step * (0.5 if leap in (0, leaps) else 1.0)
        for i in range(size):
            for j in range(size):
                momentum[j] += kick * s.slope[i] * metric[i, j]
        if leap < leaps:
            for i in range(size):
                shift = 0.0
                for j in range(size):
                    shift += metric[i, j] * momentum[j]
                s.point[i] += step * shift
            _update(s, move)
            value = _target(s, move)
    change += value
    for i in range(size):
        change -= 0.5 * momentum[i] ** 2
    if not math.isfinite(change):
        change = -math.inf
    if not math.log(random.random()) < change:
        for i in range(size):
            s.point[i] = origin[i]
        _call(s, 0)
        if move == CENTRED:
            _to_normals(s)
        else:
            _to_latent(s)
            _copy(kept, s.slopes, len(s.slopes))
            for n in range(len(s.values)):
                s.values[n] = s.work[3, 0, n]
    return change


@called
def _forces(s: State, out: Floats) -> None:
    """The gradient of each respondent's log posterior by their normals."""
    tastes, columns = len(s.latent), s.odds.shape[1]
    for j in range(tastes):
        _clear(out[j])
        _add_scaled(out[j], -1.0, s.basis[0], s.basis[columns + j])
        for c in range(len(s.maps)):
            for i in range(j, tastes):
                _add_scaled(out[j], s.maps[c, i, columns + j], s.members[c], s.slopes[i])


@called
def _add_energy(s: State, sign: float, momentum: Floats, out: Floats) -> None:
    _add_scaled(out, -sign, s.basis[0], s.values)
    for i in range(len(s.latent)):
        normal = s.basis[s.odds.shape[1] + i]
        _add_scaled(out, sign / 2, normal, normal)
        _add_scaled(out, sign / 2, momentum[i], momentum[i])


@called
def _move_tastes(s: State, leaps: int, rate: float, goal: float, random: Any) -> float:
    """Each respondent accepts or rejects alone. Returns the mean chance of accepting."""
    tastes, count, normals = len(s.latent), len(s.values), s.basis[s.odds.shape[1] :]
    momentum, forces, origin, kept = s.work[1], s.work[2], s.work[3], s.work[4]
    steps, change, values = s.work[5, 0], s.work[5, 1], s.work[6, 0]
    _copy(normals, origin, tastes)
    _copy(s.slopes, kept, len(s.slopes))
    for n in range(count):
        steps[n], change[n], values[n] = s.sizes[n] * _jitter(random), 0.0, s.values[n]
        for i in range(tastes):
            momentum[i, n] = random.standard_normal()
    _add_energy(s, 1.0, momentum, change)
    for leap in range(leaps + 1):
        _forces(s, forces)
        for i in range(tastes):
            for n in range(count):
                forces[i, n] *= steps[n]
            for j in range(i + 1):
                _add_scaled(momentum[j], 0.5 if leap in (0, leaps) else 1.0, s.roots[i, j], forces[i])
        if leap < leaps:
            for j in range(tastes):
                for n in range(count):
                    forces[j, n] = momentum[j, n] * steps[n]
                for i in range(j, tastes):
                    _add_scaled(normals[i], 1.0, s.roots[i, j], forces[j])
            _to_latent(s)
            _call(s, 1)
    _add_energy(s, -1.0, momentum, change)
    total = 0.0
    for n in range(count):
        chance = math.exp(min(change[n], 0.0)) if math.isfinite(change[n]) else 0.0
        total += chance
        if rate:
            s.sizes[n] = min(s.sizes[n] * math.exp(rate * (chance - goal)), 2.2 / leaps)
        if not random.random() < chance:
            s.values[n] = values[n]
            for i in range(tastes):
                normals[i, n] = origin[i, n]
            for i in range(len(s.slopes)):
                s.slopes[i, n] = kept[i, n]
    _to_latent(s)
    return total / count


@called
def _move_classes(s: State, random: Any) -> None:
    """Draw each respondent's class, given their latent tastes. The likelihood does not depend on it."""
    classes, columns, logs = len(s.maps), s.odds.shape[1], s.work[1]
    _log_shares(s, logs)
    for c in range(classes):
        for other in range(classes):
            _clear(s.members[other])
        _copy(s.basis, s.members[c:], 1)
        _to_normals(s)
        for i in range(len(s.latent)):
            _add_scaled(logs[c], -0.5, s.basis[columns + i], s.basis[columns + i])
            _add_scaled(logs[c], -math.log(s.maps[c, i, columns + i]), s.basis[0], s.basis[0])
    for n in range(len(s.values)):
        best, top = 0, -math.inf
        for c in range(classes):
            s.members[c, n], score = 0.0, logs[c, n] - math.log(-math.log(random.random()))
            if score > top:
                best, top = c, score
        s.members[best, n] = 1.0
    _to_normals(s)


@kernel
def run(
    s: State,
    random: Any,
    sweeps: int,
    leaps: int,
    lengths: Floats,
    rate: float,
    goal: float,
    out: tuple[Floats, Floats, Floats, Floats],
    probe: int,
) -> float:
    """Make a number of draws, each `sweeps` after the last, and move step sizes toward a chance `goal` of accepting.

    `lengths` are those of the two moves of the parameters, and 0 leaves one out. `out` gets the points as (draw,
    coordinate), the tastes and their forces as (draw, taste, respondent), and the statistics. The tastes are the
    normals while step sizes move, and the latent ones after that. With a move as
    `probe`, it only evaluates that move's target: one function is quicker to compile than two.
    """
    points, normals, forces, statistics = out
    if probe >= 0:
        _update(s, probe)
        return _target(s, probe)
    momentum, origin = np.empty(len(s.point)), np.empty(len(s.point))
    _update(s, NON_CENTRED)
    for draw in range(len(points)):
        for _ in range(sweeps):
            statistics[draw, ACCEPTED_TASTES] += _move_tastes(s, leaps, rate, goal, random) / sweeps
            if len(s.maps) > 1:
                _move_classes(s, random)
            for move in range(2):
                if lengths[move] > 0:
                    change = _move_parameters(s, move, lengths[move], random, momentum, origin)
                    chance = math.exp(min(change, 0.0))
                    s.steps[move] = min(s.steps[move] * math.exp(2 * rate * (chance - goal)), 1.5)
                    statistics[draw, ACCEPTED_CENTRED + move] += chance / sweeps
                    if move == NON_CENTRED and change < -_DIVERGENCE:
                        statistics[draw, DIVERGING] = 1.0
        for i in range(len(s.point)):
            points[draw, i] = s.point[i]
        if len(normals):
            _copy(s.latent if rate == 0 else s.basis[s.odds.shape[1] :], normals[draw], len(s.latent))
        if len(forces):
            _forces(s, forces[draw])
    return 0.0
