"""A fingerprint of the data that a fit has used."""

import hashlib
from collections.abc import Mapping

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.tables.labels import Labels, fold

_ODD = np.uint64(0x9E3779B97F4A7C15)


def digest(length: int, numbers: Mapping[str, Floats], labels: Mapping[str, Labels]) -> str:
    """SHA-256 of the sorted hashes of the rows. A column of numbers counts by value, however it is spelled."""
    whole, rows = hashlib.sha256(), np.ones(length, dtype=np.uint64)
    for name in sorted({*numbers, *labels}, key=lambda name: (fold(name), name)):
        whole.update(f"{fold(name)}\0".encode())
        if name in numbers and (name not in labels or not np.isnan(numbers[name]).any()):
            rows ^= (numbers[name] + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
        else:
            whole.update("\0".join(labels[name].texts.to_numpy(dtype=object)).encode())
            rows ^= labels[name].codes.view(np.uint64)
        for _ in range(2):  # each step can be undone, so a row that changes in one cell changes its hash
            rows ^= rows >> np.uint64(32)
            rows *= _ODD
    rows.sort()
    whole.update(rows.astype("<u8", copy=False).data)
    return whole.hexdigest()
