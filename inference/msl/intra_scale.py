"""Noticing when variation over tasks has taken the place of the error, which alone sets the scale of utility."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.models.integration.generate import row_values
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

_ERROR_VARIANCE = {"logit": np.pi**2 / 3, "probit": 2.0}  # of a difference between two alternatives
_MOST = 0.9  # of the noise in a typical task
_DRAWS = 12
# The median from so few draws is about 0.7 of the true one, so under this share there is no need of more.
_FIRST_DRAWS, _CLEARLY_LESS = 3, 0.6


def replaced_error(setup: Setup, space: Space, raw: Floats) -> list[str]:
    """A warning if the intra terms make nearly all of the noise in the median task."""
    model = setup.model
    varying = model.tastes.varying("intra")
    if not varying or model.choice is None or model.choice.kind not in _ERROR_VARIANCE:
        return []
    error = _ERROR_VARIANCE[model.choice.kind]
    if _intra_share(setup, space, raw, error, _FIRST_DRAWS) < _CLEARLY_LESS:
        return []
    share = _intra_share(setup, space, raw, error, _DRAWS)
    if not share > _MOST:
        return []
    return [
        f"The intra variation of {listing(varying)} makes {min(share, 0.99):.0%} of the noise in a typical task, so "
        f"it is replacing the {model.choice.kind} error. That error is what sets the scale of utility, so the scale "
        "is hardly determined, and the standard errors may be far too small. More draws may not mend that. "
        "Drop the intra variation, or fix the scale at a smaller value in [hold]."
    ]


def _intra_share(setup: Setup, space: Space, raw: Floats, error: float, draws: int) -> float:
    """The intra terms' share of the variance of a difference in utility, beside the `error`'s, in the median task."""
    outcome, tastes = setup.outcomes[0], setup.model.tastes
    choices, random = outcome.choices, np.random.default_rng(0)
    respondent = setup.choices.task_respondent[setup.choices.row_task[choices.task_row]]
    outer = {name: column[respondent, None] for name, column in setup.columns.items()}
    outer |= {draw: random.normal(size=(choices.n_tasks, 1)) for draw in tastes.all_draws}
    group = int(
        np.argmax(np.reshape(space.shares(raw, setup.columns), (setup.model.classes, -1)).mean(axis=1))
    )
    firsts = choices.option_offsets[:-1][np.diff(choices.option_offsets) > 1]
    leads = []
    with np.errstate(all="ignore"):
        for _ in range(draws):
            inner = {draw: random.normal(size=(choices.n_tasks, 1)) for draw in tastes.draws("intra")}
            scope = space.scope(raw, outer | inner, group)
            values = {
                name: np.broadcast_to(scope[name], (choices.n_tasks, 1)) for name in tastes.coefficients
            }
            utility = row_values(outcome, space, raw, values)["utility"]
            leads.append(utility[firsts + 1] - utility[firsts])
        variance = np.median(np.var(leads, axis=0, ddof=1))
        return float(variance / (variance + error))
