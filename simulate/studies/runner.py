"""Computing a study's cells: on this machine or a Dask cluster, resuming where a run stopped."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import pandas as pd

from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.files import PathLike
from choicezoo.data.stored import jsonable
from choicezoo.inference.cluster import connected, gathered, sent
from choicezoo.inference.progress import report, showing_progress
from choicezoo.models.compiler.threads import cores
from choicezoo.simulate.studies.folder import opened
from choicezoo.simulate.studies.study import Cell, Compute, Row, Study, compute_cell, digest

type _Finished = Iterator[tuple[Row, list[Row]]]

_QUEUED = 2000  # cells that a cluster holds at once
_KILLED = (
    "KilledWorker: the process died each time it computed this cell, most likely for lack of memory. "
    "Running the study again tries the cell again."
)


def run_study(
    study: Study,
    out: PathLike,
    *,
    scheduler: object = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compute the cells that `out` lacks, and return every row. Only this process writes to the folder."""
    workers = cores() if workers is None else whole_number("workers", workers, most=1024)
    if len({digest(keys) for keys in study.cells}) < len(study.cells):
        raise InputError(
            "the study lists a cell twice. Remove the repeated sample size, process or estimator."
        )
    with opened(out, study) as folder, showing_progress(progress):
        # In a mixed order, the cells so far predict how long the rest will take.
        cells = [
            Cell(keys, study.seed) for keys in sorted(study.cells, key=digest) if _is_due(folder.read(keys))
        ]
        finished = (
            _locally(study, cells, workers) if scheduler is None else _on_cluster(study, cells, scheduler)
        )
        started = time.monotonic()
        for count, (keys, rows) in enumerate(finished, start=1):
            folder.write(keys, rows)
            left = (time.monotonic() - started) / count * (len(cells) - count)
            done = len(study.cells) - len(cells) + count
            report(f"{study.name}: {done:,} of {len(study.cells):,} cells, about {_duration(left)} left")
        results = folder.gather()
    errors = results["error"][results["error"] != ""]
    if len(errors) and progress:
        print(
            f"Warning: {len(errors):,} of {len(results):,} rows record an error. The first: {errors.iloc[0]}",
            file=sys.stderr,
        )
    return results


def _is_due(rows: list[Row] | None) -> bool:
    """A process's death says more about the machine than about the cell, so it is not final."""
    return rows is None or any(str(row.get("error")).startswith("KilledWorker:") for row in rows)


def _killed(cell: Cell) -> tuple[Row, list[Row]]:
    return cell.keys, [jsonable({**cell.keys, "seconds": None, "error": _KILLED, "converged": False})]


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _locally(study: Study, cells: Sequence[Cell], workers: int) -> _Finished:
    """A process that dies takes the pool with it. The cells that were under way then run singly, to find the cause."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    waiting = {digest(cell.keys): cell for cell in cells}
    workers = max(min(workers, len(cells)), 1)
    while waiting:
        try:
            for keys, rows in _in_processes(study, list(waiting.values()), workers):
                del waiting[digest(keys)]
                yield keys, rows
        except TerminatedWorkerError:
            for cell in [waiting.pop(name) for name in list(islice(waiting, 2 * workers))]:
                try:
                    yield from _in_processes(study, [cell], workers)
                except TerminatedWorkerError:
                    yield _killed(cell)


def _in_processes(study: Study, cells: Sequence[Cell], workers: int) -> _Finished:
    # Joblib's processes, unlike Dask's, start from a script that has no `if __name__ == "__main__"`.
    from joblib import Parallel, delayed

    # Joblib replaces a worker that has grown by 300 MB, as one does that samples. No cell is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
    parallel = Parallel(workers, backend="loky", batch_size=1, return_as="generator_unordered")
    yield from parallel(delayed(_compute_for)(os.getpid(), study.compute, cell) for cell in cells)


def _compute_for(parent: int, compute: Compute, cell: Cell) -> tuple[Row, list[Row]]:
    if parent != os.getpid():
        _leave_with(parent)
    return compute_cell(compute, cell)


@cache
def _leave_with(parent: int) -> None:
    """End this worker when the run is killed, since nobody would store what it computes."""

    def watch() -> None:
        while os.getppid() == first:
            time.sleep(1)
        os._exit(1)

    first = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(study: Study, cells: Sequence[Cell], scheduler: object) -> _Finished:
    """Dask blames a worker's death on every cell that it held, so those run again singly at the end."""
    from distributed import KilledWorker, as_completed

    with connected(scheduler) as client:
        compute, waiting = sent(client, study.compute), iter(cells)
        pending, submitted, suspects = as_completed(loop=client.loop), dict[str, Cell](), list[Cell]()

        def submit(count: int) -> None:
            for cell in islice(waiting, count):
                future = client.submit(compute_cell, compute, cell, pure=False)
                submitted[future.key] = cell
                pending.add(future)

        submit(_QUEUED)
        for future in pending:
            cell = submitted.pop(future.key)
            try:
                yield future.result()
            except KilledWorker:
                suspects.append(cell)
            submit(1)
        for cell in suspects:
            try:
                yield from gathered(client, [client.submit(compute_cell, compute, cell, pure=False)])
            except KilledWorker:
                yield _killed(cell)
