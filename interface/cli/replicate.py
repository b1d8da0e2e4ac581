"""choicezoo replicate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from choicezoo.cli.shared import Scheduler, Workers
from choicezoo.simulate.papers import catalogue


def replicate(
    study: Annotated[str, Argument(metavar="STUDY", help=f"One of: {', '.join(catalogue.STUDIES)}.")],
    out: Annotated[Path, Option(metavar="DIR", help="The study's folder. Name it again to resume.")],
    quick: Annotated[bool, Option("--quick", help="Run a small grid, in about a minute.")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Rerun a published study.

    It writes the tables, the figures and an appendix as LaTeX and HTML.
    """
    print(catalogue.replicate(study, out, quick=quick, scheduler=scheduler, workers=workers))
    print(f"\nEvery table and figure is in {out / 'appendix.tex'}.")
