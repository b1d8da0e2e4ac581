"""choicezoo design"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from choicezoo.cli.shared import Json, ModelFile, Seed, TableOut, check_table_out, print_json, put_table, warn


def design(
    model: ModelFile,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A TOML file of attributes, levels and tasks.")],
    respondents: Annotated[int, Option(metavar="N", help="The sample to write tasks and errors for.")] = 100,
    result: Annotated[Path | None, Option(metavar="FILE", help="Assume a saved pilot fit's values.")] = None,
    evaluate: Annotated[Path | None, Option(metavar="TASKS", help="Judge this design instead.")] = None,
    criterion: Annotated[str, Option(metavar="panel|logit", help="What the search maximises.")] = "panel",
    search: Annotated[str, Option(metavar="exchange|swap-cycle", help="How it moves.")] = "exchange",
    starts: Annotated[int, Option(metavar="N", help="Random designs to improve.")] = 6,
    draws: Annotated[int, Option(metavar="R", help="Draws for each score in the search.")] = 256,
    sequences: Annotated[int, Option(metavar="M", help="Simulated respondents in the search.")] = 1024,
    draw_type: Annotated[str, Option(metavar="T", help="The search's points, as for fit.")] = "sobol",
    shuffle: Annotated[
        bool, Option("--shuffle", help="Order tasks and alternatives anew for each respondent.")
    ] = False,
    seed: Seed = 0,
    threads: Annotated[int | None, Option(metavar="N", help="Default: one for each core.")] = None,
    out: TableOut = None,
    as_json: Json = False,
) -> None:
    """Make an efficient choice experiment, or judge one.

    It assumes the values in the model's [start], or those of --result.
    """
    from choicezoo.data.errors import whole_number
    from choicezoo.inference.families import load
    from choicezoo.simulate.designs import design as designs
    from choicezoo.simulate.designs.plan import as_plan

    check_table_out(out, model, plan, result, evaluate)
    read = as_plan(plan)
    whole_number("respondents", respondents, least=read.blocks)
    found = designs.design(
        model,
        read,
        parameters=None if result is None else load(result),
        evaluate=evaluate,
        criterion=criterion,
        search=search,
        starts=starts,
        draws=draws,
        sequences=sequences,
        draw_type=draw_type,
        seed=seed,
        threads=threads,
    )
    printed = out is None and evaluate is None and not as_json
    if out is not None or printed:
        put_table(found.table(respondents, shuffle, seed), out)
    if as_json:
        print_json(found.to_dict(respondents))
    else:
        print(found.to_text(respondents, warnings=False), file=sys.stderr if printed else sys.stdout)
    warn(found.warnings)
