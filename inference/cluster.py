"""Connecting to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from choicezoo.data.errors import InputError

_PATIENCE = 10  # seconds


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A client of the user's own is used as it is, and left open."""
    from distributed import Client

    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}.")
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler} ({error}).") from None
    with client:
        yield client
