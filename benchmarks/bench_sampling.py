"""Effective draws a second of the worst parameter, on 500 x 10 tasks with both levels, all under nutpie."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import arviz as az
import nutpie
import pymc as pm
from cases import two_levels
from harness import Ratio

import choicezoo as cz

PRIORS = {
    "b_cheaper": ("Normal", 0, 10),
    "b_time.mu": ("Normal", 0, 1),
    "b_cost": ("Normal", 0, 3),
    "b_time.sigma": ("HalfNormal", 0.5),
    "b_time.sigma_intra": ("HalfNormal", 0.5),
}


def _worst(tree: Any) -> float:
    return min(az.ess(tree["posterior"][name]).item() for name in PRIORS)


def _plain(table: Any) -> tuple[float, float]:
    """Both levels sampled, non-centred, as one would write it by hand. Compiling is not counted."""
    cheaper, minutes, cost = (
        (table[f"{name}1"] - table[f"{name}2"]).to_numpy() for name in ("cheaper", "time", "cost")
    )
    with pm.Model() as model:
        p = {name: getattr(pm, kind)(name, *numbers) for name, (kind, *numbers) in PRIORS.items()}
        between, within = pm.Normal("z", shape=500)[table["id"].to_numpy()], pm.Normal("e", shape=5000)
        b_time = p["b_time.mu"] + p["b_time.sigma"] * between + p["b_time.sigma_intra"] * within
        pm.Bernoulli(
            "y",
            logit_p=p["b_cheaper"] * cheaper + b_time * minutes + p["b_cost"] * cost,
            observed=table["choice"] == 1,
        )
    compiled, started = nutpie.compile_pymc_model(model, var_names=list(PRIORS)), time.perf_counter()
    tree = nutpie.sample(
        compiled, draws=1000, tune=400, chains=4, seed=0, progress_bar=False, save_warmup=False
    )
    return time.perf_counter() - started, _worst(tree)


def measure() -> Iterator[Ratio]:
    case, table = two_levels()
    model = replace(
        case.model, priors={name: f"{kind}{tuple(numbers)}" for name, (kind, *numbers) in PRIORS.items()}
    )
    rates = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        cz.sample(model, table.head(100), draws=5, tune=5, chains=1, progress=False)
        for formulation, lengths in (
            ("marginal", {}),
            ("hierarchical", {"draws": 400, "tune": 200, "chains": 2}),
        ):
            started = time.perf_counter()
            size = _worst(cz.sample(model, table, formulation=formulation, progress=False, **lengths))
            rates[formulation] = time.perf_counter() - started, size
    rates["plain"] = _plain(table)
    for name, (seconds, size) in rates.items():
        print(f"{name}: an ESS of {size:.0f} in {seconds:.1f} s")
    cost = {name: 100 * seconds / size for name, (seconds, size) in rates.items()}
    yield Ratio(
        "the whole of sample, against plain PyMC's sampling alone",
        cost["marginal"],
        cost["plain"],
        "s for 100 effective draws",
        3,
    )
    yield Ratio(
        "marginal against hierarchical",
        cost["marginal"],
        cost["hierarchical"],
        "s for 100 effective draws",
        1,
    )
