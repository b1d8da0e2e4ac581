"""Arcidiacono and Miller (2011): CCP estimation with an unobserved type, by the EM algorithm.

Each round finds every unit's posterior type probabilities. With those as weights, it takes a Newton step in
the first-stage logit, in the structural parameters, in the type probabilities and in any transitions that depend on
the type. At the limit all their scores are 0, and those stacked equations give the standard errors.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.probabilities import LogitStage
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.unobserved.limit import extrapolated, settle, slopes
from choicezoo.inference.ccp.unobserved.mixture import Mixture, Posterior
from choicezoo.inference.ccp.unobserved.starts import first_of_the_best, starting_points
from choicezoo.inference.ccp.valuation.recursions import Followed
from choicezoo.inference.optimisation.maximise import maximise
from choicezoo.inference.progress import report

# The squared length of a round's step, in the standard errors that seen types would give.
_NEAR = 1e-2
_ROUNDS_PER_ITERATION = 2
_PATIENCE = 20
# In units, how near the limit its Jacobian must have been found.
_SAME_POINT = 2e-3


class _Equations:
    """The stacked scores, as a function of the mixture's parameters and then the logit's coefficients."""

    def __init__(self, setup: Setup, first_stage: LogitStage, valuation: Followed) -> None:
        self.first_stage, self.logit, self.sample = first_stage, first_stage.logit, setup.sample
        self.valuation, self.mixture = valuation, Mixture(setup, valuation)
        self.split, self.rounds = len(self.mixture.units), 0
        self.units = np.append(self.mixture.units, np.ones(len(first_stage.coefficients)))
        # A period with no next one has only the logit's probabilities. Its choices must still inform the
        # posterior, or the logit would find too little difference between the types there.
        self.unusable = valuation.usable == 0

    def __call__(self, point: Floats) -> Floats:
        self._move_to(point)
        gradient, counts = self.mixture.gradient(point[: self.split])
        return np.append(
            gradient, self.logit.gradient(point[self.split :], self.first_stage.at_cells, counts)
        )

    def with_posterior(self, point: Floats) -> tuple[Floats, Posterior]:
        self._move_to(point)
        found = self.mixture.posterior(point[: self.split])
        counts = self.sample.counts(found.types)
        reduced = self.logit.gradient(point[self.split :], self.first_stage.at_cells, counts)
        return np.append(found.gradient, reduced), found

    def _move_to(self, point: Floats) -> None:
        self.rounds += 1
        stage, coefficients = self.first_stage, point[self.split :]
        if not np.array_equal(coefficients, stage.coefficients):
            stage.move_to(coefficients.copy())
            self.valuation.rest_on(stage.log_p)
        self.mixture.fixed = (self.unusable, stage.at_cells) if self.unusable.any() else None

    def inverse(self, point: Floats, found: Posterior) -> Floats:
        """The inverse of the information that seen types would give, at the point last evaluated."""
        information = linalg.block_diag(
            self.mixture.information(point[: self.split], found),
            self.logit.information(self.first_stage.at_cells, self.sample.counts(found.types)),
        )
        square = np.outer(self.units, self.units)
        return np.asarray(np.linalg.pinv(information * square, 1e-13, hermitian=True) * square)


def expectation_maximisation(
    setup: Setup, first_stage: LogitStage, valuation: Followed, title: str, starts: int, seed: int
) -> Estimate:
    """The limit with the highest quasi-likelihood, over `starts` starts."""
    equations, blind = _Equations(setup, first_stage, valuation), first_stage.coefficients
    mixture, split, limits, heights, evaluations = equations.mixture, equations.split, [], [], 0
    for start in starting_points(mixture, starts, seed):
        equations.rounds = 0
        limits.append(_limit(equations, np.append(start, blind), setup.iterations))
        heights.append(-np.inf if limits[-1][1] is None else equations.with_posterior(limits[-1][0])[1].value)
        evaluations += equations.rounds
    point, solver = limits[first_of_the_best(heights)]
    problem = "the EM algorithm had not settled" if solver is None else ""
    found = equations.with_posterior(point)[1]
    # The limit is already stationary, so the quasi-likelihood only examines it.
    optimum = maximise(mixture, point[:split], mixture.units, iterations=0)
    optimum = replace(optimum, problem=problem or optimum.problem)
    influence = np.full((len(mixture.weights), split), np.nan)
    if solver is not None and not optimum.problem:
        influence = _influence(equations, point, found, solver[:split])
    return Estimate(
        f"{title} and the EM algorithm",
        optimum,
        influence,
        first_stage=first_stage,
        usable=valuation.usable,
        heights=heights,
        posterior=found.types,
        statistics={
            "quasi_log_likelihood": found.value * setup.sample.panel.scale,
            "n_evaluations": evaluations,
        },
        settings=valuation.settings,
    )


def _limit(equations: _Equations, point: Floats, iterations: int) -> tuple[Floats, Floats | None]:
    """The rounds' limit, and the inverse of minus the equations' Jacobian there. Else the last point and None."""
    units, inverse = equations.units, np.empty(0)

    def step(scaled: Floats) -> Floats:
        return inverse @ equations(scaled * units) / units

    for cycle in range(iterations):
        scores, found = equations.with_posterior(point)
        if not np.isfinite(scores).all() or equations.rounds > _ROUNDS_PER_ITERATION * iterations:
            break
        report(f"EM round {equations.rounds}: quasi-log-likelihood {found.value:.3f}")
        inverse = equations.inverse(point, found)
        if scores @ inverse @ scores > _NEAR:
            # Slow progress this far out means that the rounds overshoot, so they are made shorter.
            inverse = inverse * 0.5 ** min(cycle // _PATIENCE, 4)
            point = units * extrapolated(step, point / units, inverse @ scores / units)
            continue
        jacobian, origin = slopes(step, point / units), point / units
        if not np.isfinite(jacobian).all():
            break
        scaled, reached = settle(step, origin, jacobian)
        point = units * scaled
        # The Jacobian also gives the errors, so it must be from the limit itself.
        if reached and np.abs(scaled - origin).max() < _SAME_POINT:
            if np.linalg.eigvals(jacobian).real.max() > 1e-6:
                break
            return point, units[:, None] * np.linalg.pinv(-jacobian, 1e-9) / units @ inverse
        if not reached:
            point = units * extrapolated(step, scaled, step(scaled))
    return point, None


def _influence(equations: _Equations, point: Floats, found: Posterior, rows: Floats) -> Floats:
    """Each unit's effect on the parameters. `rows` are theirs in the inverse of minus the Jacobian."""
    mixture, split = equations.mixture, equations.split
    reduced = equations.logit.scores(equations.first_stage.at_cells, rows[:, split:])
    type_scores = np.tensordot(rows[:, :split], found.type_scores, 1) + mixture.by_type(reduced)
    cell_scores = np.tensordot(rows[:, : mixture.count], found.cell_scores, 1)
    own = np.einsum("kan,an->nk", type_scores, found.types * mixture.weights)
    return np.asarray(own + mixture.corrections(point[:split], found, type_scores, cell_scores))
