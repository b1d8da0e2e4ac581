"""A peer whose requirements conflict with ours, installed in an environment of its own under build/."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BIOGEME = "biogeme==3.3.5"


def python_with(requirement: str) -> Path:
    """The interpreter of an environment that has this requirement, which is installed the first time."""
    folder = ROOT / "build" / requirement.replace("==", "-")
    python, finished = folder / "bin" / "python", folder / ".installed"
    if not finished.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", requirement],
            check=True,
        )
        finished.touch()
    return python


def run_with(requirement: str, script: Path, *arguments: object, folder: Path) -> Any:
    """Run a script in `folder`, where the peer may leave its files. Returns the JSON on the last line it prints."""
    command = [python_with(requirement), script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
