"""A cross-nested logit and a hybrid model beside Biogeme. Each side's time is its first fit after its imports."""

import json
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from cases import example
from harness import SHARED, Ratio, process, timed
from peer_environment import BIOGEME, run_with

import choicezoo as cz

HERE = Path(__file__).parent
TARGETS = {"swissmetro_cross_nested": 10, "optima_hybrid": 50}
# Biogeme allows no dots or brackets in a name.
OUR_NAMES = {
    r"(nest|attitude)_(existing|public|mu|sigma)": r"\1.\2",
    "allocation_existing": "allocation[1,existing]",
    r"sd_(\w+)": r"answers.\1.sd",
}
FIRST_FIT = """
import sys, time, choicezoo as cz, choicezoo.inference.msl.fit, choicezoo.inference.post.result
started = time.perf_counter()
cz.fit(*sys.argv[1:], progress=False)
print(time.perf_counter() - started)
"""


def _in_our_terms(estimates: dict[str, float]) -> pd.Series:
    found = {}
    for name, value in estimates.items():
        ours = name.removeprefix("log_")
        for theirs, replacement in OUR_NAMES.items():
            ours = re.sub(theirs, replacement, ours)
        found[ours] = math.exp(value) if name.startswith("log_") else value
    return pd.Series(found)


def measure() -> Iterator[Ratio]:
    published = json.loads((SHARED / "data" / "expected_zoo.json").read_text())
    for name, target in TARGETS.items():
        files = example(name)
        with tempfile.TemporaryDirectory() as folder:
            peer = run_with(BIOGEME, HERE / "biogeme_fit.py", name, files[1], folder=Path(folder))
        seconds, result = timed(lambda files=files: cz.fit(*files, progress=False), 3)
        theirs = _in_our_terms(peer["estimates"])
        gap = (
            ((theirs - result.estimates[theirs.index]) / result.summary()["std_err"][theirs.index])
            .abs()
            .max()
        )
        assert gap < 0.5, gap
        yield Ratio(
            f"{name}, first fit", float(process("-c", FIRST_FIT, *files)[2]), peer["seconds"], "s", target
        )
        yield Ratio(f"{name}, compiled", seconds, peer["seconds"], "s")
        errors = (
            abs(x - published[name]["log_likelihood"])
            for x in (result.log_likelihood, peer["log_likelihood"])
        )
        # The published value has six decimals, or two for the hybrid.
        yield Ratio(f"{name}, error in the log-likelihood", *(max(x, 1e-5) for x in errors), "", 1)
