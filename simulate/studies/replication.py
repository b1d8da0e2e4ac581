"""One cell of a recovery study: a data set from a process, and one estimator's result on it as a row."""

import inspect
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.special import ndtr

from choicezoo.data.errors import InputError, suggestion
from choicezoo.inference.families import fit
from choicezoo.inference.results.intervals import Z_95
from choicezoo.inference.results.result import Result
from choicezoo.simulate.processes.process import Process
from choicezoo.simulate.studies.study import Cell

KEPT_DRAWS = 99
# A study needs each posterior's mean and interval only roughly, since it averages over many.
SAMPLING = {"chains": 2, "draws": 150, "by_respondent": False}
_AXES = ("process", "size", "replication")


@dataclass(frozen=True, eq=False)
class Replication:
    """`estimators` has each label's options of `fit`, or of `sample` if its method is "sample"."""

    processes: Mapping[str, Process]
    estimators: Mapping[str, Mapping[str, object]]

    def __call__(self, cell: Cell, trial: bool = False) -> dict[str, object]:
        """A `trial` takes the first steps only, to show a mistake in the options."""
        process, seed = self.processes[cell["process"]], cell.seed("draws", *_AXES)
        source, truth = process.source, process.truth(cell["replication"])
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row has them
            data = source.simulate(truth, cell["size"], cell.seed("data", *_AXES))
            options = {
                "model": source.model,
                "seed": seed,
                **data.options,
                **self.estimators[cell["estimator"]],
            }
            started, cpu = time.perf_counter(), time.process_time()
            result = _estimated(options | {"table": data.table, "progress": False}, trial)
        times = {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - cpu}
        truth = source.as_labelled_by(result, truth)
        shared = {name: name for name in result.estimates.index if name in truth and name not in result.held}
        return fit_row(result, shared, truth, seed) | times | {"seed": options["seed"]}


def _estimated(options: dict[str, Any], trial: bool) -> Result:
    if options.get("method") != "sample":
        if options["model"].kind != "dynamic":
            options = {"simulation_error": "none", **options}
        return cast(Result, fit(**(options | {"max_iterations": 1} if trial else options)))
    from choicezoo.inference.bayes.posterior import as_result
    from choicezoo.inference.bayes.sample import sample

    known, given = inspect.signature(sample).parameters, {x: options[x] for x in options if x != "method"}
    for name in given.keys() - known.keys() - {"agents"}:
        raise InputError(f'the method "sample" has no option {name}. {suggestion(name, known)}')
    given.pop("agents", None)  # `sample` says why it takes no demand model
    given = {**SAMPLING, **given, **({"draws": 4, "tune": 1, "chains": 1} if trial else {})}
    return as_result(sample(**given))


def fit_row(
    result: Result, quantities: Mapping[str, str], truth: Mapping[str, float], seed: int = 0
) -> dict[str, object]:
    """A result as a row of a study. `quantities` maps each label to a parameter or an implied moment.

    `pit:` is the share of the posterior, or of a fit's normal approximation, that lies below the truth. For a
    posterior it is the truth's rank among the kept `draws:`, spread at random over that rank's interval.
    """
    found, random = result.to_dict(), np.random.default_rng(seed)
    entries, draws = found["parameters"] | found["derived"], _thinned(result)
    row = {"converged": result.converged, "warnings": " ".join(result.warnings)}
    row |= {key: found.get(key) for key in ("log_likelihood", "adjusted_rho_squared")}
    for label, name in quantities.items():
        entry = entries[name]
        estimate = np.float64(entry["estimate"])
        error = np.float64(
            entry["robust_std_err"]
            if entry["std_err"] is None and "robust_std_err" in entry
            else entry["std_err"]
        )
        values: dict[str, object] = {"truth": truth[label], "estimate": estimate, "std_err": error}
        values |= {
            "low": entry.get("low", estimate - Z_95 * error),
            "high": entry.get("high", estimate + Z_95 * error),
        }
        if name in draws:
            rank = (draws[name] < truth[label]).sum()
            values |= {"draws": draws[name], "pit": (rank + random.random()) / (len(draws[name]) + 1)}
        else:
            values["pit"] = ndtr((truth[label] - estimate) / error)
        row |= {f"{key}:{label}": value for key, value in values.items()}
    return row


def _thinned(result: Result) -> dict[str, np.ndarray]:
    """Evenly spaced draws of each parameter, if the result is a posterior."""
    if "reported_draws" not in result.state:
        return {}
    draws = np.asarray(result.state["reported_draws"])
    kept = np.linspace(0, len(draws) - 1, min(KEPT_DRAWS, len(draws))).round().astype(int)
    return dict(zip(result.estimates.index, draws[kept].T, strict=True))
