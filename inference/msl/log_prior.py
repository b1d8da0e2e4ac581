"""The log prior as a term of the optimiser's objective."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.models.bayes.priors import Priors, reported_graph
from choicezoo.models.bayes.small_function import SmallFunction
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.space import Space


class LogPrior:
    """Of the reported parameters and with no Jacobian, so the mode does not depend on how they are searched for."""

    def __init__(self, space: Space, pilot: Pilot) -> None:
        self.space, self._units = space, pilot.units[space.free]
        self.priors = Priors(space, pilot)
        self.descriptions = self.priors.for_the_mode().descriptions()

    @cached_property
    def _function(self) -> SmallFunction:
        raw = {name: pt.dscalar(name) for name in self.space.names}
        terms = self.priors.for_the_mode().log_terms(raw, reported_graph(self.space, raw))
        return SmallFunction(list(raw.values()), [pt.add(*terms.values(), np.float64(0))])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def __call__(self, point: Floats) -> Evaluation:
        """The curvature is minus the Hessian, without the directions in which that is negative."""
        value, gradient, hessian = self.with_hessian(point)
        scales = np.outer(self._units, self._units)
        sizes, directions = np.linalg.eigh(-hessian * scales)
        return Evaluation(value, gradient, directions * sizes.clip(0, 1e8) @ directions.T / scales)

    def with_hessian(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, its gradient, and its Hessian by differences, in the free parameters."""
        free, steps = self.space.free, 1e-6 * self._units
        points = np.tile(self.space.raw(point), (len(point) + 1, 1))
        points[1:, free] += np.diag(steps)
        values, gradients = self._function(points, 1.0)
        with np.errstate(all="ignore"):
            hessian = (gradients[1:, free] - gradients[0, free]) / steps[:, None]
        hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
        return float(values[0, 0]), gradients[0, free], (hessian + hessian.T) / 2

    def inside(self, start: Floats) -> Floats:
        """Raw start values, with any that its prior rules out moved to that prior's median."""
        space, priors = self.space, self.priors
        reported = dict(zip(space.names, space.reported(start).tolist(), strict=True))
        moved = {
            parameter.name: prior.middle
            for parameter in priors.estimated
            if parameter.name in priors.given
            and parameter.kind != "share"
            and not (prior := priors.separate[parameter.name]).low < reported[parameter.name] < prior.high
        }
        raw = space.partly_raw({**space.model.hold, **moved}, "[priors]")
        return np.array(
            [raw[name] if name in moved else x for name, x in zip(space.names, start, strict=True)]
        )
