"""A fingerprint of the data that a fit has used."""

import hashlib
from collections.abc import Mapping

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.tables.labels import Labels, fold

_ODD = np.uint64(0x9E3779B97F4A7C15)


def digest(length: int, numbers: Mapping[str, Floats], labels: Mapping[str, Labels]) -> str:
    """Tells data apart, but is no seal against forgery. A column of numbers counts by value, not spelling."""
    whole, rows = hashlib.sha256(), np.ones(length, dtype=np.uint64)
    spare = np.empty_like(rows)
    for name in sorted({*numbers, *labels}, key=lambda name: (fold(name), name)):
        whole.update(f"{fold(name)}\0".encode())
        if name in numbers and (name not in labels or not np.isnan(numbers[name]).any()):
            np.add(numbers[name], 0.0, out=spare.view(np.float64))  # which turns -0 into 0
            rows ^= spare
        else:
            whole.update(labels[name].joined())
            rows ^= labels[name].codes.view(np.uint64)
        _mix(rows, spare)
    for _ in range(4):
        _mix(rows, spare)
        whole.update(int(rows.sum()).to_bytes(8))  # a sum does not depend on the order of the rows
    return whole.hexdigest()


def _mix(hashes: np.ndarray, spare: np.ndarray) -> None:
    """Each step can be undone, so a row that changes in one cell changes its hash."""
    hashes *= _ODD
    hashes ^= np.right_shift(hashes, np.uint64(32), out=spare)
