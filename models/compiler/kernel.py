"""Machine code for a list of goals, and its cache on disk."""

import ctypes
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm
import numpy as np

from choicezoo.models.compiler.cache_folder import cached
from choicezoo.models.compiler.instructions import as_instructions
from choicezoo.models.compiler.llvm_text import llvm_text
from choicezoo.models.compiler.nodes import REAL, SINGLE, WHOLE, Array, Node, upstream
from choicezoo.models.compiler.schedule import schedule

# Nodes are shared between graphs, so one thread at a time builds them.
BUILDING = threading.RLock()

SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)
_DTYPES = {REAL: np.float64, SINGLE: np.float32, WHOLE: np.int64}


@dataclass(frozen=True)
class Processor:
    """What LLVM compiles for. `features` is a list such as "+avx2,+fma"."""

    triple: str
    name: str
    features: str

    @property
    def register(self) -> int:
        """The bytes in a vector register. Every 64-bit processor has at least 16."""
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx2" in features else 16

    def lanes(self, *, single: bool = False, registers: int = 2) -> int:
        """The lanes for a loop. Two registers at a time hide each other's latency."""
        return registers * self.register // (4 if single else 8)

    def machine(self) -> llvm.TargetMachine:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.name, self.features, opt=2, jit=True
        )


@cache
def host() -> Processor:
    """This machine's processor, or a plainer one that CHOICEZOO_PROCESSOR names.

    "generic" is the least that its family offers, and "avx2" leaves out AVX-512.
    """
    wanted, triple = os.environ.get("CHOICEZOO_PROCESSOR"), llvm.get_process_triple()
    if wanted != "generic":
        with suppress(RuntimeError):  # LLVM cannot read the features on every system
            own = Processor(triple, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
            narrowed = wanted == "avx2" and own.register == 64
            return Processor(triple, "x86-64-v3", "+avx2,+fma") if narrowed else own
    return Processor(triple, "", "")


class Kernel:
    """Compiled goals. Any number of threads may call it at once, and it releases the GIL.

    Attributes
    ----------
    arrays
        Those that the goals read or write, in the order that the machine code takes their addresses.
    address
        Of the machine code, whose signature is described in `llvm_text`.
    """

    def __init__(self, goals: Sequence[Node]) -> None:
        with BUILDING:
            self.arrays, text = source_of(goals, host())
            code = cached(f"{llvm.llvm_version_info}{host()}{text}", lambda: object_code(text, host()))
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host().machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("kernel")
        self._function = SIGNATURE(self.address)

    def __call__(self, arrays: Mapping[str, np.ndarray], first: int, stop: int) -> None:
        self.on(arrays)(first, stop)

    def on(self, arrays: Mapping[str, np.ndarray]) -> Callable[[int, int], None]:
        """A function that computes the items from `first` up to `stop`. The caller gets the arrays' sizes right."""
        given = [arrays[array.name] for array in self.arrays]
        for array, values in zip(self.arrays, given, strict=True):
            if values.dtype != _DTYPES[array.kind] or not values.flags.c_contiguous:
                raise TypeError(f"{array.name} must be a contiguous array of {_DTYPES[array.kind].__name__}.")
        addresses = (ctypes.c_void_p * len(given))(*(values.ctypes.data for values in given))

        def run(first: int, stop: int, kept_alive: object = given) -> None:
            scratch = np.empty(self._function(addresses, first, stop, None), dtype=np.uint8)
            self._function(addresses, first, stop, scratch.ctypes.data)

        return run


def source_of(goals: Sequence[Node], processor: Processor) -> tuple[list[Array], str]:
    """The arrays that the goals use, and their LLVM text."""
    goals = as_instructions(goals)
    axes = dict.fromkeys(
        x.value for x in upstream(goals) if x.op == "position" or x.op.startswith(("sum", "largest"))
    )
    used = upstream([*goals, *(bound for axis in axes for bound in (axis.count, axis.limit))])
    found = dict.fromkeys(x.value for x in used if isinstance(x.value, Array) and x.value.constants is None)
    return list(found), llvm_text(schedule(goals), list(found), processor.register)


def object_code(text: str, processor: Processor) -> bytes:
    """The text needs none of LLVM's slow optimisation passes: the scheduler has done their work."""
    module, machine = llvm.parse_assembly(text), processor.machine()
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    return bytes(machine.emit_object(module))
