"""A study: a grid of cells, and a function that computes one."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from choicezoo.data.stored import jsonable
from choicezoo.inference.progress import showing_progress
from choicezoo.models.compiler.threads import using_threads

type Row = Mapping[str, object]
type Compute = Callable[[Cell], Row | Sequence[Row]]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(jsonable(value), sort_keys=True).encode()).hexdigest()


def grid(**axes: Sequence[object]) -> list[Row]:
    """Every combination of the axes' values."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@dataclass(frozen=True)
class Cell:
    """One place in the grid. Its keys are strings and numbers."""

    keys: Row
    root_seed: int

    def __getitem__(self, axis: str) -> Any:
        """The cell's place on an axis, as in the study's JSON. Each study knows the types of its axes."""
        return self.keys[axis]

    def seed(self, purpose: str, *axes: str) -> int:
        """A seed that depends on `axes` alone, so that cells which differ elsewhere share it."""
        return int(digest([self.root_seed, purpose, {axis: self.keys[axis] for axis in axes}])[:15], 16)


@dataclass(frozen=True)
class Study:
    """`compute` returns a cell's row, or several, of strings and numbers. It must be picklable.

    `settings` must hold everything else that the rows depend on: a folder made with others is refused.
    """

    name: str
    settings: Row
    cells: Sequence[Row]
    compute: Compute
    seed: int = 0


def compute_cell(compute: Compute, cell: Cell) -> tuple[Row, list[Row]]:
    """The cell's keys and rows. An exception is an outcome like any other, and its text goes in `error`."""
    started = time.perf_counter()
    try:
        with using_threads(1), showing_progress(False):
            found = compute(cell)
    except Exception as error:
        found = {"converged": False, "error": f"{type(error).__name__}: {error}"}
    defaults = {"seconds": time.perf_counter() - started, "error": ""}
    return cell.keys, [
        jsonable({**cell.keys, **defaults, **row})
        for row in ([found] if isinstance(found, Mapping) else found)
    ]
