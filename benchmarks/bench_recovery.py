"""MSL against Bayes for a two-level model as one command: 200 respondents, 50 replications, and the appendix."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from bench_electricity import xlogit_seconds
from harness import Ratio, process

import choicezoo as cz
from choicezoo.simulate.papers.hess_train.processes import PROCESSES, design


def measure() -> Iterator[Ratio]:
    case = PROCESSES["3-5"]
    with tempfile.TemporaryDirectory() as name:
        model, tasks, out = (Path(name) / part for part in ("model.toml", "tasks.csv", "study"))
        model.write_text(tomli_w.dumps(case.model.to_dict() | {"start": dict(case.truth)}))
        design(2000).to_csv(tasks, index=False)
        options = ["--replications", 50, "--estimator", "msl", "--estimator", "sample", "--out", out]
        seconds = process("-m", "choicezoo", "recover", model, tasks, *options)[0]
        failures = cz.load_study(out).failures()
    yield Ratio(
        "the whole command, against 8 of xlogit's Electricity fits", seconds, 8 * xlogit_seconds(), "s", 1
    )
    yield Ratio("runs that failed, against all", failures["failed"].sum(), failures["runs"].sum(), "runs")
