"""A function with its arrays, as the four numbers that a Numba kernel needs in order to call it."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from choicezoo.models.compiler.kernel import SIGNATURE, Kernel


@dataclass(frozen=True, eq=False)
class BoundCall:
    """Keep it for as long as its numbers are in use.

    Attributes
    ----------
    numbers
        The function's address, that of its table of arrays, how many items it has, and its scratch's address.
    owned
        What those addresses point into.
    """

    numbers: tuple[int, int, int, int]
    owned: tuple[object, ...]

    @classmethod
    def compiled(cls, kernel: Kernel, arrays: Mapping[str, np.ndarray], items: int) -> "BoundCall":
        kernel.on(arrays)  # which checks their types
        table = np.array([arrays[array.name].ctypes.data for array in kernel.arrays], dtype=np.intp)
        scratch = np.empty(SIGNATURE(kernel.address)(table.ctypes.data, 0, items, None) + 1, dtype=np.uint8)
        numbers = kernel.address, table.ctypes.data, items, scratch.ctypes.data
        return cls(numbers, (kernel, arrays, table, scratch))

    @classmethod
    def in_python(cls, function: Callable[[], None], errors: list[BaseException]) -> "BoundCall":
        """Machine code cannot pass an exception on, so it goes into `errors`, and later calls do nothing."""

        def guarded(*_: object) -> int:
            try:
                if not errors:
                    function()
            except BaseException as error:
                errors.append(error)
            return 0

        callback = SIGNATURE(guarded)
        return cls((ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, 1, 0), (callback,))
