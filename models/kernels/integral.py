"""The nested integral and its gradient, in one pass over the draws. Hess and Train (2011), eq. 11."""

import math

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel
from choicezoo.models.compiler.numba_lanes import (
    WIDTH,
    Lanes,
    after,
    any_less,
    broadcast,
    lane_max,
    lane_numbers,
    lane_sum,
    load,
    rows_in,
    store,
    where_less,
)
from choicezoo.models.compiler.numba_special import LOG_2, exp, log, split
from choicezoo.models.kernels.inner import average, factored, has_slot_slopes, link, tabulate
from choicezoo.models.kernels.links import LOGIT, SAFE_LEAD, highest
from choicezoo.models.kernels.tape import LINEAR, NO_INNER, Tape, backward, fill, forward, scale
from choicezoo.models.kernels.workspace import (
    DRAW_COUNT,
    FIRST_DRAW,
    FIRST_TASK,
    INNER_COUNT,
    STOP_TASK,
    Outputs,
    Problem,
    Workspace,
    lay_out,
    rows_needed,
)


@kernel
def integrate(
    tape: Tape, problem: Problem, parameters: Floats, spread: Floats, out: Outputs, first: int, stop: int
) -> float:
    """Fill `out` for units `first` to `stop`.

    parameters: (parameter, unit). spread: (rival of each unit, inner dimension), the loading of a rival's
    lead on each inner draw when the inner level is linear.
    """
    dimensions, rivals, tasks, entries = spread.shape[1], 0, 0, 0
    for unit in range(first, stop):
        rivals = max(rivals, _rival_count(problem, unit))
        tasks = max(tasks, problem.units[unit, STOP_TASK] - problem.units[unit, FIRST_TASK])
        entries = max(entries, _table_size(problem, unit, dimensions) if _factors(tape) else 0)
    memory = np.zeros((rows_needed(tape, rivals, dimensions) + 1) * WIDTH)
    work = lay_out(rows_in(memory), tape, rivals, dimensions)
    table, starts = np.empty(entries + 1), np.empty(tasks, dtype=np.int64)
    for constant in range(len(tape.constants)):
        work.values[len(parameters) + constant] = broadcast(tape.constants[constant])
    rival = draw = int(np.int64(0))  # a literal 0 is a type of its own, for which `_unit` would compile twice
    for unit in range(stop):
        count = _rival_count(problem, unit)
        if unit >= first:
            for parameter in range(len(parameters)):
                work.values[parameter] = broadcast(parameters[parameter, unit])
            own_spread = spread[rival : rival + count]
            _tabulate_unit(tape, problem, unit, own_spread, table, starts)
            _unit(tape, problem, work, unit, own_spread, table, starts, out, rival, draw)
        rival += count
        draw += problem.units[unit, DRAW_COUNT]
    return float(memory[0])  # Numba frees an array after its last mention, and the rows point into this one


@inlined
def _rival_count(problem: Problem, unit: int) -> int:
    offsets, units = problem.rival_offsets, problem.units
    return int(offsets[units[unit, STOP_TASK]] - offsets[units[unit, FIRST_TASK]])


@inlined
def _factors(tape: Tape) -> bool:
    return tape.inner == LINEAR and tape.link == LOGIT and not tape.fresh


@inlined
def _table_size(problem: Problem, unit: int, dimensions: int) -> int:
    size, offsets = 0, problem.rival_offsets
    for task in range(problem.units[unit, FIRST_TASK], problem.units[unit, STOP_TASK]):
        size += (offsets[task + 1] - offsets[task]) * problem.tasks[task, INNER_COUNT]
    return size * (1 + dimensions)


@inlined
def _tabulate_unit(
    tape: Tape, problem: Problem, unit: int, spread: Floats, table: Floats, starts: Ints
) -> None:
    """Set where each task's entries start in `table`, or -1 if it cannot be factored."""
    first, offsets, start = problem.units[unit, FIRST_TASK], problem.rival_offsets, 0
    for task in range(first, problem.units[unit, STOP_TASK]):
        starts[task - first] = -1
        if _factors(tape):
            own = spread[offsets[task] - offsets[first] : offsets[task + 1] - offsets[first]]
            if tabulate(problem, task, own, table[start:]):
                starts[task - first] = start
                start += len(own) * (1 + spread.shape[1]) * problem.tasks[task, INNER_COUNT]


@inlined
def _unit(
    tape: Tape, problem: Problem, work: Workspace, unit: int, spread: Floats, table: Floats, starts: Ints,
    out: Outputs, rival: int, kept: int,
) -> None:  # fmt: skip
    """A running log-sum-exp over rows of draws, with the adjoints rescaled whenever the top rises."""
    n_parameters, spreads = len(out.by_parameter), _rival_count(problem, unit) * spread.shape[1]
    first_draw, draws = n_parameters + len(tape.constants), problem.units[unit, DRAW_COUNT]
    fill(work.adjoints, first_draw, 0.0)
    fill(work.spread_adjoints, spreads, 0.0)
    top, total = -1e300, broadcast(0.0)
    for draw in range(0, draws, WIDTH):
        for dimension in range(len(problem.draws)):
            start = dimension * problem.draws.shape[1] + problem.units[unit, FIRST_DRAW] + draw
            work.values[first_draw + dimension] = load(problem.draws, start, draws - draw)
        forward(tape.steps, 0, tape.outer_steps, work.values)
        mantissa, value = _sequence(tape, problem, work, unit, spread, table, starts, draw)
        if tape.log_weight >= 0:
            value += work.values[tape.log_weight]
        if len(out.per_draw):
            store(out.per_draw, kept + draw, draws - draw, value + log(mantissa))
        if any_less(top, value):
            factor = broadcast(math.exp(top - lane_max(value)))
            top = lane_max(value)
            total *= factor
            scale(work.adjoints, n_parameters, factor)
            scale(work.spread_adjoints, spreads, factor)
        weight = where_less(lane_numbers(), draws - draw, mantissa * exp(value - top), 0.0)
        total += weight
        _pull_back(tape, problem, work, unit, first_draw, weight)
        for row in range(spreads):
            work.spread_adjoints[row] += weight * work.spread_slopes[row]
    mass = lane_sum(total)
    out.values[unit] = top + math.log(mass / draws)
    for parameter in range(n_parameters):
        out.by_parameter[parameter, unit] = lane_sum(work.adjoints[parameter]) / mass
    for row in range(spreads):
        out.by_spread.flat[rival * spread.shape[1] + row] = lane_sum(work.spread_adjoints[row]) / mass


@inlined
def _sequence(
    tape: Tape,
    problem: Problem,
    work: Workspace,
    unit: int,
    spread: Floats,
    table: Floats,
    starts: Ints,
    draw: int,
) -> tuple[Lanes, Lanes]:
    """The probability of a unit's choices as m * exp(e), with m near 1. No log is needed, and none underflows."""
    first, offsets = problem.units[unit, FIRST_TASK], problem.rival_offsets
    for rival in range(_rival_count(problem, unit)):
        lead = broadcast(0.0)
        for term in range(tape.outer_terms):
            lead += problem.x[offsets[first] + rival, term] * work.values[tape.terms[term]]
        work.leads[rival] = lead
    for nest in range(len(tape.scales)):
        work.scales[nest] = work.values[tape.scales[nest]]
    if has_slot_slopes(tape):
        fill(work.slot_slopes, tape.first_inner, 0.0)
    product, powers, shifts = broadcast(1.0), broadcast(0.0), broadcast(0.0)
    for task in range(first, problem.units[unit, STOP_TASK]):
        at, count = offsets[task] - offsets[first], offsets[task + 1] - offsets[task]
        leads = after(work.leads, at)
        if count == 0:
            continue
        if tape.inner == NO_INNER:
            shift, probability = link(tape, problem, work, task, leads, after(work.slopes, at))
            for nest in range(len(tape.scales)):
                work.slot_slopes[tape.scales[nest]] += work.scale_slopes[nest]
        elif starts[task - first] >= 0 and not any_less(SAFE_LEAD, highest(leads, count)):
            entries = table[starts[task - first] :]
            shift, probability = broadcast(0.0), factored(problem, work, task, at, spread.shape[1], entries)
        else:
            draws = problem.units[unit, DRAW_COUNT]
            shift, probability = average(tape, problem, work, task, at, spread[at : at + count], draw, draws)
        product, power = split(product * probability)
        powers += power
        shifts += shift
    return product, powers * LOG_2 + shifts


@inlined
def _pull_back(
    tape: Tape, problem: Problem, work: Workspace, unit: int, first_draw: int, weight: Lanes
) -> None:
    fill(after(work.adjoints, first_draw), tape.first_inner - first_draw, 0.0)
    first = problem.rival_offsets[problem.units[unit, FIRST_TASK]]
    for term in range(tape.outer_terms):
        slope = broadcast(0.0)
        for rival in range(_rival_count(problem, unit)):
            slope += problem.x[first + rival, term] * work.slopes[rival]
        work.adjoints[tape.terms[term]] += weight * slope
    if has_slot_slopes(tape):
        for slot in range(tape.first_inner):
            work.adjoints[slot] += weight * work.slot_slopes[slot]
    if tape.log_weight >= 0:
        work.adjoints[tape.log_weight] += weight
    backward(tape.steps, 0, tape.outer_steps, work.values, work.adjoints)
