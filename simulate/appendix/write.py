"""`appendix`: a user's own work, written up."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.families import load
from choicezoo.inference.results.result import Result
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.of_results import of_results
from choicezoo.simulate.appendix.of_study import of_study
from choicezoo.simulate.appendix.page import MARK
from choicezoo.simulate.studies.summary import Recovery


def appendix(
    work: Recovery | Result | Sequence[Result] | Mapping[str, Result],
    out: PathLike,
    *,
    table: TableLike | list[TableLike] | None = None,
    agents: TableLike | None = None,
    title: str | None = None,
) -> Appendix:
    """Write an appendix that anyone can rerun, as LaTeX and as one HTML page.

    It has the model as equations, a summary of the data, the estimates with their diagnostics and figures, the
    versions and the seeds. The folder `rerun` gets a script that repeats the work, with a copy of the table.
    The page and the LaTeX hold no row of the data.

    Parameters
    ----------
    work
        A recovery study, a result, or several results in a list or by label. A posterior from `sample`, or the
        path of a saved result, may stand for a result.
    out
        A new or empty folder, or one that holds an earlier appendix or a study.
    table
        The table that the results were fitted to, or a list with one for each. Without it, the appendix has no
        summary of the data. A study has its own.
    agents
        For a demand model, the table of consumers.
    title
        The appendix's title.

    Returns
    -------
    Appendix
        Its `tables` are data frames.

    Examples
    --------
    >>> result = cz.fit("examples/journeys_regret.toml", "examples/journeys.csv")
    >>> list(cz.appendix(result, "appendix", table="examples/journeys.csv").tables)
    ['columns', 'parameter', 'fit']
    """
    _require_ours(Path(out).expanduser())
    if isinstance(work, Recovery):
        if table is not None or agents is not None:
            raise InputError("a study holds its own tables, so leave out table and agents.")
        written = of_study(work, str(title or "Recovery study"))
    else:
        results = _by_label(work)
        tables: Sequence[TableLike | None] = table if isinstance(table, list) else [table] * len(results)
        if len(tables) != len(results):
            raise InputError(
                f"there are {len(results)} results, and {len(tables)} tables. Give one, or one for each."
            )
        written = of_results(results, tables, agents, str(title or "Appendix"))
    written.write(out)
    return written


def _require_ours(folder: Path) -> None:
    """Refuse a folder in which a file of the user's could be overwritten."""
    if not folder.is_dir() or ((folder / "manifest.json").exists() and (folder / "cells").is_dir()):
        return
    page = folder / "appendix.html"
    ours = page.is_file() and MARK.encode() in page.read_bytes()[:500]
    if not ours and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder} holds other files, and no appendix of ours. Use a new or empty folder.")


def _by_label(work: object) -> dict[str, Result]:
    if isinstance(work, list | tuple):
        work = {f"model {number}": one for number, one in enumerate(work, start=1)}
    elif hasattr(work, "children") or not isinstance(work, Mapping):
        work = {"the result": work}
    if not work:
        raise InputError("appendix needs at least one result.")
    return {str(label): _result(one) for label, one in work.items()}


def _result(given: object) -> Result:
    if isinstance(given, str | Path):
        return load(given)
    if hasattr(given, "children"):
        from choicezoo.inference.bayes.posterior import as_result

        return as_result(given)
    if not isinstance(given, Result):
        raise InputError(f"appendix takes one study, or results or posteriors, not {type(given).__name__}.")
    return given
