"""How kernels are compiled, and where the compiled code is kept between processes."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import cast

import numba
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock

from choicezoo.models.compiler.cache_folder import cache_root


def kernel[F: Callable[..., object]](function: F) -> F:
    """Compile on first use, and keep the result in the user's cache."""
    with _configured(DISABLE_JIT=0):
        compiled = numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract"})
    # Kernels use vector instructions that have no meaning in Python, so NUMBA_DISABLE_JIT cannot apply to them.
    compiled.compile = _configured(DISABLE_JIT=0)(compiled.compile)
    if (root := cache_root()) is not None:
        folder = root / _source_hash(function)
        with _configured(CACHE_DIR=str(folder)), suppress(RuntimeError):
            compiled.enable_caching()
        # Where Numba cannot write, it takes a folder of its own, whose kernels may be from other sources.
        if not Path(compiled.stats.cache_path or "").is_relative_to(folder):
            compiled._cache = NullCache()
    return cast(F, compiled)


def inlined[F: Callable[..., object]](function: F) -> F:
    """A part of a kernel that is pasted into its caller. It cannot allocate."""
    return _part(function, forceinline=True)


def called[F: Callable[..., object]](function: F) -> F:
    """A part of a kernel that is too long to paste in several places. It cannot allocate."""
    return _part(function, forceinline=False)


def _part[F: Callable[..., object]](function: F, forceinline: bool) -> F:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
    with _configured(DISABLE_JIT=0):
        return cast(F, numba.njit(function, forceinline=forceinline, fastmath={"contract"}, **options))


@contextmanager
def _configured(**settings: object) -> Iterator[None]:
    """Change Numba's global settings for a moment, while no other thread compiles."""
    with global_compiler_lock:
        previous = {name: getattr(numba.config, name) for name in settings}
        vars(numba.config).update(settings)
        try:
            yield
        finally:
            vars(numba.config).update(previous)


def _source_hash(function: Callable[..., object]) -> str:
    """Numba notices a change to a kernel's own file, but not to the parts that it takes from others."""
    files, waiting = set[str](), [function]
    while waiting:
        current = waiting.pop()
        if (file := inspect.getfile(current)) not in files:
            files.add(file)
            waiting += [x.py_func for x in current.__globals__.values() if numba.extending.is_jitted(x)]
    files.update(map(str, Path(__file__).parent.glob("numba_*.py")))
    sources = b"".join(Path(file).read_bytes() for file in sorted(files) if Path(file).is_file())
    return hashlib.sha256(_release() + sources).hexdigest()[:16]


@cache
def _release() -> bytes:
    return version("choicezoo").encode()
