"""The default fit of 10 tasks, 4 alternatives and 6 random coefficients, from Parquet, up to 1,000,000 respondents.

The largest file has 40 million rows, and takes 2 GB in the temporary folder.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from harness import Ratio, process, timed

import choicezoo as cz

NAMES = "abcdef"
MODEL = cz.MixedLogit(
    " + ".join(f"b_{name}*{name}" for name in NAMES),
    {f"b_{name}": "normal" for name in NAMES},
    cz.Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
)
TRUTH = {f"b_{name}.mu": (-1) ** place * 0.8 for place, name in enumerate(NAMES)} | {
    f"b_{name}.sigma": 0.5 for name in NAMES
}
PIECE = 10_000  # respondents who are simulated at once


def table(respondents: int, first: int = 0) -> pd.DataFrame:
    ids = range(first, first + respondents)
    rows = pd.MultiIndex.from_product([ids, range(10), range(4)], names=["id", "task", "alt"])
    attributes = np.random.default_rng([1, first]).normal(size=(len(rows), len(NAMES)))
    tasks = pd.DataFrame(attributes, rows, list(NAMES)).reset_index()
    return cz.simulate_choices(MODEL, tasks, TRUTH, seed=first).table


def write(file: Path, respondents: int) -> None:
    with pyarrow.parquet.ParquetWriter(file, pa.Schema.from_pandas(table(1), preserve_index=False)) as writer:
        for first in range(0, respondents, PIECE):
            writer.write_table(pa.Table.from_pandas(table(PIECE, first), preserve_index=False))


def measure() -> Iterator[Ratio]:
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        files = {size: Path(folder) / f"{size}.parquet" for size in (10_000, 100_000, 1_000_000)}
        for respondents, file in files.items():
            write(file, respondents)
        # The machine's speed changes, so the shorter fits run both before and after the longest.
        shorter = [(10_000, 1), (10_000, 2), (100_000, 2)]
        for respondents, threads in (*shorter, (1_000_000, 2), *reversed(shorter)):
            _, memory, out = process(__file__, files[respondents], threads)
            run = json.loads(out) | {"memory": memory}
            runs.setdefault((respondents, threads), []).append(run)
            print(
                f"{respondents:,} respondents, threads = {threads}: {run['seconds']:.3g} s, "
                f"{run['cpu']:.3g} s of CPU, {memory:,.0f} MB, {run['draws']:,} draws",
                flush=True,
            )
    means = {key: pd.DataFrame(found).mean() for key, found in runs.items()}
    small, middle, large = (means[respondents, 2] for respondents in files)
    yield Ratio("peak memory at 1,000,000, reading the file included", large["memory"], 6000, "MB", 1)
    yield Ratio("peak memory at 100,000, likewise", middle["memory"], 2000, "MB", 1)
    yield Ratio(
        "time at 1,000,000, against 12 times that at 100,000",
        large["seconds"],
        12 * middle["seconds"],
        "s",
        1,
    )
    yield Ratio(
        "time at 100,000, against 12 times that at 10,000", middle["seconds"], 12 * small["seconds"], "s", 1
    )
    yield Ratio("two threads against one, at 10,000", small["seconds"], means[10_000, 1]["seconds"], "s", 1.7)
    for label, run in (("100,000", middle), ("1,000,000", large)):
        yield Ratio(f"worst distance from the truth at {label}", run["gap"], 3.5, "standard errors", 1)


if __name__ == "__main__":
    cz.fit(MODEL, table(300), progress=False)
    started = time.process_time()
    seconds, result = timed(
        lambda: cz.fit(MODEL, sys.argv[1], threads=int(sys.argv[2]), progress=False), 1, warm=False
    )
    assert result.converged
    assert not result.warnings, result.warnings
    gap = ((result.estimates - pd.Series(TRUTH)) / result.summary()["std_err"]).abs().max()
    draws, cpu = result.settings["mean_draws"], time.process_time() - started
    print(json.dumps({"seconds": seconds, "cpu": cpu, "gap": gap, "draws": draws}))
