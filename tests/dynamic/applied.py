"""Small models of exit, entry and careers, each with a solution that owes nothing to the product.

A model is written twice: as its keys, and as plain functions of a state that dense loops solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import choicezoo as cz

COLUMNS = {"unit": "id", "period": "t", "choice": "d", "weight": "w", "cluster": "g"}


@dataclass
class Applied:
    """`payoff(t, state, choice)` is -inf if the choice is unavailable. `move` gives {next state: chance}.

    `given` is the key `transition` with true numbers, where the model's own leaves them to be estimated.
    """

    keys: dict
    truth: dict
    grids: dict
    payoff: Callable
    move: Callable
    periods: range | None = None
    given: dict | None = None
    starts: list = field(default_factory=list)

    def model(self, **changes):
        keys = {"coefficients": dict.fromkeys(self.truth, "fixed"), "columns": COLUMNS, "discount": 0.9}
        return cz.DynamicLogit(**keys | {"states": self.grids} | self.keys | changes)

    @cached_property
    def states(self):
        return list(product(*self.grids.values()))

    @property
    def labels(self):
        return list(self.keys["utility"])

    def matrices(self, t):
        return np.array(
            [
                [[self.move(t, x, d).get(y, 0.0) for y in self.states] for x in self.states]
                for d in self.labels
            ]
        )

    def payoffs(self, t):
        return np.array([[self.payoff(t, x, d) for d in self.labels] for x in self.states])

    @cached_property
    def values(self):
        """(period, state, choice)"""
        later, found = np.zeros(len(self.states)), []
        tables = {t: (self.payoffs(t), self.matrices(t)) for t in self.periods or [1]}
        for t in reversed(self.periods or [1] * 400):
            found.append(tables[t][0] + 0.9 * (tables[t][1] @ later).T)
            later = logsumexp(found[-1], axis=1) + np.euler_gamma
        return np.array(found[::-1][: len(self.periods or [1])])

    @cached_property
    def probabilities(self):
        return softmax(self.values, axis=2)

    def population(self, length=None):
        """Every history, with its probability in `w` and one of seven groups in `g`."""
        times = (
            list(self.periods or range(1, 3))[:length] if self.periods or not length else range(1, length + 1)
        )

        def histories(step, x):
            t, p = times[step], self.probabilities[step % len(self.probabilities), self.states.index(x)]
            for d, chance in zip(self.labels, p, strict=True):
                onward = self.move(t, x, d) if step + 1 < len(times) else {}
                if chance and not onward:
                    yield chance, [(t, *x, d)]
                for y, move in onward.items() if chance else ():
                    yield from (
                        (chance * move * w, [(t, *x, d), *rest]) for w, rest in histories(step + 1, y)
                    )

        everyone = [found for x in self.starts or self.states for found in histories(0, x)]
        rows = [(unit, *row, w, unit % 7) for unit, (w, history) in enumerate(everyone) for row in history]
        return pd.DataFrame(rows, columns=["id", "t", *self.grids, "d", "w", "g"])


def rounded_normal(grid, mean, sd):
    edges = [-np.inf, *np.add(grid[1:], grid[:-1]) / 2, np.inf]
    return dict(zip(grid, np.diff(norm.cdf(edges, mean, sd)), strict=True))


CHAIN = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]])
DEMAND = [-1.0, 0.0, 1.0]


def leaving(periods=None):
    """Exit pays a scrap value, and nothing follows."""
    return Applied(
        {
            "utility": {"stay": "slope*x - cost", "exit": "0.2*x"},
            "transition": {"x": "frequencies"},
            "terminal": "exit",
            "horizon": periods and len(periods),
        },
        {"slope": 0.8, "cost": 1.2},
        {"x": [0, 1, 2]},
        lambda t, x, d: 0.8 * x[0] - 1.2 if d == "stay" else 0.2 * x[0],
        lambda t, x, d: {(y,): CHAIN[x[0], y] for y in range(3)} if d == "stay" else {},
        periods,
        {"x": {"matrix": CHAIN}},
    )


def entering():
    """Demand is an autoregression, and the last choice is a state."""
    return Applied(
        {
            "utility": {"out": "0", "in": "slope*z - cost - entry*(1 - was)"},
            "transition": {"z": "ar1", "was": {"law": "last-choice", "choices": "in"}},
        },
        {"slope": 0.8, "cost": 0.3, "entry": 1.5},
        {"z": DEMAND, "was": [0, 1]},
        lambda t, x, d: (0.8 * x[0] - 0.3 - 1.5 * (1 - x[1])) * (d == "in"),
        lambda t, x, d: {
            (z, int(d == "in")): p for z, p in rounded_normal(DEMAND, 0.1 + 0.6 * x[0], 0.7).items()
        },
        given={"z": {"constant": 0.1, "persistence": 0.6, "sd": 0.7}},
    )


def habits(periods=None):
    """The last two choices matter, so it takes two periods to erase the past."""
    return Applied(
        {
            "utility": {"rest": "0", "use": "taste + habit*last + older*before"},
            "transition": {
                "last": {"law": "last-choice", "choices": "use"},
                "before": {"law": "rule", "next": "last"},
            },
            "horizon": periods and len(periods),
        },
        {"taste": -1.0, "habit": 0.9, "older": 0.4},
        {"last": [0, 1], "before": [0, 1]},
        lambda t, x, d: (-1.0 + 0.9 * x[0] + 0.4 * x[1]) * (d == "use"),
        lambda t, x, d: {(int(d == "use"), x[0]): 1.0},
        periods,
    )


def working(last_age=22):
    """Ages, two counters, and a school that runs out of grades."""

    def payoff(t, x, d):
        study = -0.6 - 0.2 * (t - 18) if x[1] < 1 else -np.inf
        return {"home": 0.0, "work": -0.5 + 0.3 * x[0] + 0.5 * x[1], "study": study}[d]

    return Applied(
        {
            "utility": {"home": "0", "work": "wage + growth*x + premium*e", "study": "-fee - 0.2*(t - 18)"},
            "transition": {
                "x": {"law": "counter", "choices": "work"},
                "e": {"law": "counter", "choices": "study"},
            },
            "available": {"study": "e < 1"},
            "horizon": [18, last_age],
        },
        {"wage": -0.5, "growth": 0.3, "premium": 0.5, "fee": 0.6},
        {"x": [0, 1, 2], "e": [0, 1]},
        payoff,
        lambda t, x, d: {(min(x[0] + (d == "work"), 2), min(x[1] + (d == "study"), 1)): 1.0},
        range(18, last_age + 1),
    )


def retiring():
    """Retirement is terminal and opens at 62. Health worsens faster from 62 on."""

    def move(t, x, d):
        worse = 0.5 if t >= 62 else 0.2
        return {} if d == "retire" else {x: 1.0} if x[0] == 2 else {x: 1 - worse, (x[0] + 1,): worse}

    def payoff(t, x, d):
        return {"full": 0.7 - 0.6 * x[0], "part": 0.0, "retire": 1.0 if t >= 62 else -np.inf}[d]

    return Applied(
        {
            "utility": {"full": "pay - strain*ill", "part": "0", "retire": "pension"},
            "transition": {"ill": {"law": "counter", "steps": "estimate", "given": "t >= 62"}},
            "available": {"retire": "t >= 62"},
            "terminal": "retire",
            "horizon": [60, 63],
        },
        {"pay": 0.7, "strain": 0.6, "pension": 1.0},
        {"ill": [0, 1, 2]},
        payoff,
        move,
        range(60, 64),
        {"ill": {"steps": [[0.8, 0.2], [0.5, 0.5]]}},
    )


def adopting():
    """A price drifts down at a known rate, and adoption ends the problem."""
    return Applied(
        {
            "utility": {"wait": "0", "adopt": "gain - alpha*price"},
            "transition": {"price": {"law": "ar1", "constant": "0.5 - 0.3*t", "persistence": 0.5, "sd": 0.8}},
            "terminal": ["adopt"],
            "horizon": 4,
        },
        {"gain": 0.4, "alpha": 0.9},
        {"price": DEMAND},
        lambda t, x, d: (0.4 - 0.9 * x[0]) * (d == "adopt"),
        lambda t, x, d: {
            (z,): p for z, p in rounded_normal(DEMAND, 0.5 - 0.3 * t + 0.5 * x[0], 0.8).items() if d == "wait"
        },
        range(1, 5),
    )


APPLIED = {
    "exit": leaving(),
    "short exit": leaving(range(1, 4)),
    "entry": entering(),
    "habits": habits(),
    "labour": working(),
    "retirement": retiring(),
    "adoption": adopting(),
}
