"""A recovery study of the user's own model and tasks."""

import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.files import PathLike
from choicezoo.inference.families import fit
from choicezoo.inference.results.result import assumed_values
from choicezoo.models.files import as_mixed, as_model
from choicezoo.models.keys import as_table, name_list
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.simulate.choices import IN_PYTHON, simulate_choices
from choicezoo.simulate.studies.runner import run_study
from choicezoo.simulate.studies.samples import Sampler
from choicezoo.simulate.studies.study import Cell, Study, digest, grid
from choicezoo.simulate.studies.summary import Recovery, fit_row
from choicezoo.simulate.studies.write_up import write_up


def recovery(
    model: Any,
    tasks: Any,
    truth: Any = None,
    *,
    processes: Mapping[str, Any] | None = None,
    respondents: int | Sequence[int] | None = None,
    replications: int = 20,
    estimators: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("panel",),
    seed: int = 0,
    out: PathLike | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> Recovery:
    """Simulate choices on `tasks` at `truth`, fit them, and see how near the estimates come.

    `truth` is as for `simulate_choices`; `processes` gives several, by label. A sample of each size in
    `respondents` goes through the table's respondents in turn, and round again if need be. `estimators` are
    names, or labels with the options of `fit`, among which may be another `model`. With `out`, the study is
    kept in that folder with its appendix, and a second call resumes it.
    """
    model = as_mixed(model, "recovery", IN_PYTHON)
    model = Setup.of_tasks(model, tasks).model if model.open_keys else model
    if processes is not None and truth is not None:
        raise InputError("give truth or processes, not both.")
    truths = {
        label: _truth(model, values)
        for label, values in as_table("processes", processes or {"truth": truth}).items()
    }
    if not isinstance(estimators, Mapping):
        estimators = {name: {"estimator": name} for name in name_list("estimators", estimators)}
    options = {
        str(label): {"model": model} | as_table(f"estimators {label}", given)
        for label, given in estimators.items()
    }
    options = {label: given | {"model": as_model(given["model"])} for label, given in options.items()}
    if not options:
        raise InputError("estimators is empty.")
    sampler = Sampler.of(model, tasks)
    counts = [len(sampler.offsets) - 1] if respondents is None else np.ravel(respondents).tolist()
    sizes = sorted(whole_number("respondents", count, least=2) for count in counts)

    compute = _Compute(model, sampler, truths, options)
    cells = grid(
        process=list(truths),
        size=sizes,
        estimator=list(options),
        replication=range(whole_number("replications", replications)),
    )
    for label in options:  # a mistake in the options should stop the study, not fill it with failures
        compute(Cell({**cells[0], "estimator": label}, whole_number("seed", seed, least=0)), trial=True)
    settings = {"model": model.to_dict(), "tasks": sampler.digest, "processes": truths}
    settings["estimators"] = {
        label: {key: _setting(x) for key, x in given.items()} for label, given in options.items()
    }
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        study = Study("recovery", settings, cells, compute, seed)
        found = Recovery(run_study(study, folder, scheduler=scheduler, workers=workers, progress=progress))
    if out is not None:
        write_up(found, list(truths)).write(out)
    return found


def _truth(model: ChoiceModel, values: Any) -> dict[str, float]:
    space, given = Space(model), assumed_values(values)
    raw = space.from_reported(model.start if given is None else given, "truth")
    return dict(zip(space.names, space.reported(raw).round(14).tolist(), strict=True))


def _setting(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return digest(value)
    if isinstance(value, ChoiceModel):
        return value.to_dict()
    return value if isinstance(value, str | int | float) else repr(value)


@dataclass(frozen=True, eq=False)
class _Compute:
    model: ChoiceModel
    sampler: Sampler
    truths: Mapping[str, Mapping[str, float]]
    options: Mapping[str, Mapping[str, Any]]

    def __call__(self, cell: Cell, trial: bool = False) -> dict[str, Any]:
        truth, axes = self.truths[cell["process"]], ("process", "size", "replication")
        process = replace(self.model, hold={name: truth[name] for name in self.model.hold})
        table = simulate_choices(
            process, self.sampler.sample(cell["size"]), truth, seed=cell.seed("data", *axes)
        ).table
        options: dict[str, Any] = {
            "seed": cell.seed("draws", *axes),
            "simulation_error": "none",
            **self.options[cell["estimator"]],
        }
        started = time.perf_counter()
        options |= {"progress": False, **({"max_iterations": 1} if trial else {})}
        result = fit(table=table, **options)
        shared = {name: name for name in result.estimates.index if name in truth and name not in result.held}
        return fit_row(result, shared, truth) | {
            "seconds": time.perf_counter() - started,
            "seed": options["seed"],
        }
