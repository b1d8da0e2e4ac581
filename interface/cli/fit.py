"""choicezoo fit"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from choicezoo.cli.shared import DataFile, Json, ModelFile, Scheduler, Seed, print_json, warn

_ESTIMATORS = (
    "panel (default), pooled, pooled-shared, single-draw, panel-fresh or, for a probit, exact. "
    "Demand: least-squares, gmm or two-step-gmm. "
    "Dynamic models: nfxp (default), qml, minimum-distance, simulated-moments, npl or unrestricted."
)
_DRAW_TYPES = "sobol (default), halton, halton-shifted, halton-scrambled, mlhs, net, lattice or random."


def fit(
    model: ModelFile,
    data: DataFile,
    estimator: Annotated[str | None, Option(metavar="E", help=_ESTIMATORS)] = None,
    draws: Annotated[
        int | None, Option(metavar="R", help="Draws for each respondent. Default: as needed.")
    ] = None,
    intra_draws: Annotated[int | None, Option(metavar="K", help="Draws for each task.")] = None,
    draw_type: Annotated[str | None, Option(metavar="T", help=_DRAW_TYPES)] = None,
    antithetic: Annotated[bool, Option("--antithetic", help="Pair each draw with its mirror image.")] = False,
    seed: Seed = 0,
    method: Annotated[
        str, Option(metavar="msl|map", help="Maximise the likelihood or the posterior.")
    ] = "msl",
    simulation_error: Annotated[
        str | None, Option(metavar="HOW", help="newton (default), refit or none.")
    ] = None,
    randomisations: Annotated[
        int | None, Option(metavar="N", help="How many the simulation error uses.")
    ] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="Give up after this many steps.")] = None,
    threads: Annotated[int | None, Option(metavar="N", help="Default: one for each core.")] = None,
    scheduler: Scheduler = None,
    agents: Annotated[
        Path | None, Option(metavar="FILE", help="A demand model's table of consumers.")
    ] = None,
    first_stage: Annotated[
        str | None, Option(metavar="HOW", help="Dynamic models: frequencies or logit.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="CHOICE", help="Dynamic models: the choice whose payoff is 0.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the result, for predict or choicezoo.load.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate a model."""
    from choicezoo.data.files import require_writable
    from choicezoo.inference import families

    if out is not None:
        require_writable(out, model, data, agents)
    result = families.fit(
        model,
        data,
        estimator=estimator,
        draws=draws,
        intra_draws=intra_draws,
        draw_type=draw_type,
        antithetic=antithetic or None,
        seed=seed,
        method=method,
        simulation_error=simulation_error,
        randomisations=randomisations,
        max_iterations=max_iterations,
        threads=threads,
        scheduler=scheduler,
        agents=agents,
        first_stage=first_stage,
        reference=reference,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        print(result.to_text(warnings=False))
    warn(result.warnings)
    if out is not None:
        result.save(out)
    if not result.converged:
        raise typer.Exit(3)
