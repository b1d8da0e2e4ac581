"""A line on standard error that appears only when a fit turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PATIENCE = 3.0  # seconds of silence before the first line


class _Line:
    def __init__(self) -> None:
        self.started = time.monotonic()
        self.due = self.started + PATIENCE
        self.redrawn = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.width, self.standing = 0, ""

    def show(self, text: str, at_once: bool) -> None:
        now = time.monotonic()
        if now < self.due and not at_once:
            return
        self.due = now + (0.2 if self.redrawn else 15.0)
        line = text if at_once else f"{text}{self.standing} ({now - self.started:.0f} s)"
        print(f"\r{line:<{self.width}}" if self.redrawn else f"{line}\n", end="", file=sys.stderr, flush=True)
        self.width = len(line)

    def clear(self) -> None:
        if self.redrawn and self.width:
            print(f"\r{'':<{self.width}}\r", end="", file=sys.stderr, flush=True)


_LINE: ContextVar[_Line | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    line = _Line() if wanted else None
    token = _LINE.set(line)
    try:
        yield
    finally:
        _LINE.reset(token)
        if line:
            line.clear()


def report(text: str, at_once: bool = False) -> None:
    """Say where the work stands. Call it as often as you like."""
    if line := _LINE.get():
        line.show(text, at_once)


@contextmanager
def reporting_draws(draws: int, excess: float) -> Iterator[None]:
    """End each report with the draws in use. `excess` is the worst simulation variance over the allowed one."""
    line = _LINE.get() or _Line()
    line.standing = f" with {draws:,} draws a respondent"
    if excess > 1:
        line.standing += (
            f", and {excess**0.5:.2g} times the simulation error allowed. A higher tolerance is faster."
        )
    try:
        yield
    finally:
        line.standing = ""


def reporter() -> Callable[[str], None]:
    """`report`, for another thread to call."""
    line = _LINE.get()
    return lambda text: line.show(text, False) if line else None
