"""Simulation-based calibration of the sampler on a small model with two levels. Talts et al. (2018)."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from choicezoo.inference.results.figures import panels
from choicezoo.simulate.choices import simulate_choices
from choicezoo.simulate.papers.hess_train.processes import Process, design
from choicezoo.simulate.studies.appendix import Appendix
from choicezoo.simulate.studies.study import Cell, Study, grid

# Each prior as PyMC names it, and the same one from SciPy, which draws the truth.
_PRIORS = {
    "b_time.mu": ("Normal(-0.2, 0.1)", stats.norm(-0.2, 0.1)),
    "b_cost": ("Normal(-1, 0.3)", stats.norm(-1, 0.3)),
    "b_time.sigma": ("HalfNormal(0.15)", stats.halfnorm(scale=0.15)),
    "b_time.sigma_intra": ("HalfNormal(0.15)", stats.halfnorm(scale=0.15)),
}
_CHOICES, _KEPT, _THINNING, _BINS = 200, 39, 5, 8


def study(quick: bool) -> Study:
    settings = {
        "priors": {name: text for name, (text, _) in _PRIORS.items()},
        "choices": _CHOICES,
        "kept": _KEPT,
    }
    return Study("calibration", settings, grid(replication=range(12 if quick else 200)), compute)


def compute(cell: Cell) -> dict[str, Any]:
    """The truth's rank among the posterior's draws, which is uniform if the sampler is right."""
    from choicezoo.inference.bayes.sample import sample

    priors = {name: text for name, (text, _) in _PRIORS.items()}
    model = replace(Process(1.0, time_intra=1.0, constant=False).model, priors=priors)
    seed = cell.seed("data", "replication")
    random = np.random.default_rng([seed, 1])
    truth = {name: prior.rvs(random_state=random) for name, (_, prior) in _PRIORS.items()}
    table = simulate_choices(model, design(_CHOICES), truth, seed=seed).table
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # so short a chain always has too low an ESS
        tree = sample(
            model, table, draws=_KEPT * _THINNING, tune=100, chains=1, seed=seed, threads=1, progress=False
        )
    kept = {name: tree["posterior"][name].to_numpy()[0, ::_THINNING] for name in truth}
    row = {f"rank:{name}": int((draws < truth[name]).sum()) for name, draws in kept.items()}
    row |= {f"narrowing:{name}": draws.std(ddof=1) / _PRIORS[name][1].std() for name, draws in kept.items()}
    return row | {"divergences": int(tree["sample_stats"]["diverging"].sum()), "seed": seed}


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out = Appendix("Simulation-based calibration" + " on a small grid" * quick)
    good = results[results["error"] == ""]
    rows = {}
    out.text(
        f"Each of {len(good)} data sets has {_CHOICES // 10} respondents, with parameters drawn from the prior. "
        f"The rank of the truth is among {_KEPT} draws, thinned by {_THINNING}. The p-value is of a chi-squared "
        f"test over {_BINS} bins. A sampler that ignored the data would pass that too, so the posterior's sd is "
        "given over the prior's."
    )
    figure, axes = panels(len(_PRIORS), columns=4, size=(2.6, 2.4), sharey=True)
    for panel, name in zip(axes, _PRIORS, strict=True):
        counts, edges = np.histogram(good[f"rank:{name}"], np.linspace(0, _KEPT + 1, _BINS + 1))
        rows[name] = {"mean rank": good[f"rank:{name}"].mean(), "p-value": stats.chisquare(counts).pvalue}
        rows[name]["sd over the prior's"] = good[f"narrowing:{name}"].mean()
        panel.axhspan(*stats.binom(len(good), 1 / _BINS).interval(0.99), color="0.88")
        panel.stairs(counts, edges, linewidth=1.5)
        panel.set(title=name, xlabel="rank")
    out.table(
        "ranks",
        f"Ranks, whose mean should be {_KEPT / 2}",
        pd.DataFrame(rows).T.rename_axis("parameter"),
        headline=True,
    )
    out.figure("ranks", "Ranks, with the band that holds 99% of bins under uniformity", figure)
    return out
