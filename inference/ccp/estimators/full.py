"""Maximum likelihood with the model solved: afresh at each trial value, or by nested pseudo-likelihood."""

from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.correction import corrections
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.objectives import Likelihood
from choicezoo.inference.ccp.setup import Estimate, Setup
from choicezoo.inference.ccp.valuation import Followed, Valuation
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.inference.progress import report
from choicezoo.models.dynamic.bellman import log_shares


def full_solution(setup: Setup) -> Estimate:
    """Rust (1987), with the transitions estimated first."""
    valuation = Valuation(setup.sample, setup.problem)
    likelihood = Likelihood(valuation, setup.sample.counts())
    optimum = setup.search(likelihood, setup.start())
    return _estimate(setup, valuation, likelihood, optimum, f"maximum likelihood ({solver_name(setup)})")


def solver_name(setup: Setup) -> str:
    return "nested fixed point" if setup.model.horizon is None else "backward recursion"


def nested_pseudo_likelihood(setup: Setup, first_stage: FirstStage) -> Estimate:
    """Aguirregabiria and Mira (2002): maximise given the probabilities, update them, and repeat.

    The limit solves the likelihood equations, so it is judged, and given its errors, by the likelihood.
    """
    sample, log_p, point = setup.sample, first_stage.log_p.copy(), setup.start()
    counts, problem, rounds = sample.counts(), "the choice probabilities had not settled", 0
    while problem and rounds < setup.iterations:
        rounds += 1
        valuation = Followed(sample, setup.problem, log_p)
        optimum = setup.search(Likelihood(valuation, counts), point, valuation.linear)
        if not optimum.evaluation.finite:
            break
        point, change = optimum.point, 0.0
        for stage in valuation.stages(point):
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
    effects = corrections(valuation, point, likelihood.slopes(point), setup.transitions)
    return Estimate(
        title,
        optimum,
        (setup.sample.by_row(likelihood.parts(point)[1]) + effects) @ optimum.inverse,
        with_transitions(optimum.inverse, effects),
        statistics={"log_likelihood": optimum.evaluation.value * setup.sample.panel.scale},
    )
