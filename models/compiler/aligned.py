"""Arrays that begin at a cache line. NumPy's need not, and a vector load across two lines takes twice as long."""

import math

import numpy as np
from numpy.typing import DTypeLike

_LINE = 64


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(shape)
