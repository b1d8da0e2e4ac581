"""The priors of a dynamic model's parameters: the user's, or weakly informative ones on the data's scale."""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.models.bayes.one_prior import one_prior
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.tastes.priors import Prior, parse_prior
from choicezoo.models.tensors import Tensor


class LogPrior:
    """Of the free parameters `names`, with no Jacobian. `units` are changes that move the payoffs by about 1.

    A point may go on with parameters of the transitions, which it ignores.
    """

    def __init__(self, model: DynamicLogit, names: Sequence[str], units: Floats) -> None:
        self.names, self._units = list(names), units
        self._priors = {
            name: one_prior(model.parameter(name), _prior_of(model, name, unit))
            for name, unit in zip(names, units, strict=False)
        }
        vector = pt.dvector()
        terms = [self._priors[name].log_density(vector[place]) for place, name in enumerate(names)]
        total = sum(terms, start=0 * vector.sum())
        self._function = compiled([vector], [total, pytensor.grad(total, vector), *terms])

    @property
    def descriptions(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self._priors.items()}

    def __call__(self, point: Floats) -> Evaluation:
        (value, gradient, *_), steps = self._function(point), 1e-6 * self._units
        # The terms are separate, so one step in all of them gives each one's curvature.
        curvature = np.nan_to_num((gradient - self._function(point + steps)[1]) / steps, posinf=0.0)
        return Evaluation(float(value), gradient, np.diag(np.clip(curvature, 0, 1e8 / self._units**2)))

    def inside(self, point: Floats) -> dict[str, float]:
        """Other start values for the parameters whose priors rule out their values in `point`."""
        terms = dict(zip(self.names, self._function(point)[2:], strict=True))
        return {name: self.middle(name) for name, term in terms.items() if not np.isfinite(term)}

    def middle(self, name: str) -> float:
        """A value well inside a parameter's prior."""
        return self._priors[name].middle

    def random_variables(self) -> dict[str, Tensor]:
        """Add each parameter to the open `pm.Model`."""
        return {name: prior.variable(name) for name, prior in self._priors.items()}


def _prior_of(model: DynamicLogit, name: str, unit: float) -> Prior:
    """A default's numbers are rounded, so that what is printed is what is used."""
    if name in model.priors:
        return parse_prior(model.priors[name], f"[priors] {name}")
    if name == "discount":
        return Prior("Uniform", (0.0, 1.0))
    return Prior("Normal", (0.0, float(f"{(10 if name in model.coefficients else 2.5) * unit:.2g}")))
