"""The sweeps of the hierarchical sampler. `gibbs_state` has the arrays. A sweep makes three Hamiltonian moves:

1. each respondent's normals, given the parameters;
2. the population's parameters, given the latent tastes (centred);
3. all parameters, given the normals (non-centred).

The second mixes well where the choices say much about the tastes, and the third where they say little. Yu and Meng
(2011) call the pair interweaving.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from choicezoo.data.arrays import Floats
from choicezoo.inference.bayes.gibbs_state import (
    CENTRED,
    MAP,
    NON_CENTRED,
    State,
    call,
    copy_rows,
    forces,
    get,
    log_shares,
    put,
    target,
    to_latent,
    to_normals,
    update,
    update_likelihood,
)
from choicezoo.models.compiler.numba_kernels import called, inlined, kernel
from choicezoo.models.compiler.numba_lanes import WIDTH, broadcast, where_less

# The columns of a sweep's statistics.
ACCEPTED_TASTES, ACCEPTED_CENTRED, ACCEPTED_NON_CENTRED, DIVERGING = range(4)
_DIVERGENCE, _MOST_LEAPS = 1000.0, 12
_SHORT_STEPS = 0.06
# In posterior standard deviations: for the two moves of the parameters, and for a respondent's own.
_LONGEST_STEPS, _LONGEST_OWN_STEP = (1.5, 0.8), 0.85


class Record(NamedTuple):
    """What `run` writes for each draw. An array of length 0 is left out."""

    points: Floats  # (draw, coordinate)
    tastes: (
        Floats  # (draw, taste, place): the normals while step sizes move, and the latent tastes after that
    )
    forces: Floats  # likewise
    statistics: Floats  # (draw, statistic)


@inlined
def _jitter(random: Generator) -> float:
    """A factor for a step size. A few steps are much shorter, which gets a chain out of a narrow place."""
    uniform = random.random()
    if uniform < _SHORT_STEPS:
        return 0.25 * (0.75 + 0.5 * uniform / _SHORT_STEPS)
    return 0.75 + 0.5 * (uniform - _SHORT_STEPS) / (1 - _SHORT_STEPS)


@called
def _add_product(out: Floats, factor: float, symmetric: Floats, vector: Floats) -> None:
    for i in range(len(out)):
        scale = factor * vector[i]
        for j in range(len(out)):
            out[j] += scale * symmetric[i, j]


@called
def _move_parameters(
    s: State, move: int, length: float, random: Generator, momentum: Floats, origin: Floats
) -> float:
    """Returns the fall in energy. The caller has the likelihood's values and slopes up to date, and keeps them so."""
    metric, size = s.metrics[move], len(s.point)
    step, leaps = s.steps[move] * _jitter(random), min(int(length / s.steps[move]) + 1, _MOST_LEAPS)
    kept_slopes, kept_values, kept_basis = s.work[2], s.work[3], s.work[4]
    change = -target(s, move)
    for i in range(size):
        origin[i], momentum[i] = s.point[i], random.standard_normal()
        change += 0.5 * momentum[i] ** 2
    if move == NON_CENTRED:
        copy_rows(s.slopes, kept_slopes, len(s.slopes))
        copy_rows(s.values, kept_values, 1)
    else:
        copy_rows(s.basis[s.odds.shape[1] :], kept_basis, len(s.latent))
    value = 0.0
    for leap in range(leaps + 1):
        _add_product(momentum, step * (0.5 if leap in (0, leaps) else 1.0), metric, s.slope)
        if leap < leaps:
            _add_product(s.point, step, metric, momentum)
            update(s, move, leap < leaps - 1)
            value = target(s, move)
    change += value
    for i in range(size):
        change -= 0.5 * momentum[i] ** 2
    if not math.isfinite(change):
        change = -math.inf
    if not math.log(random.random()) < change:
        for i in range(size):
            s.point[i] = origin[i]
        call(s, MAP)
        if move == CENTRED:
            copy_rows(kept_basis, s.basis[s.odds.shape[1] :], len(s.latent))
        else:
            to_latent(s)
            copy_rows(kept_slopes, s.slopes, len(s.slopes))
            copy_rows(kept_values[0], s.values, 1)
    return change


@called
def _add_energy(s: State, sign: float, momentum: Floats, out: Floats) -> None:
    for n in range(0, len(s.values), WIDTH):
        squares = broadcast(0.0)
        for i in range(len(s.latent)):
            normal, own = get(s.basis, s.odds.shape[1] + i, n), get(momentum, i, n)
            squares += normal * normal + own * own
        put(out, 0, n, get(out, 0, n) + sign * (0.5 * squares - get(s.values, 0, n)))


@called
def _leap(s: State, steps: Floats, kick: float, drift: bool, momentum: Floats, force: Floats) -> None:
    """Change each respondent's momentum by `kick` steps of the force, and then with `drift` their normals by one."""
    tastes, columns = len(s.latent), s.odds.shape[1]
    forces(s, force)
    for n in range(0, len(s.values), WIDTH):
        step = get(steps, 0, n)
        for j in range(tastes):
            total = broadcast(0.0)
            for i in range(j, tastes):
                total += get(s.roots, i * tastes + j, n) * get(force, i, n)
            put(momentum, j, n, get(momentum, j, n) + kick * step * total)
        for i in range(tastes * drift):
            total = broadcast(0.0)
            for j in range(i + 1):
                total += get(s.roots, i * tastes + j, n) * get(momentum, j, n)
            put(s.basis, columns + i, n, get(s.basis, columns + i, n) + step * total)


@called
def _take_back(rejected: Floats, kept: Floats, present: Floats, rows: int) -> None:
    for n in range(0, len(rejected), WIDTH):
        flag = get(rejected, 0, n)
        for i in range(rows):
            put(present, i, n, where_less(0.0, flag, get(kept, i, n), get(present, i, n)))


@called
def _move_tastes(s: State, leaps: int, rate: float, goal: float, random: Generator) -> float:
    """Each respondent accepts or rejects alone. Returns the mean chance of accepting."""
    tastes, count, normals = len(s.latent), len(s.order), s.basis[s.odds.shape[1] :]
    momentum, force, kept_normals, kept_slopes = s.work[1], s.work[2], s.work[3], s.work[4]
    steps, change, kept_values, rejected = s.work[5, 0], s.work[5, 1], s.work[6, 0], s.work[6, 1]
    copy_rows(normals, kept_normals, tastes)
    copy_rows(s.slopes, kept_slopes, len(s.slopes))
    copy_rows(s.values, kept_values, 1)
    for n in range(len(s.values)):
        steps[n], change[n], rejected[n] = s.sizes[n] * _jitter(random) if n < count else 0.0, 0.0, 1.0
        for i in range(tastes):
            momentum[i, n] = random.standard_normal() if n < count else 0.0
    _add_energy(s, 1.0, momentum, change)
    for leap in range(leaps + 1):
        _leap(s, steps, 0.5 if leap in (0, leaps) else 1.0, leap < leaps, momentum, force)
        if leap < leaps:
            update_likelihood(s, leap < leaps - 1)
    _add_energy(s, -1.0, momentum, change)
    total = 0.0
    for n in range(count):
        chance = math.exp(min(change[n], 0.0)) if math.isfinite(change[n]) else 0.0
        total += chance
        if rate:
            s.sizes[n] = min(s.sizes[n] * math.exp(rate * (chance - goal)), _LONGEST_OWN_STEP)
        rejected[n] = not random.random() < chance
    _take_back(rejected, kept_normals, normals, tastes)
    _take_back(rejected, kept_slopes, s.slopes, len(s.slopes))
    _take_back(rejected, kept_values, s.values, 1)
    to_latent(s)
    return total / count


@called
def _move_classes(s: State, random: Generator) -> None:
    """Draw each respondent's class, given their latent tastes. The likelihood does not depend on it."""
    classes, columns, count, logs = len(s.maps), s.odds.shape[1], len(s.order), s.work[1]
    log_shares(s, logs)
    for c in range(classes):
        for other in range(classes):
            for n in range(count):
                s.members[other, n] = other == c
        to_normals(s)
        for i in range(len(s.latent)):
            log_scale = math.log(s.maps[c, i, columns + i])
            for n in range(count):
                logs[c, n] -= 0.5 * s.basis[columns + i, n] ** 2 + log_scale
    for n in range(count):
        best, top = 0, -math.inf
        for c in range(classes):
            s.members[c, n], score = 0.0, logs[c, n] - math.log(-math.log(random.random()))
            if score > top:
                best, top = c, score
        s.members[best, n] = 1.0
    to_normals(s)


@kernel
def run(
    s: State,
    random: Generator,
    sweeps: int,
    leaps: int,
    lengths: Floats,
    rate: float,
    goal: float,
    out: Record,
    probe: int,
) -> None:
    """Make a number of draws, each `sweeps` after the last, and move step sizes toward a chance `goal` of accepting.

    `lengths` are those of the two moves of the parameters, and 0 leaves one out. The likelihood must be up to date.

    With a move as `probe`, it only evaluates that move's target at each of the record's points. The value goes into
    the first statistic, and the gradient replaces the point. One function is quicker to compile than two.
    """
    never = sweeps < 0  # Numba would compile each function again for the constant False
    if probe >= 0:
        for draw in range(len(out.points)):
            for i in range(len(s.point)):
                s.point[i] = out.points[draw, i]
            update(s, probe, never)
            out.statistics[draw, 0] = target(s, probe)
            for i in range(len(s.point)):
                out.points[draw, i] = s.slope[i]
        return
    momentum, origin = np.empty(len(s.point)), np.empty(len(s.point))
    for draw in range(len(out.points)):
        statistics = out.statistics[draw]
        for _ in range(sweeps):
            statistics[ACCEPTED_TASTES] += _move_tastes(s, leaps, rate, goal, random) / sweeps
            if len(s.maps) > 1:
                _move_classes(s, random)
            for move in range(2):
                if lengths[move] > 0:
                    change = _move_parameters(s, move, lengths[move], random, momentum, origin)
                    chance = math.exp(min(change, 0.0))
                    tuned = s.steps[move] * math.exp(2 * rate * (chance - goal))
                    s.steps[move] = min(tuned, _LONGEST_STEPS[move])
                    statistics[ACCEPTED_CENTRED + move] += chance / sweeps
                    if move == NON_CENTRED and change < -_DIVERGENCE:
                        statistics[DIVERGING] = 1.0
        for i in range(len(s.point)):
            out.points[draw, i] = s.point[i]
        if len(out.tastes):
            copy_rows(s.latent if rate == 0 else s.basis[s.odds.shape[1] :], out.tastes[draw], len(s.latent))
        if len(out.forces):
            forces(s, out.forces[draw])
