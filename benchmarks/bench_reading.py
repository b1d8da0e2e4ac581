"""Reading and checking a table: growth from 500,000 rows to 5 million, and the cost beside pandas' parser.

Growth is linear when a row costs the same at both sizes, which is a ratio of 1. The targets leave room for
the larger table's arrays to miss the caches and to come fresh from the system. Quadratic growth would give 0.1.
"""

import gc
import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import Ratio, process, timed

import choicezoo as cz
from choicezoo.inference.msl.options import Setup  # where release 1 has it too

SMALL, LARGE, SURVEY = 500_000, 5_000_000, 17_200
MODEL = cz.MixedLogit(
    utility="b_time*time + b_cost*cost + asc*(alt == 'car')",
    coefficients={"b_time": "normal", "b_cost": "fixed", "asc": "fixed"},
    columns=cz.Columns(respondent="id", task="task", alternative="alt", choice="chosen"),
)


def write(path: Path, rows: int, shuffled: bool = False) -> Path:
    """Long data with four alternatives a task and ten tasks a respondent."""
    random = np.random.default_rng(0)
    row = random.permutation(rows) if shuffled else np.arange(rows)
    columns = {
        "id": row // 40 + 1,
        "task": row // 4 % 10 + 1,
        "alt": pa.array(["bus", "car", "rail", "walk"]).take(row % 4),
        "chosen": (random.integers(0, 4, rows // 4)[row // 4] == row % 4).astype(int),
        "time": random.integers(5, 120, rows),
        "cost": random.integers(100, 9000, rows) / 100,
    }
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path


def read(source: Path | pd.DataFrame) -> int:
    """All that a fit does with its table: read it, check it, difference the attributes and hash them."""
    setup = Setup.of(MODEL, source)
    rows = len(setup.x) + setup.choices.n_tasks
    setup.choices.table.digest()
    return rows


def cost(path: Path, warm_up: Path) -> tuple[int, float, float]:
    """The rows, the CPU seconds, and the peak bytes beyond what the imports take."""
    read(warm_up)
    gc.collect()
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    rows = read(path)
    seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rows, seconds, (peak - before) * (1 if sys.platform == "darwin" else 1024)


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, survey = write(folder / "tiny.csv", 400), write(folder / "survey.csv", SURVEY)
        parser, frame = timed(lambda: pd.read_csv(survey), 21)
        for kind, source in (("file", survey), ("data frame", frame)):
            seconds = timed(lambda source=source: read(source), 21)[0]
            yield Ratio(
                f"{SURVEY:,} rows in a {kind}, against read_csv alone", 1e3 * seconds, 1e3 * parser, "ms"
            )
        for order in ("sorted", "shuffled"):
            per_row = {}
            for size in (SMALL, LARGE):
                path = write(folder / "table.csv", size, shuffled=order == "shuffled")
                # The quicker of two runs: a virtual machine is slow to hand out memory for the first time.
                rows, seconds, peak = min(json.loads(process(__file__, path, tiny)[2]) for _ in range(2))
                assert rows == size
                per_row[size] = 1e9 * seconds / size, peak / size
            for at, (what, unit, target) in enumerate(
                [("CPU time", "ns a row", 0.6), ("memory", "bytes a row", 0.9)]
            ):
                title = f"{what}, {order} rows, {LARGE:,} against {SMALL:,}"
                yield Ratio(title, per_row[LARGE][at], per_row[SMALL][at], unit, target)


if __name__ == "__main__":
    print(json.dumps(cost(*map(Path, sys.argv[1:]))))
