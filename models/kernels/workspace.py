"""The arrays that the nested integral reads, writes and works in."""

from typing import NamedTuple

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined
from choicezoo.models.compiler.numba_lanes import Rows, after
from choicezoo.models.kernels.tape import Tape

# The columns of `units` and of `tasks`.
FIRST_TASK, STOP_TASK, FIRST_DRAW, DRAW_COUNT = range(4)
FIRST_INNER, INNER_COUNT, FIRST_WEIGHT, OWN_NEST = range(4)

# Inner draws are taken this many at a time, so that their rows stay in the first-level cache.
CHUNK = 48


class Problem(NamedTuple):
    """A unit is a run of tasks under one outer integral. A rival is an option that was not chosen."""

    x: Floats  # (rival, term) the rival's data less the chosen option's
    nests: Ints  # (rival,)
    rival_offsets: Ints  # (task + 1,)
    units: Ints  # (unit, 4)
    tasks: Ints  # (task, 4)
    draws: Floats  # (dimension, position)
    inner: Floats  # (dimension, position); fresh draws are laid out by inner draw, then outer draw
    inner_weights: Floats  # (position,)


class Outputs(NamedTuple):
    values: Floats  # (unit,) log-likelihood
    by_parameter: Floats  # (parameter, unit)
    by_spread: Floats  # (rival of each unit, inner dimension)
    per_draw: Floats  # (draw of each unit,) log of weight times likelihood; empty when not wanted


class Workspace(NamedTuple):
    """Rows of lanes. A slope is the derivative of one draw's log-likelihood."""

    values: Rows  # (slot,)
    adjoints: Rows  # (slot,) weighted by the posterior
    slot_slopes: Rows  # (slot,) through the inner level and the nest scales
    task_slopes: Rows  # (slot,) the same for one task
    scales: Rows  # (nest,)
    scale_slopes: Rows  # (nest,)
    leads: Rows  # (rival,)
    slopes: Rows  # (rival,)
    trial_leads: Rows  # (rival,) at one inner draw
    trial_slopes: Rows  # (rival,)
    spread_slopes: Rows  # (rival, inner dimension)
    spread_adjoints: Rows  # (rival, inner dimension) weighted by the posterior
    spare: Rows


@inlined
def rows_needed(tape: Tape, rivals: int, spreads: int) -> int:
    return 4 * tape.slots + 5 * len(tape.scales) + rivals * (5 + 2 * spreads) + CHUNK


@inlined
def lay_out(rows: Rows, tape: Tape, rivals: int, spreads: int) -> Workspace:
    slots, nests = tape.slots, len(tape.scales)
    by_nest = after(rows, 4 * slots)
    by_rival = after(by_nest, 2 * nests)
    return Workspace(
        rows,
        after(rows, slots),
        after(rows, 2 * slots),
        after(rows, 3 * slots),
        by_nest,
        after(by_nest, nests),
        by_rival,
        after(by_rival, rivals),
        after(by_rival, 2 * rivals),
        after(by_rival, 3 * rivals),
        after(by_rival, 4 * rivals),
        after(by_rival, (4 + spreads) * rivals),
        after(by_rival, (4 + 2 * spreads) * rivals),
    )
