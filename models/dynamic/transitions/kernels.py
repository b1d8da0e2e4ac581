"""Compiled loops: the exponential step's recursion, and random moves between states."""

import math

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.compiler.numba_kernels import inlined, kernel
from choicezoo.models.compiler.numba_random import split_mix

# Row offsets, columns, running sums and rates: see `Chain` in motion.py.
type Chain = tuple[Ints, Ints, Floats, Floats]

# Where a unit is after a terminal choice.
GONE = -1

# Periods that are discounted below this are left out of a simulated path.
_NEGLIGIBLE = 1e-10


@kernel
def expect_step(values: Floats, onward: Floats) -> Floats:
    """The mean of (column, level, block) `values` after a step that passes each level with chance `onward`.

    Such a step has no memory, so each level's mean follows from the next one's.
    """
    out = np.empty_like(values)
    columns, levels, blocks = values.shape
    for column in range(columns):
        running = values[column, levels - 1].copy()
        for level in range(levels - 1, -1, -1):
            for block in range(blocks):
                here = values[column, level, block]
                running[block] = here + onward[block] * (running[block] - here)
                out[column, level, block] = running[block]
    return out


@kernel
def push_step(mass: Floats, onward: Floats) -> Floats:
    """The transpose of `expect_step`: where (column, level, block) `mass` lands."""
    out = np.empty_like(mass)
    columns, levels, blocks = mass.shape
    for column in range(columns):
        moving = np.zeros(blocks)
        for level in range(levels):
            for block in range(blocks):
                arrived = moving[block] + mass[column, level, block]
                moving[block] = arrived * onward[block] if level < levels - 1 else 0.0
                out[column, level, block] = arrived - moving[block]
    return out


@inlined
def _move(chain: Chain, kind: int, size: int, state: int, choice: int, uniform: float) -> int:
    offsets, targets, sums, rates = chain
    row = kind * ((len(offsets) - 1) // len(rates)) + choice * size + state
    entry, last = offsets[row], offsets[row + 1] - 1
    if last < entry:
        return GONE
    while entry < last and uniform >= sums[entry]:
        entry += 1
    target, blocks = int(targets[entry]), rates.shape[1]
    if blocks:  # the sparse part is then certain, which leaves the draw unused
        room = (size - 1 - target) // blocks
        target += blocks * int(min(-math.log1p(-uniform) / rates[kind, target % blocks], room))
    return target


@kernel
def move_all(chain: Chain, size: int, states: Ints, choices: Ints, uniforms: Floats) -> Ints:
    out = np.empty_like(states)
    for unit in range(len(states)):
        out[unit] = _move(chain, 0, size, states[unit], choices[unit], uniforms[unit])
    return out


@inlined
def _uniform(key: np.uint64, count: int) -> float:
    """Draw `count` of the stream `key`. A path's draws do not depend on other paths' lengths."""
    return float(split_mix(key, count - 1) >> np.uint64(11)) * 2.0**-53


@inlined
def _choose(sums: Floats, period: int, state: int, uniform: float) -> int:
    choice = 0
    while choice < sums.shape[2] - 1 and uniform >= sums[period, state, choice]:
        choice += 1
    return choice


@kernel
def follow_paths(
    chain: Chain,
    kinds: Ints,
    policy: Floats,
    rewards: Floats,
    discount: float,
    stationary: bool,
    origins: Ints,
    keys: np.ndarray,
    draws: int,
    out: Floats,
) -> None:
    """Add up discounted `rewards` along paths that take each choice once, and then follow the `policy`.

    kinds: (period,), which of the chain's motions leads out of each period.
    policy: (period, state, choice), as running sums. rewards: (period, state, column). origins: (cell, 2),
    a period and a state. out: (cell, batch, choice, column), whose extra last column is the slope of the
    first in the discount factor. The choices' paths share their draws. Once they have all met they stay
    together and cancel, so they stop there.
    """
    (periods, size, choices), columns = policy.shape, rewards.shape[2]
    states = np.empty(choices, dtype=np.int64)
    for cell in range(len(origins)):
        for draw in range(draws):
            key, count, batch = keys[cell], draw << 32, draw % out.shape[1]
            kind = kinds[origins[cell, 0]]
            for path in range(choices):
                states[path] = _move(chain, kind, size, origins[cell, 1], path, _uniform(key, count))
            period, weight, slope = origins[cell, 0] + (0 if stationary else 1), discount, 1.0
            while period < periods and abs(weight) + abs(slope) > _NEGLIGIBLE:
                apart = False
                for path in range(1, choices):
                    apart |= states[path] != states[0]
                if not apart:
                    break
                count += 2
                for_choice, for_move = _uniform(key, count - 1), _uniform(key, count)
                for path in range(choices):
                    state = states[path]
                    if state == GONE:
                        continue
                    for column in range(columns):
                        out[cell, batch, path, column] += weight * rewards[period, state, column]
                    out[cell, batch, path, columns] += slope * rewards[period, state, 0]
                    states[path] = _move(
                        chain,
                        kinds[period],
                        size,
                        state,
                        _choose(policy, period, state, for_choice),
                        for_move,
                    )
                weight, slope = weight * discount, weight + slope * discount
                period += 0 if stationary else 1
