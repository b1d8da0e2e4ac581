"""Sharing a kernel's units among threads. Each unit is computed alone, so the digits never change."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import whole_number

_THREADS: ContextVar[int | None] = ContextVar("threads", default=None)
# Waking a thread costs about as much as this many logit terms.
_LEAST_WORK = 200_000
_RANGES = 6


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return _THREADS.get() or cores()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give the kernels `count` threads, or leave them as they are. BLAS gets one: its sums depend on it."""
    token = _THREADS.set(_THREADS.get() if count is None else whole_number("threads", count, most=1024))
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _THREADS.reset(token)


def share(work: Floats | Ints, run: Callable[[int, int], object]) -> None:
    """Call `run(first, stop)` on ranges that cover the units, given each unit's cost in logit terms."""
    total = np.cumsum(work)
    count = min(thread_count(), int(total[-1] // _LEAST_WORK)) if len(total) else 1
    if count < 2:
        run(0, len(total))
        return
    # More ranges than threads, so that a thread which is late or slow holds nobody up.
    parts = min(_RANGES * count, int(total[-1] // _LEAST_WORK))
    cuts = np.searchsorted(total, total[-1] * np.arange(1, parts) / parts).tolist()
    _serve(deque(pairwise([0, *cuts, len(total)])), run, count)


def each[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item. When there are enough, a thread takes whole items, and so their serial parts too."""
    if len(items) < 3 * thread_count() or thread_count() == 1:
        return [function(item) for item in items]
    found: dict[int, R] = {}

    def alone(index: int) -> None:
        token = _THREADS.set(1)
        try:
            found[index] = function(items[index])
        finally:
            _THREADS.reset(token)

    _serve(deque((index,) for index in range(len(items))), alone, thread_count())
    return [found[index] for index in range(len(items))]


def _serve(waiting: deque[Any], run: Callable[..., object], count: int) -> None:
    """This thread and `count` - 1 others each take the next arguments until none are left, or one fails."""

    def serve() -> None:
        try:
            while True:
                try:
                    arguments = waiting.popleft()
                except IndexError:
                    return
                run(*arguments)
        finally:
            waiting.clear()

    others = [_pool(os.getpid()).submit(serve) for _ in range(count - 1)]
    serve()
    for other in others:
        if not other.cancel():
            other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(1024, thread_name_prefix="choicezoo")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
