"""The cells of the study: one estimation under one randomisation, or the point sets in one dimension."""

from functools import cache, partial

import numpy as np
import pandas as pd

from choicezoo.data.choices.layout import Columns
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.inference.msl.options import choose_rule
from choicezoo.inference.optimisation.climb import climb
from choicezoo.inference.optimisation.maximise import Optimum, maximise
from choicezoo.models.choice_models import MixedLogit, MixedModel, MixedProbit
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.points.catalogue import DRAW_TYPES
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.simulate.choices import simulate_choices
from choicezoo.simulate.studies.study import Cell, Row

DIMENSIONS = 10
COMPARED_DRAWS = 256


def _sample(
    kind: type[MixedModel], dimensions: int, people: int, tasks: int, scale: float, seed: int
) -> tuple[Setup, dict[str, float]]:
    """Three alternatives with independent normal attributes of sd `scale`, and N(1, 1) coefficients."""
    names = [str(index) for index in range(1, dimensions + 1)]
    columns = Columns(respondent="id", task="task", alternative="alt", choice="chosen")
    model = kind(" + ".join(f"b{n}*x{n}" for n in names), {f"b{n}": "normal" for n in names}, columns)
    rows = pd.MultiIndex.from_product([range(people), range(tasks), range(3)], names=["id", "task", "alt"])
    attributes = np.random.default_rng([seed, 1]).normal(0, scale, (len(rows), dimensions))
    table = pd.DataFrame(attributes, rows, [f"x{n}" for n in names])
    truth = {p.name: 1.0 for p in model.parameters}
    return Setup.of(model, simulate_choices(model, table, truth, seed=seed).table), truth


@cache
def _yardstick(people: int, seed: int) -> tuple[LogLikelihood, Optimum]:
    setup, truth = _sample(MixedProbit, DIMENSIONS, people, 1, 0.5, seed)
    space = Space(setup.model)
    exact = LogLikelihood(choose_rule(setup, "exact"), space)
    return exact, maximise(exact, space.from_reported(truth), np.ones(len(truth)))


def compute(cell: Cell) -> Row | list[Row]:
    return _estimation(cell) if cell["part"] == "probit" else _comparison(cell)


def _estimation(cell: Cell) -> Row:
    """Every estimation starts from the exact estimate, so that none finds another sign for a sigma by chance."""
    objective, optimum = _yardstick(cell["people"], cell.seed("data"))
    point, converged = optimum.point, not optimum.problem and not optimum.null.size
    if cell["draw_type"] != "exact":
        seed = cell.seed("draws", "draw_type", "draws", "replication")
        rule = choose_rule(objective.rule.setup, draws=cell["draws"], draw_type=cell["draw_type"], seed=seed)
        objective = objective.under(rule)
        point, here = climb(objective, np.abs(point), optimum.units, 1e-4, 200, optimum.information)
        converged = bool(here.gradient @ optimum.inverse @ here.gradient < 1e-2)
    values = objective.parts(point)[0]
    return {
        "converged": converged,
        "log_likelihood": values.sum(),
        "parameters": objective.space.reported(point),
        "individual": values,
    }


def _comparison(cell: Cell) -> list[Row]:
    """The error of each respondent's log-likelihood in a panel logit, against many more Sobol draws."""
    dimensions, seed = cell["dimensions"], cell.seed("data", "dimensions")
    setup, truth = _sample(MixedLogit, dimensions, cell["people"], 8, dimensions**-0.5, seed)
    raw, rows = Space(setup.model).from_reported(truth), list[Row]()
    reference = Likelihood(choose_rule(setup, draws=128 * COMPARED_DRAWS, seed=seed))(raw)[0]
    rule = choose_rule(setup, seed=seed)
    assert isinstance(rule, AdaptiveRule)
    rule = adapted(rule.with_draws(COMPARED_DRAWS), raw, rounds=2)
    for replication in range(cell["randomisations"]):
        own_seed = seed + 1 + replication
        fixed_draws = partial(choose_rule, setup, draws=COMPARED_DRAWS, seed=own_seed)
        rules = {name: fixed_draws(draw_type=name) for name in DRAW_TYPES if name != "halton"}
        rules |= {
            f"{name}, antithetic": fixed_draws(draw_type=name, antithetic=True)
            for name in ("sobol", "random")
        }
        for name, other in (rules | {"adaptive": rule.reseeded(own_seed)}).items():
            errors = Likelihood(other)(raw)[0] - reference
            rows.append(
                {
                    "draw_type": name,
                    "replication": replication,
                    "squared_error": (errors**2).mean(),
                    "converged": True,
                }
            )
    return rows
