"""Improving a design, a task at a time."""

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.inference.progress import report
from choicezoo.simulate.designs.information import Information, Logit, log_criterion
from choicezoo.simulate.designs.moves import neighbours
from choicezoo.simulate.designs.profiles import Profiles

_PASSES = 20
_PARTNERS = 3  # the tasks that each one tries to trade levels with in a pass, under balance
# Relative gains in the criterion: of one move, and of a pass.
_LEAST_GAIN = 1e-6
_LEAST_PROGRESS = 5e-4


def by_block(profiles: Profiles, information: Information, levels: Ints) -> Floats:
    """As (block, belief, parameter, parameter)."""
    return np.array([information(x) for x in profiles.x(levels)])


def improve(
    profiles: Profiles, information: Information, start: Ints, search: str, random: np.random.Generator
) -> Ints:
    """Take each task's best change until it has none, and go round until a pass gains almost nothing."""
    levels, plan = start.copy(), profiles.plan
    parts = by_block(profiles, information, levels)
    # A singular start has no determinant to improve, until a trace of information is added.
    scale = parts.mean(axis=(0, 1)).diagonal()
    ridge = 1e-9 * np.where(scale > 0, scale, scale.max() or 1.0)
    partners = plan.tasks if isinstance(information, Logit) else _PARTNERS
    for _ in range(_PASSES):
        progress = 0.0
        for at, block in enumerate(levels):
            others = np.delete(parts, at, axis=0).sum(axis=0)
            for task in range(plan.tasks):
                pairs = random.permutation(np.delete(np.arange(plan.tasks), task))[: partners * plan.balance]
                for tasks in ([task], *([task, other] for other in pairs.tolist())):
                    progress += _settle(profiles, information, block, tasks, search, others, ridge)
            parts[at] = information(profiles.x(block))
        report(f"Searching: D-criterion about {np.exp(log_criterion(parts.mean(axis=0))):.4g}")
        if progress < _LEAST_PROGRESS:
            break
    return levels


def _settle(
    profiles: Profiles,
    information: Information,
    block: Ints,
    tasks: list[int],
    search: str,
    others: Floats,
    ridge: Floats,
) -> float:
    """Change `tasks` in place, and return the gain in the log criterion. `others` is the other blocks' information."""
    trial, gained = information.varying(profiles.x(block), tasks), 0.0
    known: dict[bytes, float] = {}  # after a change, many of the neighbours have been tried
    while True:
        candidates = neighbours(profiles, block, tasks, search)
        keys = [candidate.tobytes() for candidate in candidates]
        if new := [at for at, key in enumerate(keys) if key not in known]:
            found = log_criterion(others + trial(profiles.x(candidates[new])), ridge)
            known.update(zip((keys[at] for at in new), found, strict=True))
        values = np.array([known[key] for key in keys])
        best = int(np.argmax(values))
        if not values[best] > values[0] + _LEAST_GAIN:
            return gained
        block[tasks], gained = candidates[best], gained + float(values[best] - values[0])
