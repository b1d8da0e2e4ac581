"""A payoff for every choice in every visited cell, read off the choice probabilities."""

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression, Number, names
from choicezoo.inference.ccp.correction import Correction
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.report import common_fields, covariances, transition_table
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.ccp.setup import Setup
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.payoffs import Payoffs

# A result holds the covariance of every pair of payoffs, and finding it takes a number for each payoff and row.
MAX_PAYOFFS = 2000
_MAX_NUMBERS = 100_000_000


def unrestricted(setup: Setup, first_stage: FirstStage, given: int | None) -> DynamicResult:
    """Miller's formula: u_j = u_ref + psi_ref - psi_j + the discounted sum of psi times the change in kappa."""
    model, sample, space = setup.model, setup.sample, setup.sample.space
    if setup.problem.known_discount is None:
        raise InputError(
            "the discount factor cannot be identified along with unrestricted payoffs: every value of it fits "
            "the data exactly. Give discount a value."
        )
    reference = setup.reference(given)
    if not model.menu.available[:, reference].all():
        raise InputError(
            f'unrestricted payoffs are measured against the reference choice, and "{model.labels[reference]}" is not '
            "always available. Give reference a choice that is."
        )
    utility: Expression = model.utilities[model.labels[reference]]
    known = not set(names(utility)) & set(setup.free)
    payoffs = Payoffs(dict.fromkeys(model.labels, utility if known else Number(0.0)), space, [], model.hold)
    problem = Problem(model.menu, payoffs, setup.problem.motions, setup.problem.known_discount)
    valuation, nothing = setup.valuation(first_stage, reference, problem), np.empty(0)

    others = np.arange(sample.choices)[:, None] != reference
    choice, cell = np.nonzero(others * sample.available * valuation.usable)
    if len(cell) > MAX_PAYOFFS:
        raise InputError(
            f"the unrestricted estimator would report {len(cell):,} payoffs, above its limit of {MAX_PAYOFFS:,}. "
            "Merge states, or use another estimator."
        )
    gaps, flows = sample.at_cells(first_stage.log_p) - valuation(nothing)[0], payoffs(nothing)
    base = flows.mixed(flows.terms(sample.periods, sample.states))[0, reference]
    estimates = (base + gaps - gaps[reference])[choice, cell]
    labels = [
        f"u[{model.labels[j]}]({space.describe(sample.states[c], sample.periods[c])})"
        for j, c in zip(choice, cell, strict=True)
    ]

    matrices, warnings = [np.full((len(cell), len(cell)), np.nan)] * 2, list[str]()
    if len(cell) * max(len(sample.panel.rows), sample.choices * space.size) <= _MAX_NUMBERS:
        slopes = np.zeros((len(cell), *gaps.shape))
        slopes[np.arange(len(cell)), choice, cell], slopes[np.arange(len(cell)), reference, cell] = -1.0, 1.0
        correction = Correction(valuation, nothing, slopes, setup.transitions, first_stage, direct=True)
        influence = correction.influence
        influence[:, first_stage.smoothed[cell]] = np.nan
        *matrices, warnings = covariances(sample, influence, correction.smoothing)
    else:
        warnings = ["There are too many payoffs and rows to compute standard errors."]
    settings = {"estimator": "unrestricted", **valuation.settings}
    settings["reference_payoff"] = "as in the model" if known else "0"
    fields = common_fields(
        setup, first_stage, {"n_parameters": len(cell)}, settings, warnings, valuation.usable
    )
    return DynamicResult(
        **fields,
        derived=transition_table(setup),
        title="Dynamic logit, with unrestricted payoffs",
        estimates=pd.Series(estimates, labels),
        covariance=pd.DataFrame(matrices[0], labels, labels),
        robust_covariance=pd.DataFrame(matrices[1], labels, labels),
        converged=True,
    )
