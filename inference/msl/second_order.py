"""The log-likelihood with its exact Hessian, for Newton's steps and standard errors under given draws."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import differenced_information
from choicezoo.models.integration.hessian import SecondOrder, second_order


class WithHessian(LogLikelihood):
    """The same objective, which must have no prior. Each evaluation has its `information`, unless that overflows."""

    def __init__(self, plain: LogLikelihood, units: Floats) -> None:
        super().__init__(plain.rule, plain.space, make=lambda _: plain.likelihood)
        self.best, self._highest, self._plain, self._units = plain.best, plain._highest, plain, units
        self._pass: tuple[bytes, SecondOrder] | None = None

    def __call__(self, point: Floats) -> Evaluation:
        matrix = -self._at(point).hessian[self.space.free][:, self.space.free]
        return replace(super().__call__(point), information=matrix if np.isfinite(matrix).all() else None)

    def parts(self, point: Floats) -> tuple[Floats, Floats]:
        found = self._at(point)
        return found.values, found.scores[:, self.space.free]

    def information(self, point: Floats) -> Floats:
        """Minus the Hessian. Second derivatives overflow before first ones do, and differences then serve."""
        here = self(point)
        if here.information is None:
            return differenced_information(self._plain, point, here, self._units, smooth=True)
        return here.information

    def _at(self, point: Floats) -> SecondOrder:
        if self._pass is None or self._pass[0] != point.tobytes():
            self._pass = point.tobytes(), second_order(self.likelihood, self.space.raw(point), self.weights)
        return self._pass[1]
