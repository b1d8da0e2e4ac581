"""Sharing a kernel's units among threads. Each unit is computed alone, so the digits never change."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise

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


class _SerialBlas:
    """One BLAS thread for as long as any fit runs.

    OpenBLAS has one limit for the whole process, which only the thread that set it may lift. Fits that overlap
    end in any order, so a thread of its own holds the limit until the last has ended.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._holder, self._release = threading.Thread(), threading.Event()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                held, self._release = threading.Event(), threading.Event()
                arguments = _libraries(), held, self._release
                self._holder = threading.Thread(target=self._hold, args=arguments, daemon=True)
                self._holder.start()
                held.wait()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._release.set()
                self._holder.join()

    @staticmethod
    def _hold(libraries: ThreadpoolController, held: threading.Event, release: threading.Event) -> None:
        try:
            with libraries.limit(limits=1, user_api="blas"):
                held.set()
                release.wait()
        finally:
            held.set()


_SERIAL_BLAS = _SerialBlas()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give the kernels `count` threads, or leave them as they are. BLAS gets one: its sums depend on it."""
    token = _THREADS.set(_THREADS.get() if count is None else whole_number("threads", count, most=1024))
    try:
        # Other builds of BLAS have a limit for each thread.
        with _SERIAL_BLAS, _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _THREADS.reset(token)


def share(work: Floats | Ints, run: Callable[[int, int], object]) -> None:
    """Call `run(first, stop)` on ranges that cover the units, given each unit's cost in logit terms."""
    count = thread_count()
    if count > 1:
        count = min(count, int(work.sum() // _LEAST_WORK))
    if count < 2:
        run(0, len(work))
        return
    total = np.cumsum(work)
    # More ranges than threads, so that a thread which is late or slow holds nobody up.
    parts = min(_RANGES * count, int(total[-1] // _LEAST_WORK))
    cuts = np.searchsorted(total, total[-1] * np.arange(1, parts) / parts).tolist()
    _serve(deque(pairwise([0, *cuts, len(total)])), run, count)


def each[T, R](function: Callable[[T], R], items: Sequence[T], enough: int = 3) -> list[R]:
    """`function` of each item. With `enough` for each thread, a thread takes whole items, serial parts and all."""
    if len(items) < enough * thread_count() or thread_count() == 1:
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


def _serve[*A](waiting: deque[tuple[*A]], run: Callable[[*A], object], count: int) -> None:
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
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and only those that are loaded are found)

    return ThreadpoolController()
