"""Values under the optimal policy or a given one, with their exact slopes in the parameters.

Values leave out Euler's constant, and with an infinite horizon are known up to a constant. No choice
depends on either.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.dynamic.motion import Motion
from choicezoo.models.dynamic.payoffs import Flows, Payoffs
from choicezoo.models.dynamic.states import StateSpace

_NEWTON_STEPS = 200


@dataclass(frozen=True, eq=False)
class Problem:
    """An agent's problem at any point of the free parameters. With no `known_discount`, it is the last."""

    space: StateSpace
    payoffs: Payoffs
    motion: Motion
    known_discount: float | None

    def discount(self, point: Floats) -> float:
        return float(point[-1]) if self.known_discount is None else self.known_discount

    def solvable(self, point: Floats) -> bool:
        return self.space.horizon is not None or abs(self.discount(point)) < 1


@dataclass(frozen=True, eq=False)
class Policy:
    """The weight of each choice as (period, choice, state), and the mean shock that comes with it."""

    weights: Floats
    shocks: Floats

    @classmethod
    def following(cls, log_p: Floats) -> "Policy":
        """Choosing with these probabilities. Arcidiacono and Miller (2011): psi is -log p, plus a constant."""
        p = np.exp(log_p)
        return cls(p, -(p * log_p).sum(axis=1))

    @classmethod
    def always(cls, choice: int, log_p: Floats) -> "Policy":
        """Taking one choice for ever, and being paid its psi for the option given up."""
        return cls(np.broadcast_to(np.eye(log_p.shape[1])[choice][:, None], log_p.shape), -log_p[:, choice])


@dataclass(frozen=True, eq=False)
class Stage:
    """One period. choices: (column, choice, state). states: (column, state). weights: (choice, state).

    Column 0 holds values, and the others their slopes.
    """

    period: int
    choices: Floats
    states: Floats
    weights: Floats


def log_shares(values: Floats, axis: int = 0) -> Floats:
    """The logit's log probabilities."""
    shifted = values - values.max(axis=axis, keepdims=True)
    shifted -= np.log(np.exp(shifted).sum(axis=axis, keepdims=True))
    return np.asarray(shifted)


def stages(
    problem: Problem, point: Floats, policy: Policy | None = None, first: int = 0, guess: Floats | None = None
) -> Iterator[Stage]:
    """The periods from the last back to `first`, under `policy` or else the optimal one.

    `guess` is the (choice, state) values at a point nearby, from which an infinite horizon is solved sooner.
    """
    flows, discount = problem.payoffs(point), problem.discount(point)
    if problem.space.horizon is not None:
        yield from _backward(problem, flows, discount, policy, first)
        return
    payoffs = flows.period(0)
    policy = policy or _optimal(problem.motion, payoffs[0], discount, payoffs[0] if guess is None else guess)
    yield _stationary(problem.motion, payoffs, discount, policy, problem.known_discount is None)


def _backward(
    problem: Problem, flows: Flows, discount: float, policy: Policy | None, first: int
) -> Iterator[Stage]:
    states = np.zeros((len(flows.mix), problem.space.size))
    for period in range(problem.space.periods - 1, first - 1, -1):
        discounted = discount * states
        if problem.known_discount is None:
            discounted[-1] += states[0]
        choices = problem.motion.expect(discounted)
        choices += flows.period(period)
        if policy is None:
            top = choices[0].max(axis=0)
            weights = np.exp(choices[0] - top)
            total = weights.sum(axis=0)
            weights /= total
            states = np.einsum("js,cjs->cs", weights, choices)
            states[0] = top + np.log(total)
        else:
            weights = policy.weights[period]
            states = np.einsum("js,cjs->cs", weights, choices)
            states[0] += policy.shocks[period]
        yield Stage(period, choices, states, weights)


def _stationary(motion: Motion, payoffs: Floats, discount: float, policy: Policy, estimated: bool) -> Stage:
    weights = policy.weights[0]
    rewards = np.einsum("js,cjs->cs", weights, payoffs)
    rewards[0] += policy.shocks[0]
    if not np.isfinite(rewards).all():
        return Stage(0, np.full_like(payoffs, np.nan), rewards, weights)
    solve = motion.solvers(weights, discount)[0]
    states = solve(rewards)
    ahead = motion.expect(states)
    choices = payoffs + discount * ahead
    if estimated:
        states[-1:] = solve((weights * ahead[:1]).sum(axis=1))
        choices[-1] = ahead[0] + discount * motion.expect(states[-1:])[0]
    return Stage(0, choices, states, weights)


def _optimal(motion: Motion, payoffs: Floats, discount: float, guess: Floats) -> Policy:
    """Newton's method on the Bellman equation. Each step values a policy, so it converges from anywhere."""
    log_p = log_shares(guess)
    for _ in range(_NEWTON_STEPS):
        values = _stationary(motion, payoffs[None], discount, Policy.following(log_p[None]), False).choices[0]
        log_p, earlier = log_shares(values), log_p
        # Convergence is quadratic, so what remains after so small a step is rounding error.
        if not np.abs(log_p - earlier).max() > 1e-8 + 1e-13 * np.abs(values).max():
            return Policy.following(log_p[None])
    return Policy.following(np.full_like(log_p, np.nan)[None])
