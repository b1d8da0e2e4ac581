"""One task's probability for a row of outer draws: the link, averaged over the inner draws."""

from choicezoo.data.arrays import Floats
from choicezoo.models.compiler.numba_kernels import inlined
from choicezoo.models.compiler.numba_lanes import (
    WIDTH,
    Lanes,
    Rows,
    absolute,
    after,
    any_less,
    broadcast,
    load,
    maximum,
    store,
)
from choicezoo.models.compiler.numba_special import exp
from choicezoo.models.kernels.links import LOGIT, PROBIT, SAFE_LEAD, logit, nested, probit
from choicezoo.models.kernels.tape import ON_TAPE, Tape, backward, fill, forward, scale
from choicezoo.models.kernels.workspace import (
    CHUNK,
    FIRST_INNER,
    FIRST_WEIGHT,
    INNER_COUNT,
    OWN_NEST,
    Problem,
    Workspace,
)


@inlined
def link(
    tape: Tape, problem: Problem, work: Workspace, task: int, leads: Rows, slopes: Rows
) -> tuple[Lanes, Lanes]:
    first, stop = problem.rival_offsets[task], problem.rival_offsets[task + 1]
    if tape.link == LOGIT:
        return logit(leads, stop - first, slopes)
    if tape.link == PROBIT:
        return probit(leads, stop - first, slopes, work.spare)
    nests, own = problem.nests[first:stop], problem.tasks[task, OWN_NEST]
    return nested(leads, nests, own, work.scales, len(tape.scales), slopes, work.scale_slopes, work.spare)


@inlined
def has_slot_slopes(tape: Tape) -> bool:
    return tape.inner == ON_TAPE or len(tape.scales) > 0


@inlined
def average(
    tape: Tape, problem: Problem, work: Workspace, task: int, at: int, spread: Floats, draw: int, draws: int
) -> tuple[Lanes, Lanes]:
    """Any link and any inner level. Hess and Train (2011), the inner sum of eq. 11.

    `at` is the task's first rival within its unit, and `spread` is (rival of the task, inner dimension).
    """
    first = problem.rival_offsets[task]
    count, dimensions = problem.rival_offsets[task + 1] - first, spread.shape[1]
    slopes, spread_slopes = after(work.slopes, at), after(work.spread_slopes, at * dimensions)
    fill(slopes, count, 0.0)
    fill(spread_slopes, count * dimensions, 0.0)
    slots = tape.first_inner if has_slot_slopes(tape) else 0
    fill(work.task_slopes, slots, 0.0)
    total, top = broadcast(0.0), broadcast(0.0)
    for k in range(problem.tasks[task, INNER_COUNT]):
        position = problem.tasks[task, FIRST_INNER] + (k * draws + draw if tape.fresh else k)
        _inner_leads(tape, problem, work, first, count, at, spread, position, draws - draw)
        shift, part = link(tape, problem, work, task, work.trial_leads, work.trial_slopes)
        if k == 0:
            top = shift
        elif any_less(0.0, absolute(shift - top)):
            higher = maximum(top, shift)
            factor, top = exp(top - higher), higher
            total *= factor
            scale(slopes, count, factor)
            scale(spread_slopes, count * dimensions, factor)
            scale(work.task_slopes, slots, factor)
            part *= exp(shift - top)
        part *= problem.inner_weights[problem.tasks[task, FIRST_WEIGHT] + k]
        total += part
        for rival in range(count):
            work.trial_slopes[rival] = slope = part * work.trial_slopes[rival]
            slopes[rival] += slope
            for dimension in range(dimensions):
                spread_slopes[rival * dimensions + dimension] += (
                    slope * work.values[tape.first_inner + dimension]
                )
        for nest in range(len(tape.scales)):
            work.task_slopes[tape.scales[nest]] += part * work.scale_slopes[nest]
        if tape.inner == ON_TAPE:
            _pull_back(tape, problem, work, first, count)
    reciprocal = 1.0 / total
    scale(slopes, count, reciprocal)
    scale(spread_slopes, count * dimensions, reciprocal)
    for slot in range(slots):
        work.slot_slopes[slot] += work.task_slopes[slot] * reciprocal
    return top, total


@inlined
def _inner_leads(
    tape: Tape,
    problem: Problem,
    work: Workspace,
    first: int,
    count: int,
    at: int,
    spread: Floats,
    position: int,
    left: int,
) -> None:
    inner, draws = problem.inner, after(work.values, tape.first_inner)
    for dimension in range(len(inner)):
        start = dimension * inner.shape[1] + position
        draws[dimension] = load(inner, start, left) if tape.fresh else broadcast(inner[dimension, position])
    if tape.inner == ON_TAPE:
        forward(tape.steps, tape.outer_steps, len(tape.steps), work.values)
    for rival in range(count):
        lead = work.leads[at + rival]
        for dimension in range(spread.shape[1]):
            lead += spread[rival, dimension] * draws[dimension]
        for term in range(tape.outer_terms, len(tape.terms)):
            lead += problem.x[first + rival, term] * work.values[tape.terms[term]]
        work.trial_leads[rival] = lead


@inlined
def _pull_back(tape: Tape, problem: Problem, work: Workspace, first: int, count: int) -> None:
    fill(after(work.task_slopes, tape.first_inner), tape.slots - tape.first_inner, 0.0)
    for term in range(tape.outer_terms, len(tape.terms)):
        seed = work.task_slopes[tape.terms[term]]
        for rival in range(count):
            seed += problem.x[first + rival, term] * work.trial_slopes[rival]
        work.task_slopes[tape.terms[term]] = seed
    backward(tape.steps, tape.outer_steps, len(tape.steps), work.values, work.task_slopes)


@inlined
def tabulate(problem: Problem, task: int, spread: Floats, table: Floats) -> bool:
    """Fill (rival, 1 + dimension, inner draw) with exp(inner lead), then that times each inner draw.

    Returns whether the entries are small enough for `factored`.
    """
    inner, start, size = problem.inner, problem.tasks[task, FIRST_INNER], problem.tasks[task, INNER_COUNT]
    dimensions, safe = spread.shape[1], True
    for rival in range(len(spread)):
        for k in range(0, size, WIDTH):
            lead = broadcast(0.0)
            for dimension in range(dimensions):
                lead += spread[rival, dimension] * load(
                    inner, dimension * inner.shape[1] + start + k, size - k
                )
            safe &= not any_less(SAFE_LEAD, lead)
            odds, place = exp(lead), rival * (1 + dimensions) * size + k
            store(table, place, size - k, odds)
            for dimension in range(dimensions):
                draws = load(inner, dimension * inner.shape[1] + start + k, size - k)
                store(table, place + (1 + dimension) * size, size - k, odds * draws)
    return safe


@inlined
def factored(problem: Problem, work: Workspace, task: int, at: int, dimensions: int, table: Floats) -> Lanes:
    """A logit with a linear inner level: exp(outer) * exp(inner) leaves no exp in the double loop."""
    count = problem.rival_offsets[task + 1] - problem.rival_offsets[task]
    size = problem.tasks[task, INNER_COUNT]
    weights = problem.inner_weights[problem.tasks[task, FIRST_WEIGHT] :]
    odds, squares, stride = work.trial_leads, work.spare, (1 + dimensions) * size
    slopes, spread_slopes = after(work.slopes, at), after(work.spread_slopes, at * dimensions)
    for rival in range(count):
        odds[rival] = exp(work.leads[at + rival])
    if count == 1 and dimensions == 1:
        return _binary(odds[0], table, weights, size, slopes, spread_slopes)
    fill(slopes, count, 0.0)
    fill(spread_slopes, count * dimensions, 0.0)
    total = broadcast(0.0)
    for first in range(0, size, CHUNK):
        length = min(CHUNK, size - first)
        total += _probabilities(odds, count, table[first:], stride, weights[first:], length, squares)
        for rival in range(count):
            entries = table[rival * stride + first :]
            slopes[rival] += _weighted_sum(squares, entries, length)
            for dimension in range(dimensions):
                moment = _weighted_sum(squares, entries[(1 + dimension) * size :], length)
                spread_slopes[rival * dimensions + dimension] += moment
    reciprocal = -1.0 / total
    for rival in range(count):
        factor = odds[rival] * reciprocal
        slopes[rival] *= factor
        scale(after(spread_slopes, rival * dimensions), dimensions, factor)
    return total


@inlined
def _binary(
    odds: Lanes, table: Floats, weights: Floats, size: int, slopes: Rows, spread_slopes: Rows
) -> Lanes:
    """With one rival and one inner dimension, the three sums fit in registers."""
    total = slope = spread = broadcast(0.0)
    for k in range(0, size, 2):
        other = min(k + 1, size - 1)
        u, v = weights[k], weights[other] if other > k else 0.0
        first, second = odds * table[k] + 1.0, odds * table[other] + 1.0
        reciprocal = 1.0 / (first * second)
        p, q = reciprocal * second, reciprocal * first
        total = total + u * p + v * q
        p, q = p * p, q * q
        slope = slope + u * table[k] * p + v * table[other] * q
        spread = spread + u * table[size + k] * p + v * table[size + other] * q
    factor = -odds / total
    slopes[0], spread_slopes[0] = slope * factor, spread * factor
    return total


@inlined
def _probabilities(
    odds: Rows, count: int, table: Floats, stride: int, weights: Floats, length: int, squares: Rows
) -> Lanes:
    """The sum of weight * p over inner draws, keeping each weight * p * p. Two draws share a division."""
    total = broadcast(0.0)
    for k in range(0, length, 2):
        other = min(k + 1, length - 1)
        first = second = broadcast(1.0)
        for rival in range(count):
            first += odds[rival] * table[rival * stride + k]
            second += odds[rival] * table[rival * stride + other]
        reciprocal = 1.0 / (first * second)
        p, q = reciprocal * second, reciprocal * first
        weighted_p, weighted_q = weights[k] * p, (weights[other] if other > k else 0.0) * q
        total += weighted_p + weighted_q
        squares[k], squares[k + 1] = weighted_p * p, weighted_q * q
    return total


@inlined
def _weighted_sum(rows: Rows, weights: Floats, count: int) -> Lanes:
    total = broadcast(0.0)
    for row in range(count):
        total += rows[row] * weights[row]
    return total
