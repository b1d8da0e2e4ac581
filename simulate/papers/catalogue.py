"""The studies by name."""

from importlib import import_module
from typing import Any

from choicezoo.data.errors import one_of
from choicezoo.data.files import PathLike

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
}


def replicate(
    study: str,
    out: PathLike,
    *,
    quick: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> Any:
    """Run a published study into the folder `out`, or resume it there, and write its appendix.

    `quick` runs a small grid through the same code. Returns the appendix, whose `tables` are data frames.
    """
    from choicezoo.simulate.studies.runner import run_study

    module = import_module(f"{__package__}.{STUDIES[one_of('study', study, STUDIES)]}")
    results = run_study(module.study(quick), out, scheduler=scheduler, workers=workers, progress=progress)
    appendix = module.appendix(results, quick)
    appendix.write(out)
    return appendix
