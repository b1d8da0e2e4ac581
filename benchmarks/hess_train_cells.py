"""What `bench_hess_train` runs under both releases. For each cell on standard input, it prints its CPU time and row."""

import json
import sys
import time

from choicezoo.simulate.papers.hess_train.recovery import study
from choicezoo.simulate.studies.study import Cell, compute_cell

if __name__ == "__main__":
    full = study(quick=False)
    for line in sys.stdin:
        started = time.process_time()
        _, (row,) = compute_cell(full.compute, Cell(json.loads(line), full.seed))
        print(json.dumps(row | {"cell_seconds": time.process_time() - started}), flush=True)
