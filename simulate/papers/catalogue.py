"""The studies by name."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from choicezoo.data.errors import one_of
from choicezoo.data.files import PathLike

if TYPE_CHECKING:
    from distributed import Client

    from choicezoo.simulate.appendix.document import Appendix

# Each module has `study(quick) -> Study` and `appendix(results, quick) -> Appendix`.
STUDIES = {
    "hess-train-2011": "hess_train.recovery",
    "hess-train-2009": "hess_train.approximation",
    "bhat-2003": "bhat.study",
    "msl-vs-bayes": "hess_train.bayes",
    "calibration": "calibration",
    "arcidiacono-miller-2011": "arcidiacono_miller.study",
    "ccp-coverage": "ccp_coverage",
    "sandor": "sandor.study",
    "sandor-table-3": "sandor.table_3",
}


def replicate(
    study: str,
    out: PathLike,
    *,
    quick: bool = False,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
) -> "Appendix":
    """Run a published study into a folder, or resume it there, and write its appendix.

    Parameters
    ----------
    study
        Its name, such as "hess-train-2011" or "msl-vs-bayes". The manual's page on studies lists them.
    out
        The study's folder.
    quick
        Whether to run a small grid through the same code.
    scheduler
        A Dask cluster, or its address, to share the work over.
    workers
        The number of local processes. The default is one for each core.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Appendix
        Its `tables` are data frames.

    Examples
    --------
    >>> list(cz.replicate("sandor-table-3", "sandor", quick=True, workers=1).tables)
    ['savings']
    """
    from choicezoo.simulate.studies.folder import Folder
    from choicezoo.simulate.studies.runner import run_study

    module = import_module(f"{__package__}.{STUDIES[one_of('study', study, STUDIES)]}")
    grid, write_up, folder = module.study(quick), module.appendix, Path(out).expanduser()
    if Folder(folder, grid).changed():
        from choicezoo.simulate.papers import release_1

        earlier = release_1.STUDIES.get(study)
        if earlier and not Folder(folder, earlier[0](quick)).changed():
            grid, write_up = earlier[0](quick), earlier[1]
    results = run_study(grid, out, scheduler=scheduler, workers=workers, progress=progress)
    appendix: Appendix = write_up(results, quick)
    appendix.write(out)
    return appendix
