"""Maximum likelihood with the model solved: afresh at each trial value, or by nested pseudo-likelihood."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.correction import Correction
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Likelihood, added
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.valuation.recursions import Followed, Valuation
from choicezoo.inference.optimisation.climb import Objective
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares


def full_solution(setup: Setup, prior: Objective | None = None) -> Estimate:
    """Rust (1987), with the transitions estimated first. With a log `prior`, it is the posterior mode."""
    valuation = Valuation(setup.sample, setup.problem)
    likelihood = Likelihood(valuation, setup.sample.counts())
    optimum = setup.search(added(likelihood, prior), setup.start())
    return _estimate(setup, valuation, likelihood, optimum, title_of(setup, prior))


def title_of(setup: Setup, prior: Objective | None) -> str:
    solver = "nested fixed point" if setup.space.horizon is None else "backward recursion"
    return f"{'maximum likelihood' if prior is None else 'the posterior mode'} ({solver})"


def nested_pseudo_likelihood(setup: Setup, first_stage: FirstStage, most: int | None) -> Estimate:
    """Aguirregabiria and Mira (2002): maximise given the probabilities, update them, and repeat.

    The limit solves the likelihood equations, so it is judged, and given its errors, by the likelihood. With `most`,
    the estimate is that round's. The first stage has no first-order effect on it, so it needs no correction.
    """
    sample, log_p, point = setup.sample, first_stage.log_p.copy(), setup.start()
    if most is not None:
        setup.require_future(first_stage)
    counts, problem, rounds = sample.counts(), "the choice probabilities had not settled", 0
    while problem and rounds < (most or setup.iterations):
        rounds += 1
        valuation = Followed(sample, setup.problem, log_p)
        likelihood = Likelihood(valuation, counts)
        optimum = setup.search(likelihood, point, valuation.linear)
        if rounds == most:
            title = f"{most} round{'s' if most > 1 else ''} of nested pseudo-likelihood"
            estimate = _estimate(setup, valuation, likelihood, optimum, title)
            statistics = {"quasi_log_likelihood": estimate.statistics["log_likelihood"], "n_rounds": rounds}
            return replace(estimate, first_stage=first_stage, statistics=statistics)
        if not optimum.evaluation.finite:
            break
        point, log_p = optimum.point, log_p.copy()
        change = 0.0
        for stage in valuation.stages(point, slopes=False):
            updated = log_shares(stage.choices[0])
            change = max(change, np.abs(updated - log_p[stage.period]).max())
            log_p[stage.period] = updated
        report(f"round {rounds}: the log probabilities moved by {change:.1e}")
        if change < 1e-7:
            problem = ""
        elif optimum.problem and rounds >= 10:
            break
    solved = Valuation(sample, setup.problem)
    likelihood = Likelihood(solved, counts)
    # The limit is already stationary, so the full likelihood only examines it.
    optimum = maximise(likelihood, point, setup.units, iterations=0)
    optimum = replace(optimum, problem=problem or optimum.problem)
    estimate = _estimate(setup, solved, likelihood, optimum, "nested pseudo-likelihood")
    return replace(estimate, statistics={**estimate.statistics, "n_rounds": rounds})


def with_transitions(inverse: Floats, effects: Floats) -> Floats:
    """Murphy and Topel (1985). A choice's score and a transition's are uncorrelated, so the parts add up."""
    return np.asarray(inverse + inverse @ effects.T @ effects @ inverse)


def _estimate(
    setup: Setup, valuation: Valuation, likelihood: Likelihood, optimum: Optimum, title: str
) -> Estimate:
    point = optimum.point
    effects = Correction(valuation, point, likelihood.slopes(point), setup.transitions).influence
    return Estimate(
        title,
        optimum,
        (setup.sample.by_row(likelihood.parts(point)[1]) + effects) @ optimum.inverse,
        with_transitions(optimum.inverse, effects),
        statistics={"log_likelihood": likelihood(point).value * setup.sample.panel.scale},
    )
