"""What every estimator starts from, and what each one hands back."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing, one_of
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.first_stage.transitions import find_transitions
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.valuation import Followed, Renewed
from choicezoo.inference.optimisation.climb import Objective, climb
from choicezoo.inference.optimisation.maximise import Optimum, maximise, polished
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.keys import name_list


@dataclass(frozen=True, eq=False)
class Estimate:
    """`influence` is each panel row's effect on the free parameters, or with unobserved types each unit's.

    `covariance` is the estimator's own. Without one, the influences are taken to be independent.
    """

    title: str
    optimum: Optimum
    influence: Floats
    covariance: Floats | None = None
    first_stage: FirstStage | None = None
    simulation_err: Floats | None = None
    posterior: Floats | None = None
    statistics: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)


class Setup:
    """`free` names the structural parameters to estimate, and `units` are changes that matter about equally."""

    def __init__(self, model: DynamicLogit, table: Any, iterations: int) -> None:
        self.model, self.iterations = model, iterations
        self.sample = sample = Sample(model, table)
        self.transitions = find_transitions(sample)
        self.problem = model.problem(self.transitions.motion, model.hold)
        self.free = [name for name in model.structural if name not in model.hold]
        self._given: Floats = np.array(
            [model.start.get(name, 0.5 * (name == "discount")) for name in self.free]
        )
        now = self._static(self._given)
        if not np.isfinite(now).all():
            raise InputError(
                f"the utility is not finite at the start values of {listing(self.free)}, which are 0 by default. "
                "Give others in [start]."
            )
        sizes = np.sqrt((now[1:] ** 2).mean(axis=(1, 2)))
        self.units = 1 / np.where(sizes > 0, sizes, 1.0)
        if self.problem.known_discount is None:
            self.units[-1] = 0.2
            if sample.first + 1 == model.horizon or self.transitions.motion.ignores_choices():
                reason = "the data hold only the last period"
                if sample.first + 1 != model.horizon:
                    reason = "no choice changes the next state"
                raise InputError(
                    f"the discount factor cannot be identified, because {reason}: the future plays no part in any "
                    "choice. Give discount a value."
                )

    def start(self) -> Floats:
        """[start], and for the other coefficients a rough fit of a myopic agent."""
        return self.myopic(self._given, self.model.start, tolerance=1.0, iterations=10)[0]

    def myopic(
        self, start: Floats, held: Collection[str], tolerance: float, iterations: int
    ) -> tuple[Floats, float]:
        """The static logit's coefficients and log-likelihood. Those that are `held` stay at `start`."""
        moving = np.array([name not in (*held, "discount") for name in self.free], dtype=bool)
        point: Floats = start.copy()

        def values(part: Floats) -> Floats:
            point[moving] = part
            return np.asarray(self._static(point)[np.append(True, moving)])

        objective = Likelihood(values, self.sample.counts())
        point[moving], top = climb(objective, start[moving], self.units[moving], tolerance, iterations)
        return point, top.value

    def search(self, objective: Objective, start: Floats, quadratic: bool = False) -> Optimum:
        """The maximum, taken to the last digit. If `quadratic`, the objective's curvature is its information."""
        exact = (lambda point: objective(point).curvature) if quadratic else None
        optimum = maximise(objective, start, self.units, information=exact, iterations=self.iterations)
        return polished(objective, optimum)

    def reference(self, given: Any) -> int:
        """The choice that the future is expressed by: `given`, else one that renews, else the first."""
        labels = self.model.labels
        if given is not None:
            return labels.index(one_of("reference", name_list("reference", [given], numbers=True)[0], labels))
        return next((choice for choice in range(len(labels)) if self.transitions.renews(choice)), 0)

    def valuation(self, first_stage: FirstStage, reference: int, problem: Problem | None = None) -> Followed:
        """Values by way of `reference`, with the renewal shortcut where it applies."""
        if self.transitions.renews(reference):
            return Renewed(self.sample, problem or self.problem, first_stage.log_p, reference)
        self.require_future(first_stage)
        return Followed(self.sample, problem or self.problem, first_stage.log_p, reference)

    def usable(self, first_stage: FirstStage) -> Floats:
        """1 in the cells whose next period has probabilities, and 0 in the others."""
        usable = (self.sample.periods < self.sample.last) | first_stage.complete
        if not usable.any():
            self.require_future(first_stage)
        return np.asarray(usable, dtype=float)

    def require_future(self, first_stage: FirstStage) -> None:
        if not first_stage.complete:
            raise InputError(
                f"the data end in period {self.sample.last + 1}, and this estimator needs the choice probabilities "
                f"of later periods, up to the horizon of {self.model.horizon}. Use the nfxp or npl estimator."
            )

    def _static(self, point: Floats) -> Floats:
        flows = self.problem.payoffs(point)
        return flows.mixed(flows.terms(self.sample.periods, self.sample.states))
