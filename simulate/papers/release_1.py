"""Studies whose grids have changed, as release 1 ran them, so that its folders still resume."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from choicezoo.inference.families import fit
from choicezoo.models.keys import Model
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.of_study import of_study
from choicezoo.simulate.choices import simulate_choices
from choicezoo.simulate.papers.bhat import study as bhat
from choicezoo.simulate.papers.hess_train.processes import PROCESSES, Process, design
from choicezoo.simulate.studies.replication import fit_row
from choicezoo.simulate.studies.study import Cell, Row, Study, grid
from choicezoo.simulate.studies.summary import Recovery

if TYPE_CHECKING:
    import xarray as xr

_CHAINS = {"chains": 2, "draws": 300, "tune": 100}
_PRIORS = {
    "b_time.mu": ("Normal(-0.2, 0.1)", stats.norm(-0.2, 0.1)),
    "b_cost": ("Normal(-1, 0.3)", stats.norm(-1, 0.3)),
    "b_time.sigma": ("HalfNormal(0.15)", stats.halfnorm(scale=0.15)),
    "b_time.sigma_intra": ("HalfNormal(0.15)", stats.halfnorm(scale=0.15)),
}
_PRIOR_TEXTS = {name: text for name, (text, _) in _PRIORS.items()}
_CHOICES, _KEPT, _THINNING = 200, 39, 5


def _sampled(
    model: Model, table: pd.DataFrame, *, chains: int, draws: int, tune: int, seed: int
) -> "xr.DataTree":
    from choicezoo.inference.bayes.sample import sample

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return sample(
            model,
            table,
            formulation="marginal",
            threads=1,
            progress=False,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=seed,
        )


def _comparison(quick: bool) -> Study:
    cases = ("3-5",) if quick else ("1-2", "2-14", "3-5", "4-1")
    sizes, replications = ((200, 500), 2) if quick else ((200, 1000, 3000), 5)
    cells = grid(process=cases, size=sizes, estimator=("MSL", "MAP", "NUTS"), replication=range(replications))
    settings = {"processes": {name: asdict(PROCESSES[name]) for name in cases}, "sizes": sizes}
    return Study("msl-vs-bayes", settings | {"replications": replications, **_CHAINS}, cells, _compare)


def _compare(cell: Cell) -> Row:
    from choicezoo.inference.bayes.posterior import as_result

    process, axes = PROCESSES[cell["process"]], ("process", "size", "replication")
    table = process.simulate(design(cell["size"]), cell.seed("panel", *axes)).table
    model, seed = replace(process.model, priors={"default": "wide"}), cell.seed("draws", *axes)
    if cell["estimator"] == "NUTS":
        result = as_result(_sampled(model, table, seed=seed, **_CHAINS))
    else:
        result = fit(model, table, method=cell["estimator"].lower(), seed=seed, progress=False)
    row = fit_row(result, {name: name for name in process.truth}, process.truth)
    row = {key: value for key, value in row.items() if not key.startswith(("pit:", "draws:"))}
    return row | {"seed": seed, "divergences": result.statistics.get("divergences")}


def _comparison_appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    found = Recovery(results, {"unit": "choices, 10 to a respondent", "seed": 0})
    return of_study(found, "Simulated likelihood against Bayes, with wide priors")


def _calibration(quick: bool) -> Study:
    settings = {"priors": _PRIOR_TEXTS, "choices": _CHOICES, "kept": _KEPT}
    return Study("calibration", settings, grid(replication=range(12 if quick else 200)), _rank)


def _rank(cell: Cell) -> Row:
    model = replace(Process(1.0, time_intra=1.0, constant=False).model, priors=_PRIOR_TEXTS)
    seed = cell.seed("data", "replication")
    random = np.random.default_rng([seed, 1])
    truth = {name: prior.rvs(random_state=random) for name, (_, prior) in _PRIORS.items()}
    table = simulate_choices(model, design(_CHOICES), truth, seed=seed).table
    tree = _sampled(model, table, draws=_KEPT * _THINNING, tune=100, chains=1, seed=seed)
    kept = {name: tree["posterior"][name].to_numpy()[0, ::_THINNING] for name in truth}
    row = {f"rank:{name}": int((draws < truth[name]).sum()) for name, draws in kept.items()}
    row |= {f"narrowing:{name}": draws.std(ddof=1) / _PRIORS[name][1].std() for name, draws in kept.items()}
    return row | {"divergences": int(tree["sample_stats"]["diverging"].sum()), "seed": seed}


def _calibration_appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out, good, rows = Appendix("Simulation-based calibration"), results[results["error"] == ""], {}
    out.text(f"Each rank is among {_KEPT} draws. The p-value is of a chi-squared test over 8 bins.")
    for name in _PRIORS:
        counts, _ = np.histogram(good[f"rank:{name}"], np.linspace(0, _KEPT + 1, 9))
        rows[name] = {"mean rank": good[f"rank:{name}"].mean(), "p-value": stats.chisquare(counts).pvalue}
        rows[name]["sd over the prior's"] = good[f"narrowing:{name}"].mean()
    frame = pd.DataFrame(rows).T.rename_axis("parameter")
    out.table("ranks", f"Ranks, whose mean should be {_KEPT / 2}", frame, headline=True)
    return out


# For each, the functions that a study's module has.
STUDIES: dict[str, tuple[Callable[[bool], Study], Callable[[pd.DataFrame, bool], Appendix]]] = {
    "msl-vs-bayes": (_comparison, _comparison_appendix),
    "calibration": (_calibration, _calibration_appendix),
    "bhat-2003": (lambda quick: bhat.study(quick, few=600), bhat.appendix),
}
