"""Where compiled code is kept between processes."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_root() -> Path | None:
    """The first folder for compiled code that can be written to. With none, each process compiles for itself."""
    preferred = os.environ.get("CHOICEZOO_CACHE") or platformdirs.user_cache_path("choicezoo")
    for folder in filter(
        None, (preferred, os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__")
    ):
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return Path(folder).resolve()
    return None


def cached(description: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, kept under a `description` of all that decides it, so that no file is ever stale.

    A file is written whole or not at all, and starts with its content's digest, so a damaged one is made again.
    """
    if (root := cache_root()) is None:
        return make()
    path, size = (
        root / "kernels" / hashlib.sha256(description.encode()).hexdigest(),
        hashlib.sha256().digest_size,
    )
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[size:]).digest() == stored[:size]:
            return stored[size:]
    content = make()
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(path)
    return content
