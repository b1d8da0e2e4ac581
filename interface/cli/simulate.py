"""choicezoo simulate"""

from pathlib import Path
from typing import Annotated

from typer import Option

from choicezoo.cli.shared import ModelFile, Seed, TableOut, check_table_out, put_table
from choicezoo.cli.truth import Agents, FromResult, Settings, Tasks, Values, simulation_of, truth_of
from choicezoo.data.errors import InputError


def simulate(
    model: ModelFile,
    tasks: Tasks,
    values: Values = None,
    result: FromResult = None,
    seed: Seed = 0,
    out: TableOut = None,
    tastes: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each task's coefficients.")
    ] = None,
    simulation: Settings = None,
    agents: Agents = None,
) -> None:
    """Simulate answers, market shares or a dynamic panel.

    A parameter's value comes from --set, else --result, else the model's [start].
    """
    from choicezoo.data.errors import whole_number
    from choicezoo.models.files import read_model
    from choicezoo.simulate.choices import simulate_choices
    from choicezoo.simulate.processes.process import source_of
    from choicezoo.simulate.processes.source import refuse_options

    check_table_out(out, model, tasks, result, agents)
    check_table_out(tastes, model, tasks, result, out)
    read = read_model(model)
    parameters, estimated = truth_of(read, values, result)
    options = estimated | simulation_of(simulation, agents)
    if read.family != "choice":
        if tastes is not None:
            raise InputError(f"--tastes is for a model of individual answers, not a {read.kind} one.")
        source = source_of(read, tasks, options)
        put_table(
            source.simulate(source.truth(parameters), source.size, whole_number("seed", seed, 0)).table, out
        )
        return
    refuse_options(read, options, ())
    drawn = simulate_choices(read, tasks, parameters, seed=seed)
    put_table(drawn.table, out)
    if tastes is not None:
        put_table(drawn.tastes.reset_index(allow_duplicates=True), tastes)
