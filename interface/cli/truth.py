"""The arguments that say what to simulate, which `simulate` and `recover` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from choicezoo.data.errors import InputError

if TYPE_CHECKING:
    from choicezoo.models.keys import Model

Tasks = Annotated[
    Path,
    Argument(metavar="TASKS", help="A table like the data: tasks, products or a panel. It needs no answers."),
]
Values = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter's value. Repeat it.")
]
FromResult = Annotated[
    Path | None, Option("--result", metavar="FILE", help="Take the values from a saved fit.")
]
Agents = Annotated[Path | None, Option("--agents", metavar="FILE", help="A demand model's consumers.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--simulation",
        metavar="NAME=VALUE",
        help="For demand: xi_sd, omega_sd, endogeneity. For a dynamic model: periods. Repeat it.",
    ),
]


def truth_of(
    model: "Model", values: list[str] | None, result: Path | None, priors: bool = False
) -> tuple[dict[str, float | str], dict[str, object]]:
    """Each parameter's value, and the options of the simulation that the result has estimated."""
    from choicezoo.inference.families import load
    from choicezoo.inference.results.result import assumed_values
    from choicezoo.simulate.processes.process import estimated_options

    found = None if result is None else load(result)
    given = _pairs("--set", values, "b_time.mu=-0.2", priors)
    truth = {**model.start, **({} if found is None else assumed_values(found)), **given}
    return truth, estimated_options(model, found)


def simulation_of(settings: list[str] | None, agents: Path | None) -> dict[str, object]:
    given = _pairs("--simulation", settings, "xi_sd=0.3", priors=False)
    whole = {name: int(x) for name, x in given.items() if isinstance(x, float) and x.is_integer()}
    return {**given, **whole, **({} if agents is None else {"agents": agents})}


def _pairs(flag: str, entries: list[str] | None, example: str, priors: bool) -> dict[str, float | str]:
    found: dict[str, float | str] = {}
    for entry in entries or ():
        is_prior = priors and entry.rstrip().endswith(")")
        name, _, value = entry.partition("=") if is_prior else entry.rpartition("=")
        try:
            found[name.strip()] = value.strip() if is_prior else float(value)
        except ValueError:
            raise InputError(f'{flag} takes a name and a number, as in {example}, not "{entry}".') from None
    return found
