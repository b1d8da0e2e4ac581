"""Release 1, installed from this repository's history, and a way to time one script under it and under today's code."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

COMMIT = "cd3097e"
ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / f"release-{COMMIT}"


def installed() -> Path:
    """It uses this environment's other packages, so that only our own code differs."""
    if not (FOLDER / "choicezoo").is_dir():
        source = f"git+{ROOT.as_uri()}@{COMMIT}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", FOLDER, source],
            check=True,
        )
    return FOLDER


def _environment(release: bool) -> dict[str, str]:
    return os.environ | ({"PYTHONPATH": str(installed())} if release else {})


def under(release: bool, script: str, *arguments: object) -> Any:
    """What the script prints as JSON, when it imports release 1 or today's choicezoo."""
    command = [sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=_environment(release), cwd=ROOT / "benchmarks"))


@contextmanager
def answering(release: bool, script: str) -> Iterator[Callable[[str], Any]]:
    """The same for a script that stays running, and answers each line of its input with a line of JSON."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, script], env=_environment(release), cwd=ROOT / "benchmarks", **pipes
    ) as run:

        def ask(line: str) -> Any:
            print(line, file=run.stdin, flush=True)
            return json.loads(run.stdout.readline())

        yield ask
