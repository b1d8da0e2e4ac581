"""One fit's respondents shared over a Dask cluster. The blocks are the local ones, and so are the digits."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.data.errors import InputError
from choicezoo.inference.cluster import connected, gathered, sent
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.rule import Rule
from choicezoo.models.specification.binding import Setup

if TYPE_CHECKING:
    from distributed import Client, Future


@contextmanager
def sharded(setup: Setup, scheduler: object) -> Iterator[Callable[[Rule], Likelihood]]:
    """Send the data once, and yield what makes a rule's likelihood on the cluster."""
    with connected(scheduler) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise InputError(f"the cluster at {client.scheduler.address} has no workers.")
        data = sent(client, setup.without_table())
        yield lambda rule: _Sharded(rule, client, data, threads)


class _Sharded(Likelihood):
    """Each worker makes and keeps the draws of its own blocks. Only parameters and scores travel."""

    def __init__(self, rule: Rule, client: "Client", data: object, threads: int) -> None:
        super().__init__(rule)
        self._client, self._data, self._threads = client, data, threads

    @cached_property
    def _shards(self) -> list["Future[Likelihood]"]:
        rule = copy.copy(self.rule)
        object.__setattr__(rule, "setup", None)
        shared = sent(self._client, rule)
        groups = [part.tolist() for part in np.array_split(self.blocks, self._threads) if len(part)]
        return [
            self._client.submit(_build, shared, self._data, np.array(group), pure=False) for group in groups
        ]

    def stream[T](self, job: Callable[..., T], *arguments: object) -> Iterator[T]:
        futures = [self._client.submit(_run, shard, job, *arguments, pure=False) for shard in self._shards]
        return (part for parts in gathered(self._client, futures) for part in parts)


def _build(rule: Rule, setup: Setup, blocks: np.ndarray) -> Likelihood:
    rule = copy.copy(rule)
    object.__setattr__(rule, "setup", setup)
    likelihood = Likelihood(rule)
    own: list[Block] = [(first, stop) for first, stop in blocks.tolist()]
    likelihood.blocks = own
    return likelihood


def _run[T](likelihood: Likelihood, job: Callable[..., T], *arguments: object) -> list[T]:
    with using_threads(1):
        return likelihood.map(job, *arguments)
