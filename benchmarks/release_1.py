"""Release 1, installed from this repository's history, and a way to time one script under it and under today's code."""

import json
import os
import subprocess
import sys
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


def under(release: bool, script: str, *arguments: object) -> Any:
    """What the script prints as JSON, when it imports release 1 or today's choicezoo."""
    environment = os.environ | ({"PYTHONPATH": str(installed())} if release else {})
    command = [sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=environment, cwd=ROOT / "benchmarks"))
