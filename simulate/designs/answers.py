"""The probability of each possible answer to some tasks, from the model's compiled likelihood.

A "state" is what a respondent keeps through all her tasks: her latent class and one draw of her tastes. A "kind" is
one combination of the columns in the plan's [respondents].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.integration.given_draws import GivenDraws
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.specification.binding import Setup
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.simulate.designs.information import NEGLIGIBLE, finite
from choicezoo.simulate.designs.profiles import Profiles


class Chances(NamedTuple):
    answers: Floats  # log probabilities, as (kind, task, answer, state)
    states: Floats  # log probabilities, as (kind, state)


def answered(profiles: Profiles, levels: Ints) -> pd.DataFrame:
    """A table in which each respondent has one task: one for each kind, task of `levels` and answer."""
    kinds, answers, columns = profiles.plan.kinds, profiles.answers, profiles.model.columns
    sizes = len(kinds), len(levels), len(answers), len(profiles.labels)
    kind, task, answer, alternative = np.indices(sizes).reshape(4, -1)
    frame = profiles.frame(levels[None]).iloc[task * sizes[3] + alternative].reset_index(drop=True)
    assert profiles.model.choice
    marks = profiles.model.choice.answer_cells(answers, sizes[3])
    return frame.assign(
        **{str(columns.respondent): np.arange(len(frame)) // sizes[3]},
        **{name: kinds[name].to_numpy()[kind] for name in kinds},
        **{name: cells[answer, alternative] for name, cells in marks.items()},
    )


def chances_of(profiles: Profiles, levels: Ints, draws: dict[str, Floats]) -> Callable[[Floats], Chances]:
    """A function of the raw parameters. `draws` has each level's standard normals, as (draw, dimension)."""
    setup = Setup.of(profiles.model, answered(profiles, levels))
    given = {level: draws[level][None] if level in draws else 1 for level in LEVELS}
    likelihood = Likelihood(GivenDraws(setup, "panel", Sobol(), given, 0))
    shape = setup.model.classes, len(profiles.plan.kinds), len(levels), len(profiles.answers), -1

    def at(raw: Floats) -> Chances:
        parts = [likelihood.per_draw(block, raw) for block in likelihood.blocks]
        joint: Floats = np.moveaxis(np.concatenate(parts, axis=1).reshape(shape), 0, 3)
        if likelihood.rule.unit == "intra":  # the draws are a task's own
            joint = logsumexp(joint, axis=4, keepdims=True)
        joint = joint.reshape(*shape[1:])
        top = finite(joint.max(axis=2, keepdims=True))
        total = top + np.log(np.exp(joint - top).sum(axis=2, keepdims=True))
        states = total[:, 0, 0] if setup.model.classes > 1 else np.zeros_like(total[:, 0, 0])
        return Chances(
            np.maximum(joint - total, NEGLIGIBLE), states - logsumexp(states, axis=1, keepdims=True)
        )

    return at


def first_choices(profiles: Profiles, levels: Ints, raw: Floats, draws: dict[str, Floats]) -> Chances:
    """The chances that each alternative comes first, in place of the answers'."""
    found = chances_of(profiles, levels, draws)(raw)
    firsts = [profiles.answers[:, 0] == place for place in range(len(profiles.labels))]
    return found._replace(
        answers=np.stack([logsumexp(found.answers[:, :, x], axis=2) for x in firsts], axis=2)
    )
