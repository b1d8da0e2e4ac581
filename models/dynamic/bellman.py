"""Values under the optimal policy or a given one, with their exact slopes in the parameters.

The shocks are standard Gumbel, with Euler's constant for their mean. With an infinite horizon and no terminal
choice, values are found only up to a constant, on which no choice depends.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.dynamic.menu import UNAVAILABLE, Menu
from choicezoo.models.dynamic.payoffs import Flows, Payoffs
from choicezoo.models.dynamic.states import StateSpace
from choicezoo.models.dynamic.transitions.motion import Motions

_NEWTON_STEPS = 200

# Given a period and the next one's values, the slopes of their mean in the parameters of the transitions, as
# (parameter, choice, state).
type MotionSlopes = Callable[[int, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Problem:
    """An agent's problem at any point of the free parameters. With no `known_discount`, it is the last.

    With `motion_slopes`, values also have slopes in the transitions' parameters, after the others.
    """

    menu: Menu
    payoffs: Payoffs
    motions: Motions
    known_discount: float | None
    motion_slopes: MotionSlopes | None = None

    @property
    def space(self) -> StateSpace:
        return self.menu.space

    def discount(self, point: Floats) -> float:
        return float(point[-1]) if self.known_discount is None else self.known_discount

    def solvable(self, point: Floats) -> bool:
        return self.space.horizon is not None or abs(self.discount(point)) < 1


# For a period, the (choice, state) weight of each choice and the mean shock that comes with them. None stands for
# the optimal choices.
type Policy = Callable[[int], tuple[Floats, Floats] | None]


def following(log_p: Floats) -> Callable[[int], tuple[Floats, Floats]]:
    """Choosing with these (period, choice, state) log probabilities.

    Arcidiacono and Miller (2011): a choice's mean shock, psi, is Euler's constant less its log probability.
    """
    return lambda period: _choosing(log_p[period])


def always(choice: int, log_p: Floats, menu: Menu, since: int = 0) -> Policy:
    """Taking one choice from the period `since` on, and being paid its psi for the option given up."""

    def policy(period: int) -> tuple[Floats, Floats] | None:
        if period < since:
            return None
        weights = menu.taking(choice, period)
        return weights, np.euler_gamma - np.einsum("js,js->s", weights, log_p[period])

    return policy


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
    problem: Problem,
    point: Floats,
    policy: Policy | None = None,
    periods: range | None = None,
    guess: Floats | None = None,
    slopes: bool = True,
) -> Iterator[Stage]:
    """The `periods` (by default all) from the last back, under `policy` or else the optimal one.

    `guess` is the (choice, state) values at a point nearby, from which an infinite horizon is solved sooner.
    """
    flows = problem.payoffs(point) if slopes else problem.payoffs(point).without_slopes()
    recursion = _Recursion(problem, flows, problem.discount(point), slopes)
    if problem.space.horizon is not None:
        yield from recursion.backward(policy, periods or range(problem.space.periods))
    else:
        given = None if policy is None else policy(0)
        yield recursion.stationary(*(given or recursion.optimal(guess)))


@dataclass(frozen=True, eq=False)
class _Recursion:
    problem: Problem
    flows: Flows
    discount: float
    slopes: bool

    def backward(self, policy: Policy | None, periods: range) -> Iterator[Stage]:
        problem, columns = self.problem, len(self.flows.mix)
        states = np.zeros((columns, problem.space.size))
        for period in reversed(periods):
            discounted = self.discount * states
            if self.slopes and problem.known_discount is None:
                discounted[columns - 1] += states[0]
            choices = problem.motions[period].expect(discounted)
            choices[:columns] += self.flows.period(period)
            if self.slopes and problem.motion_slopes is not None:
                moved = problem.motion_slopes(period, discounted[0])
                moved = moved + choices[columns:] if len(choices) > columns else moved
                choices = np.concatenate([choices[:columns], moved])
            problem.menu.bar(choices[0], period)
            given = None if policy is None else policy(period)
            if given is None:
                top = choices[0].max(axis=0)
                weights = np.exp(choices[0] - top)
                total = weights.sum(axis=0)
                weights /= total
                states = np.einsum("js,cjs->cs", weights, choices)
                states[0] = top + np.log(total) + np.euler_gamma
            else:
                weights = given[0]
                states = np.einsum("js,cjs->cs", weights, choices)
                states[0] += given[1]
            yield Stage(period, choices, states, weights)

    def stationary(self, weights: Floats, shocks: Floats) -> Stage:
        problem, motion, payoffs = self.problem, self.problem.motions[0], self.flows.period(0)
        rewards = np.einsum("js,cjs->cs", weights, payoffs)
        rewards[0] += shocks
        if not np.isfinite(rewards).all():
            return Stage(0, np.full_like(payoffs, np.nan), rewards, weights)
        solve = motion.solvers(weights, self.discount).values
        states = solve(rewards)
        ahead = motion.expect(states)
        choices = payoffs + self.discount * ahead
        # The discount factor and the transitions act as payoffs that depend on the values.
        implicit, kept = [], len(payoffs)
        if self.slopes and problem.known_discount is None:
            implicit, kept = [ahead[:1]], kept - 1
        if self.slopes and problem.motion_slopes is not None:
            implicit.append(problem.motion_slopes(0, self.discount * states[0]))
        if implicit:
            direct = np.concatenate(implicit)
            more = solve(np.einsum("js,cjs->cs", weights, direct))
            states = np.concatenate([states[:kept], more])
            choices = np.concatenate([choices[:kept], direct + self.discount * motion.expect(more)])
        problem.menu.bar(choices[0], 0)
        return Stage(0, choices, states, weights)

    def optimal(self, guess: Floats | None) -> tuple[Floats, Floats]:
        """Newton's method on the Bellman equation. Each step values a policy, so it converges from anywhere."""
        plain = _Recursion(self.problem, self.flows.without_slopes(), self.discount, False)
        values = np.array(plain.flows.period(0)[0] if guess is None else guess)
        self.problem.menu.bar(values, 0)
        log_p = log_shares(values)
        for _ in range(_NEWTON_STEPS):
            values = plain.stationary(*_choosing(log_p)).choices[0]
            log_p, earlier = log_shares(values), log_p
            size = np.abs(values).max(where=values != UNAVAILABLE, initial=0.0)
            # Convergence is quadratic, so what remains after so small a step is rounding error.
            if not np.abs(log_p - earlier).max() > 1e-8 + 1e-13 * size:
                return _choosing(log_p)
        return _choosing(np.full_like(log_p, np.nan))


def _choosing(log_p: Floats) -> tuple[Floats, Floats]:
    p = np.exp(log_p)
    return p, np.euler_gamma - (p * log_p).sum(axis=0)
