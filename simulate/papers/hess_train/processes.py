"""The tasks, the data-generating processes and the estimators that the studies share."""

import time
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from choicezoo.data.choices.layout import Columns
from choicezoo.inference.families import fit
from choicezoo.inference.fit_options import ChoiceOptions
from choicezoo.models.choice_models import MixedLogit
from choicezoo.models.integration.likelihood import compilations
from choicezoo.models.integration.points.halton import Halton
from choicezoo.models.tastes.distributions import Coefficient, Fixed, Normal
from choicezoo.simulate.choices import Simulation, simulate_choices
from choicezoo.simulate.studies.replication import fit_row

TASKS_EACH = 10
DRAWS = 200

# By the letters of the 2011 paper. Fi is F with each task's intra draws in an order of their own.
METHODS: dict[str, ChoiceOptions] = {
    "A": {"estimator": "panel"},
    "B": {"estimator": "pooled"},
    "C": {"estimator": "pooled-shared"},
    "D": {"estimator": "panel"},
    "E": {"estimator": "panel"},
    "F": {"estimator": "single-draw"},
    "Fi": {"estimator": "single-draw", "draw_type": Halton(shuffled=True)},
    "G": {"estimator": "pooled-shared"},
}

QUANTITIES = {
    "cv time": "b_time.cv",
    "cv time intra": "b_time.cv_intra",
    "cv cost": "b_cost.cv",
    "cv cost intra": "b_cost.cv_intra",
    "corr": "corr(b_time,b_cost)",
}


def design(tasks: int, each: int = TASKS_EACH, scale: float = 1.0) -> pd.DataFrame:
    """A 50-row design in 5 blocks, repeated to `tasks` rows, with `each` tasks to a respondent.

    The papers do not print theirs. This one crosses 5 differences in time with 10 in cost, the cheaper route
    being the slower. Its levels were chosen to match the adjusted rho-squared of the 2011 paper's first case
    study, and `scale` that of the 2009 paper.
    """
    row = np.arange(tasks)
    block, place = np.divmod(row % 50, 10)
    slower, dearer = scale * (5 + 3 * ((block + 2 * place + place // 5) % 5)), scale * (1 + 0.4 * place)
    first = (block + place) % 2  # whether the first route is the cheaper
    times = {"time1": 30 + first * slower, "time2": 30 + (1 - first) * slower}
    costs = {"cost1": 2 + (1 - first) * dearer, "cost2": 2 + first * dearer}
    return pd.DataFrame({"id": row // each, **times, **costs, "cheaper1": first, "cheaper2": 1 - first})


@dataclass(frozen=True)
class Process:
    """Standard deviations of the two coefficients, whose means are -0.2 and `cost_mean`."""

    time: float
    cost: float = 0.0
    correlation: float = 0.0
    time_intra: float = 0.0
    cost_intra: float = 0.0
    cost_mean: float = -1.0
    constant: bool = True

    @property
    def model(self) -> MixedLogit:
        return _model(bool(self.cost), bool(self.correlation), bool(self.time_intra), self.constant)

    @property
    def truth(self) -> dict[str, float]:
        values = {"b_cheaper": 1.0, "b_time.mu": -0.2, "b_cost": self.cost_mean, "b_cost.mu": self.cost_mean}
        values |= {"b_time.sigma": self.time, "b_time.sigma_intra": self.time_intra}
        values |= {"b_cost.sigma": self.cost, "b_cost.sigma_intra": self.cost_intra}
        values |= {QUANTITIES["corr"]: self.correlation}
        return {parameter.name: values[parameter.name] for parameter in self.model.parameters}

    @property
    def quantities(self) -> dict[str, float]:
        """The coefficients of variation and the correlation that are not 0."""
        cost = (self.cost / -self.cost_mean, self.cost_intra / -self.cost_mean)
        values = (self.time / 0.2, self.time_intra / 0.2, *cost, self.correlation)
        return {label: value for label, value in zip(QUANTITIES, values, strict=True) if value}

    def simulate(self, tasks: pd.DataFrame, seed: int) -> Simulation:
        return simulate_choices(self.model, tasks, self.truth, seed=seed)

    def fit(self, table: pd.DataFrame, options: ChoiceOptions, seed: int) -> dict[str, object]:
        """One fit with the papers' draws, as a row of a study."""
        papers: ChoiceOptions = {"draws": DRAWS, "intra_draws": DRAWS, "draw_type": "halton"}
        options = {**papers, **options, "seed": seed, "simulation_error": "none", "progress": False}
        compiled, started, cpu = compilations(), time.perf_counter(), time.process_time()
        result = fit(self.model, table, **options)
        row = {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - cpu}
        row |= {"compilations": compilations() - compiled, "seed": seed}
        z = result.estimates.to_numpy() / np.sqrt(np.diag(result.covariance))
        row |= {
            f"t:{name}": value
            for name, value in zip(result.estimates.index.tolist(), z, strict=True)
            if ".sigma" in name
        }
        return fit_row(result, {label: QUANTITIES[label] for label in self.quantities}, self.quantities) | row


@cache
def _model(random_cost: bool, correlated: bool, intra: bool, constant: bool) -> MixedLogit:
    coefficients: dict[str, Coefficient] = {"b_cheaper": Fixed()} if constant else {}
    coefficients |= {"b_time": Normal(intra=intra), "b_cost": Normal(intra=intra) if random_cost else Fixed()}
    return MixedLogit(
        utility=("b_cheaper*cheaper{alt} + " if constant else "") + "b_time*time{alt} + b_cost*cost{alt}",
        coefficients=coefficients,
        columns=Columns(respondent="id", choice="choice"),
        alternatives=[1, 2],
        correlation={"inter": ["b_time", "b_cost"]} if correlated else {},
    )


def realised(simulation: Simulation) -> dict[str, float]:
    """The sample's own values of QUANTITIES. Hess and Train (2011), footnote 9."""
    names, out = ("time", "cost"), dict[str, float]()
    between = [simulation.respondent_tastes[f"b_{name}"].to_numpy() for name in names]
    each = len(simulation.tastes) // len(simulation.respondent_tastes)  # all answer as many tasks
    for name, own in zip(names, between, strict=True):
        by_task = simulation.tastes[f"b_{name}"].to_numpy()
        mean, within = abs(by_task.mean()), by_task - own.repeat(each)
        out |= {f"cv {name}": own.std(ddof=1) / mean, f"cv {name} intra": within.std(ddof=1) / mean}
    return out | {"corr": float(np.corrcoef(between)[0, 1]) if out["cv cost"] > 1e-9 else 0.0}


_TIME, _COST = (0.05, 0.1, 0.2), (0.25, 0.5, 1.0)
_CASES = (
    [Process(time) for time in _TIME],
    [Process(time, cost, correlation) for correlation, cost, time in product((0, -0.5), _COST, _TIME)],
    [Process(time, time_intra=intra) for intra, time in product((0.025, 0.05, 0.15), _TIME)],
    [Process(0.1, 0.625, -0.5, 0.05, 0.375)],
)
# Table 1 of the 2011 paper, by "case-version".
PROCESSES = {
    f"{case}-{version}": process
    for case, versions in enumerate(_CASES, start=1)
    for version, process in enumerate(versions, start=1)
}
