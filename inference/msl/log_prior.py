"""The log prior as a term of the optimiser's objective."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.models.bayes.model import reported_graph
from choicezoo.models.bayes.priors import describe, distribution, log_density, priors_of
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.space import Space


class LogPrior:
    """Of the reported parameters and with no Jacobian, so the mode does not depend on how they are searched for."""

    def __init__(self, space: Space, pilot: Pilot) -> None:
        self.space, self._units = space, pilot.units[space.free]
        self.priors = priors_of(space.model, pilot)
        self.descriptions = describe(space.model, self.priors)
        vector = pt.dvector()
        raw = {name: vector[index] for index, name in enumerate(space.names)}
        value = log_density(space, self.priors, raw, reported_graph(space, raw))
        gradient = pytensor.grad(value, vector, disconnected_inputs="ignore")
        self._function = compiled([vector], [value, gradient])

    def __call__(self, point: Floats) -> Evaluation:
        (value, gradient), steps = self._at(point), 1e-6 * self._units
        # The terms are nearly separate, so one step in all of them gives each one's curvature.
        curvature = np.nan_to_num((gradient - self._at(point + steps)[1]) / steps, posinf=0.0)
        return Evaluation(value, gradient, np.diag(np.clip(curvature, 0, 1e8 / self._units**2)))

    def _at(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self._function(self.space.raw(point))
        return float(value), gradient[self.space.free]

    def inside(self, start: Floats) -> Floats:
        """Raw start values, with any that its prior rules out moved to where that prior is."""
        start, reported = start.copy(), self.space.reported(start)
        for index, parameter in enumerate(self.space.parameters):
            if parameter.name in self.space.model.priors and parameter.kind != "share":
                found = distribution(parameter, self.priors[parameter.name])[0]
                density, middle = compiled([], [pm.logp(found, reported[index]), support_point(found)])()
                if not np.isfinite(density):
                    start[index] = (
                        np.sqrt(max(float(middle) - 1, 0.01))
                        if parameter.kind == "nest"
                        else np.log(middle)
                        if parameter.kind == "free nest"
                        else middle
                    )
        return start
