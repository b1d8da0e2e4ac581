"""The commands, and the exit statuses they share."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from choicezoo.cli import (
    appendix,
    demo,
    design,
    examples,
    fit,
    init,
    predict,
    recover,
    replicate,
    sample,
    schema,
    simulate,
)
from choicezoo.data.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    demo.demo,
    init.init,
    fit.fit,
    sample.sample,
    predict.predict,
    simulate.simulate,
    design.design,
    recover.recover,
    appendix.appendix,
    replicate.replicate,
    schema.schema,
    examples.examples,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"choicezoo {version('choicezoo')}")
        raise typer.Exit


@app.callback()
def _(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Discrete choice models. Try `choicezoo demo`.

    Exit status: 0 done; 2 bad input; 3 ran, but did not converge or is not identified.
    """


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """The libraries make half a million objects that never become garbage.

    Searching them for cycles, during the imports and again at exit, took a quarter of a small fit's whole process.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a label that the terminal lacks must not lose the fit
    try:
        with _collecting_rarely(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            app(prog_name="choicezoo")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: not enough memory. Use fewer draws or a smaller table.", file=sys.stderr)
        sys.exit(2)
