"""choicezoo sample"""

import sys
import warnings
from pathlib import Path
from typing import Annotated, TypedDict

from typer import Exit, Option

from choicezoo.cli.shared import DataFile, Json, ModelFile, Seed, Threads, conclude, show


class _Accuracy(TypedDict, total=False):
    """The options that keep the library's defaults unless they are given."""

    target_accept: float
    tolerance: float


def sample(
    model: ModelFile,
    data: DataFile,
    draws: Annotated[
        int | None,
        Option(metavar="N", help="Posterior draws in each chain. Default: 500."),
    ] = None,
    tune: Annotated[
        int | None,
        Option(metavar="N", help="Tuning steps in each chain. Default: 150, or 100 if hierarchical."),
    ] = None,
    chains: Annotated[int, Option(metavar="N", help="How many chains.")] = 4,
    seed: Seed = 0,
    formulation: Annotated[str, Option(metavar="F", help="auto, marginal or hierarchical.")] = "auto",
    target_accept: Annotated[
        float | None, Option(metavar="P", help="Raise it from 0.85 toward 1 against divergences.")
    ] = None,
    tolerance: Annotated[float | None, Option(metavar="T", help="As for fit.")] = None,
    predictive: Annotated[bool, Option("--predictive", help="Also draw the prior, and choices.")] = False,
    threads: Threads = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the draws as NetCDF.")] = None,
    as_json: Json = False,
) -> None:
    """Sample a model's posterior."""
    from choicezoo.data.files import replacing, require_writable
    from choicezoo.models.files import read_model

    if out is not None:
        require_writable(out, model, data)
    read = read_model(model)
    from choicezoo.inference.bayes.posterior import as_result
    from choicezoo.inference.bayes.sample import sample as run
    from choicezoo.inference.results.result import Interrupted

    given = _Accuracy()
    if target_accept is not None:
        given["target_accept"] = target_accept
    if tolerance is not None:
        given["tolerance"] = tolerance
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the result has them
        try:
            tree = run(
                read,
                data,
                draws=draws,
                tune=tune,
                chains=chains,
                seed=seed,
                formulation=formulation,
                predictive=predictive,
                threads=threads,
                **given,
            )
        except Interrupted as stop:
            print(stop, file=sys.stderr)
            raise Exit(130) from None
    result = as_result(tree)
    show(result, as_json)
    if out is not None:
        with replacing(out) as draft:
            tree.to_netcdf(draft, engine="h5netcdf")
    conclude(result)
