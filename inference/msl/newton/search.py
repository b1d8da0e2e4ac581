"""Newton steps on importance draws with Stein control variates, with more draws only as the maximum comes near."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.adaptive.allocate import CHEAP, FLOOR, Budget, doubled
from choicezoo.inference.msl.estimate import Estimate
from choicezoo.inference.msl.multistart import about_starts, best_of, default_starts, starts
from choicezoo.inference.msl.newton.accuracy import Accuracy, Earlier
from choicezoo.inference.msl.newton.expansion import Expansion
from choicezoo.inference.msl.newton.population import Frame, Population
from choicezoo.inference.msl.newton.steps import step_from
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.simulation_error import SimulationError
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import ACCEPTED, HURRIED, examined
from choicezoo.inference.progress import report, reporting_draws
from choicezoo.models.integration.adaptive.importance import GRID_DIMENSIONS
from choicezoo.models.integration.adaptive.quadrature import Quadrature
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.integration.stein.rule import SteinRule
from choicezoo.models.integration.stein.sites import Move, Sites

_LEAST_DRAWS = 32  # of a replicate: a whole number of lanes on any processor
_PASSES_BY_REGRESSION, _MOST_PASSES = 3, 60
_FEWEST_WITH_INTRA = 5  # tastes. With fewer, the general search is the faster one.
_LEAST_RADIUS = 0.02
_SAME_PEAK = 2.5  # two rough estimates are this close, as a root mean square in standard errors
_RATE = 1.6  # the variance falls about as this power of the number of draws, since the proposals improve too
_AIM = 0.6  # the share of the allowed variance to aim for, since the estimate of it is rough
_MOST_DOUBLINGS = 4  # in one pass, so that the proposals improve before most draws are spent on them
_MOST_FOR_HESSIAN = 7  # repeated passes. Near a singular covariance it takes 4 or 5.
_LAST_STEP = 0.3  # the longest, in standard errors
# The standard errors must be within one of these factors of the pass before's, or of the sandwich's.
_LAST_CHANGE, _SANDWICH_RATIO = 1.15, 1.6


def applies(objective: LogLikelihood, start: Floats, budget: Budget) -> bool:
    """Whether the model is one smooth integral over each respondent's normal tastes, too large for a grid."""
    rule, model = objective.rule, objective.space.model
    names = model.tastes.varying("inter")
    return (
        isinstance(rule, AdaptiveRule)
        and rule.unit == "inter"
        and rule.points is None
        and (model.tastes.levels == ("inter",) or _takes_quadrature(rule, start))
        and len(names) > GRID_DIMENSIONS
        and all(model.tastes.coefficients[name].shape == "z" for name in names)
        and model.classes == 1
        and model.smooth
        and budget.iterations >= HURRIED
        and budget.max_draws >= 4 * _LEAST_DRAWS * budget.randomisations
        and not objective.likelihood.kernels.obstacle
    )


def _takes_quadrature(rule: AdaptiveRule, start: Floats) -> bool:
    tastes = rule.setup.model.tastes
    if tastes.levels != ("inter", "intra") or len(tastes.varying("inter")) < _FEWEST_WITH_INTRA:
        return False
    return rule.at(start).quadrature is not None


@dataclass
class _Progress:
    """
    Attributes
    ----------
    settled
        Whether the draws have been sized for the tolerance at least once.
    distances
        From the maximum, in squared standard errors, at each pass with the present number of draws.
    excess, errors
        The worst variance over the one allowed, and the standard errors, when they were last measured.
    for_hessian
        How often a pass was repeated only because the Hessian was too rough.
    lost
        How often a pass was repeated only because some respondent's proposal was poor.
    """

    settled: bool = False
    distances: list[float] = field(default_factory=list)
    excess: float = 0.0
    errors: Floats | None = None
    for_hessian: int = 0
    lost: int = 0

    def is_ready(self, distance: float, close: float) -> bool:
        """Whether more passes with as many draws would not help: the maximum is close, or noise hides it."""
        self.distances.append(distance)
        stalled = len(self.distances) > 3 and min(self.distances[-2:]) > 0.9 * min(self.distances[:-2])
        return distance < close or stalled


class _GaveUpError(Exception):
    """The search cannot vouch for a maximum."""


def newton_estimate(
    objective: LogLikelihood, pilot: Pilot, count: int, seed: int, budget: Budget, refits: int = 0
) -> Estimate | None:
    """The estimate from the best of `count` starts, or None if it must be left to the general search.

    With `refits`, its simulation error is the spread of that many estimates on new draws.
    """

    def approached(start: Floats) -> tuple[float, _Search]:
        search = _Search(objective, pilot, start, seed, budget)
        with suppress(_GaveUpError, np.linalg.LinAlgError):
            accuracy = search.approach()
            if count > 1:  # the first draws are too few to tell peaks apart
                search.is_final(accuracy)
                accuracy = search.approach()
            search.accuracy = accuracy
        return search.accuracy.here.value if search.accuracy else -np.inf, search

    def same(best: _Search, other: _Search) -> bool:
        if not (best.accuracy and other.accuracy):
            return False
        first, second = (best.population.coordinates(one.raw) for one in (best.accuracy, other.accuracy))
        return bool(np.mean(((first - second) / best.accuracy.errors) ** 2) < _SAME_PEAK**2)

    with np.errstate(all="ignore"), suppress(_GaveUpError, np.linalg.LinAlgError):
        search, reached = best_of(starts(objective.space, pilot, count, seed), approached, same)
        found = search.settle()
        statistics, warnings = about_starts(count, reached)
        simulation = search.refitted(found, refits) if refits else found.simulation
        return replace(
            found, simulation=simulation, warnings=warnings + found.warnings, statistics=statistics
        )
    return None


class _Search:
    """From one start. `accuracy` is that of the latest pass that came near the maximum for its draws."""

    def __init__(
        self, objective: LogLikelihood, pilot: Pilot, start: Floats, seed: int, budget: Budget
    ) -> None:
        self.objective, self.space, self.seed, self.budget = objective, objective.space, seed, budget
        setup, self.units = objective.rule.setup, pilot.units[objective.space.free]
        self.population, self.progress = Population(setup, self.space, pilot.units), _Progress()
        self.point, self.passes, self.radius, self.damped = start, 0, 1.0, False
        self.floor = -np.inf  # the log-likelihood that the next pass must reach
        # Many tastes need more draws before any moment can be trusted.
        self.sizes = np.full(
            setup.choices.n_respondents, _LEAST_DRAWS << (len(self.population.names) // 8).bit_length()
        )
        self.most = 1 << (budget.max_draws // budget.randomisations).bit_length() - 1
        # A random scale gives some posteriors a narrow second peak, far from the proposal.
        self.defensive = default_starts(setup) > 1
        self.latest: Expansion | None = None
        self.accuracy: Accuracy | None = None

    def settle(self) -> Estimate:
        """Add draws and take steps until the estimate is within the tolerance."""
        if self.accuracy is None:
            raise _GaveUpError
        while not self.is_final(self.accuracy):
            self.accuracy = None  # which frees two passes' moments before the next are made
            self.accuracy = self.approach()
        self.accuracy = Accuracy(
            self.accuracy.expansion,
            self.accuracy.earlier,
            self._maximum(self.accuracy.expansion),
            self.budget,
        )
        return self._finish(self.accuracy)

    def refitted(self, found: Estimate, count: int) -> SimulationError:
        """The spread of the estimates when the last pass is repeated `count` times, each with new draws."""
        assert found.simulation is not None
        assert self.accuracy is not None
        last, outcomes = self.accuracy.expansion, []
        for index in range(count):
            report(f"Simulation error: re-randomisation {index + 1}")
            self.point = last.frame.raw[self.space.free]
            expansion = self._pass(
                last.frame, last.request.sites, last.request.move, self.budget.randomisations
            )
            point = self._maximum(expansion)
            outcomes.append([expansion.value(point), *self.space.reported(self.space.raw(point))])
        noise, *errors = np.std(outcomes, axis=0, ddof=1)
        return replace(found.simulation, parameters=np.array(errors), noise=noise * self.objective.scale)

    def approach(self) -> Accuracy:
        """Take steps until more of them would not help without more draws."""
        close = max(0.25 * len(self.point), 0.001 * len(self.sizes))
        while self.passes < min(_MOST_PASSES, self.budget.iterations):
            rough, before = self.passes < _PASSES_BY_REGRESSION, self.latest and self.latest.lightened()
            self.latest, expansion = before, None
            expansion = self._expand(self.budget.randomisations if self.progress.settled else 2, rough)
            value = expansion.value(self.point) if expansion.finite else -np.inf
            if not value + 3 * expansion.noise > self.floor:  # the step was too long
                if before is None or self.radius < _LEAST_RADIUS:
                    break
                self.radius, self.latest = self.radius / 3, before
                self.point = step_from(before, before.frame.raw[self.space.free], self.radius).point
                continue
            self.objective.best["point"] = self.point
            self.floor = -np.inf if rough else value - 3 * expansion.noise - 1
            self.point, self.damped = step_from(expansion, self.point, self.radius)
            self.radius = min(1.5 * self.radius, 1.0)
            self._report(value, self.progress.excess)
            if (
                before
                and not rough
                and self.progress.is_ready(2 * (expansion.value(self.point) - value), close)
            ):
                return Accuracy(expansion, Earlier.of(before), self.point, self.budget)
        raise _GaveUpError

    def is_final(self, accuracy: Accuracy) -> bool:
        """Whether this pass gives the estimate. If it does not, size the next one's draws."""
        progress, damped = self.progress, self.damped
        errors, totals = accuracy.errors, accuracy.variances.sum(axis=0)
        near = accuracy.step < max(_LAST_STEP, 3 * self.budget.tolerance)
        # The Hessian is trusted if other draws gave the same errors, or if the scores' outer product roughly does.
        steady = _within(errors, accuracy.errors_by_scores, _SANDWICH_RATIO) or (
            progress.errors is not None and _within(errors, progress.errors, _LAST_CHANGE)
        )
        progress.errors, progress.excess = errors, float(totals.max())
        exhausted = self.sizes[accuracy.variances[:, totals.argmax()].argmax()] >= self.most
        accurate = progress.excess <= 1 and near and steady and accuracy.worst <= self.budget.tolerance
        if progress.settled and not damped and (accurate or (exhausted and near)):
            if not accuracy.has_lost_respondent():
                return True
            progress.lost += 1
            if progress.lost > _MOST_DOUBLINGS:
                raise _GaveUpError
            return False
        parts = (
            accuracy.variances * accuracy.expansion.moments.deviations.shape[1] / self.budget.randomisations
        )
        if progress.settled and progress.excess <= 1 and near:  # it is the Hessian that is too rough
            # If it only spoils the last step, then the next step is shorter, and as many draws may do.
            wanted = self.sizes if steady and not progress.for_hessian else 2 * self.sizes
            progress.for_hessian += 1
        elif progress.settled and near and not damped:
            wanted = np.minimum(doubled(self.sizes, parts, _AIM, _RATE), self.sizes << _MOST_DOUBLINGS)
        else:  # on the way, only the estimates' error matters
            wanted = np.minimum(
                doubled(self.sizes, parts[:, 1:], _AIM, _RATE), self.sizes << _MOST_DOUBLINGS // 2
            )
        if progress.for_hessian > _MOST_FOR_HESSIAN:
            raise _GaveUpError
        if len(wanted) * FLOOR <= CHEAP:
            wanted = np.maximum(wanted, FLOOR // self.budget.randomisations // _LEAST_DRAWS * _LEAST_DRAWS)
        self.sizes = np.minimum(wanted, self.most)
        progress.settled, progress.distances = True, []
        return False

    def _expand(self, replicates: int, rough: bool = False) -> Expansion:
        population, frame = self.population, self.population.frame(self.space.raw(self.point))
        if self.latest is None:
            sites = Sites.of_population(len(self.sizes), len(population.names), len(population.others))
            return self._pass(frame, sites, None, replicates, rough)
        sites, move = self.latest.moments.sites, population.move(self.latest.frame, frame)
        return self._pass(frame, sites, move, replicates, rough)

    def _pass(
        self, frame: Frame, sites: Sites, move: Move | None, replicates: int, rough: bool = False
    ) -> Expansion:
        self.passes += 1
        setup = self.objective.rule.setup
        quadrature = Quadrature.at(setup, frame.raw)
        if quadrature is None and setup.model.tastes.varying("intra"):
            raise _GaveUpError
        rule = SteinRule(
            setup,
            self.sizes,
            replicates,
            self.seed,
            self.passes,
            tails=not rough,
            defensive=self.defensive and not rough,
            quadrature=quadrature,
        )
        self.latest = Expansion.at(self.objective.under(rule), self.population, frame, sites, move)
        return self.latest

    def _maximum(self, expansion: Expansion) -> Floats:
        """Of the expansion itself, which is not a parabola in the parameters."""
        for _ in range(20):
            before, self.point = self.point, step_from(expansion, self.point, 1.0).point
            if expansion.value(self.point) - expansion.value(before) < ACCEPTED / 1000:
                break
        return self.point

    def _finish(self, accuracy: Accuracy) -> Estimate:
        expansion, point = accuracy.expansion, self.point
        weights, scale = self.objective.weights, self.objective.scale
        here = accuracy.here
        scores = expansion.scores @ here.jacobian
        weighted = scores * weights[:, None]
        curvature = weighted.T @ scores
        if self.objective.prior is not None:
            curvature = curvature + self.objective.prior(point).curvature / scale
        evaluation = Evaluation(here.value, here.gradient, curvature, weighted)
        optimum = examined(point, evaluation, self.units, here.information, ACCEPTED)[0]
        # Past a singular covariance some angles have no effect. Any other flat direction needs the general search.
        flat = optimum.undetermined(here.jacobian[self.population.free_coordinates]).any()
        if optimum.problem or flat or accuracy.has_flat_direction() or accuracy.has_jumps():
            raise _GaveUpError
        simulation = accuracy.simulation_error(optimum.inverse)
        warnings = [self.budget.shortfall(accuracy.worst)] if accuracy.worst > self.budget.tolerance else []
        return Estimate(expansion.objective, optimum, simulation, warnings)

    def _report(self, value: float, excess: float) -> None:
        assert self.latest is not None
        with reporting_draws(round(self.latest.mean_draws), excess):
            report(f"Fitting: log-likelihood {value * self.objective.scale:.1f}")


def _within(first: Floats, second: Floats, ratio: float) -> bool:
    return bool(np.abs(np.log(first / second)).max() < np.log(ratio))
