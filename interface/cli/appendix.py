"""choicezoo appendix"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from choicezoo.cli.truth import Agents

if TYPE_CHECKING:
    from choicezoo.data.tables.read import TableLike
    from choicezoo.inference.results.result import Result
    from choicezoo.simulate.studies.summary import Recovery


def appendix(
    work: Annotated[
        list[Path],
        Argument(metavar="WORK...", help="Saved results or posteriors, or one study's folder or file."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    data: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The table that was fitted, or one for each result.")
    ] = None,
    agents: Agents = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The appendix's title.")] = None,
) -> None:
    """Write an appendix as LaTeX and as one HTML page."""
    from choicezoo.inference.families import load
    from choicezoo.simulate.appendix.write import appendix as write
    from choicezoo.simulate.studies.storage import is_study
    from choicezoo.simulate.studies.summary import load_study

    labels = [path.stem for path in work]
    if len(set(labels)) < len(labels):
        labels = [f"model {number}" for number in range(1, len(work) + 1)]
    found: Recovery | dict[str, Result] = (
        load_study(work[0])
        if len(work) == 1 and is_study(work[0])
        else {label: load(path) for label, path in zip(labels, work, strict=True)}
    )
    tables: list[TableLike] = list(data or ())
    table = tables[0] if len(tables) == 1 else tables or None
    print(write(found, out, table=table, agents=agents, title=title))
    print(f"\nEvery table and figure is in {out / 'appendix.html'}.")
