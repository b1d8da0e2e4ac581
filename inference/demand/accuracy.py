"""What standard errors leave out: the error from the draws, and the bias of least squares."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.inference.demand.objective import Objective, Solution
from choicezoo.inference.demand.structural import StructuralErrors
from choicezoo.models.demand.simulator import Simulator

_SIGN_PATTERNS = 4
_NOTABLE = 0.5  # a bias, in standard errors


def redrawn(objective: Objective, solution: Solution, count: int) -> tuple[Floats, Floats]:
    """The errors at the estimates with other draws, as (randomisation, error), and NaN where the inversion fails.

    Also the covariance over draws of xi and its slopes, summed over products, which biases least squares.
    """
    simulator, sampling, moments = objective.simulator, objective.simulator.sampling, objective.moments
    wanted = () if moments.instrumented else simulator.wanted
    rows, total, products = [], np.zeros((len(solution.errors), len(wanted))), np.zeros(len(wanted))
    for seed in np.random.default_rng(sampling.seed).integers(2**62, size=count).tolist():
        again = replace(sampling, points=sampling.points.randomised(), seed=seed)
        other = StructuralErrors(Simulator(simulator.markets, again, simulator.reference, wanted)).at(
            solution.raw
        )
        rows.append(moments.absorb(other.values) * (np.nan if other.failed else 1))
        total, products = total + other.slopes, products + rows[-1] @ other.slopes
    return np.array(rows), (products - np.mean(rows, axis=0) @ total) / (count - 1)


def expected_gradient(objective: Objective, solution: Solution) -> Floats:
    """The mean of xi times its slopes, summed over products, if the estimates were the truth.

    Least squares takes it for 0, but the slopes depend on the shares and so on xi. A wild bootstrap in
    mirrored pairs measures it.
    """
    simulator, random = objective.simulator, np.random.default_rng(objective.simulator.sampling.seed)
    effects, total = objective.whole_xi(solution) - solution.xi, np.zeros(len(simulator.wanted))
    for _ in range(_SIGN_PATTERNS):
        xi = solution.xi * random.choice([-1.0, 1.0], len(solution.xi))
        change = simulator.slopes(solution.raw, effects + xi) - simulator.slopes(solution.raw, effects - xi)
        total += objective.moments.absorb(xi) @ change
    return total / (2 * _SIGN_PATTERNS)


def biased(names: list[str], bias: Floats, errors: Floats, cause: str) -> list[str]:
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.abs(bias) / errors)
    worst = [index for index in np.argsort(-ratios) if ratios[index] > _NOTABLE]
    shown = (f"{names[i]} by about {bias[i]:+.2g} ({ratios[i]:.1f} standard errors)" for i in worst)
    return [f"Least squares is biased here: {listing(shown, 4)}. {cause}"] if worst else []
