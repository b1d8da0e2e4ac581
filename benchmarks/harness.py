"""What the benchmarks share. Each one is a module here whose `measure()` yields `Ratio`s."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The public data sets and their model files, which are not part of the project.
SHARED = Path(os.environ.get("CHOICEZOO_SHARED") or Path(__file__).resolve().parents[2] / "shared")


@dataclass(frozen=True)
class Ratio:
    """Two measurements from the same run. The target is met when `peer / ours` is at least `target`."""

    name: str
    ours: float
    peer: float
    unit: str
    target: float | None = None

    @property
    def met(self) -> bool:
        return self.target is None or self.peer >= self.target * self.ours

    def __str__(self) -> str:
        verdict = (
            "" if self.target is None else f"  target {self.target:g}: {'met' if self.met else 'MISSED'}"
        )
        ratio = self.peer / self.ours if self.ours else float("inf")
        return f"{self.name}: {self.ours:.4g} against {self.peer:.4g} {self.unit}, ratio {ratio:.3g}{verdict}"


def timed(function: Callable[[], Any], repeats: int = 5, warm: bool = True) -> tuple[float, Any]:
    """The median seconds of a call, after one that compiles if `warm`, and what it returned."""
    seconds, value = [], function() if warm else None
    for _ in range(repeats):
        started = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), value


def process(*arguments: object) -> tuple[float, float, str]:
    """Run Python with these arguments. Returns the seconds, the peak memory in MB, and what it printed."""
    # A child's peak starts at its parent's size, so a small parent stands between it and this process.
    wrapper = (
        "import json, resource, subprocess, sys, time; started = time.perf_counter();"
        "out = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout;"
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
        "print(json.dumps([time.perf_counter() - started, peak, out]))"
    )
    command = [sys.executable, "-c", wrapper, sys.executable, *map(str, arguments)]
    seconds, peak, out = json.loads(subprocess.check_output(command))
    return seconds, peak * (1e-6 if sys.platform == "darwin" else 1024e-6), out
