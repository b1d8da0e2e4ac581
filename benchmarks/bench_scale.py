"""The default fit of 10 tasks, 4 alternatives and 6 random coefficients, at 10,000 and 100,000 respondents."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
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


def table(respondents: int) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([range(respondents), range(10), range(4)], names=["id", "task", "alt"])
    tasks = pd.DataFrame(
        np.random.default_rng(1).normal(size=(len(rows), len(NAMES))), rows, list(NAMES)
    ).reset_index()
    return cz.simulate_choices(MODEL, tasks, TRUTH).table


def measure() -> Iterator[Ratio]:
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        for respondents, counts in ((10_000, (1, 2)), (100_000, (2,))):
            table(respondents).to_parquet(file := Path(folder) / "choices.parquet")
            for threads in counts:
                _, memory, out = process(__file__, file, threads)
                runs[respondents, threads] = json.loads(out) | {"memory": memory}
    small, large = runs[10_000, 2], runs[100_000, 2]
    yield Ratio("peak memory at 100,000, reading the file included", large["memory"], 2000, "MB", 1)
    yield Ratio(
        "time at 100,000, against 12 times that at 10,000", large["seconds"], 12 * small["seconds"], "s", 1
    )
    yield Ratio("two threads against one, at 10,000", small["seconds"], runs[10_000, 1]["seconds"], "s", 1.7)
    yield Ratio("worst distance from the truth at 100,000", large["gap"], 3.5, "standard errors", 1)


if __name__ == "__main__":
    cz.fit(MODEL, table(300), progress=False)
    seconds, result = timed(
        lambda: cz.fit(MODEL, sys.argv[1], threads=int(sys.argv[2]), progress=False), 1, warm=False
    )
    assert result.converged
    assert not result.warnings, result.warnings
    gap = ((result.estimates - pd.Series(TRUTH)) / result.summary()["std_err"]).abs().max()
    print(json.dumps({"seconds": seconds, "gap": gap}))
