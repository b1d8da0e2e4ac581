"""How kernels are compiled, and where the compiled code is kept between processes."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import platformdirs


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, and keep the result in the user's cache."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract"})
    # Numba reads the folder from its global configuration, at this moment only.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    with suppress(RuntimeError):  # nowhere to write, so each process compiles for itself
        compiled.enable_caching()
    numba.config.CACHE_DIR = previous
    return cast(F, compiled)


def needs_compiling(function: Any) -> bool:
    """Whether a kernel's first call will be slow, as far as the cache's files tell."""
    return not function.signatures and not any(
        Path(function.stats.cache_path or "").glob(f"*.{function.__name__}-*.nbi")
    )


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A part of a kernel that is pasted into its caller. It cannot allocate."""
    return _part(function, forceinline=True)


def called[F: Callable[..., Any]](function: F) -> F:
    """A part of a kernel that is too long to paste in several places. It cannot allocate."""
    return _part(function, forceinline=False)


def _part[F: Callable[..., Any]](function: F, forceinline: bool) -> F:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
    return cast(F, numba.njit(function, forceinline=forceinline, fastmath={"contract"}, **options))


@cache
def _cache_folder() -> Path:
    # Numba notices a change to a kernel's own file, but not to the parts that it takes from others.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("numba_*.py")))
    root = os.environ.get("CHOICEZOO_CACHE") or platformdirs.user_cache_path("choicezoo")
    return Path(root) / hashlib.sha256(sources).hexdigest()[:16]
