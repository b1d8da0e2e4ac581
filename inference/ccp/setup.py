"""What every estimator starts from, and what each one hands back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing, one_of
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.transitions.find import find_transitions
from choicezoo.inference.ccp.valuation.dependence import Sequences, find_sequences, ignores_choices
from choicezoo.inference.ccp.valuation.recursions import Anchored, Followed, Referenced, Valuation
from choicezoo.inference.ccp.valuation.shortcut import Shortcut
from choicezoo.inference.optimisation.climb import Objective, climb
from choicezoo.inference.optimisation.maximise import Optimum, maximise, polished
from choicezoo.inference.results.result import Setting
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.menu import UNAVAILABLE
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.keys import name_list


@dataclass(frozen=True, eq=False)
class Estimate:
    """`influence` is each panel row's effect on the free parameters, or with unobserved types each unit's.

    `covariance` is the estimator's own. Without one, the influences are taken to be independent.
    `smoothing` is the covariance of the bias from a penalty, `usable` marks the cells whose choices were explained,
    `posterior` is each (type, unit)'s probability, and `heights` has the maximum that each start led to.
    """

    title: str
    optimum: Optimum
    influence: Floats
    covariance: Floats | None = None
    smoothing: Floats | None = None
    first_stage: FirstStage | None = None
    usable: Floats | None = None
    heights: Sequence[float] = ()
    priors: Mapping[str, str] = field(default_factory=dict)
    simulation_err: Floats | None = None
    posterior: Floats | None = None
    statistics: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, Setting] = field(default_factory=dict)


class Setup:
    """`free` names the structural parameters to estimate, and `units` are changes that matter about equally.

    `given` has the values to start from: [start], overridden by `start`.
    """

    def __init__(
        self, model: DynamicLogit, table: TableLike, iterations: int, start: Mapping[str, float] | None = None
    ) -> None:
        self.model, self.space, self.iterations = model, model.space, iterations
        self.sample = sample = Sample(model, table)
        self.transitions = find_transitions(sample)
        self.problem = model.problem(self.transitions.motions, model.hold)
        self.free = [name for name in model.structural if name not in model.hold]
        self.given = {**model.start, **(start or {})}
        self._sequences: dict[int | None, Sequences | None] = {}
        now = self.static(self._given_point())
        if not np.isfinite(now).all():
            raise InputError(
                f"the utility is not finite at the start values of {listing(self.free)}, which are 0 by default. "
                "Give others in [start]."
            )
        sizes = np.sqrt((now[1:] ** 2 * sample.available).mean(axis=(1, 2)))
        self.units = 1 / np.where(sizes > 0, sizes, 1.0)
        if self.problem.known_discount is None:
            self.units[-1] = 0.2
            if sample.first + 1 == self.space.horizon or ignores_choices(
                model.menu, self.transitions.motions
            ):
                reason = "the data hold only the last period"
                if sample.first + 1 != self.space.horizon:
                    reason = "no choice changes the next state"
                raise InputError(
                    f"the discount factor cannot be identified, because {reason}: the future plays no part in any "
                    "choice. Give discount a value."
                )

    def start(self) -> Floats:
        """The given values, and for the other coefficients a rough fit of a myopic agent."""
        return self.myopic(self._given_point(), self.given, tolerance=1.0, iterations=10)[0]

    def myopic(
        self, start: Floats, held: Collection[str], tolerance: float, iterations: int
    ) -> tuple[Floats, float]:
        """The static logit's coefficients and log-likelihood. Those that are `held` stay at `start`."""
        moving = np.array([name not in (*held, "discount") for name in self.free], dtype=bool)
        point: Floats = start.copy()

        def values(part: Floats) -> Floats:
            point[moving] = part
            return np.asarray(self.static(point)[np.append(True, moving)])

        objective = Likelihood(values, self.sample.counts())
        point[moving], top = climb(objective, start[moving], self.units[moving], tolerance, iterations)
        return point, top.value

    def search(self, objective: Objective, start: Floats, quadratic: bool = False) -> Optimum:
        """The maximum, taken to the last digit. If `quadratic`, the objective's curvature is its information."""
        exact = (lambda point: objective(point).curvature) if quadratic else None
        optimum = maximise(objective, start, self.units, information=exact, iterations=self.iterations)
        return polished(objective, optimum)

    def choice(self, given: object) -> int | None:
        """The place of the choice that the option `reference` names."""
        labels = self.model.labels
        if given is None:
            return None
        return labels.index(one_of("reference", name_list("reference", [given], numbers=True)[0], labels))

    def sequences(self, reference: int | None) -> Sequences | None:
        """The choices that give finite dependence, by way of `reference` if that is given."""
        if reference not in self._sequences:
            self._sequences[reference] = find_sequences(self.model.menu, self.transitions.pattern, reference)
        return self._sequences[reference]

    def reference(self, given: int | None) -> int:
        """The one choice to express the future by: `given`, else one that erases the past, else a terminal one."""
        if given is not None:
            return given
        order: list[int] = np.argsort(~self.model.menu.terminal, kind="stable").tolist()
        taken = {choice for sequence in self.sequences(None) or () for choice in sequence}
        if len(taken) < 2:
            return next(iter(taken), order[0])
        return next((choice for choice in order if self.sequences(choice)), order[0])

    def valuation(
        self, first_stage: FirstStage, reference: int | None, problem: Problem | None = None
    ) -> Followed:
        """Values from the first stage, by finite dependence where there is any, and else by the kappa recursion."""
        problem, log_p = problem or self.problem, first_stage.log_p
        if sequences := self.sequences(reference):
            shortcut = Shortcut(self.sample, problem, log_p, sequences, first_stage.complete)
            if shortcut.usable.any():
                return shortcut
        self.require_future(first_stage)
        return Referenced(self.sample, problem, log_p, self.reference(reference))

    def anchored(self, first_stage: FirstStage, reference: int | None = None) -> Anchored | None:
        """The model solved backward from the first stage in the data's last periods, if that can be done."""
        choice = self.reference(reference)
        sequences = self.sequences(choice)
        if sequences is None or len(sequences[0]) > self.sample.last - self.sample.first:
            return None
        return Anchored(self.sample, self.problem, first_stage.log_p, choice, len(sequences[0]))

    def solved(self, first_stage: FirstStage) -> Valuation | None:
        """The model's own values, as far as they can be had without its payoffs after the data end."""
        return Valuation(self.sample, self.problem) if self.sample.complete else self.anchored(first_stage)

    def require_future(self, first_stage: FirstStage) -> None:
        if not first_stage.complete:
            last, end = self.space.times[[self.sample.last, -1]]
            raise InputError(
                f"the data end in period {last}, and this estimator needs the choice probabilities of later "
                f"periods, up to the horizon of {end}. Use the nfxp or npl estimator."
            )

    def static(self, point: Floats) -> Floats:
        """The payoffs in the sample's cells and their slopes, as (column, choice, cell)."""
        flows = self.problem.payoffs(point)
        values = flows.mixed(flows.terms(self.sample.periods, self.sample.states))
        values[0, ~self.sample.available] = UNAVAILABLE
        return values

    def _given_point(self) -> Floats:
        return np.array([self.given.get(name, 0.5 * (name == "discount")) for name in self.free])
