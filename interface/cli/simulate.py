"""choicezoo simulate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from choicezoo.cli.shared import ModelFile, Seed, TableOut, check_table_out, put_table
from choicezoo.data.errors import InputError


def simulate(
    model: ModelFile,
    tasks: Annotated[
        Path, Argument(metavar="TASKS", help="A table like the data. It needs no choice column.")
    ],
    values: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter's value. Repeat it.")
    ] = None,
    result: Annotated[Path | None, Option(metavar="FILE", help="Take the values from a saved fit.")] = None,
    seed: Seed = 0,
    out: TableOut = None,
    tastes: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each task's coefficients.")
    ] = None,
) -> None:
    """Simulate choices. A parameter's value comes from --set, else --result, else the model's [start]."""
    from choicezoo.inference.families import load
    from choicezoo.inference.results.result import assumed_values
    from choicezoo.models.files import read_model
    from choicezoo.simulate.choices import simulate_choices

    check_table_out(out, model, tasks, result)
    check_table_out(tastes, model, tasks, result, out)
    read = read_model(model)
    parameters = {**read.start, **({} if result is None else assumed_values(load(result)))}
    for entry in values or ():
        name, _, number = entry.rpartition("=")
        try:
            parameters[name.strip()] = float(number)
        except ValueError:
            raise InputError(
                f'--set takes a name and a number, as in b_time.mu=-0.2, not "{entry}".'
            ) from None
    simulation = simulate_choices(read, tasks, parameters, seed=seed)
    put_table(simulation.table, out)
    if tastes is not None:
        put_table(simulation.tastes.reset_index(allow_duplicates=True), tastes)
