"""Simulation-based calibration of each formulation of the sampler. Talts et al. (2018)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from choicezoo.models.files import model_from_keys
from choicezoo.models.keys import Model
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.papers.hess_train import processes as hess_train
from choicezoo.simulate.processes.process import Process, source_of
from choicezoo.simulate.studies.recovery import recovery_study
from choicezoo.simulate.studies.replication import KEPT_DRAWS
from choicezoo.simulate.studies.study import Study
from choicezoo.simulate.studies.summary import Recovery

_RESPONDENTS = 20
_CHAIN = {"method": "sample", "chains": 1, "draws": 4 * KEPT_DRAWS}
_METHODS = {name: _CHAIN | {"formulation": name} for name in ("hierarchical", "marginal")}
_TIME = {"b_time.mu": "Normal(-0.2, 0.1)", "b_time.sigma": "HalfNormal(0.15)"}


def _models() -> dict[str, Model]:
    two_levels = hess_train.Process(1.0, time_intra=1.0, constant=False).model
    correlated = hess_train.Process(1.0, 1.0, 0.5, constant=False).model
    choice = {"utility": "b_time*time{alt} + (b_cost + b_thrift*thrift)*cost{alt}", "alternatives": [1, 2]}
    agreement: dict[str, object] = {
        "kind": "ordered",
        "per": "respondent",
        "items": ["a", "b"],
        "levels": [1, 2, 3],
    }
    agreement |= {"utility": "loading*thrift", "shared_cuts": True, "columns": {"response": "agree_{item}"}}
    hybrid = {
        "columns": {"respondent": "id"},
        "coefficients": dict.fromkeys(("b_time", "b_cost", "b_thrift", "loading"), "fixed")
        | {"thrift": "normal"},
        "hold": {"thrift.mu": 0, "thrift.sigma": 1, "agree.cut[1]": -0.7, "agree.cut[2]": 0.7},
        "outcomes": {"choice": choice | {"columns": {"choice": "choice"}}, "agree": agreement},
        "priors": {
            "b_time": "Normal(-0.2, 0.1)",
            "b_cost": "Normal(-1, 0.3)",
            "b_thrift": "Normal(0, 0.5)",
            "loading": "LogNormal(0.3, 0.4)",
        },
    }
    cost = {"b_cost.mu": "Normal(-1, 0.3)", "b_cost.sigma": "HalfNormal(0.7)"}
    intra = {"b_cost": "Normal(-1, 0.3)", "b_time.sigma_intra": "HalfNormal(0.15)"}
    return {
        "two levels": replace(two_levels, priors=_TIME | intra),
        "correlated": replace(correlated, priors=_TIME | cost),
        "hybrid": model_from_keys(hybrid),
    }


def study(quick: bool) -> Study:
    models, replications = dict(list(_models().items())[: 1 if quick else None]), 12 if quick else 200
    processes = {
        label: Process.of(source_of(model, hess_train.design(50), {}), "prior", replications, seed)
        for seed, (label, model) in enumerate(models.items())
    }
    settings = {"models": {label: model.to_dict() for label, model in models.items()}, "methods": _METHODS}
    sizes = dict.fromkeys(processes, (_RESPONDENTS,))
    return recovery_study("calibration", settings, processes, sizes, _METHODS, replications)


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out = Appendix("Simulation-based calibration" + (" on a small grid" if quick else ""))
    found = Recovery(results.assign(converged=results["error"] == ""))
    out.text(
        f"Each of {results['replication'].nunique()} data sets for a model has {_RESPONDENTS} respondents, with "
        f"parameters drawn from the prior. The rank of the truth is among {KEPT_DRAWS} draws of one chain, thinned "
        "by 4, and is scaled to lie between 0 and 1. Every run that gave draws counts, whatever its R-hat: "
        f"{(~found.results['converged']).sum()} gave none. The p-value is of a Kolmogorov-Smirnov test of uniformity. "
        "A sampler that ignored the data would pass that too, so the posterior's sd is given over the prior's. "
        "The last column is the mean gap from the first formulation's posterior mean, in Monte Carlo errors."
    )
    data, gaps, rows = found.dataset.isel(size=0), found.differences().droplevel("size"), {}
    for process, _, method, name in found.summary().index:
        own = data.sel(process=process, estimator=method, quantity=name).dropna("replication", subset=["pit"])
        gap = gaps.loc[process, method, name] if (process, method, name) in gaps.index else None
        rows[process, name, method] = {
            "mean rank": own["pit"].mean().item(),
            "p-value": stats.kstest(own["pit"], "uniform").pvalue,
            "coverage": own["covered"].mean().item(),
            "sd over the prior's": own["std_err"].mean().item() / own["truth"].std().item(),
            "gap": np.nan if gap is None else gap["mean_error"] / gap["mean_error_mcse"],
        }
    frame = pd.DataFrame(rows).T.rename_axis(["model", "parameter", "formulation"])
    out.table("ranks", "Ranks, whose mean should be 0.5", frame, headline=True)
    for number, (process, method) in enumerate(frame.index.droplevel("parameter").unique(), start=1):
        caption = f"Ranks with their 95% band: {process}, {method}"
        out.figure(f"ranks-{number}", caption, found.plot_ranks(process, method=method))
    return out
