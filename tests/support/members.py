"""The members of the zoo that the contract is tested on. A new member joins by one line in `MEMBERS`."""
# ruff: noqa: E501

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from choicezoo.models.files import model_from_keys

ALTERNATIVES = [1, 2, 3]
UTILITY = "b*x_{alt} + c*w_{alt}"
INDEX = "b*x_1 + c*w_1"


def tasks(respondents, each, seed=0):
    """Wide data, with the attributes x and w and a price for each alternative, and each respondent's age."""
    random, size = np.random.default_rng(seed), respondents * each
    columns = {"id": np.arange(size) // each, "age": random.normal(size=respondents).repeat(each)}
    for j in ALTERNATIVES:
        columns |= {f"x_{j}": random.normal(0, 1.5, size), f"w_{j}": random.normal(size=size)}
        columns[f"price_{j}"] = random.uniform(0.5, 2, size)
    return pd.DataFrame(columns).assign(budget=10.0)


def one_hot(column, labels=ALTERNATIVES):
    return lambda table: table[column].to_numpy()[:, None] == np.array(labels)


@dataclass(frozen=True)
class Member:
    """A model whose expressions use the coefficients b and c, which the contract declares, and the column x_1.

    keys
        Those of a model file. They may declare more coefficients.
    truth
        A value for each parameter but those of b and c.
    logit
        Keys that replace some of `keys`, and make the model a logit in UTILITY of the column `choice`. The table
        also has `chosen_{alt}`, which is 1 or 0, and `first_{alt}`, which is 1 or empty, and `other`, which
        was not chosen. None if there are none.
    observed
        From a simulated table to what `predict` gives the mean of, as (task, option).
    accuracy
        How near to 1 the probabilities must sum. It is wider only where they are themselves simulated.
    logit_offset
        What the special case adds to each task's log-likelihood.
    """

    keys: dict
    truth: dict = field(default_factory=dict)
    logit: dict | None = None
    observed: Callable = field(default=one_hot("choice"))
    accuracy: float = 1e-7
    logit_offset: float = 0.0

    def model(self, b="fixed", **changes):
        keys = self.keys | changes
        return model_from_keys(
            keys
            | {
                "coefficients": {"b": b, "c": "fixed", **keys.get("coefficients", {})},
                "columns": {"respondent": "id", **keys.get("columns", {})},
            }
        )


CHOICE = {"alternatives": ALTERNATIVES, "utility": UTILITY, "columns": {"choice": "choice"}}
ORDERED = {"kind": "ordered", "utility": INDEX, "levels": [1, 2, 3, 4], "columns": {"response": "y"}}
CUTS = {"cut[1]": -1.0, "cut[2]": 0.2, "cut[3]": 1.0}
BINARY = {
    "utility": "b*(x_2 - x_1) + c*(w_2 - w_1)",
    "levels": [1, 2],
    "columns": {"response": "choice"},
    "hold": {"cut[1]": 0},
    "keep": "choice != 3",
}
GOODS = {
    "kind": "mdcev",
    "alternatives": ALTERNATIVES,
    "utility": UTILITY,
    "quantity": "q_{alt}",
    "budget": "budget",
}
GAMMAS = {"gamma[2]": 1.0, "gamma[3]": 3.0}
ONE_GOOD = {"quantity": "chosen_{alt}", "budget": None, "hold": {f"gamma[{j}]": 1e12 for j in ALTERNATIVES}}
HYBRID = {
    "coefficients": {"eta": {"distribution": "normal", "shifts": ["age"]}, "d": "fixed", "l1": "fixed", "l2": "fixed"},
    "hold": {"eta.mu": 0, "eta.sigma": 1},
    "outcomes": {
        "mode": CHOICE | {"utility": UTILITY + " + d*eta*({alt} == 1)"},
        "agree": {"kind": "ordered", "per": "respondent", "utility": "l1*eta", "levels": [0, 1], "columns": {"response": "yes"}},
        "score": {"kind": "normal", "per": "respondent", "mean": "l2*eta", "columns": {"response": "score"}},
    },
}  # fmt: skip
LATENT = {"eta.age": 0.5, "d": -0.8, "l1": 1.5, "l2": -1.0, "agree.cut[1]": 0.3, "score.sd": 0.7}
LEVELS = one_hot("y", ORDERED["levels"])
FOUR = CHOICE | {
    "alternatives": [1, 2, 3, 4],
    "utility": dict.fromkeys(ALTERNATIVES, UTILITY) | {4: "0"},
}
RANKED = CHOICE | {"kind": "ranked", "columns": {"rank": "rank_{alt}"}}
BEST_WORST = CHOICE | {"kind": "best-worst", "columns": {"best": "choice", "worst": "worst"}}


def first_ranks(table):
    return table[[f"rank_{j}" for j in ALTERNATIVES]].to_numpy() == 1


def quantities(table):
    return table[[f"q_{j}" for j in ALTERNATIVES]].to_numpy()


MEMBERS = {
    "logit": Member(CHOICE, logit={}),
    "nested": Member(CHOICE | {"nests": {"n": [1, 2]}}, {"nest.n": 1.8}, {"hold": {"nest.n": 1}}),
    "probit": Member(CHOICE | {"kind": "probit"}),
    "three levels": Member(FOUR | {"nests": {"wide": [1, "close"], "close": [2, 3]}}, {"nest.wide": 1.4, "nest.close": 2.0}, {"available": "{alt} != 4", "hold": {"nest.wide": 1, "nest.close": 1}}, one_hot("choice", FOUR["alternatives"])),
    "cross-nested": Member(CHOICE | {"nests": {"m": [1, 2], "n": [1, 3]}, "hold": {"nest.n": 1.5}}, {"nest.m": 2.0, "allocation[1,m]": 0.6}, {"hold": {"nest.m": 1, "nest.n": 1, "allocation[1,n]": 0.3}}),
    "ghk probit": Member(CHOICE | {"kind": "probit", "covariance": "full"}, {"cholesky[3,2]": 1.0, "cholesky[3,3]": 0.9}),
    "ranked": Member(RANKED | {"rank_scales": True}, {"scale[2]": 0.6}, {"rank_scales": False, "columns": {"rank": "first_{alt}"}}, first_ranks),
    "best-worst": Member(BEST_WORST | {"worst_scale": True}, {"scale[worst]": 0.6}, {"hold": {"scale[worst]": 1e-12}, "columns": {"best": "choice", "worst": "other"}}, logit_offset=-np.log(2)),
    "maxdiff": Member(BEST_WORST | {"method": "maxdiff"}, logit={"utility": f"({UTILITY})/2", "available": "{alt} != 3", "keep": "choice != 3", "columns": {"best": "choice", "worst": "other"}}),
    "regret": Member(CHOICE | {"kind": "regret", "regret": ["b", "c"]}, logit={"available": "{alt} != 3", "keep": "choice != 3"}),
    "ordered logit": Member(ORDERED, CUTS, BINARY, LEVELS),
    "ordered probit": Member(ORDERED | {"link": "probit", "cut_shifts": ["age"]}, CUTS | {"cut[2].age": 0.3, "cut[3].age": -0.2}, None, LEVELS),
    "normal": Member({"kind": "normal", "mean": INDEX, "columns": {"response": "y"}}, {"sd": 0.8}, None, lambda table: table[["y"]].to_numpy()),
    "poisson": Member({"kind": "poisson", "log_rate": f"1 + ({INDEX})/2", "columns": {"response": "y"}}, observed=lambda table: table[["y"]].to_numpy()),
    "hybrid": Member(HYBRID, LATENT, {"hold": HYBRID["hold"] | LATENT | {"d": 0}}),
    "mdcev": Member(GOODS, GAMMAS | {"gamma[1]": 2.0}, ONE_GOOD, quantities),
    "mdcev with prices": Member(GOODS | {"outside": 1, "price": "price_{alt}", "scale": "s", "coefficients": {"s": "fixed"}}, GAMMAS | {"s": 1.4}, None, quantities),
}  # fmt: skip
