"""Where compiled code is kept between processes."""

import os
import tempfile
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
