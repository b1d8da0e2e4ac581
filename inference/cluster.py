"""Working on a Dask cluster whose workers may come and go."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from choicezoo.data.errors import InputError, ignoring_warnings
from choicezoo.inference.progress import report

if TYPE_CHECKING:
    from distributed import Client, Future

_PATIENCE = 10  # seconds


@contextmanager
def connected(scheduler: object) -> Iterator["Client"]:
    """A client for an address. A client of the user's own is used as it is, and left open."""
    from distributed import Client

    if isinstance(scheduler, Client):
        with _explaining_losses(scheduler):
            yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address such as tcp://host:8786, not {scheduler!r}.")
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler} ({error}).") from None
    with client, _explaining_losses(client):
        yield client


def sent(client: "Client", value: object) -> "Future":
    """A future of `value` that outlives any worker.

    Scattered data are lost with their last worker, and Dask's memory manager drops the other copies. The
    scheduler keeps a task's arguments, so it can make a task's result again.
    """
    import cloudpickle

    with ignoring_warnings("Sending large graph"):
        return client.submit(cloudpickle.loads, cloudpickle.dumps(value), pure=False)


def gathered(client: "Client", futures: Sequence["Future"]) -> list[Any]:
    """The futures' results. A cluster that has lost every worker is waited for, and the user is told."""
    told = False
    for future in futures:
        while not future.done():
            try:
                future.exception(timeout=_PATIENCE)
            except TimeoutError:
                if not told and not client.nthreads():
                    report("The cluster has no workers left. Start one to go on, or press Ctrl-C.", True)
                    told = True
    return list(client.gather(list(futures)))


@contextmanager
def _explaining_losses(client: "Client") -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    address = client.scheduler.address if client.scheduler else "its address"
    try:
        yield
    except KilledWorker:
        raise InputError(
            f"workers of the cluster at {address} died again and again on the same work, most likely for lack "
            "of memory. See their logs, and give them more memory or use fewer draws."
        ) from None
    except Exception as error:
        # A closed client fails in many ways, depending on what it was doing.
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(
            f"the cluster at {address} has closed, or has cancelled the work. Start it and run again."
        ) from None
