"""Arcidiacono and Miller (2011): CCP estimation with an unobserved type, by the EM algorithm.

Each round finds every unit's posterior type probabilities. With those as weights, it takes a Newton step in
the first-stage logit, in the structural parameters and in the type probabilities. At the limit all three
sets of scores are 0, and those stacked equations give the standard errors.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage import LogitStage
from choicezoo.inference.ccp.mixture import Mixture, Posterior
from choicezoo.inference.ccp.objectives import inner
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.two_step import route
from choicezoo.inference.optimisation.maximise import maximise
from choicezoo.inference.progress import report

# Squared lengths of a round's step, in the standard errors that seen types would give.
_NEAR = 1e-5
_SETTLED = 1e-13


class _Equations:
    """The stacked scores, as a function of the mixture's parameters and then the logit's coefficients."""

    def __init__(self, setup: Setup, first_stage: LogitStage, reference: int) -> None:
        self.first_stage, self.logit, self.sample = first_stage, first_stage.logit, setup.sample
        self.valuation = setup.valuation(first_stage, reference)
        self.mixture = Mixture(setup, self.valuation)
        self.split, self.rounds = len(self.mixture.units), 0
        self.units = np.append(self.mixture.units, np.ones(len(first_stage.coefficients)))
        # A period with no next one has only the logit's probabilities. Its choices must still inform the
        # posterior, or the logit would find too little difference between the types there.
        self.unusable = setup.usable(first_stage) == 0

    def __call__(self, point: Floats) -> tuple[Floats, Posterior]:
        stage, coefficients = self.first_stage, point[self.split :]
        if not np.array_equal(coefficients, stage.coefficients):
            stage.move_to(coefficients.copy())
            self.valuation.rest_on(stage.log_p)
        self.mixture.fixed = (self.unusable, stage.at_cells) if self.unusable.any() else None
        found = self.mixture.posterior(point[: self.split])
        reduced = self.logit.gradient(coefficients, stage.at_cells, self.sample.counts(found.types))
        return np.append(self.mixture.weights @ found.unit_scores, reduced), found

    def inverse(self, found: Posterior) -> Floats:
        """The inverse of the information that seen types would give, at the point last evaluated."""
        counts, shares = self.sample.counts(found.types), found.type_scores[self.mixture.count :]
        information = linalg.block_diag(
            inner(found.cell_scores * (counts.sum(axis=0) * np.exp(found.log_p)), found.cell_scores),
            inner(shares * (found.prior * self.mixture.weights), shares),
            self.logit.information(self.first_stage.at_cells, counts),
        )
        square = np.outer(self.units, self.units)
        return np.asarray(np.linalg.pinv(information * square, 1e-13, hermitian=True) * square)

    def step(self, scores: Floats, inverse: Floats) -> Floats:
        """One round's change, shortened if it would move the utilities by more than about 1."""
        self.rounds += 1
        step = inverse @ scores
        return np.asarray(step / max(1.0, np.sqrt(4 * abs(step @ scores) / len(self.sample.rows))))

    def jacobian(self, point: Floats, scores: Floats, inverse: Floats) -> Floats:
        steps = 1e-5 * np.minimum(np.sqrt(np.diag(inverse)) + 1e-3 * self.units, self.units)
        return np.column_stack([self(point + step)[0] - scores for step in np.diag(steps)]) / steps


def expectation_maximisation(setup: Setup, first_stage: LogitStage, reference: int) -> Estimate:
    equations = _Equations(setup, first_stage, reference)
    mixture, split = equations.mixture, equations.split
    point = np.append(mixture.start(setup.start()), first_stage.coefficients)
    point, inverse, near = _iterate(equations, point, setup.iterations)
    problem, jacobian = "the EM algorithm had not settled", np.full_like(inverse, np.nan)
    if near:
        point, jacobian, problem = _finish(equations, point, inverse)
    found = equations(point)[1]
    # No step is allowed, so the quasi-likelihood only examines the point.
    optimum = maximise(mixture, point[:split], mixture.units, iterations=0)
    optimum = replace(optimum, problem=problem or optimum.problem)
    influence = np.full((len(mixture.weights), split), np.nan)
    if not optimum.problem:
        influence = _influence(equations, point, found, _inverted(equations, -jacobian)[:split])
    return Estimate(
        "quasi-maximum likelihood and the EM algorithm",
        optimum,
        influence,
        first_stage=first_stage,
        posterior=found.types,
        statistics={
            "log_likelihood": np.nan,
            "quasi_log_likelihood": found.value * setup.sample.panel.scale,
            "n_rounds": equations.rounds,
        },
        settings=route(setup, equations.valuation),
    )


def _iterate(equations: _Equations, point: Floats, cycles: int) -> tuple[Floats, Floats, bool]:
    """EM rounds, extrapolated after every two: the SQUAREM scheme of Varadhan and Roland (2008)."""
    longest, (scores, found) = 1.0, equations(point)
    inverse = np.full((len(point), len(point)), np.nan)
    for _ in range(cycles):
        if not np.isfinite(scores).all():
            break
        inverse = equations.inverse(found)
        report(f"EM round {equations.rounds}: quasi-log-likelihood {found.value:.3f}")
        if scores @ inverse @ scores < _NEAR:
            return point, inverse, True
        first = equations.step(scores, inverse)
        later = equations(point + first)[0]
        second = equations.step(later, inverse)
        bend = (later - scores) @ inverse @ (later - scores)
        length = float(np.clip(np.sqrt(scores @ inverse @ scores / (bend + 1e-300)), 1.0, longest))
        leap = point + 2 * length * first + length**2 * (second - first)
        leap += equations.step(equations(leap)[0], inverse)
        # The rounds do not climb any one function, so a leap is refused only if it is plainly worse.
        floor, (scores, found) = found.value - 2.0, equations(leap)
        if found.value >= floor or length == 1:
            point, longest = leap, longest * (4.0 if length == longest else 1.0)
        else:
            point, longest = point + first + second, max(length / 4, 1.0)
            scores, found = equations(point)
    return point, inverse, False


def _finish(equations: _Equations, point: Floats, inverse: Floats) -> tuple[Floats, Floats, str]:
    """Newton steps on the stacked equations, since a small EM step can still be far from the limit."""
    scores = equations(point)[0]
    for _ in range(5):
        jacobian, origin = equations.jacobian(point, scores, inverse), point
        if not np.isfinite(jacobian).all():
            break
        solver = _inverted(equations, jacobian)
        for _ in range(8):
            trial = point - solver @ scores
            there = equations(trial)[0]
            if not there @ inverse @ there < scores @ inverse @ scores:
                break
            point, scores = trial, there
            if scores @ inverse @ scores < _SETTLED:
                break
        # The Jacobian also gives the errors, so it must be from well within one of them.
        if (
            scores @ inverse @ scores < _SETTLED
            and abs((point - origin) @ jacobian @ (point - origin)) < 1e-2
        ):
            return point, jacobian, ""
        if point is origin:
            break
    return point, jacobian, "the EM algorithm had not settled"


def _inverted(equations: _Equations, matrix: Floats) -> Floats:
    square = np.outer(equations.units, equations.units)
    return np.asarray(np.linalg.pinv(matrix * square, 1e-11) * square)


def _influence(equations: _Equations, point: Floats, found: Posterior, rows: Floats) -> Floats:
    """Each unit's effect on the parameters. `rows` are theirs in the inverse of minus the Jacobian."""
    mixture, split = equations.mixture, equations.split
    reduced = equations.logit.scores(equations.first_stage.at_cells, rows[:, split:])
    type_scores = np.tensordot(rows[:, :split], found.type_scores, 1) + mixture.by_type(reduced)
    cell_scores = np.tensordot(rows[:, : mixture.count], found.cell_scores, 1)
    own = np.einsum("kan,an->nk", type_scores, found.types * mixture.weights)
    return np.asarray(own + mixture.corrections(point[:split], found, type_scores, cell_scores))
