"""A recovery study of any model, by any method."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.files import PathLike
from choicezoo.data.stored import jsonable, library_versions
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.options import recorded_options
from choicezoo.models.files import as_model
from choicezoo.models.keys import Model, as_table, name_list
from choicezoo.simulate.appendix.facts import column_summary
from choicezoo.simulate.appendix.of_study import of_study
from choicezoo.simulate.processes.process import Process, TruthLike, estimated_options, source_of
from choicezoo.simulate.studies.replication import Replication
from choicezoo.simulate.studies.runner import run_study
from choicezoo.simulate.studies.storage import FILE
from choicezoo.simulate.studies.study import Cell, Study, digest, grid
from choicezoo.simulate.studies.summary import Recovery

if TYPE_CHECKING:
    from distributed import Client

_METHODS = ("msl", "map", "sample")


def recovery(
    model: Model | PathLike,
    tasks: TableLike,
    truth: TruthLike = None,
    *,
    processes: Mapping[str, TruthLike] | None = None,
    respondents: int | Sequence[int] | None = None,
    replications: int = 20,
    estimators: Sequence[str] | Mapping[str, Mapping[str, object]] | None = None,
    simulation: Mapping[str, object] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
) -> Recovery:
    """Simulate data sets at a known truth, estimate the model on each, and see how near the estimates come.

    Parameters
    ----------
    model
        Any model, or the path of a model file.
    tasks
        The table to simulate on: tasks, a demand model's products, or a dynamic model's panel.
    truth
        A value for each parameter by name, or a result. The default is the model's [start]. A prior in place of a
        value, such as "Normal(0, 1)", gives each replication a new truth. "prior" draws from the model's own
        [priors], which with the method "sample" is simulation-based calibration.
    processes
        Several truths by label, in place of `truth`.
    respondents
        The sample sizes: respondents, markets or units. A sample takes the table's in turn, and goes round again
        if it needs more. The default is the table's own size.
    replications
        The number of data sets for each process and size. Every estimator gets the same ones.
    estimators
        Names of estimators or methods, or labels with options. The options are those of `fit`, or with
        `"method": "sample"` those of `sample`, and may include another `model`. The default is a plain `fit`.
    simulation
        For a demand model: `agents`, `xi_sd`, `omega_sd` and `endogeneity`. For a dynamic one: `periods` and
        `transition`. The manual's page on studies describes them.
    seed
        The same seed gives the same study, on any number of workers.
    out
        A folder to keep the study in, with its appendix. A second call resumes it.
    scheduler
        A Dask cluster, or its address, to share the replications over.
    workers
        The number of local processes. The default is one for each core.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Recovery
        The estimates, with their summaries and plots.

    Examples
    --------
    >>> model = cz.read_model("examples/design_model.toml")
    >>> tasks = cz.design(model, "examples/design_plan.toml", criterion="logit").table(100)
    >>> study = cz.recovery(model, tasks, replications=2, estimators={"MSL": {}, "MAP": {"method": "map"}}, workers=1)
    >>> study.summary().index.unique("estimator").tolist()
    ['MSL', 'MAP']
    """
    model, options = as_model(model), as_table("simulation", simulation or {})
    if processes is not None and truth is not None:
        raise InputError("give truth or processes, not both.")
    replications, seed = whole_number("replications", replications), whole_number("seed", seed, least=0)
    made = {}
    for label, values in as_table("processes", processes or {"truth": truth}).items():
        own_seed = Cell({"process": label}, seed).seed("truth", "process")
        source = source_of(model, tasks, estimated_options(model, values) | options)
        made[label] = Process.of(source, values, replications, own_seed)
    source = next(iter(made.values())).source
    counts = [source.size] if respondents is None else np.ravel(respondents).tolist()
    sizes = sorted(whole_number("respondents", count, least=1 + (model.kind != "demand")) for count in counts)
    methods = _estimators(source.model, estimators)

    settings = {"model": source.model.to_dict(), **source.identity}
    settings["processes"] = {label: process.given for label, process in made.items()}
    settings["estimators"] = {
        label: {key: _setting(x) for key, x in given.items()} for label, given in methods.items()
    }
    # A result as the truth brings its own transitions or shocks.
    if differing := {
        x: one.source.identity for x, one in made.items() if one.source.identity != source.identity
    }:
        settings["sources"] = differing
    study = recovery_study(
        "recovery", settings, made, dict.fromkeys(made, sizes), methods, replications, seed
    )
    for label in methods:  # a mistake in the options should stop the study, not fill it with failures
        Replication(made, methods)(Cell({**study.cells[0], "estimator": label}, seed), trial=True)

    call: dict[str, object] = {"respondents": sizes, "replications": replications, "seed": seed}
    own = {x: {k: v for k, v in given.items() if v is not source.model} for x, given in methods.items()}
    call["estimators"] = {label: recorded_options(given) for label, given in own.items()}
    about = {**settings, "seed": seed, "call": call, "unit": source.unit, "versions": library_versions()}
    about |= {"columns": column_summary(source.tables["tasks"]), "ranges": source.ranges}
    tables = {name: table.as_read() for name, table in source.tables.items()}
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        rows = run_study(study, folder, scheduler=scheduler, workers=workers, progress=progress)
    found = Recovery(rows, jsonable(about), tables)
    if out is not None:
        found.save(Path(out).expanduser() / FILE)
        of_study(found, "Recovery study").write(out)
    return found


def recovery_study(
    name: str,
    settings: Mapping[str, object],
    processes: Mapping[str, Process],
    sizes: Mapping[str, Sequence[int]],
    estimators: Mapping[str, Mapping[str, object]],
    replications: int,
    seed: int = 0,
) -> Study:
    """Every estimator on every data set. `sizes` has each process's sample sizes."""
    cells = []
    for label in processes:
        cells += grid(
            process=[label], size=sizes[label], estimator=list(estimators), replication=range(replications)
        )
    return Study(name, settings, cells, Replication(processes, estimators), seed)


def _estimators(model: Model, given: object) -> dict[str, dict[str, object]]:
    """Each label's options, with the model that it fits."""
    if given is None:
        given = {"panel": {"estimator": "panel"}} if model.family == "choice" else {"default": {}}
    if not isinstance(given, Mapping):
        given = {
            name: {"method" if name in _METHODS else "estimator": name}
            for name in name_list("estimators", given)
        }
    if not given:
        raise InputError("estimators is empty.")
    options = {
        str(label): {"model": model} | as_table(f"estimators {label}", x) for label, x in given.items()
    }
    return {label: x | {"model": as_model(x["model"])} for label, x in options.items()}


def _setting(value: object) -> object:
    """An option as the folder's manifest holds it."""
    if isinstance(value, np.ndarray):
        return digest(value)
    if isinstance(value, Model):
        return value.to_dict()
    return value if isinstance(value, str | int | float) else repr(value)
