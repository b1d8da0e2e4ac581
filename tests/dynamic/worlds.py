"""Small dynamic problems, with solutions that owe nothing to the product: dense loops and enumeration."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from choicezoo.models.dynamic.model import DynamicLogit

COLUMNS = {"unit": "id", "period": "t", "state": "x", "choice": "d"}


def choice_values(payoffs, matrices, discount, horizon):
    """(period, state, choice), by successive approximation or backward induction. `payoffs` is (state, choice)."""
    later, found = np.zeros(len(matrices[0])), []
    for period in range(horizon or int(np.log(1e-16) / np.log(discount)), 0, -1):
        found.append(payoffs(period) + discount * np.column_stack([matrix @ later for matrix in matrices]))
        later = logsumexp(found[-1], axis=1) + np.euler_gamma
    return np.array(found[::-1][: horizon or 1])


def climbing(size, chances):
    """The matrices of keeping and of renewing."""
    keep = np.zeros((size, size))
    for state, (step, chance) in product(range(size), enumerate(chances)):
        keep[state, min(state + step, size - 1)] += chance
    return [keep, np.tile(keep[0], (size, 1))]


@dataclass
class World:
    utility: dict
    truth: dict
    payoffs: object
    matrices: list
    discount: float
    horizon: int | None

    def model(self, **changes):
        keys = {
            "utility": self.utility,
            "coefficients": dict.fromkeys(self.truth, "fixed"),
            "columns": COLUMNS,
            "states": len(self.matrices[0]),
            "transition": {"matrices": dict(zip(self.utility, self.matrices, strict=True))},
            "discount": self.discount,
            "horizon": self.horizon,
        }
        return DynamicLogit(**keys | changes)

    def values(self):
        return choice_values(self.payoffs, self.matrices, self.discount, self.horizon)

    def probabilities(self):
        return softmax(self.values(), axis=2)

    def population(self, periods=None):
        """Every history from an even start, with its probability in `w` and one of seven groups in `g`."""
        p, labels, rows = self.probabilities(), list(self.utility), []
        steps = list(product(range(p.shape[1]), range(p.shape[2])))
        for unit, history in enumerate(product(steps, repeat=periods or self.horizon or 2)):
            weight = np.prod([p[t % len(p), x, d] for t, (x, d) in enumerate(history)])
            weight *= np.prod([self.matrices[d][x, y] for (x, d), (y, _) in pairwise(history)])
            rows += [
                (unit, t + 1, x, labels[d], weight, unit % 7) for t, (x, d) in enumerate(history) if weight
            ]
        return pd.DataFrame(rows, columns=["id", "t", "x", "d", "w", "g"])


def careers(horizon=None, size=3):
    """Three choices and no renewal. With a horizon, the payoffs change over time."""
    x, matrices = np.arange(size), np.random.default_rng(5).dirichlet(np.ones(size), (3, size))
    trend = "" if horizon is None else " + trend*t"
    return World(
        {"home": "0", "work": f"wage + growth*x{trend}", "school": "-fee*(3 - x)"},
        {"wage": -0.4, "growth": 0.9, "fee": 0.3} | ({} if horizon is None else {"trend": -0.2}),
        lambda t: np.column_stack([0 * x, -0.4 + 0.9 * x - 0.2 * t * bool(horizon), -0.3 * (3 - x)]),
        list(matrices),
        0.9,
        horizon,
    )


def machines(horizon=None, size=3, chances=(0.4, 0.6)):
    """A renewal problem in which a worn machine also fetches less when it is replaced."""
    x = np.arange(size)
    return World(
        {"keep": "-wear*x", "renew": "-price - 0.1*x"},
        {"wear": 0.6, "price": 1.5},
        lambda t: np.column_stack([-0.6 * x, -1.5 - 0.1 * x]),
        climbing(size, chances),
        0.9,
        horizon,
    )


WEIGHTED = COLUMNS | {"weight": "w", "cluster": "g"}
STEPS = {"renewal": "renew", "increment": "step"}
