"""Maximum likelihood with unobserved types, from several starts."""

from collections.abc import Sequence

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.estimators.full import title_of, with_transitions
from choicezoo.inference.ccp.objectives import added
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.unobserved.mixture import Mixture
from choicezoo.inference.ccp.unobserved.starts import first_of_the_best
from choicezoo.inference.optimisation.climb import Objective, climb
from choicezoo.inference.optimisation.maximise import maximise


def full_mixture(
    setup: Setup, mixture: Mixture, starts: Sequence[Floats], prior: Objective | None
) -> Estimate:
    """The model is solved at each trial value, and the types are summed out. With a log `prior`, it is the mode."""
    objective, start, heights = added(mixture, prior), starts[0], [0.0]
    if len(starts) > 1:
        ends = [climb(objective, point, mixture.units, 1e-3, setup.iterations) for point in starts]
        heights = [top.value if top.finite else -np.inf for _, top in ends]
        start = ends[first_of_the_best(heights)][0]
    optimum = maximise(objective, start, mixture.units, iterations=setup.iterations)
    found = mixture.posterior(optimum.point)
    padded = np.concatenate([found.cell_scores, np.zeros((len(start) - mixture.count, *found.log_p.shape))])
    effects = mixture.corrections(optimum.point, found, found.type_scores, padded)
    return Estimate(
        title_of(setup, prior),
        optimum,
        (found.unit_scores * mixture.weights[:, None] + effects) @ optimum.inverse,
        with_transitions(optimum.inverse, effects),
        posterior=found.types,
        statistics={"log_likelihood": found.value * setup.sample.panel.scale},
        heights=heights,
    )
