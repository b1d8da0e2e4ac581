"""Running the command in this process, and compiling LaTeX."""

import contextlib
import io
import shutil
import subprocess
import sys
from typing import NamedTuple
from unittest import mock

import pytest

from choicezoo.cli.app import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


def choicezoo(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["choicezoo", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Run(status, out.getvalue(), err.getvalue())


def typeset(file):
    """The text of the PDF that pdflatex makes."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not installed")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", file.name]
    run = subprocess.run(command, cwd=file.parent, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    return subprocess.check_output(["pdftotext", "-layout", file.with_suffix(".pdf"), "-"], text=True)
