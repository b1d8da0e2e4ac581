"""What a finished design is worth, on more draws than its search used."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing
from choicezoo.inference.results.result import Setting
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.information import Information, log_criterion
from choicezoo.simulate.designs.moves import faults
from choicezoo.simulate.designs.preferences import certainty_warnings
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.designs.result import Design
from choicezoo.simulate.designs.search import by_block

PRIOR_DRAWS = 32
_UNSTEADY = 0.05


def criterion_of(profiles: Profiles, information: Information, levels: Ints) -> float:
    return float(np.exp(log_criterion(by_block(profiles, information, levels).mean(axis=0))))


def judged(
    profiles: Profiles,
    beliefs: Beliefs,
    levels: Ints,
    settings: dict[str, Setting],
    draws: int,
    sequences: int,
    seeds: list[int],
) -> Design:
    space, tasks, raw = beliefs.space, profiles.plan.tasks, beliefs.drawn(0, 0)
    own = beliefs.own(raw, tasks, Sobol(), 16 * draws, 32 * sequences, seeds[0])
    parts = by_block(profiles, own, levels)[:, 0]
    matrix = parts.mean(axis=0)
    _require_identified(matrix, beliefs.wanted)
    warnings = []
    if beliefs.silent:
        warnings.append(f"Left out, as a sigma of 0 carries no information: {listing(beliefs.silent)}.")
    if broken := sum(int(np.count_nonzero(faults(profiles, block))) for block in levels):
        warnings.append(
            f"{broken} task(s) hold a forbidden combination, a dominant alternative or two equal ones, or are repeated."
        )
    warnings += certainty_warnings(profiles, beliefs, levels)
    if beliefs.simulates:
        coarser = beliefs.own(raw, tasks, Sobol(), 4 * draws, 32 * sequences, seeds[1])
        warnings += _unsteady(matrix, by_block(profiles, coarser, levels).mean(axis=(0, 1)))
    wanted, averaged = np.isin(space.names, beliefs.wanted), None
    shown = np.array([name not in (*space.model.hold, *beliefs.silent) for name in space.names])
    slopes = space.slopes(beliefs.raw)[:, wanted[space.free]]
    # A raw correlation is an angle. Of shares that add up to 1, the criterion leaves out the implied one.
    to_reported = float(abs(np.linalg.det(slopes[wanted])) ** (-2 / wanted.sum()))
    if beliefs.prior:
        count = 2 * PRIOR_DRAWS if beliefs.random or not profiles.plain else 32 * PRIOR_DRAWS
        prior = beliefs.own(
            beliefs.drawn(count, seeds[2]), tasks, Sobol(), 8 * draws, 2 * sequences, seeds[3]
        )
        averaged = to_reported * criterion_of(profiles, prior, levels)
    return Design(
        tasks=profiles.frame(levels),
        assumed=pd.Series(space.reported(beliefs.raw), space.names)[shown],
        criterion=to_reported * float(np.exp(log_criterion(matrix[None]))),
        prior_criterion=averaged,
        logit_criterion=criterion_of(profiles, beliefs.logit(raw), levels)
        if beliefs.locations and profiles.plain
        else None,
        exact=own.enumerates(tasks, len(profiles.labels)),
        settings=settings,
        warnings=tuple(warnings),
        _columns=profiles.model.columns,
        _plan=profiles.plan,
        _by_block=parts,
        _slopes=slopes[shown],
    )


def _unsteady(matrix: Floats, coarser: Floats) -> list[str]:
    """Noise in the scores passes for information, so errors that still move with the draws are too small."""
    scale = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    first, second = (np.linalg.pinv(each / scale).diagonal() for each in (matrix, coarser))
    change = np.abs(np.sqrt(second / first) - 1).max()
    if not change > _UNSTEADY:
        return []
    return [
        f"With a quarter of the draws, a standard error changes by {change:.0%}. Too few draws overstate the "
        "information: raise draws."
    ]


def _require_identified(matrix: Floats, names: list[str]) -> None:
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    involved = np.linalg.norm(vectors[:, values < 1e-10], axis=1) > 1e-3
    if involved.any():
        raise InputError(
            f"the design does not identify {listing(np.array(names)[involved], 50)}. Add tasks, blocks or levels, "
            "look for a constant on every alternative, and check that the assumed values leave the choices in doubt."
        )
