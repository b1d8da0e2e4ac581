"""How the error in estimated probabilities and transitions passes to the second stage.

Each row's influence is its own score, plus its effect on the first
stage times the slope of the estimating equations in that stage. The slopes run forward through the kappa
recursion, one pass for all cells, so the cost does not grow with the first stage's size.
"""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.first_stage.transitions import Transitions
from choicezoo.inference.ccp.valuation import Valuation


def corrections(
    valuation: Valuation,
    point: Floats,
    slopes: Floats,
    transitions: Transitions,
    first_stage: FirstStage | None = None,
    direct: bool = False,
) -> Floats:
    """Each panel row's effect on a quantity whose slopes in the values are (column, choice, cell) `slopes`.

    With `direct`, the quantity depends on the values less the first stage's log probabilities.
    """
    sample, motion, estimated = valuation.sample, transitions.motion, transitions.estimated
    out = np.zeros((len(sample.panel.rows), len(slopes)))
    if not len(slopes) or not np.isfinite(slopes).all() or (estimated is None and first_stage is None):
        return out
    discount, trace = valuation.problem.discount(point), valuation.trace(point)
    stationary = sample.space.horizon is None
    on_values = np.zeros((len(slopes), motion.size))
    by_period, by_outcome = [], []
    for period in sorted(trace):
        weights, cells = trace[period].weights, sample.cells_of(period)
        mass = np.zeros((len(slopes), motion.choices, motion.size))
        mass[:, :, sample.states[cells]] = slopes[:, :, cells]
        if stationary:
            on_values = discount * motion.push(mass)
            on_values = on_values if weights is None else motion.solvers(weights, discount)[1](on_values)
        if first_stage is not None:
            on_log_p = trace[period].reliance * on_values[:, None]
            by_period.append(first_stage.pull_back(period, on_log_p - mass if direct else on_log_p))
        following = period if stationary else period + 1
        if following not in trace:
            break
        if weights is not None:
            mass += weights * on_values[:, None]
        if estimated is not None:
            by_outcome.append(discount * estimated.slopes(mass, trace[following].values))
        if not stationary:
            on_values = discount * motion.push(mass)
    if first_stage is not None:
        out += first_stage.influence(by_period)
    if estimated is not None and by_outcome:
        out += estimated.influence(sample, np.sum(by_outcome, axis=0))
    return out
