"""`sample` with no options on real data: beside bayesm, which needs Debian's r-cran-bayesm, and beside release 1."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
from cases import example, worst_error
from harness import Ratio
from release_1 import under

import choicezoo as cz

SWEEPS = 40_000
COST = "CPU s for 100 effective draws"


def sampled(name: str, seed: int) -> dict[str, Any]:
    """A short run on part of the table comes first, so that compiling is not counted."""
    model, data = example(name)
    with warnings.catch_warnings(action="ignore"):
        cz.sample(model, pd.read_csv(data).head(800), draws=5, tune=5, chains=1, progress=False)
    started, cpu = time.perf_counter(), time.process_time()
    tree = cz.sample(model, data, seed=seed, progress=False)
    found = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}
    summary = cz.as_result(tree).summary()
    return found | {"summary": summary[["estimate", "std_err", "r_hat", "ess_bulk"]].to_dict()}


def _with_a_warm_cache(name: str) -> dict[str, Any]:
    """Some of our kernels depend on the table and on the posterior, so only a whole run compiles them all."""
    under(False, __file__, name, "0")
    return under(False, __file__, name, "0")


def _converged(name: str, summary: pd.DataFrame) -> Iterator[Ratio]:
    yield Ratio(f"{name}, worst R-hat", summary["r_hat"].max(), 1.01, "", 1)
    yield Ratio(f"{name}, 400 against the least bulk ESS", 400, summary["ess_bulk"].min(), "", 1)


def against_bayesm() -> Iterator[Ratio]:
    from bench_electricity import xlogit_seconds

    ours = _with_a_warm_cache("camera")
    summary = pd.DataFrame(ours["summary"])
    yield from _converged("camera", summary)
    yield Ratio("camera, against xlogit's Electricity fit", ours["seconds"], xlogit_seconds(), "s", 1)
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(__file__).with_name("bayesm_camera.R"), Path(folder) / "draws.csv"
        cpu = float(subprocess.check_output(["Rscript", script, str(SWEEPS), file]))
        draws = pd.read_csv(file).to_numpy()
    shared = summary.filter(regex=r"\.(mu|sigma)$", axis=0)
    theirs = min(float(az.ess(column[None])) for column in draws.T)
    yield Ratio(
        "camera, against bayesm", 100 * ours["cpu"] / shared["ess_bulk"].min(), 100 * cpu / theirs, COST, 60
    )
    gap = np.abs((shared["estimate"] - draws.mean(axis=0)) / shared["std_err"]).max()
    yield Ratio(
        "camera, the largest gap from bayesm's means, whose prior differs", gap, 1, "posterior sds", 1
    )


def _cost(runs: list[dict[str, Any]]) -> float:
    return (
        100 * sum(run["cpu"] for run in runs) / sum(min(run["summary"]["ess_bulk"].values()) for run in runs)
    )


def against_release_1() -> Iterator[Ratio]:
    """The releases take turns, each with a new seed, so that both meet the same changes in the machine's speed."""
    for name, limit, turns in (("electricity", 0.3, 4), ("swiss_route_inter_intra", 1, 1)):
        ours, theirs = [_with_a_warm_cache(name)], []
        for turn in range(turns):
            theirs.append(under(True, __file__, name, str(turn)))
            ours.append(under(False, __file__, name, str(turn + 1)))
        summary = pd.DataFrame(ours[0]["summary"])
        yield from _converged(name, summary)
        title = f"{name} in {np.mean([run['seconds'] for run in ours]):.1f} s, against release 1"
        yield Ratio(title, _cost(ours), _cost(theirs), COST, 10)
        gap = worst_error(summary["estimate"], name)
        yield Ratio(f"{name}, the largest gap from the MSL reference", gap, limit, "standard errors", 1)


def measure() -> Iterator[Ratio]:
    yield from against_bayesm()
    yield from against_release_1()


if __name__ == "__main__":
    print(json.dumps(sampled(sys.argv[1], int(sys.argv[2]))))
