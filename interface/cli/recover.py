"""choicezoo recover"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from choicezoo.cli.shared import ModelFile, Scheduler, Seed, Workers
from choicezoo.cli.truth import Agents, FromResult, Settings, Tasks, Values, simulation_of, truth_of
from choicezoo.data.errors import InputError


def recover(
    model: ModelFile,
    tasks: Tasks,
    out: Annotated[Path, Option(metavar="DIR", help="The study's folder. Name it again to resume.")],
    values: Values = None,
    result: FromResult = None,
    prior: Annotated[bool, Option("--prior", help="Draw each truth from the model's [priors].")] = False,
    respondents: Annotated[
        list[int] | None, Option(metavar="N", help="A sample size. Repeat it. Default: the table's.")
    ] = None,
    replications: Annotated[int, Option(metavar="N", help="Data sets for each size.")] = 20,
    estimator: Annotated[
        list[str] | None, Option(metavar="NAME", help="msl, map, sample, or an estimator of fit. Repeat it.")
    ] = None,
    simulation: Settings = None,
    agents: Agents = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """See how well estimators recover a known truth.

    A parameter's true value comes from --set, else --result, else the model's [start]. The folder gets the study as
    NetCDF, and its appendix. The exit status is 3 if no run of some estimator converged.
    """
    from choicezoo.models.files import read_model
    from choicezoo.simulate.studies.recovery import recovery

    if prior and (values or result):
        raise InputError(
            '--prior takes every truth from [priors]. For only some, use --set "b=Normal(0, 1)".'
        )
    read = read_model(model)
    truth, estimated = truth_of(read, values, result, priors=True)
    study = recovery(
        read,
        tasks,
        "prior" if prior else truth,
        respondents=respondents or None,
        replications=replications,
        estimators=estimator or None,
        simulation=estimated | simulation_of(simulation, agents),
        seed=seed,
        out=out,
        scheduler=scheduler,
        workers=workers,
    )
    print(f"{study}\n\nEvery table and figure is in {out / 'appendix.html'}.")
    if not study.results.groupby("estimator")["converged"].any().all():
        raise Exit(3)
