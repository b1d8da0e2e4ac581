"""choicezoo fit"""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from choicezoo.cli.shared import DataFile, Json, ModelFile, Scheduler, Seed, Threads, conclude, show

_ESTIMATORS = (
    "panel (default), pooled, pooled-shared, single-draw, panel-fresh or, for a probit, exact. "
    "Demand: least-squares, gmm or two-step-gmm. "
    "Dynamic: nfxp (default), qml, minimum-distance, simulated-moments, npl, anchored or unrestricted."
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
    occasion_draws: Annotated[int | None, Option(metavar="M", help="Draws for each occasion.")] = None,
    draw_type: Annotated[str | None, Option(metavar="T", help=_DRAW_TYPES)] = None,
    antithetic: Annotated[bool, Option("--antithetic", help="Pair each draw with its mirror image.")] = False,
    tolerance: Annotated[
        float | None,
        Option(metavar="T", help="Simulation error to reach, in standard errors. Default: 0.05."),
    ] = None,
    max_draws: Annotated[
        int | None, Option(metavar="R", help="The most draws to spend on reaching it.")
    ] = None,
    seed: Seed = 0,
    method: Annotated[
        str, Option(metavar="msl|map", help="Maximise the likelihood or the posterior.")
    ] = "msl",
    start: Annotated[
        Path | None, Option(metavar="FILE", help="Start from a saved or interrupted fit.")
    ] = None,
    starts: Annotated[int | None, Option(metavar="N", help="Search from this many starts.")] = None,
    simulation_error: Annotated[
        str | None, Option(metavar="HOW", help="newton (default), refit or none.")
    ] = None,
    randomisations: Annotated[
        int | None, Option(metavar="N", help="How many the simulation error uses.")
    ] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="Give up after this many steps.")] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    agents: Annotated[Path | None, Option(metavar="FILE", help="Demand: the table of consumers.")] = None,
    initial_update: Annotated[
        bool, Option("--initial-update", help="Demand: update the GMM weights once at the start values.")
    ] = False,
    first_stage: Annotated[
        str | None, Option(metavar="HOW", help="Dynamic: spline, frequencies or logit.")
    ] = None,
    rounds: Annotated[int | None, Option(metavar="K", help="Dynamic: stop npl after K rounds.")] = None,
    reference: Annotated[
        str | None, Option(metavar="CHOICE", help="Dynamic: the choice that the future is expressed by.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the result, for predict or choicezoo.load.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate a model."""
    # Every other argument is the keyword of the same name.
    options = {
        key: x
        for key, x in locals().items()
        if key not in ("model", "data", "out", "as_json") and x is not False
    }
    from choicezoo.data.files import require_writable
    from choicezoo.inference import families
    from choicezoo.inference.results.result import Interrupted

    if out is not None:
        require_writable(out, model, data, agents)
    if start is not None:
        options["start"] = families.load(start)
    try:
        result = families.fit(model, data, **options)
    except Interrupted as stop:
        # Beside --out rather than over it, which may hold a finished fit.
        file = Path(f"{out or model.stem}.interrupted.json")
        stop.result.save(file)
        print(f"Interrupted. To go on from the last point, add --start {file}", file=sys.stderr)
        raise typer.Exit(130) from None
    show(result, as_json)
    if out is not None:
        result.save(out)
    conclude(result)
