"""A tenth of the Hess and Train (2011) grid beside release 1: the first replication of every cell, in CPU time."""

import json
from collections.abc import Iterator, Sequence

import pandas as pd
from harness import Ratio
from release_1 import answering

from choicezoo.simulate.papers.hess_train.recovery import study
from choicezoo.simulate.studies.study import Row

_ONE_OF_EACH_MODEL = ("1-2", "2-5", "2-14", "3-5", "4-1")
_SAME = 0.01  # standard errors


def computed(cells: Sequence[Row]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our rows and release 1's. The two take turns, after compiling, which the full grid does only once too."""
    first = [cell for cell in cells if cell["process"] in _ONE_OF_EACH_MODEL and cell["size"] == 2000]
    with answering(False, "hess_train_cells.py") as new, answering(True, "hess_train_cells.py") as old:
        pairs = [(new(line), old(line)) for line in map(json.dumps, [*first, *cells])]
    ours, theirs = map(pd.DataFrame, zip(*pairs[len(first) :], strict=True))
    assert not ours["error"].any(), ours["error"].max()
    return ours, theirs


def compared(ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[Ratio]:
    seconds = [rows.groupby("estimator")["cell_seconds"].sum() for rows in (ours, theirs)]
    for estimator, own in seconds[0].items():
        yield Ratio(f"method {estimator}, against release 1", own, seconds[1][estimator], "CPU s")
    yield Ratio(f"all {len(ours):,} fits, against release 1", *map(sum, seconds), "CPU s", 3)

    def values(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
        return (
            rows.filter(regex=f"^{kind}:").rename(columns=lambda name: name.partition(":")[2]).astype(float)
        )

    both = ours["converged"] & theirs["converged"]
    gaps = (values(ours, "estimate") - values(theirs, "estimate")).abs() / values(theirs, "std_err")
    gaps = gaps.max(axis=1)[both]
    yield Ratio("the median gap from release 1's estimates", gaps.median(), 1e-4, "standard errors", 1)
    # A small sample may have several maxima or a flat ridge, and which point a search reaches is then chance.
    differing = (gaps > _SAME).sum() + (ours["converged"] != theirs["converged"]).sum()
    yield Ratio(
        "fits with other estimates or another verdict, against one in 20", differing, len(ours) / 20, "", 1
    )
    rises = (ours["log_likelihood"] - theirs["log_likelihood"])[both]
    yield Ratio(
        "fits at a lower maximum, against those at a higher", (rises < -0.01).sum(), (rises > 0.01).sum(), ""
    )


def measure() -> Iterator[Ratio]:
    yield from compared(*computed([cell for cell in study(quick=False).cells if cell["replication"] == 0]))
