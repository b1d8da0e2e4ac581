"""Small random choice data, and likelihoods on it."""

import numpy as np
import pandas as pd

import choicezoo as cz
from choicezoo.inference.msl.options import choose_rule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

COLUMNS = {"respondent": "id", "task": "task", "alternative": "alt", "choice": "chosen"}


def ragged(seed, respondents=5, tasks=(1, 4), options=(1, 4)):
    """Long data with random choices, in which panels and choice sets differ in size."""
    random, rows = np.random.default_rng(seed), []
    for person in range(respondents):
        income = random.normal()
        for task in range(random.integers(tasks[0], tasks[1] + 1)):
            alternatives = np.sort(
                random.choice(4, random.integers(options[0], options[1] + 1), replace=False)
            )
            chosen = random.choice(alternatives)
            rows += [
                (person, task, alt, int(alt == chosen), income, *random.normal(size=3))
                for alt in alternatives
            ]
    return pd.DataFrame(rows, columns=["id", "task", "alt", "chosen", "income", "x", "y", "w"])


def balanced(respondents, tasks, options=3, seed=0):
    """Long tasks with standard normal attributes, and no choices."""
    random = np.random.default_rng([seed, 99])
    index = pd.MultiIndex.from_product(
        [range(respondents), range(tasks), range(options)], names=["id", "task", "alt"]
    )
    frame = pd.DataFrame(random.normal(size=(len(index), 3)), index, ["x", "y", "w"]).reset_index()
    return frame.assign(income=random.normal(size=respondents)[frame["id"]])


def model(utility, coefficients, kind=None, columns=None, **keys):
    return (kind or cz.MixedLogit)(utility, coefficients, COLUMNS | (columns or {}), **keys)


def simulated(specification, truth, respondents=200, tasks=6, options=3, seed=0):
    return cz.simulate_choices(
        specification, balanced(respondents, tasks, options, seed), truth, seed=seed
    ).table


def likelihood(
    specification,
    table,
    estimator="panel",
    draws=37,
    intra_draws=5,
    draw_type="sobol",
    plain=False,
    seed=0,
    **more,
):
    rule = choose_rule(
        Setup.of(specification, table),
        estimator,
        draws=draws,
        intra_draws=intra_draws,
        draw_type=draw_type,
        seed=seed,
        **more,
    )
    return Likelihood(rule, compile_graph=not plain)


def value_at(function, values):
    """The log-likelihood at reported parameters."""
    return function(Space(function.setup.model).from_reported(values))[0].sum()


def gaps(result, truth):
    """Each estimate's distance from the truth, in standard errors."""
    summary = result.summary().loc[list(truth)]
    return ((summary["estimate"] - pd.Series(truth)) / summary["std_err"]).abs()
